# Penalised paths against glmnet on a grid of shapes.

# Dense columns share a common factor with the given correlation, or if that is negative, each has
# its size with the next. Sparse ones that are correlated overlap the next. The truth has `terms`
# coefficients that are not zero.
path_shapes <- utils::read.table(header = TRUE, text = "
   rows columns density correlation terms   family alpha
    100      20       1         0      10 binomial   1
    100    1000       1         0      10 gaussian   1
    100    1000       1         0.5  1000  poisson   0.5
    200    5000       1         0      10 gaussian   1
    200    5000       1         0.5  5000 gaussian   0.5
    200    5000       1        -0.9  5000 binomial   0.1
    200    5000       1         0    5000  poisson   0
    200    5000       1         0.5    10 gaussian   0
    500     500       1         0     500 gaussian   1
    500     500       1         0      10 binomial   1
    500     500       1         0.5   500  poisson   0.5
    500     500       1         0     500 binomial   0
   1000    2000       1         0    2000 gaussian   1
   1000    2000       1         0    2000 binomial   0.5
   1000    2000       1         0      10 gaussian   0
   1000    3000       1        -0.9    10 gaussian   1
   2000     500       1         0     500 gaussian   1
   2000     500       1         0     500 binomial   1
   4000     500       1         0.5    10 binomial   1
   2000     500       1         0      10  poisson   0
  10000     100       1         0     100 gaussian   1
  10000     100       1         0     100 binomial   1
  10000    1000       1         0      10 gaussian   1
   1000    1000       0.02      0    1000 binomial   1
   1000   10000       0.01      0      10 gaussian   1
   1000   10000       0.01      0.5 10000  poisson   0.5
   1000   10000       0.01      0   10000 binomial   0
  10000    1000       0.01      0    1000 gaussian   1
  10000    1000       0.01      0    1000 binomial   1
  10000    1000       0.01      0.5    10  poisson   0
   5000   20000       0.002     0   20000 gaussian   1
   5000   20000       0.002     0   20000 binomial   1
  50000    5000       0.002     0    5000 binomial   0.5
")

shape_columns <- function(n, p, density, correlation) {
  if (density < 1) {
    x <- Matrix::rsparsematrix(n, p, density)
    return(if (correlation == 0) x else x + 0.9 * x[, c(2:p, 1)])
  }
  x <- matrix(rnorm(n * p), n)
  if (correlation >= 0) {
    return(sqrt(1 - correlation) * x + sqrt(correlation) * rnorm(n))
  }
  for (j in 2:p) x[, j] <- -correlation * x[, j - 1] + sqrt(1 - correlation^2) * x[, j]
  x
}

shape_response <- function(x, terms, family) {
  eta <- drop(scale(as.vector(x[, seq_len(terms)] %*% rnorm(terms))))
  switch(family,
    gaussian = 2 * eta + rnorm(nrow(x)),
    binomial = rbinom(nrow(x), 1, plogis(2 * eta)),
    poisson = rpois(nrow(x), exp(pmin(0.7 * eta, 3)))
  )
}

# At these steps of the path. For `family = "gaussian"`, the ridge is relative to the response.
shape_objective <- function(path, steps, x, y, shape) {
  family <- get(shape$family)()
  beta <- as.matrix(coef(path)[, steps])
  scaled <- beta[-1, , drop = FALSE] * sqrt(Matrix::colMeans(x^2) - Matrix::colMeans(x)^2)
  mu <- family$linkinv(sweep(as.matrix(x %*% beta[-1, ]), 2, beta[1, ], "+"))
  ridge <- (1 - shape$alpha) / if (shape$family == "gaussian") sqrt(mean((y - mean(y))^2)) else 1
  apply(mu, 2, function(m) mean(family$dev.resids(y, m, 1))) / 2 +
    path$lambda[steps] * colSums(shape$alpha * abs(scaled) + ridge / 2 * scaled^2)
}

# Where glmnet's default leaves more than this share of the objective, it is also timed at a tight
# threshold, and fastirls at a loose one.
loose_excess <- 1e-6

time_shape <- function(shape) {
  set.seed(1)
  x <- shape_columns(ceiling(shape$rows * size), shape$columns, shape$density, shape$correlation)
  y <- shape_response(x, shape$terms, shape$family)
  theirs <- function(...) glmnet::glmnet(x, y, shape$family, alpha = shape$alpha, ...)
  run <- race(digest = identity, rounds = 3, list(
    fastirls = function() fastirls::fastglm_path(x, y, shape$family, alpha = shape$alpha),
    glmnet = theirs
  ))
  ours <- run$digests$fastirls
  # The most and the least by which glmnet's objective is above ours, at every tenth lambda.
  excess_of <- function(path) {
    steps <- seq(10, min(length(ours$lambda), length(path$lambda)), by = 10)
    agreement(ours$lambda[steps], path$lambda[steps], 1e-6)
    objectives <- lapply(list(path, ours), shape_objective, steps, x, y, shape)
    excess <- range(objectives[[1]] / objectives[[2]] - 1)
    if (excess[[1]] < -1e-10) {
      stop("our objective is above glmnet's by ", format(-excess[[1]]), call. = FALSE)
    }
    excess[[2]]
  }
  result <- c(run$seconds, nonzero = max(ours$df), glmnet_excess = excess_of(run$digests$glmnet))
  if (result[["glmnet_excess"]] < loose_excess) {
    return(result)
  }
  tight <- NULL
  time <- seconds(function() tight <<- theirs(control = list(thresh = 1e-10, maxit = 1e7)))
  loose <- race(digest = identity, rounds = 3, list(fastirls = function() {
    fastirls::fastglm_path(x, y, shape$family, alpha = shape$alpha, epsilon = 1e-4)
  }))
  c(
    result,
    tight = time, tight_excess = excess_of(tight), loose = loose$seconds[[1]],
    loose_excess = excess_of(loose$digests$fastirls)
  )
}

sections$path_shapes <- function() {
  loadNamespace("glmnet")
  names <- with(path_shapes, paste0(
    rows, " by ", columns, ifelse(density < 1, paste0(", ", 100 * density, "% filled"), ""),
    ifelse(correlation != 0, ", correlated", ""), ", ", family, ", alpha ", alpha
  ))
  record_each(split(path_shapes, factor(names, names)), time_shape)
}
