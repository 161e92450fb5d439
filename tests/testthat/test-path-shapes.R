# Each shape of problem has its own method in the core. These cross them with the features of paths.

# Random settings of a path, each given or not.
random_features <- function(n, p) {
  own <- list(
    weights = rpois(n, 2), offset = rnorm(n, sd = 0.1), standardize = FALSE,
    penalty_factor = c(0, 0, runif(p - 2L, 0.5, 2)),
    lower = sample(c(-Inf, -0.02, 0), p, TRUE, c(0.98, 0.01, 0.01)),
    upper = sample(c(Inf, 0.02), p, TRUE, c(0.98, 0.02))
  )
  own[runif(length(own)) < 0.5]
}

gap_of_path <- function(x, y, family, alpha, own = list(), ...) {
  path <- do.call(fastglm_path, c(list(x, y, family, alpha = alpha, ...), own))
  testthat::expect_length(path$unconverged, 0L)
  names(own) <- sub("^weights", "w", sub("penalty_", "", names(own)))
  do.call(optimality_gap, c(list(path, with_intercept(x), y), own))
}

test_that("the conditions hold for wide and square designs, dense, sparse and mixed", {
  need("Matrix")
  shapes <- list(c(70, 700), c(150, 150), c(301, 400))
  for (seed in seq_len(as.integer(Sys.getenv("FASTIRLS_PATH_PROBLEMS", "40")))) {
    withr::local_seed(seed)
    n <- shapes[[seed %% 3 + 1]][[1L]]
    p <- shapes[[seed %% 3 + 1]][[2L]]
    x <- path_columns(n, p, sample(c(0, 0, 1), 1L))$x + sample(0:1, 1L)
    sparse <- seed %% 2 == 0
    if (sparse) x[, -(1:5)] <- x[, -(1:5)] * (runif(n * (p - 5)) < 0.08)
    y <- named_responses(pmin(drop(scale(x %*% rnorm(p))), 2))
    x[, 6L] <- x[, 7L]
    x[, 8L] <- 3
    family <- sample(names(y), 1L)
    gap <- gap_of_path(
      if (sparse) Matrix::Matrix(x, sparse = TRUE) else x, y[[family]], get(family),
      c(1, 0.5, 0.05, 0, 0)[[seed %% 5 + 1]], random_features(n, p)
    )
    expect_lt(gap, 1e-5, label = paste("problem", seed))
  }
})

test_that("they hold for other links and on every instruction set, whatever the threads", {
  withr::local_seed(1)
  d <- path_columns(83, 400, 0)
  y <- rgamma(83, 4, 4 / exp(d$eta / 2))
  for_each_target(function(...) {
    for (alpha in c(0, 0.2)) {
      for (family in list(Gamma("log"), quasipoisson("sqrt"), disguised(Gamma("log")))) {
        expect_lt(gap_of_path(d$x, y, family, alpha), 1e-5, label = family_label(family))
      }
    }
  })
  d <- path_columns(400, 3000, 0)
  y <- rbinom(400, 1, plogis(d$eta))
  for (alpha in c(0, 0.02)) {
    paths <- lapply(1:2, function(threads) {
      fastglm_path(d$x, y, binomial, alpha = alpha, lambda = c(1, 0.5), threads = threads)
    })
    expect_close(coef(paths[[1L]]), coef(paths[[2L]]), 1e-9)
  }
})

test_that("wide ridge has its closed form, with equal rows, uneven scales and a tiny lambda", {
  withr::local_seed(2)
  n <- 40
  x <- path_columns(n, 600)$x + 1
  y <- rnorm(n)
  w <- replace(runif(n), 3:4, 0)
  cases <- list(x, x[c(1, seq_len(n - 1)), ], x * rep(10^c(4, numeric(599)), each = n))
  for (x in cases) {
    for (lambda in list(c(10, 0.1), 1e-5)) {
      for (intercept in c(TRUE, FALSE)) {
        path <- fastglm_path(
          if (intercept) y ~ x else y ~ 0 + x, gaussian(),
          weights = w, alpha = 0, lambda = lambda, standardize = FALSE
        )
        centred <- sqrt(w) * sweep(cbind(y, x), 2L, intercept * colSums(w * cbind(y, x)) / sum(w))
        parts <- svd(centred[, -1L])
        shrunken <- parts$d / outer(parts$d^2, sum(w) * lambda, "+")
        expected <- parts$v %*% (shrunken * drop(crossprod(parts$u, centred[, 1L])))
        actual <- utils::tail(as.matrix(coef(path)), 600L)
        # A tiny ridge leaves the objective nearly flat.
        tolerance <- if (min(lambda) < 0.1) 1e-3 else 1e-6
        expect_lt(max(abs(actual - expected)) / max(abs(expected)), tolerance)
      }
    }
  }
})

test_that("a wide path's folds are paths of their own, and an infinite factor drops its column", {
  withr::local_seed(3)
  d <- path_columns(60, 500)
  y <- rpois(60, exp(d$eta / 2))
  folds <- rep_len(1:3, 60)
  for (alpha in c(0, 0.3)) {
    fit <- function(x, ...) fastglm_path(x, y, poisson, alpha = alpha, lambda = c(2, 0.5, 0.1), ...)
    path <- fit(d$x, folds = folds)
    deviances <- vapply(1:3, FUN.VALUE = path$lambda, function(k) {
      mu <- predict(fit(d$x, subset = folds != k), d$x[folds == k, ], type = "response")
      unname(apply(mu, 2L, function(m) sum(poisson()$dev.resids(y[folds == k], m, 1))))
    })
    expect_close(path$cv$deviance, rowSums(deviances) / 60, 1e-6)
    without <- coef(fit(d$x, penalty_factor = c(Inf, rep(1, 499))))
    expect_lt(max(abs(without[2L, ]), abs(without[-2L, ] - coef(fit(d$x[, -1L])))), 1e-7)
  }
})

test_that("long runs of rows without weight, or in one fold, count for nothing", {
  withr::local_seed(8)
  d <- path_columns(1800, 150, 0)
  y <- rpois(1800, exp(d$eta / 2))
  part <- rep(0:2, each = 600)
  fit <- function(...) fastglm_path(d$x, y, poisson, lambda = c(0.1, 0.03, 0.01), ...)
  path <- fit(weights = sign(part), folds = pmax(part, 1))
  expect_lt(max(abs(coef(path) - coef(fit(subset = part > 0)))), 1e-6)
  deviances <- vapply(1:2, FUN.VALUE = path$lambda, function(k) {
    mu <- predict(fit(subset = part == 3 - k), d$x[part == k, ], type = "response")
    unname(apply(mu, 2L, function(m) sum(poisson()$dev.resids(y[part == k], m, 1))))
  })
  expect_close(path$cv$deviance, rowSums(deviances) / 1200, 1e-6)
})

test_that("a sparse lasso reaches nearly as many coefficients as rows", {
  need("Matrix")
  withr::local_seed(4)
  x <- Matrix::rsparsematrix(300, 300, 0.04, dimnames = list(NULL, paste0("x", 1:300)))
  y <- as.vector(x %*% rnorm(300, sd = 0.5)) + rnorm(300)
  expect_lt(gap_of_path(x, y, gaussian(), 1), 1e-6)
})

test_that("a linear path keeps its digits when the fit is nearly exact, from a source too", {
  withr::local_seed(5)
  d <- data.frame(path_columns(500, 6, 100)$x)
  d$y <- d$x1 - d$x2 + 1e-6 * rnorm(500)
  for (data in list(d, chunks_of(d, 3))) {
    path <- fastglm_path(y ~ ., gaussian(), data, lambda = c(10^-(1:12), 0))
    expect_lt(max(abs(path$deviance / colSums((d$y - predict(path, d))^2) - 1)), 1e-6)
    expect_lt(max(abs(coef(path, 0) - coef(lm(y ~ ., d)))), 1e-9)
  }
})

test_that("aliased columns without a penalty do not drift along a path", {
  withr::local_seed(6)
  d <- path_columns(200, 150)
  d$x[, 3L] <- d$x[, 1L] + d$x[, 2L]
  y <- rbinom(200, 1, plogis(d$eta))
  path <- fastglm_path(d$x, y, binomial, alpha = 0, penalty_factor = rep(0:1, c(3, 147)))
  expect_lt(max(abs(coef(path))), 10)
})

# Helmert's columns are not sparse, so they are made orthonormal by a dense matrix.
test_that("a large factor's group is the same from its dummies as from dense contrasts", {
  for (levels in c(30, 130)) {
    withr::local_seed(levels)
    n <- 6 * levels
    d <- data.frame(
      x = rnorm(n, 2), f = factor(sample(rep_len(seq_len(levels), n))), g = gl(3, 1, n),
      w = runif(n), k = rep_len(1:3, n)
    )
    d$y <- rpois(n, exp(1 + d$x / 4 + rnorm(levels, sd = 0.5)[d$f]))
    # One fold lacks the reference level, and `idle` gives it no weight at all.
    d$k[d$f == 1] <- 1
    d$idle <- d$w * !d$f %in% c(1, 5)
    lambda <- 0.3 * 0.6^(0:6)
    for (formula in c(y ~ x + f, y ~ x * f, y ~ 0 + f + x)) {
      fit <- function(data, ...) {
        path <- fastglm_path(
          formula, poisson, data, weights = w, grouped = TRUE, alpha = 0.9, lambda = lambda, ...
        )
        list(predict(path, d[data_rows, ]), path$cv)
      }
      dense <- list(f = "contr.helmert")
      data_rows <- TRUE
      expected <- fit(d, folds = d$k, contrasts = dense)
      expect_equal(fit(d, folds = d$k), expected, tolerance = 1e-5)
      expect_equal(fit(chunks_of(d, 2))[[1L]], expected[[1L]], tolerance = 1e-5)
      data_rows <- d$idle > 0
      idle <- transform(d, w = idle)
      expect_equal(fit(idle), fit(idle, contrasts = dense), tolerance = 1e-5)
    }
    within <- lapply(list(NULL, dense), function(contrasts) {
      path <- fastglm_path(
        y ~ x + f, poisson, d, absorb = ~g, grouped = TRUE, lambda = lambda, contrasts = contrasts
      )
      predict(path, d)
    })
    expect_equal(within[[1L]], within[[2L]], tolerance = 1e-5)
  }
})

test_that("a linear group lasso on one factor shrinks the levels' means by one share", {
  withr::local_seed(7)
  f <- factor(sample(rep_len(1:1500, 6000)))
  y <- rnorm(1500)[f] + rnorm(6000)
  path <- fastglm_path(y ~ f, grouped = TRUE)
  effects <- ave(y, f) - mean(y)
  share <- pmax(0, 1 - path$lambda * sqrt(1499 / mean(effects^2)))
  expect_lt(max(abs(predict(path, data.frame(f)) - mean(y) - outer(effects, share))), 1e-7)
})

test_that("a guess that throws an outlying row far out does not derail the path", {
  for (seed in 1:12) {
    withr::local_seed(seed)
    d <- path_columns(300, 140, 0)
    y <- rgamma(300, 5, 5 / exp(d$eta))
    d$x[1L, ] <- 1000 * d$x[1L, ]
    own <- list(standardize = FALSE)
    expect_lt(gap_of_path(d$x, y, gaussian("log"), 0.5, own, lambda = c(0.3, 0.1, 0.01)), 1e-5)
  }
})

test_that("a saturated lasso with uneven weights converges at widely spaced values of lambda", {
  for (seed in 1:25) {
    withr::local_seed(seed)
    d <- path_columns(40, 300, 0)
    y <- rpois(40, exp(1 + d$eta))
    own <- list(weights = exp(rnorm(40, sd = 2)))
    expect_lt(gap_of_path(d$x, y, poisson(), 1, own, lambda = 10^-(0:5)), 1e-6)
  }
})

test_that("wide ridge without an intercept has its closed form when all the means are large", {
  withr::local_seed(9)
  x <- matrix(rnorm(30 * 2000, 1e5), 30)
  y <- rnorm(30, 5)
  lambda <- c(1e12, 1e11)
  expect_warning(
    path <- fastglm_path(y ~ 0 + x, gaussian(), alpha = 0, lambda = lambda, standardize = FALSE),
    "lost digits"
  )
  expected <- vapply(lambda, FUN.VALUE = x[1L, ], function(own) {
    drop(crossprod(x, solve(tcrossprod(x) + diag(30 * own, 30), y)))
  })
  expect_lt(max(abs(coef(path) / expected - 1)), 1e-5)
})

test_that("wide ridge on nearly equal columns reports the deviance of its own coefficients", {
  for (seed in 1:8) {
    withr::local_seed(seed)
    x <- path_columns(30, 400, 300)$x
    y <- rbinom(30, 1, 0.5)
    path <- fastglm_path(x, y, binomial, alpha = 0, standardize = FALSE)
    mu <- predict(path, x, type = "response")
    deviances <- -2 * colSums(y * log(mu) + (1 - y) * log1p(-mu))
    expect_lt(max(abs(path$deviance / deviances - 1)), 1e-8)
  }
})
