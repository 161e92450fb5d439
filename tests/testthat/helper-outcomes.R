# Coefficients and standard errors to 1e-5, names and shapes exactly, and a likelihood no lower.
expect_like_reference <- function(fit, reference) {
  label <- deparse1(fit$call)
  testthat::expect_equal(coef(fit), coef(reference), tolerance = 1e-5, label = label)
  testthat::expect_lt(max(abs(coef(fit) - coef(reference))), 1e-5, label = label)
  testthat::expect_identical(dimnames(vcov(fit)), dimnames(vcov(reference)))
  errors <- sqrt(diag(vcov(fit))) - sqrt(diag(vcov(reference)))
  testthat::expect_lt(max(abs(errors)), 1e-5, label = label)
  testthat::expect_gt(c(logLik(fit)), c(logLik(reference)) - 1e-8, label = label)
  testthat::expect_equal(AIC(fit), AIC(reference), tolerance = 1e-9)
}

# The inverse of minus the Hessian, by central differences that Richardson's rule refines.
numerical_covariance <- function(f, at, steps) {
  second <- function(i, j, h) {
    a <- h * steps[[i]] * (seq_along(at) == i)
    b <- h * steps[[j]] * (seq_along(at) == j)
    (
      f(at + a + b) - f(at + a - b) - f(at - a + b) + f(at - a - b)
    ) / (4 * h^2 * steps[[i]] * steps[[j]])
  }
  refined <- Vectorize(function(i, j) (4 * second(i, j, 0.01) - second(i, j, 0.02)) / 3)
  solve(-outer(seq_along(at), seq_along(at), refined))
}

graded_data <- function(n = 300) {
  d <- mixed_data(n)
  d$grade <- cut(d$hits, c(-1, 2, 4, 6, 12), c("low", "fair", "good", "top"), ordered_result = TRUE)
  d$zeros <- d$spread * (d$z + d$binary > -0.3)
  d$zeros[seq(1, n, 5)] <- 0
  d$zeros[d$z < -1 & d$k == 1] <- 4
  d$cost <- d$size * d$count * d$binary
  d
}

# One fit of each kind, whose call finds its data in the formula's environment.
outcome_fits <- function(env = new.env(parent = globalenv())) {
  env$d <- graded_data()
  calls <- alist(
    multinom = fastirls::fastglm_multinom(grade ~ x + z + h, d, w),
    ordinal = fastirls::fastglm_ordinal(grade ~ x + z + h, d, w),
    hurdle = fastirls::fastglm_hurdle(zeros ~ x + z + h | z + h, d, weights = w, dist = "negbin"),
    zeroinfl = fastirls::fastglm_zeroinfl(zeros ~ x + z + h | z + h, d, dist = "negbin"),
    tweedie = fastirls::fastglm_tweedie(cost ~ x + z + h, d, w)
  )
  lapply(calls, eval, env)
}

tight_multinom <- function(call, env = parent.frame()) {
  call[[1L]] <- quote(nnet::multinom)
  call[c("reltol", "abstol", "maxit", "trace", "Hess")] <- list(1e-16, 0, 1e4, FALSE, TRUE)
  eval(call, env)
}
