local({
  cases <- source(test_path("cases.R"), local = TRUE)$value
  for (name in names(cases)) {
    test_that(paste("the case", name, "gives glm's result"), {
      expect_no_error(cases[[name]]())
    })
  }
})
