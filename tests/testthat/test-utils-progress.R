test_that("progress is silent in scripts, and waits in an interactive R", {
  expect_null(new_progress(NULL, is_interactive = FALSE))
  expect_null(new_progress(FALSE, is_interactive = TRUE))
  expect_silent(show_progress(new_progress(NULL, is_interactive = TRUE, delay = 1e6), "working"))
  expect_message(
    show_progress(new_progress(NULL, is_interactive = TRUE, delay = 0), "working"), "working"
  )
  expect_silent(drop1(fastglm(am ~ wt, binomial, mtcars)))
})

test_that("fits, refits and sources show progress on request, and clear it", {
  run <- with_conditions(fastglm(am ~ wt + hp, binomial, mtcars, progress = TRUE))
  expect_match(run$messages[[1L]], "Iteration 1, deviance")
  expect_match(utils::tail(run$messages, 1L), "^\r +\r$")
  shown <- function(code) paste(with_conditions(code)$messages, collapse = "")
  expect_match(shown(drop1(run$value)), "Dropping term 2 of 2")
  expect_match(shown(confint(run$value)), "Profiling coefficient 3 of 3")
  expect_match(
    shown(fastglm(am ~ wt, binomial, chunks_of(mtcars, 2), progress = TRUE)),
    "Reading: 32 rows.*chunk 2 of 2.*Iteration"
  )
})

test_that("a fit with absorbed effects shows its iterations, and the blocks of its errors", {
  d <- panel_data()
  run <- with_conditions(fastglm(count ~ x, poisson, d, absorb = ~ person + firm, progress = TRUE))
  expect_length(grep("Iteration", run$messages), run$value$iter)
  expect_match(utils::tail(run$messages, 1L), "^\r +\r$")
  errors <- with_conditions(predict(run$value, se.fit = TRUE))
  expect_match(errors$messages[[1L]], "Standard errors, block 1 of")
})
