test_that("factors and limits can be given by column or by term", {
  fit <- function(...) coef(fastglm_path(count ~ x + z + g, poisson, mixed_data(), ...))
  expect_identical(
    fit(penalty_factor = c(g = 2, gc = 0), upper = c(x = 0.1)),
    fit(penalty_factor = c(1, 1, 2, 0, 2, 2), upper = c(0.1, rep(Inf, 5)))
  )
})

test_that("the group lasso is grpreg's", {
  need("grpreg", "splines")
  d <- mixed_data()
  formula <- y ~ splines::ns(x, 3) + z + g + factor(k)
  x <- model.matrix(formula[-2L], d)
  responses <- c(gaussian = "size", binomial = "binary", poisson = "count")
  for (family in names(responses)) {
    d$y <- d[[responses[[family]]]]
    path <- fastglm_path(formula, family, d, grouped = TRUE)
    reference <- grpreg::grpreg(
      x[, -1L], d$y, attr(x, "assign")[-1L],
      family = family, lambda = path$lambda, eps = 1e-12, max.iter = 1e7
    )
    expect_lt(max(abs(coef(path) - coef(reference))), 1e-5, label = family)
  }
  x <- structure(x[, -1L], assign = attr(x, "assign")[-1L])
  expect_equal(coef(fastglm_path(x, d$y, poisson, grouped = TRUE)), coef(path), tolerance = 1e-6)
})

test_that("the conditions for groups hold for any family, tall or wide", {
  need("statmod")
  for (seed in seq_len(as.integer(Sys.getenv("FASTIRLS_PATH_PROBLEMS", "40")) / 4)) {
    withr::local_seed(seed)
    n <- c(60, 400)[[seed %% 2 + 1]]
    d <- list2DF(
      lapply(setNames(nm = letters[1:20]), function(.) factor(sample(sample(2:15, 1L), n, TRUE)))
    )
    y <- rgamma(n, 3, 3 / exp(as.integer(d$a) / 5))
    w <- runif(n, 0.5, 2)
    family <- sample(
      list(Gamma("log"), statmod::tweedie(1.5, 0), gaussian("log"), quasipoisson("sqrt")), 1L
    )[[1L]]
    alpha <- sample(c(1, 1, 0.5), 1L)
    path <- fastglm_path(y ~ ., family, d, weights = w, grouped = TRUE, alpha = alpha)
    x <- model.matrix(~., d)
    scores <- path_scores(coef(path), x, y, family, w, 0)
    gaps <- lapply(split(seq_len(ncol(x)), attr(x, "assign"))[-1L], function(own) {
      root <- chol(cov.wt(x[, own, drop = FALSE], w, method = "ML")$cov)
      b <- root %*% coef(path)[own, , drop = FALSE]
      slope <- backsolve(root, scores[own, , drop = FALSE], transpose = TRUE)
      norm <- sqrt(colSums(b^2))
      strength <- path$lambda * sqrt(length(own))
      pull <- strength * ifelse(norm > 0, alpha / norm + 1 - alpha, 0)
      sqrt(colSums((slope - sweep(b, 2L, pull, "*"))^2)) - (norm == 0) * alpha * strength
    })
    expect_lt(
      max(unlist(gaps), abs(scores[1L, ])) / path$lambda[[1L]], 1e-5, label = paste("problem", seed)
    )
  }
})

test_that("a grouped fit does not depend on the coding, in interactions and in folds either", {
  d <- mixed_data()
  d$rare <- factor(c("one", rep_len(c("two", "three"), 299)))
  other <- transform(
    d, g = relevel(g, "d"), h = factor(h, c("right", "left")), rare = relevel(rare, "two")
  )
  for (formula in c(
    count ~ g + rare + z, count ~ g * h + x * g, count ~ h / g, count ~ 0 + h + g + z,
    count ~ x:h + x:g, count ~ factor(z > 0):h + g:h
  )) {
    paths <- list(
      fastglm_path(formula, poisson, d, grouped = TRUE, folds = k),
      fastglm_path(formula, poisson, other, grouped = TRUE, folds = k),
      fastglm_path(
        formula, poisson, d, grouped = TRUE, folds = k, contrasts = list(g = "contr.helmert")
      )
    )
    results <- lapply(paths, function(path) list(path$lambda, unname(predict(path, d)), path$cv))
    expect_equal(results[-1L], results[c(1L, 1L)], tolerance = 1e-5, label = deparse1(formula))
  }
  beta <- coef(fastglm_path(count ~ x + z + g, poisson, d, grouped = TRUE))
  expect_setequal(colSums(beta[startsWith(rownames(beta), "g"), ] != 0), c(0, 4))
})

test_that("only a term that has one coding can have limits", {
  fit <- function(...) {
    fastglm_path(count ~ x + z * h + g, poisson, mixed_data(), grouped = TRUE, ...)
  }
  expect_identical(max(coef(fit(upper = c(x = 0.1)))["x", ]), 0.1)
  expect_input_error(fit(upper = c(g = 1)), "term `g` cannot have limits")
  expect_input_error(fit(lower = c(z = 0)), "term `z` cannot have limits")
  expect_input_error(fit(penalty_factor = c(z = Inf)), "`z` cannot be left out")
  expect_input_error(fit(standardize = FALSE), "`standardize`")
  expect_input_error(fastglm_path(diag(3), 1:3, grouped = TRUE), "assign")
})
