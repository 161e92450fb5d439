# tools/sanitize.sh runs this file under ThreadSanitizer.

test_that("threads give the same bits on every run, and one thread's numbers", {
  d <- mixed_data(60000)
  d$x[c(5, 50000)] <- NA
  for (solver in c("auto", "qr")) {
    run <- function(threads) {
      fit <- fastglm(
        binary ~ x * g + z + h, binomial("probit"), d, w,
        threads = threads, solver = solver
      )
      list(
        coef(fit), vcov(fit), fitted(fit), residuals(fit), hatvalues(fit), AIC(fit), predict(fit, d)
      )
    }
    first <- run(2)
    for (again in 1:3) expect_identical(run(2), first)
    expect_close(run(1), first, 1e-10)
  }
})

test_that("wide, sparse, penalised and foreign fits are threaded to the same answers", {
  need("Matrix", "MASS")
  withr::local_seed(60)
  d <- mixed_data(40000)
  wide <- cbind(1, matrix(rnorm(1000 * 300), 1000))
  sparse <- Matrix::sparse.model.matrix(~ g * h + x, d)
  fits <- alist(
    fastglm_fit(wide, d$count[1:1000], family = poisson(), control = list(threads = threads)),
    fastglm_fit(sparse, d$count, family = poisson(), control = list(threads = threads)),
    fastglm(binary ~ x + g, binomial, d, firth = TRUE, threads = threads),
    fastglm(count ~ x + g, disguised(poisson()), d, threads = threads),
    fastglm_nb(spread ~ x + g, d, threads = threads)
  )
  for (call in fits) {
    run <- function(threads) coef(summary(eval(call)))[, 1:2]
    expect_close(run(2), run(1), 1e-9, deparse1(call))
  }
})

test_that("absorbed effects and clustered errors are threaded to the same answers", {
  withr::local_seed(61)
  n <- 90000L
  d <- data.frame(person = sample(6000L, n, TRUE), year = sample(8L, n, TRUE), x = rnorm(n))
  d$mixed <- sample(300L, n, TRUE)
  d$chained <- (d$person + sample(0:9, n, TRUE)) %/% 8L
  d$y <- 1L + rpois(n, exp(0.3 * d$x + sin(d$person)))
  for (absorb in c(~ person + mixed + year, ~ person + chained)) {
    run <- function(threads) {
      fit <- fastglm(y ~ x, poisson, d, absorb = absorb, vcov = ~ person + year, threads = threads)
      list(coef(summary(fit))[, 1:2], fitted(fit))
    }
    first <- run(2)
    expect_identical(run(2), first)
    expect_close(run(1), first, 1e-6)
  }
})
