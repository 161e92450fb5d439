test_that("settings come from fastglm_control(), glm.control(), a list or the dots", {
  iterations <- function(...) suppressWarnings(fastglm(am ~ wt, binomial, mtcars, ...))$iter
  expect_identical(iterations(control = fastglm_control(maxit = 2)), 2L)
  expect_identical(iterations(control = glm.control(maxit = 3)), 3L)
  expect_identical(iterations(control = list(maxit = 4, threads = 1)), 4L)
  expect_identical(iterations(maxit = 2), 2L)
  expect_identical(iterations(control = list(maxit = 3), threads = 1), 3L)
  expect_identical(iterations(epsilon = 0.01), glm(am ~ wt, binomial, mtcars, epsilon = 0.01)$iter)
})

test_that("invalid settings are named", {
  bad <- list(
    epsilon = 0, maxit = 1.5, trace = "yes", threads = 0, progress = NA, algorithm = "bfgs",
    criterion = 1, solver = "svd"
  )
  for (name in names(bad)) {
    expect_input_error(do.call(fastglm_control, bad[name]), paste0("`", name, "` must be"))
  }
  expect_input_error(
    fastglm(am ~ wt, binomial, mtcars, tolerance = 1), "Unknown setting `tolerance`"
  )
  expect_input_error(fastglm(am ~ wt, binomial, mtcars, control = 3), "`control`")
})

test_that("the trace is glm's", {
  traced <- function(fitter) {
    utils::capture.output(invisible(fitter(am ~ wt, binomial, mtcars, trace = TRUE)))
  }
  expect_identical(traced(fastglm), traced(glm))
})

test_that("the thread count obeys the argument, the option and the limits", {
  withr::local_envvar(OMP_THREAD_LIMIT = NA, `_R_CHECK_LIMIT_CORES_` = NA)
  withr::local_envvar(setNames(rep(NA, length(core_variables)), core_variables))
  for (name in core_variables) {
    withr::with_envvar(setNames("1", name), {
      expect_identical(c(resolve_threads(), resolve_threads(3)), c(1L, 3L))
    })
  }
  withr::with_envvar(c(OMP_NUM_THREADS = "1,4", NSLOTS = "0"), expect_equal(resolve_threads(), 1))
  expect_identical(resolve_threads(), core_count())
  expect_lte(core_count(), parallel::detectCores())
  withr::local_options(fastirls.threads = 5)
  expect_identical(c(resolve_threads(), resolve_threads(7)), c(5L, 7L))
  withr::with_envvar(c(OMP_THREAD_LIMIT = "3"), expect_identical(resolve_threads(7), 3L))
  withr::with_envvar(c(`_R_CHECK_LIMIT_CORES_` = "TRUE"), expect_identical(resolve_threads(7), 2L))
  withr::with_options(
    list(fastirls.threads = "many"), expect_input_error(resolve_threads(), "fastirls.threads")
  )
})
