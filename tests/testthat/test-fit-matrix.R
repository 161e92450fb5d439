shared_components <- function(fit) {
  lapply(setNames(nm = names(glm.fit(matrix(1), 1))), function(name) fit[[name]])
}

test_that("fastglm_fit() gives glm.fit's list, for any numeric matrix", {
  d <- mixed_data()
  x <- model.matrix(~ x + g, d)
  whole <- cbind(1L, k = d$k, w = d$w)
  calls <- alist(
    glm.fit(x, d$count, family = poisson()), glm.fit(unname(x), setNames(d$size, rev(rownames(d)))),
    glm.fit(x[, 6:1], d$size, d$w, offset = d$o, family = Gamma("log")),
    glm.fit(whole, d$g, family = binomial()),
    glm.fit(x[, -1], cbind(d$hits, d$k), family = binomial(), intercept = FALSE),
    glm.fit(d$x, d$count, family = poisson(), start = 2)
  )
  for (call in calls) {
    reference <- eval(call)
    call[[1L]] <- quote(fastglm_fit)
    expect_equal(shared_components(eval(call)), reference, tolerance = 1e-7, label = deparse1(call))
  }
  fit <- fastglm_fit(x, d$count, family = poisson())
  expect_close(
    list(coef(summary(fit)), vcov(fit)),
    with(list(m = glm(count ~ x + g, poisson, d)), list(coef(summary(m)), vcov(m)))
  )
  expect_output(print(fit), "poisson, link log")
})

test_that("it works as the method of glm()", {
  d <- transform(mixed_data(), far = 100 + x)
  fits <- list(reference = glm(count ~ far + relevel(g, "b") + h, poisson, d, offset = o))
  fits$fit <- update(fits$reference, method = fastglm_fit)
  expect_s3_class(fits$fit, c("fastirls", "glm", "lm"), exact = TRUE)
  expect_same_fit(fits$fit, fits$reference)
  expect_same_result(fits, function(m) {
    list(
      hatvalues(m), dfbeta(m), anova(m), confint(m), predict(m, d[1:3, ], se.fit = TRUE),
      lm.influence(m)
    )
  })
})

test_that("a double matrix is not copied", {
  x <- cbind(1, matrix(rnorm(2e4 * 199), ncol = 199))
  y <- rpois(2e4, 2)
  before <- gc(reset = TRUE)["Vcells", "used"]
  fastglm_fit(x, y, family = poisson())
  expect_lt(gc()["Vcells", "max used"] - before, length(x) / 4)
})

test_that("a bad matrix is reported by column and row", {
  need("Matrix")
  x <- cbind(a = 1, b = 1:9)
  x[4, 2] <- NA
  expect_input_error(fastglm_fit(x, 1:9), "column `b` is NA in row 4")
  expect_input_error(
    fastglm_fit(Matrix::Matrix(unname(x), sparse = TRUE), 1:9), "column 2 is NA in row 4"
  )
  expect_input_error(fastglm_fit(matrix("a", 9), 1:9), "`x` must be numeric")
})

test_that("every sparse class gives the dense results, aliasing included", {
  need("Matrix")
  d <- mixed_data(20000)
  dense <- cbind(model.matrix(~ g * h + x:factor(k), d), redundant = d$g == "a", empty = 0)
  pattern <- dense[, 1:5]
  sparse <- Matrix::Matrix(dense, sparse = TRUE)
  results <- function(x, ...) {
    fit <- fastglm_fit(x, d$count, d$w, offset = d$o, family = poisson(), control = list(...))
    c(
      unclass(fit)[
        c("coefficients", "fitted.values", "deviance", "null.deviance", "aic", "rank", "iter")
      ],
      list(vcov(fit))
    )
  }
  expected <- results(dense)
  expect_identical(names(which(is.na(expected$coefficients))), c("redundant", "empty"))
  for (class in c("CsparseMatrix", "RsparseMatrix", "TsparseMatrix")) {
    expect_close(results(methods::as(sparse, class)), expected, 1e-9)
  }
  expect_close(results(sparse, solver = "qr"), expected, 1e-9)
  for (class in c("nMatrix", "lMatrix")) {
    expect_close(results(methods::as(sparse[, 1:5], class)), results(pattern), 1e-9)
  }
  expect_close(coef(fastglm_fit(Matrix::Diagonal(3), c(2, 5, 9))), c(2, 5, 9))
  symmetric <- Matrix::Matrix(diag(3) + 1, sparse = TRUE)
  expect_close(coef(fastglm_fit(symmetric, c(2, 5, 9))), solve(diag(3) + 1, c(2, 5, 9)))
  expect_input_error(fastglm_fit(sparse, d$count)$qr, "would be dense")
})

test_that("rows times columns may pass 2^31", {
  need("Matrix")
  withr::local_seed(70)
  group <- rep_len(1:1500, 1.5e6)
  y <- rpois(1.5e6, 3)
  fit <- fastglm_fit(Matrix::sparseMatrix(seq_along(group), group, x = 1), y, family = poisson())
  expect_close(coef(fit), log(as.vector(tapply(y, group, mean))))
  expect_close(unname(coef(fastglm(y ~ 0 + factor(group), poisson))), coef(fit))
})
