test_that("a saved fit works and refits in an R that has not attached the package", {
  need("MASS")
  fits <- evalq(envir = globalenv(), list(
    fastglm(breaks ~ wool + tension, poisson, warpbreaks), fastglm_nb(breaks ~ wool, warpbreaks),
    slim(fastglm(breaks ~ wool, gaussian, warpbreaks)),
    glm(breaks ~ wool, poisson, warpbreaks, method = fastirls::fastglm_fit),
    fastglm_fit(cbind(1, cars$speed), cars$dist)
  ))
  results <- function(fit) {
    refitted <- if (inherits(fit, "glm")) {
      list(predict(fit, warpbreaks[1:2, ], se.fit = TRUE), coef(update(fit, ~ . - wool)))
    }
    list(coef(summary(fit)), refitted)
  }
  environment(results) <- globalenv()
  for (fit in fits) {
    expect_identical(in_new_process(function(f, fit) f(fit), results, fit), results(fit))
  }
  need("parallel")
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "")
  skip_on_cran()
  cl <- parallel::makePSOCKcluster("localhost", master = "127.0.0.1")
  withr::defer(parallel::stopCluster(cl))
  expect_identical(parallel::parLapply(cl, fits, results), lapply(fits, results))
})

test_that("a method works when it is fetched and called by another name", {
  fit <- fastglm(am ~ wt, binomial, mtcars)
  for (generic in c("logLik", "nobs", "fitted", "weights", "qr", "effects", "vcov", "extractAIC")) {
    method <- utils::getS3method(generic, "fastirls")
    expect_identical(do.call(method, list(fit)), get(generic)(fit))
  }
})

test_that("a fit that MASS gives another class keeps its decomposition", {
  need("MASS")
  results <- function(m) list(coef(summary(m)), hatvalues(m))
  reference <- MASS::glm.nb(breaks ~ tension, warpbreaks)
  expect_close(
    results(MASS::glm.nb(breaks ~ tension, warpbreaks, method = "fastglm_fit")), results(reference),
    1e-6
  )
  converted <- MASS::glm.convert(fastglm_nb(breaks ~ tension, warpbreaks))
  expect_close(results(converted), results(MASS::glm.convert(reference)), 1e-5)
})
