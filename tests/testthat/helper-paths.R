# Minus the derivative of deviance / (2 total weight), by column and lambda.
path_scores <- function(beta, x, y, family, w, offset) {
  apply(as.matrix(beta), 2L, function(b) {
    drop(crossprod(x, w * exact_scores(family, drop(x %*% b) + offset, y))) / sum(w)
  })
}

column_deviations <- function(x, w) sqrt(diag(cov.wt(x, w, method = "ML")$cov))

# The largest breach of the optimality conditions on the path, in standardised units and relative to
# the steepest score at its start. `x` has the column of any intercept.
optimality_gap <- function(path, x, y, w = rep(1, nrow(x)), offset = 0, factor = 1,
                           standardize = TRUE, lower = -Inf, upper = Inf) {
  beta <- as.matrix(coef(path))
  scores <- matrix(path_scores(beta, x, y, path$family, w, offset), ncol(x))
  free <- colnames(x) == "(Intercept)"
  full <- function(values, first) replace(rep(first, ncol(x)), !free, values)
  spread <- column_deviations(x, w)
  varies <- free | spread > 1e-9
  s <- if (standardize) spread else rep(1, ncol(x))
  factor <- full(factor / mean(factor), 0)
  lower <- full(lower, -Inf)
  upper <- full(upper, Inf)
  testthat::expect_true(all(beta >= lower & beta <= upper) && all(beta[!varies, ] == 0))
  lasso <- outer(path$alpha * factor * s, path$lambda)
  slope <- scores - outer((1 - path$alpha) * factor * s^2, path$lambda) * beta
  up <- (slope - lasso * ifelse(beta >= 0, 1, -1)) * (beta < upper)
  down <- (-slope - lasso * ifelse(beta <= 0, 1, -1)) * (beta > lower)
  unit <- ifelse(free, 1, spread)[varies]
  start <- path_scores(replace(beta[, 1L], !free, 0), x, y, path$family, w, offset)
  max(pmax(up, down)[varies, ] / unit) / max(abs(start[varies]) / unit)
}

# Correlated columns, of which the first three matter.
path_columns <- function(n, p, common = 0.5) {
  x <- matrix(rnorm(n * p), n, dimnames = list(NULL, paste0("x", seq_len(p)))) + common * rnorm(n)
  list(x = x, eta = drop(x[, 1:3] %*% c(0.6, -0.5, 0.3)))
}

with_intercept <- function(x) cbind(`(Intercept)` = 1, as.matrix(x))

# The families that glmnet has by name, with a response for each.
named_responses <- function(eta) {
  n <- length(eta)
  list(
    gaussian = 3 * eta + rnorm(n), binomial = rbinom(n, 1, plogis(eta)),
    poisson = rpois(n, exp(eta))
  )
}

# glmnet 5 moved its tolerance into `control`.
tight_glmnet <- function(..., f = glmnet::glmnet, tolerance = 1e-18) {
  settings <- list(thresh = tolerance, maxit = 1e8)
  if ("control" %in% names(formals(glmnet::glmnet))) settings <- list(control = settings)
  do.call(f, c(list(...), settings))
}
