test_that("coefficients and predictions at any lambda are glmnet's", {
  need("glmnet", "Matrix")
  d <- mixed_data()
  x <- model.matrix(~ x + z + g, d)[, -1L]
  reference <- tight_glmnet(x, d$count, "poisson", offset = d$o)
  lambda <- c(0.0123, 99, 0.1)
  expected <- unname(predict(reference, x[1:5, ], lambda, "response", newoffset = d$o[1:5]))
  path <- fastglm_path(count ~ x + z + g, poisson, d, offset = o)
  expect_equal(
    unname(coef(path, lambda)), unname(as.matrix(coef(reference, lambda))), tolerance = 1e-6
  )
  expect_close(unname(predict(path, d[1:5, ], lambda, "response")), expected, 1e-6)
  expect_named(predict(path, d[7L, ], 0.1), "7")
  expect_identical(dim(predict(path, d[0L, ], lambda, "response")), c(0L, 3L))
  path <- fastglm_path(x, d$count, poisson, offset = d$o)
  for (new in list(x[1:5, ], x[1:5, 6:1], Matrix::Matrix(x[1:5, ], sparse = TRUE))) {
    expect_close(unname(predict(path, new, lambda, "response", offset = d$o[1:5])), expected, 1e-6)
  }
  expect_input_error(predict(path, x), "`offset`")
  expect_input_error(predict(path, x[, -1L], offset = d$o), "the columns `x`")
})

test_that("what a path cannot give is refused, or warned of", {
  path <- fastglm_path(mpg ~ wt + factor(cyl), data = mtcars, lambda = c(1, 0.5))
  expect_warning(below <- coef(path, 0.1), "outside the path")
  expect_identical(below, coef(path, 0.5))
  expect_warning(coef(path, 2), "outside the path")
  expect_input_error(coef(path, "min"), "needs cross-validation")
  expect_input_error(coef(path, s = 1), "give `lambda`")
  expect_input_error(predict(path), "`newdata`")
  expect_input_error(predict(path, data.frame(wt = 1, cyl = 5)), "new level 5")
  expect_input_error(predict(path, mtcars, se.fit = TRUE), "no standard errors")
  expect_input_error(residuals(path), "keeps no rows")
  expect_input_error(confint(path), "no standard errors")
  expect_identical(predict(path, data.frame(wt = NA_real_, cyl = 4), 1), c(`1` = NA_real_))
})

test_that("a path is small plain data, and one saved in format 1 opens", {
  path <- local({
    d <- mixed_data(20000)
    exposure <- d$w
    degree <- 2
    do.call(
      fastglm_path, list(count ~ poly(x, degree) + g, poisson(), d, weights = exposure, folds = d$k)
    )
  })
  environment(path$terms) <- `parent.env<-`(environment(path$terms), globalenv())
  expect_lt(length(serialize(path, NULL)), 1e5)
  expect_no_pointers(path)
  saved <- readRDS(test_path("fixtures", "path-1.rds"))
  expect_identical(saved$engine$format, 1L)
  again <- fastglm_path(breaks ~ wool * tension, poisson, warpbreaks, folds = rep(1:3, 18))
  results <- function(x) {
    list(coef(x), predict(x, warpbreaks, "1se"), utils::head(utils::capture.output(x), 15L))
  }
  expect_equal(results(saved), results(again), tolerance = 1e-6)
  expect_identical(update(again, alpha = 0.5)$alpha, 0.5)
  saved$engine$format <- fit_format + 1L
  expect_input_error(coef(saved), "newer version")
})

test_that("tidy() and glance() have the columns of broom's for glmnet", {
  need("broom", "glmnet")
  x <- as.matrix(mtcars[c("wt", "hp", "qsec")])
  path <- fastglm_path(x, mtcars$mpg, folds = rep(1:4, 8))
  reference <- tight_glmnet(x, mtcars$mpg)
  for (zeros in c(FALSE, TRUE)) {
    expect_equal(
      broom::tidy(path, return_zeros = zeros), broom::tidy(reference, return_zeros = zeros),
      tolerance = 1e-6
    )
  }
  expect_identical(
    broom::tidy(path, "min", exponentiate = TRUE)$estimate, unname(exp(coef(path, "min")))
  )
  expect_equal(
    as.list(broom::glance(path)),
    list(
      nulldev = reference$nulldev, lambda.min = path$lambda_min, lambda.1se = path$lambda_1se,
      nobs = 32L
    )
  )
})

test_that("the plots label what enters first, and restore the device", {
  file <- withr::local_tempfile(fileext = ".pdf")
  path <- fastglm_path(
    mpg ~ wt + drat + factor(cyl), data = mtcars, grouped = TRUE, folds = rep(1:4, 8)
  )
  withr::with_pdf(file, compress = FALSE, useKerning = FALSE, {
    plot(path, labels = 2, main = "Cars")
    expect_identical(graphics::par("mfrow"), c(1L, 1L))
  })
  drawn <- sub(
    ".*Tm [(](.*)[)] Tj", "\\1",
    grep("Tj$", readLines(file, warn = FALSE), value = TRUE, useBytes = TRUE)
  )
  expect_identical(
    intersect(c("wt", "factor\\(cyl\\)", "drat", "1se", "min", "Cars"), drawn),
    c("wt", "factor\\(cyl\\)", "1se", "min", "Cars")
  )
  expect_equal(spread_out(c(5, 1, 1.2), 1, c(-1, 10)), c(5, 0.6, 1.6))
  expect_input_error(plot(update(path, folds = NULL), "cv"), "no validation curve")
})

test_that("new absorbed levels in a source give one warning, and fixed_effects() a remedy", {
  d <- mixed_data()
  path <- fastglm_path(count ~ x + z, poisson, d, absorb = ~k, lambda = 0.01)
  d$k[c(1, 2, 150, 300)] <- 99
  for (fit in list(path, fastglm(count ~ x + z, poisson, mixed_data(), absorb = ~k))) {
    expect_identical(
      capture_warnings(predict(fit, chunks_of(d, 3))),
      "The prediction is NA in the rows of `newdata` with a level of `k` that is new."
    )
  }
  expect_input_error(fixed_effects(path), "give predict")
})
