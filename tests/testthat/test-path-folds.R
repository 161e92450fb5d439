test_that("the validation curve and its folds are cv.glmnet's", {
  need("glmnet")
  withr::local_seed(1)
  for (shape in list(c(200, 8), c(80, 120))) {
    d <- path_columns(shape[[1L]], shape[[2L]])
    w <- runif(shape[[1L]], 0.5, 2)
    responses <- named_responses(d$eta)
    for (family in names(responses)) {
      given <- list(
        d$x, responses[[family]], family = family, weights = w, alpha = 0.8,
        lambda = 0.3 * 0.8^(0:12)
      )
      path <- withr::with_seed(2, do.call(fastglm_path, c(given, folds = 5)))
      reference <- withr::with_seed(
        2, do.call(tight_glmnet, c(given, nfolds = 5, f = glmnet::cv.glmnet))
      )
      expected <- with(reference, data.frame(lambda, deviance = unname(cvm), se = unname(cvsd)))
      expect_close(path$cv, transform(expected, score = deviance), 1e-5)
      expect_close(
        c(path$lambda_min, path$lambda_1se), c(reference$lambda.min, reference$lambda.1se)
      )
      expect_identical(coef(path, "1se"), coef(path, path$lambda_1se))
    }
  }
})

test_that("it is that of paths fitted without each fold, whatever the threads", {
  d <- transform(
    mixed_data(20000), fold = rep_len(letters[1:12], 20000), rare = seq_len(20000) == 7
  )
  formula <- size ~ x + z + g + rare + offset(o)
  path <- fastglm_path(formula, Gamma("log"), d, weights = w, folds = fold, threads = 2)
  deviances <- vapply(split(d, d$fold), FUN.VALUE = path$lambda, function(fixed) {
    rest <- fastglm_path(
      formula, Gamma("log"), d[d$fold != fixed$fold[[1L]], ], weights = w, lambda = path$lambda
    )
    mu <- predict(rest, fixed, type = "response")
    unname(apply(mu, 2L, function(m) sum(Gamma()$dev.resids(fixed$size, m, fixed$w))))
  })
  expect_close(path$cv$deviance, rowSums(deviances) / sum(d$w), 1e-6)
  curves <- lapply(1:2, function(threads) {
    withr::with_seed(1, fastglm_path(formula, Gamma("log"), d, folds = 3, threads = threads))$cv
  })
  expect_close(curves[[1L]], curves[[2L]], 1e-9)
})

test_that("it is the same from a sparse matrix, from a family in R, and on each instruction set", {
  d <- transform(mixed_data(3000), w = w * (seq_len(3000) %% 7 > 0), k = rep_len(1:5, 3000))
  x <- model.matrix(~ x * g + z, d)[, -1L]
  curve <- function(x, family = poisson()) {
    fastglm_path(x, d$count, family, weights = d$w, offset = d$o, folds = d$k)$cv
  }
  in_r <- poisson()
  in_r$variance <- function(mu) mu + 0
  expected <- curve(x, in_r)
  for_each_target(function(...) {
    expect_close(curve(x), expected, 1e-6)
    expect_close(curve(Matrix::Matrix(x, sparse = TRUE)), expected, 1e-6)
    path <- fastglm_path(count ~ x * g + z, poisson, d, weights = w, offset = o, folds = k)
    expect_close(path$cv, expected, 1e-6)
  })
})

test_that("without folds, or with each row's, no random number is drawn", {
  withr::local_seed(1)
  before <- .Random.seed
  expect_null(fastglm_path(mpg ~ wt, data = mtcars)$cv)
  d <- transform(mtcars, wt = replace(wt, 3, NA))
  path <- fastglm_path(mpg ~ wt + hp, data = d, folds = 1:32, subset = cyl > 4 | hp > 90)
  expect_identical(.Random.seed, before)
  kept <- na.omit(subset(d, cyl > 4 | hp > 90))
  expect_close(path$cv, fastglm_path(mpg ~ wt + hp, data = kept, folds = nrow(kept))$cv, 1e-6)
})

test_that("folds that cannot work are named", {
  d <- data.frame(x = 1:20, y = c(1, 1, numeric(18)), half = rep(c("a", "b"), each = 10))
  fit <- function(...) fastglm_path(y ~ x, binomial, d, ...)
  expect_input_error(fit(folds = half), "fold a the response is always 0")
  expect_false(anyNA(fit(folds = rep(1:4, 5))$cv))
  expect_input_error(fit(folds = 21), "at most the 20 rows")
  expect_input_error(fit(folds = 1), "at least 2")
  expect_input_error(fit(folds = rep(1, 20)), "at least 2")
  expect_input_error(fit(folds = 1:3), "fold of each row")
  expect_input_error(fit(folds = c(1:4, NA, 1:15)), "NA in row 5")
  d <- data.frame(x = c(1:19, 60), y = c(20:2, 1))
  expect_warning(
    path <- fastglm_path(y ~ x, poisson("identity"), d, folds = rep(1:4, 5), lambda = c(5, 0.01)),
    "without fold 4 predicts outside",
    class = "fastirls_convergence"
  )
  expect_identical(path$lambda_min, 5)
})

test_that("a source gives the path and the curve of its rows in memory", {
  d <- mixed_data()
  d$x[1:4] <- NA
  cl <- local_cluster(2)
  chunks <- split(d, rep(1:3, each = 100))
  sources <- list(
    chunks_of(d, 7), cache_source(file_source(local_csv(d), chunk_bytes = 5000)),
    cluster_source(cl, 1:3, shard_reader(chunks))
  )
  for (grouped in c(FALSE, TRUE)) {
    results <- lapply(c(list(d), sources), function(data) {
      path <- fastglm_path(
        count ~ x + scale(z) + g * h + offset(o), poisson, data,
        weights = w, folds = k %% 3, grouped = grouped
      )
      list(path$lambda, unname(coef(path)), path$cv, predict(path, data, "min"))
    })
    expect_equal(results[-1L], results[c(1L, 1L, 1L)], tolerance = 1e-6)
  }
  expect_input_error(
    fastglm_path(count ~ z, poisson, sources[[1L]], folds = x), "fold variable `x` is NA"
  )
})

test_that("a source's random folds follow the seed, and not its chunks", {
  d <- mixed_data()
  curve <- function(chunks, seed) {
    source <- chunks_of(d, chunks)
    withr::with_seed(seed, fastglm_path(count ~ x + g, poisson, source, folds = 5))$cv$deviance
  }
  expect_close(curve(2, 1), curve(7, 1), 1e-7)
  expect_gt(max(abs(curve(2, 1) - curve(2, 2))), 1e-4)
})

test_that("a variable does not hide a source's column of folds", {
  k <- 5
  source <- chunks_of(mixed_data(), 2)
  expect_input_error(fastglm_path(count ~ x, poisson, source, folds = k), "both a column")
})
