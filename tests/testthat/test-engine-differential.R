source(system.file("bench", "messy-problems.R", package = "fastirls"), local = TRUE)

for (reference in names(messy_judges)) {
  test_that(paste0("messy problems get ", reference, "'s answer or a better one"), {
    need("brglm2", "MASS")
    withr::local_preserve_seed()
    count <- messy_counts[[reference]]
    found <- judge_all(messy_judges[[reference]], seq_len(count))
    expect_identical(unname(found$faults), character())
    expect_gt(found$solved, 0.4 * count)
  })
}

test_that("Firth's fit finds a far maximum that differs from the near one in several rows", {
  need("brglm2")
  withr::local_preserve_seed()
  expect_identical(unname(judge_all(judge_firth, 7021L)$faults), character())
})

test_that("a negative binomial fit on the boundary converges, among several minima too", {
  need("MASS")
  withr::local_preserve_seed()
  seeds <- c(104L, 848L, 2429L, 2873L, 3044L, 4263L, 4339L)
  expect_identical(unname(judge_all(judge_negative_binomial, seeds)$faults), character())
})

test_that("the judges find fault with a fit that is wrong", {
  need("brglm2", "MASS")
  withr::local_preserve_seed()
  honest <- fit_messy
  # Our side is given the first row twice.
  fit_messy <- function(problem, ..., all_rows = FALSE) {
    if (all_rows) problem$data$w[[1L]] <- problem$data$w[[1L]] + 1
    honest(problem, ..., all_rows = all_rows)
  }
  for (judge in messy_judges[c("glm", "glm.nb")]) {
    environment(judge) <- environment()
    found <- judge_all(judge, 1:20)
    expect_gte(length(found$faults), found$solved / 2)
  }
})
