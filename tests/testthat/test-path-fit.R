test_that("the optimality conditions hold along the path for every family and link", {
  need("MASS", "statmod")
  d <- mixed_data()
  x <- model.matrix(~ x + z + g + h, d)
  cases <- family_table()
  for (k in seq_along(cases)) {
    family <- cases[[k]]$family
    d$y <- d[[cases[[k]]$response]]
    path <- fastglm_path(
      y ~ x + z + g + h, family, d,
      weights = w, offset = o / 10, alpha = c(1, 0.4, 0)[[k %% 3 + 1]]
    )
    expect_gt(length(path$lambda), 20)
    expect_lt(optimality_gap(path, x, d$y, d$w, d$o / 10), 1e-6, label = family_label(family))
    mu <- family$linkinv(drop(x %*% coef(path)[, 10L]) + d$o / 10)
    expect_close(path$deviance[[10L]], sum(family$dev.resids(d$y, mu, d$w)))
  }
})

test_that("a family that R evaluates gives the path of the compiled one", {
  d <- mixed_data(100)
  paths <- lapply(list(Gamma("log"), disguised(Gamma("log"))), function(family) {
    path <- fastglm_path(size ~ x + z + g, family, d, weights = w, folds = k)
    list(coef(path), path$cv)
  })
  expect_equal(paths[[1L]], paths[[2L]], tolerance = 1e-6)
})

test_that("lambda and the coefficients are glmnet's", {
  need("glmnet")
  withr::local_seed(1)
  d <- path_columns(200, 10)
  d$x[, 4L] <- 100 + 20 * d$x[, 4L]
  w <- runif(200, 0.5, 2)
  o <- rnorm(200, sd = 0.2)
  responses <- named_responses(d$eta)
  settings <- list(
    list(), list(alpha = 0.4, weights = w, offset = o), list(alpha = 0),
    list(alpha = 0.7, standardize = FALSE), list(penalty_factor = c(0, 3, Inf, rep(1, 7))),
    list(lower = -0.2, upper = c(0.3, rep(Inf, 9))), list(lower = 0), list(lambda = c(0.3, 0.01, 0))
  )
  theirs <- c(penalty_factor = "penalty.factor", lower = "lower.limits", upper = "upper.limits")
  for (family in names(responses)) {
    for (own in settings) {
      given <- list(d$x, responses[[family]], family = family)
      path <- do.call(fastglm_path, c(given, own))
      names(own) <- ifelse(names(own) %in% names(theirs), theirs[names(own)], names(own))
      reference <- do.call(tight_glmnet, c(given, own))
      label <- paste(family, toString(names(own)))
      # glmnet's first ridge is at an infinite lambda, whatever it is called.
      steps <- if (identical(own$alpha, 0)) -1L else TRUE
      expect_equal(path$lambda, reference$lambda, tolerance = 1e-6, label = label)
      expect_lt(max(abs(coef(path) - as.matrix(coef(reference)))[, steps]), 1e-5, label = label)
      expect_equal(path$dev_ratio[steps], reference$dev.ratio[steps], tolerance = 1e-6)
      expect_close(path$null_deviance, reference$nulldev, 1e-6)
    }
  }
})

test_that("they are glmnet's for family objects, and without an intercept", {
  need("glmnet", "MASS", "statmod")
  withr::local_seed(2)
  d <- path_columns(150, 5)
  y <- rnbinom(150, 3, mu = exp(1 + d$eta / 2)) + 1
  for (family in list(
    gaussian(), Gamma("log"), MASS::negative.binomial(3), statmod::tweedie(1.5, 0)
  )) {
    path <- fastglm_path(d$x, y, family, alpha = 0.5)
    glmnet::glmnet.control(epsnr = 1e-14, mxitnr = 100)
    reference <- tight_glmnet(d$x, y, family = family, alpha = 0.5)
    glmnet::glmnet.control(factory = TRUE)
    expect_equal(path$lambda, reference$lambda, tolerance = 1e-6)
    expect_lt(max(abs(coef(path) - as.matrix(coef(reference)))), 1e-5, label = family$family)
  }
  x <- d$x + 0.3
  for (family in c("gaussian", "poisson")) {
    path <- fastglm_path(y ~ 0 + x, family, alpha = 0.5)
    reference <- tight_glmnet(x, y, family, alpha = 0.5, intercept = FALSE, lambda = path$lambda)
    expect_lt(max(abs(coef(path) - as.matrix(reference$beta))), 1e-5)
  }
})

test_that("by default the objective is no higher than glmnet's", {
  need("glmnet")
  withr::local_seed(3)
  for (shape in list(c(500, 20), c(60, 300))) {
    d <- path_columns(shape[[1L]], shape[[2L]], common = 1.5)
    responses <- named_responses(d$eta)
    for (family in names(responses)) {
      y <- responses[[family]]
      reference <- glmnet::glmnet(d$x, y, family)
      path <- fastglm_path(d$x, y, family, lambda = reference$lambda)
      objective <- function(beta) {
        mu <- path$family$linkinv(with_intercept(d$x) %*% beta)
        apply(mu, 2L, function(m) mean(path$family$dev.resids(y, m, 1))) / 2 +
          path$lambda * colSums(abs(beta[-1L, ]) * column_deviations(d$x, rep(1, nrow(d$x))))
      }
      expect_lt(max(objective(coef(path)) / objective(as.matrix(coef(reference)))), 1 + 1e-12)
    }
  }
})

test_that("the conditions hold on a population of awkward problems, dense and sparse", {
  need("Matrix")
  for (seed in seq_len(as.integer(Sys.getenv("FASTIRLS_PATH_PROBLEMS", "40")))) {
    withr::local_seed(seed)
    n <- sample(c(30, 80, 400), 1L)
    p <- sample(c(4, 25, 150), 1L)
    d <- path_columns(n, p, sample(c(0, 1, 10), 1L))
    x <- d$x * (runif(n * p) < sample(c(1, 0.3), 1L))
    y <- named_responses(pmin(drop(scale(d$eta)), 2))
    family <- sample(names(y), 1L)
    if (seed %% 3 == 0) x[, 4L] <- x[, 1L]
    if (seed %% 5 == 0) x[, 2L] <- 7
    x <- x * rep(10^runif(p, -2, 2), each = n)
    own <- list(
      weights = rpois(n, 3), offset = rnorm(n, sd = 0.1), standardize = seed %% 4 > 0,
      penalty_factor = c(0, runif(p - 1L, 0.2, 2)), lower = sample(c(-Inf, -0.1, 0), p, TRUE),
      upper = sample(c(Inf, Inf, 0.2), p, TRUE)
    )
    own <- own[runif(length(own)) < 0.4]
    given <- if (seed %% 2 == 0) x else Matrix::Matrix(x, sparse = TRUE)
    alpha <- sample(c(1, 1, 0.5, 0), 1L)
    path <- do.call(fastglm_path, c(list(given, y[[family]], get(family), alpha = alpha), own))
    names(own) <- sub("^weights", "w", sub("penalty_", "", names(own)))
    gap <- do.call(optimality_gap, c(list(path, with_intercept(x), y[[family]]), own))
    expect_lt(gap, 1e-5, label = paste("problem", seed))
  }
})

test_that("they hold where several values of lambda share a sweep, on every instruction set", {
  withr::local_seed(4)
  d <- path_columns(20000, 12)
  d <- data.frame(d$x, y = rpois(20000, exp(d$eta / 2)), g = factor(sample(40, 20000, TRUE)))
  wide <- d[1:90, ]
  for_each_target(function(...) {
    for (formula in c(y ~ . - g, y ~ x1 * g + x2)) {
      path <- fastglm_path(formula, poisson, d)
      expect_lt(optimality_gap(path, model.matrix(formula, d), d$y), 1e-6)
    }
    path <- fastglm_path(y ~ (. - g)^2 + x1 * g, poisson, wide)
    x <- model.matrix(y ~ (. - g)^2 + x1 * g, droplevels(wide))
    expect_lt(optimality_gap(path, x, wide$y), 1e-5)
  })
})

test_that("a formula has model.matrix's columns, and a lambda of zero gives glm's fit", {
  d <- mixed_data()
  d$x[1:5] <- NA
  formula <- cbind(hits, 12 - hits) ~ poly(z, 2) + x * g + h + offset(o)
  contrasts <- list(g = "contr.sum")
  reference <- glm(formula, binomial, d, subset = k > 1, contrasts = contrasts, x = TRUE)
  path <- fastglm_path(
    formula, binomial, d, subset = k > 1, contrasts = contrasts, lambda = c(0, 0.01)
  )
  expect_close(coef(path, 0), coef(reference), 1e-6)
  expect_close(
    c(path$deviance[[2L]], path$null_deviance), c(deviance(reference), reference$null.deviance)
  )
  expect_identical(nobs(path), nobs(reference))
  from_matrix <- fastglm_path(
    reference$x[, -1L], reference$y, binomial,
    weights = reference$prior.weights, offset = reference$offset, lambda = 0.01
  )
  expect_close(coef(from_matrix), coef(path, 0.01), 1e-6)
  expect_identical(
    coef(fastglm_path(data = d, formula = "size ~ z + g")), coef(fastglm_path(size ~ z + g, , d))
  )
  x <- cbind(d$z, d$k)
  expect_identical(
    coef(fastglm_path(x, d$size, subset = d$k > 2, weights = d$w)),
    coef(fastglm_path(x[d$k > 2, ], d$size[d$k > 2], weights = d$w[d$k > 2]))
  )
})

test_that("the memory of a very wide design is not a square of its columns", {
  need("Matrix")
  withr::local_seed(5)
  x <- Matrix::rsparsematrix(200, 30000, 0.01)
  y <- rnorm(200)
  path <- fastglm_path(x, y, lambda = 0.1)
  residuals <- y - predict(path, x)
  spread <- sqrt(Matrix::colMeans(x^2) - Matrix::colMeans(x)^2)
  scores <- abs(as.vector(residuals %*% x)) / 200 / spread
  expect_close(c(max(scores, na.rm = TRUE), min(scores[coef(path)[-1L] != 0])), c(0.1, 0.1), 1e-5)
})

test_that("constant and duplicated columns, and rows of zero weight, do no harm", {
  d <- transform(mixed_data(), one = 0.1, again = x, idle = replace(w, 1:3, 0))
  plain <- fastglm_path(count ~ x + z, poisson, d[-(1:3), ], weights = w)
  d$z[1:3] <- Inf
  path <- fastglm_path(
    count ~ x + z + one + again, poisson, d, weights = idle, lambda = plain$lambda
  )
  beta <- coef(path)
  expect_equal(beta["x", ] + beta["again", ], coef(plain)["x", ], tolerance = 1e-6)
  expect_true(all(beta["one", ] == 0))
  expect_output(print(path), "Constant, and so at zero: one")
  expect_input_error(fastglm_path(count ~ one, poisson, d), "No predictor varies")
  expect_input_error(fastglm_path(count ~ z, poisson, d), "`z` is Inf in row 1")
  wide <- matrix(c(1, NA, seq_len(1998)), 10)
  expect_input_error(fastglm_path(wide, 1:10), "column 1 is NA in row 2")
})

test_that("separated data have a path, and a warning only if the separating column is free", {
  d <- data.frame(x = c(-10:-1, 1:10), z = sin(1:20), y = rep(0:1, each = 10))
  expect_silent(path <- fastglm_path(y ~ x + z, binomial, d))
  expect_lt(optimality_gap(path, model.matrix(~ x + z, d), d$y), 1e-6)
  expect_warning(fastglm_path(y ~ x + z, binomial, d, lambda = 0), class = "fastirls_separation")
  expect_input_error(fastglm_path(y ~ x + z, binomial, d, penalty_factor = c(x = 0)), "perfectly")
  expect_input_error(fastglm_path(0 * x + 2 ~ z, gaussian, d), "does not vary")
  expect_warning(
    fastglm_path(y ~ I(x > 5) + z, binomial, d, penalty_factor = 0:1),
    class = "fastirls_separation"
  )
})

test_that("a constant response is refused whatever its rounding, but not in one fold's fit", {
  withr::local_seed(1)
  x <- matrix(rnorm(300), 100)
  for (family in list(gaussian(), poisson(), Gamma(), MASS::negative.binomial(2))) {
    for (value in c(0.3, 3, 7.1)) {
      expect_input_error(
        suppressWarnings(fastglm_path(x, rep(value, 100), family, weights = runif(100))),
        "does not vary"
      )
    }
  }
  y <- c(2, 9, rep(3, 98))
  folds <- rep(1:2, each = 50)
  expect_silent(path <- fastglm_path(x, y, folds = folds))
  first <- fastglm_path(x[1:50, ], y[1:50], lambda = path$lambda)
  expect_close(path$cv$deviance, unname(37 + colSums((3 - predict(first, x[51:100, ]))^2)) / 100)
})

test_that("a lambda that did not converge is named, and has no coefficients", {
  d <- data.frame(x = 1:40, y = c(rep(0:1, 10), rep(1, 20)))
  found <- with_conditions(fastglm_path(y ~ x, binomial("log"), d))
  path <- found$value
  named <- format(path$unconverged[[1L]], digits = 4)
  expect_warning(fastglm_path(y ~ x, binomial("log"), d), named, class = "fastirls_convergence")
  expect_identical(length(path$lambda) + length(path$unconverged), 100L)
  expect_lt(optimality_gap(path, model.matrix(~x, d), d$y), 1e-6)
  expect_output(print(path), "did not converge")
  expect_input_error(coef(path, path$unconverged[[2L]]), "did not converge")
  expect_input_error(fastglm_path(y ~ x, binomial, d, lambda = 0.001, maxit = 1), "lambda = 0.001")
})

test_that("bad arguments are refused by name", {
  fit <- function(...) fastglm_path(count ~ x + g, poisson, mixed_data(50), ...)
  expect_input_error(fit(alpha = 2), "`alpha`")
  expect_input_error(fit(lambda = c(1, -1)), "`lambda`")
  expect_input_error(fit(penalty_factor = 1:2), "each of the 5 columns")
  expect_input_error(fit(penalty_factor = c(gg = 0)), "`gg`, which is no column")
  expect_input_error(fit(penalty_factor = 0), "positive")
  expect_input_error(fit(lower = 1), "`lower`")
  expect_input_error(fit(upper = NA), "`upper`")
  expect_input_error(fit(nfolds = 5), "give `folds`")
  expect_input_error(fastglm_path(mpg ~ 1, data = mtcars), "no columns to penalise")
  expect_input_error(fastglm_path(0 * am ~ wt, binomial, mtcars), "0 in every row")
  expect_input_error(fastglm_path(mtcars), "start with a formula")
  expect_input_error(fastglm_path(diag(3), 1:4), "4 rows")
})

test_that("a path shows its progress", {
  fit <- function(...) fastglm_path(mpg ~ wt + hp, data = mtcars, folds = 3, ...)
  shown <- paste(capture_messages(fit(progress = TRUE)), collapse = "")
  expect_match(shown, "Path: lambda 5 of 100.*fold 3 of 3")
  expect_output(fit(trace = TRUE), "Lambda - 5")
})

test_that("paths whose deviance is not convex, or jumps at a link's limit, are found whole", {
  withr::local_seed(2)
  x <- matrix(rnorm(1800), 60)
  y <- rgamma(60, 2, 2 / exp(0.3 * x[, 1L]))
  for (family in list(inverse.gaussian("log"), gaussian("log"), Gamma("identity"))) {
    expect_silent(path <- fastglm_path(x, y, family))
    expect_lt(optimality_gap(path, with_intercept(x), y), 1e-5)
  }
  x <- matrix(rnorm(2500), 500)
  y <- rbinom(500, 1, plogis(x[, 1L]))
  for (offset in list(replace(numeric(500), which(y == 1)[[1L]], -31), 12 * rnorm(500))) {
    expect_silent(path <- fastglm_path(x, y, binomial, offset = offset))
    expect_lt(optimality_gap(path, with_intercept(x), y, offset = offset), 1e-5)
  }
  for (link in c("cloglog", "probit")) {
    for (seed in 1:14) {
      offset <- withr::with_seed(seed, (if (seed > 10) seed - 6 else 2) * rnorm(500))
      expect_silent(path <- fastglm_path(x, y, binomial(link), offset = offset))
      expect_lt(optimality_gap(path, with_intercept(x), y, offset = offset), 1e-5)
    }
  }
  cards <- package_data("CreditCard", "AER")
  x <- model.matrix(card ~ ., cards)
  path <- fastglm_path(card ~ ., binomial("cauchit"), cards)
  expect_lt(optimality_gap(path, x, cards$card == "yes"), 1e-6)
})

test_that("a column that is not centred warns when its mean costs digits", {
  d <- transform(mixed_data(), time = 1.7e9 + 3600 * x)
  expect_silent(fastglm_path(size ~ time + z, data = d))
  expect_warning(fastglm_path(size ~ 0 + time + z, data = d), "`time`", class = "fastirls_limit")
})

test_that("a response that the offset explains has no path, whatever the rounding", {
  for (seed in 1:12) {
    withr::local_seed(seed)
    x <- matrix(rnorm(300), 100)
    o <- rnorm(100)
    cases <- list(
      list(gaussian(), o + 3), list(poisson(), exp(o)), list(poisson(), exp(o + 9)),
      list(Gamma("log"), exp(o - 1)), list(binomial(), plogis(o + 1))
    )
    for (case in cases) {
      expect_input_error(fastglm_path(x, case[[2L]], case[[1L]], offset = o), "as the offset does")
    }
    y <- o + 1e-5 * (x[, 1L] + rnorm(100))
    path <- fastglm_path(x, y, offset = o, lambda = 0)
    expect_close(path$dev_ratio, summary(lm(y - o ~ x))$r.squared, 1e-6)
  }
})

test_that("a binomial path warns that it merges classes", {
  x <- as.matrix(iris[1:2])
  merged <- "3 classes, and \"setosa\" is fitted against"
  expect_warning(fastglm_path(x, iris$Species, "binomial", lambda = 0.1), merged)
  for (data in list(iris, chunks_of(iris, 2))) {
    expect_warning(fastglm_path(Species ~ Sepal.Width, binomial, data, lambda = 0.1), merged)
  }
  expect_silent(fastglm_path(Species ~ Sepal.Width, binomial, iris[51:150, ]))
})

test_that("the dot leaves out the column of folds", {
  d <- transform(mtcars[c("mpg", "wt", "hp")], fold = rep(1:4, 8))
  expected <- fastglm_path(mpg ~ wt * hp, gaussian, d, folds = fold)
  for (data in list(d, chunks_of(d, 2))) {
    path <- fastglm_path(mpg ~ .^2, gaussian, data, folds = fold)
    expect_close(list(coef(path), path$cv), list(coef(expected), expected$cv), 1e-5)
    expect_close(predict(path, d[2:3], "min"), predict(expected, d, "min"), 1e-5)
  }
  expect_close(fastglm_path(mpg ~ .^2, gaussian, d, folds = d$fold)$cv, expected$cv)
  expect_close(fastglm_path(mpg ~ .^2, gaussian, d, folds = factor(fold))$cv, expected$cv)
  expect_true("hp" %in% rownames(coef(fastglm_path(mpg ~ ., gaussian, d, folds = hp %% 3))))
  expect_true("fold" %in% rownames(coef(fastglm_path(mpg ~ . + fold, gaussian, d, folds = fold))))
})

test_that("a path that is wider than the limit of other fits predicts", {
  withr::local_seed(1)
  d <- data.frame(id = gl(21000, 2), x = rnorm(42000))
  d$y <- d$x + rnorm(42000)
  path <- fastglm_path(y ~ x + id, data = d, lambda = 0.1)
  expect_close(unname(predict(path, d[1:5, ])), sum(coef(path)[1L]) + coef(path)[["x"]] * d$x[1:5])
})
