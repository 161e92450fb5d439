test_that("each measure and the held-out links are cv.glmnet's, with weights, offsets and ties", {
  need("glmnet")
  withr::local_seed(1)
  d <- path_columns(240, 4)
  x <- sign(d$x)
  counts <- cbind(yes = rbinom(240, 3, plogis(d$eta)), no = rpois(240, 1) + 1)
  responses <- c(named_responses(d$eta), list(binomial = counts))
  given <- list(
    x, weights = runif(240, 0.5, 2), offset = rep_len(c(0, 0.3, -0.2), 240),
    lambda = 0.3 * 0.6^(0:9)
  )
  folds <- sample(rep_len(1:5, 240))
  for (k in seq_along(responses)) {
    family <- names(responses)[[k]]
    y <- responses[[k]]
    for (measure in c("deviance", "mse", "mae", if (family == "binomial") c("auc", "class"))) {
      own <- c(given, family = family, keep = TRUE)
      path <- do.call(fastglm_path, c(own, list(y = y, folds = folds, measure = measure)))
      reference <- do.call(tight_glmnet, c(own, list(
        y = if (is.matrix(y)) y[, 2:1] else y, foldid = folds, type.measure = measure,
        f = glmnet::cv.glmnet
      )))
      expect_close(path$cv$score, unname(reference$cvm), 1e-6, paste(family, measure))
      expect_close(path$cv$se, unname(reference$cvsd), 1e-5, paste(family, measure))
      expect_close(
        c(path$lambda_min, path$lambda_1se), c(reference$lambda.min, reference$lambda.1se)
      )
      expect_close(c(path$held_out), c(reference$fit.preval), 1e-5)
    }
  }
})

test_that("folds of one or two rows give cv.glmnet's errors and choices", {
  need("glmnet")
  withr::local_seed(2)
  d <- path_columns(40, 3)
  responses <- named_responses(d$eta)
  responses$multinomial <- factor(rank(d$eta + rnorm(40)) %/% 14)
  given <- list(d$x, weights = runif(40, 0.5, 2), lambda = 0.3 * 0.5^(0:5))
  measures <- list(
    gaussian = "mae", poisson = "mse", binomial = c("class", "mse"),
    multinomial = c("deviance", "class", "mae")
  )
  for (folds in list(1:40, rep_len(1:17, 40))) {
    for (family in names(measures)) {
      for (measure in measures[[family]]) {
        own <- c(given, list(y = responses[[family]], family = family))
        path <- do.call(fastglm_path, c(own, list(folds = folds, measure = measure)))
        reference <- suppressWarnings(do.call(tight_glmnet, c(own, list(
          foldid = folds, type.measure = measure, f = glmnet::cv.glmnet
        ))))
        expect_close(path$cv$score, unname(reference$cvm), 1e-5, paste(family, measure))
        expect_close(path$cv$se, unname(reference$cvsd), 1e-5, paste(family, measure))
        expect_close(path$lambda_1se, reference$lambda.1se)
      }
    }
  }
})

test_that("the held-out links are those of paths without each fold, in the data's own rows", {
  d <- transform(mixed_data(), fold = rep_len(letters[1:3], 300), firm = rep(1:10, each = 30))
  d$x[[2L]] <- NA
  d$w[[5L]] <- 0
  in_r <- binomial()
  in_r$variance <- function(mu) mu * (1 - mu) + 0
  for (case in list(list(binomial(), NULL), list(in_r, NULL), list(binomial(), ~firm))) {
    fit <- function(data, ...) {
      fastglm_path(
        binary ~ x * g + poly(z, 2, raw = TRUE) + offset(o), case[[1L]], data, weights = w,
        absorb = case[[2L]], lambda = 0.1 * 0.5^(0:8), na.action = na.exclude, epsilon = 1e-12, ...
      )
    }
    path <- fit(d, folds = d$fold, measure = "mse", keep = TRUE)
    scored <- !is.na(d$x) & d$w > 0
    for (label in letters[1:3]) {
      rows <- d$fold == label & scored
      expect_close(path$held_out[rows, ], predict(fit(d[d$fold != label, ]), d[rows, ]), 1e-5)
    }
    expect_identical(unname(path$folds), replace(d$fold, 2L, NA))
    errors <- (d$binary - plogis(path$held_out))[scored, ]^2
    expect_close(path$cv$score, unname(apply(errors, 2L, weighted.mean, d$w[scored])))
  }
})

test_that("a source and a sparse matrix give the same scores, and print and plot name them", {
  d <- transform(mixed_data(), fold = rep_len(1:4, 300))
  fit <- function(data, ...) {
    fastglm_path(binary ~ x + g, binomial, data, weights = w, folds = fold, nlambda = 12, ...)
  }
  x <- Matrix::sparse.model.matrix(~ x + g, d)[, -1L]
  for (measure in c("class", "mae")) {
    path <- fit(d, measure = measure)
    expect_close(fit(chunks_of(d, 7), measure = measure)$cv, path$cv, 1e-6)
    sparse <- fastglm_path(
      x, d$binary, binomial, weights = d$w, folds = d$fold, nlambda = 12, measure = measure
    )
    expect_close(sparse$cv, path$cv, 1e-6)
  }
  expect_output(print(path), "CV mean absolute error")
  file <- withr::local_tempfile()
  withr::with_pdf(file, plot(fit(d, measure = "auc"), "cv"), compress = FALSE, useKerning = FALSE)
  expect_match(readLines(file, warn = FALSE), "validated AUC", all = FALSE, useBytes = TRUE)
  expect_input_error(fit(chunks_of(d, 2), measure = "auc"), "cannot take .*auc.* with a source")
  expect_input_error(fit(chunks_of(d, 2), keep = TRUE), "cannot take `keep` with a source")
})

test_that("a measure that cannot work is named", {
  d <- data.frame(x = sin(1:40), y = rep(c(1, 0), c(6, 34)))
  fit <- function(...) fastglm_path(y ~ x, binomial, d, ...)
  expect_input_error(fit(measure = "auc"), "Add `folds")
  expect_input_error(fit(keep = TRUE), "Add `folds")
  expect_input_error(fit(measure = "r2", folds = 3), "`measure` must be one of")
  expect_input_error(fit(type.measure = "auc"), "give `measure`")
  expect_input_error(fastglm_path(y ~ x, poisson, d, measure = "class", folds = 3), "binomial")
  expect_warning(path <- fit(measure = "auc", folds = rep_len(1:8, 40)), "leaves out folds 7, 8")
  expect_false(anyNA(path$cv))
  expect_input_error(fit(measure = "auc", folds = 40), "both classes")
})

test_that("nlambda spaces the sequence as glmnet's does", {
  need("glmnet")
  x <- as.matrix(mtcars[-1L])
  for (count in c(3, 20)) {
    expect_close(
      fastglm_path(x, mtcars$mpg, nlambda = count)$lambda,
      tight_glmnet(x, mtcars$mpg, nlambda = count)$lambda
    )
  }
  expect_identical(fastglm_path(x, mtcars$mpg, nlambda = 1)$df, 0L)
  expect_input_error(fastglm_path(x, mtcars$mpg, nlambda = 0), "`nlambda` must be")
  expect_input_error(fastglm_path(x, mtcars$mpg, nlambda = 5, lambda = 1), "`nlambda` must be")
})

test_that("predicted classes have the response's own labels", {
  d <- transform(mtcars, gears = factor(am, labels = c("auto", "manual")), other = 1 - am)
  new <- transform(d, wt = replace(wt, 1L, NA))
  cases <- list(
    list(gears ~ wt, factor(c("auto", "manual"))), list(am ~ wt, c(0, 1)),
    list(am > 0 ~ wt, c(FALSE, TRUE)),
    list(cbind(am, other) ~ wt, factor(c("other", "am"), c("other", "am")))
  )
  for (case in cases) {
    path <- fastglm_path(case[[1L]], binomial, d, lambda = c(0.1, 0.01))
    expected <- setNames(case[[2L]][1L + (predict(path, new, 0.01) > 0)], rownames(d))
    expect_identical(predict(path, new, 0.01, "class"), expected)
    expect_identical(unname(predict(path, new, type = "class")[, 2L]), as.vector(expected))
    expect_identical(unname(predict(path, chunks_of(new, 3), 0.01, "class")), unname(expected))
  }
  expect_input_error(predict(fastglm_path(mpg ~ wt, data = d), d, type = "class"), "binomial")
})
