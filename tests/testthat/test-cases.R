local({
  source(test_path("cases", "everyday.R"), local = TRUE)
  for (name in names(cases)) {
    test_that(paste("the everyday case", name, "gives glm's answer"), {
      need("sandwich", "statmod", "MASS")
      expect_equal(cases[[name]](fastglm), cases[[name]](stats::glm), tolerance = 1e-7)
    })
  }
})

test_that("the hard cases reach their optimum, or name what is infinite", {
  need("bit64")
  source(test_path("cases", "hard.R"), local = TRUE)
  for (name in names(hard)) {
    case <- hard[[name]]
    run <- with_conditions(fastglm(case$formula, case$family, case$data, start = case[["start"]]))
    if (is.null(case$infinite)) {
      expect_equal(deviance(run$value), case$deviance, tolerance = 1e-9, label = name)
      expect_true(run$value$converged && !run$value$boundary, label = name)
      expect_length(run$messages, 0L)
    } else {
      expect_true("fastirls_separation" %in% run$classes)
      expect_identical(summary(run$value)$infinite, case$infinite)
    }
  }
})

local({
  answers <- source(test_path("cases", "answers.R"), local = TRUE)$value
  for (name in names(answers)) {
    test_that(paste("the case", name, "gets the right answer"), {
      need("sandwich", "statmod", "MASS", "data.table")
      withr::local_preserve_seed()
      expect_silent(answers[[name]]())
    })
  }
})

local({
  inputs <- source(test_path("cases", "sources.R"), local = TRUE)$value
  for (name in names(inputs)) {
    test_that(paste("the input", name, "is read rightly or explained"), {
      need("car", "lmtest", "nanoparquet", "parallel")
      withr::local_preserve_seed()
      withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "")
      expect_error(suppressWarnings(inputs[[name]]()), NA)
    })
  }
})
