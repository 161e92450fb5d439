pairs <- model_pairs()

test_that("the QR decomposition and what is read from it are glm's", {
  for (fits in pairs) {
    rank <- seq_len(fits$fit$rank)
    expect_same_result(fits, function(m) {
      list(
        qr(m)[c("rank", "pivot", "tol")], dimnames(m$qr$qr), qr.Q(m[["qr"]])[, rank], m$R[rank, ]
      )
    })
    expect_same_result(fits, function(m) list(alias(m), model.matrix(m)))
    # Beyond an aliased column, the rotation is made of rounding error.
    if (!anyNA(coef(fits$fit))) expect_same_result(fits, function(m) list(effects(m), kappa(m)))
  }
})

test_that("simulations are glm's", {
  need("MASS")
  for (fits in pairs[1:5]) {
    suppressWarnings(expect_same_result(fits, function(m) simulate(m, 2, seed = 1)))
  }
})

test_that("as_glm() gives glm's own object", {
  for (fits in pairs[1:5]) {
    plain <- as_glm(fits$fit)
    expect_s3_class(plain, c("glm", "lm"), exact = TRUE)
    same <- setdiff(names(fits$reference), c("call", "control"))
    expect_named(plain, names(fits$reference))
    expect_equal(unclass(plain)[same], unclass(fits$reference)[same], tolerance = 1e-7)
  }
  plain <- as_glm(fastglm(am ~ wt, binomial, mtcars, threads = 1, maxit = 50))
  expect_s3_class(update(plain, . ~ . + hp), c("glm", "lm"), exact = TRUE)
  expect_input_error(as_glm(plain), "`fit`")
})

test_that("the compact decomposition has glm's triangle, up to the signs of its rows", {
  d <- transform(mixed_data(600), zip = gl(40, 1, 600), twice = 2 * x, far = 1e4 + z)
  d$region <- factor(as.integer(d$zip) %% 3)
  for (formula in c(count ~ far + zip + g, count ~ x + twice + region + zip, count ~ 0 + g:x)) {
    fit <- fastglm(formula, poisson, d, w - 1)
    ours <- compact_qr(fit)
    theirs <- glm(formula, poisson, d, w - 1)$qr
    expect_identical(ours[c("rank", "pivot")], theirs[c("rank", "pivot")])
    kept <- seq_len(fit$rank)
    signed <- function(r) unname(r * sign(diag(r)))[kept, ]
    expect_equal(signed(qr.R(ours)), signed(qr.R(theirs)), tolerance = 1e-8)
  }
})

test_that("emmeans and effects need no decomposition of the rows, and know what is estimable", {
  need("emmeans", "estimability")
  d <- subset(warpbreaks, wool != "B" | tension != "H")
  reference <- glm(breaks ~ wool * tension, poisson, d)
  fit <- fastglm(breaks ~ wool * tension, poisson, d)
  # Only the decomposition of the rows reads this.
  fit$prior.weights <- NULL
  means <- function(m, ...) as.data.frame(emmeans::emmeans(m, ~ wool * tension, data = d, ...))
  expect_equal(means(fit), means(reference), tolerance = 1e-7)
  additive <- function(m) means(m, submodel = ~ wool + tension)
  expect_equal(additive(fit), additive(reference), tolerance = 1e-7)
  expect_equal(abs(estimability::nonest.basis(fit)), abs(estimability::nonest.basis(reference)))
})

test_that("a fit that is given another class still has its summary and its predictions", {
  d <- transform(mixed_data(), twice = 2 * x)
  for (call in alist(glm(am ~ wt, binomial, mtcars), glm(size ~ x + twice + g, Gamma, d))) {
    fits <- lapply(fit_both(call), `class<-`, c("mine", "glm", "lm"))
    expect_same_result(fits, function(m) list(coef(summary(m)), vcov(m), confint.default(m)))
    expect_same_result(fits, function(m) suppressWarnings(predict(m, se.fit = TRUE)))
    # From R 4.3 this reads the aliased columns, which only the rows give.
    if (!anyNA(coef(fits$fit))) expect_same_result(fits, function(m) predict(m, m$data, se = TRUE))
    expect_error(hatvalues(fits$fit), "does not match")
    expect_input_error(qr.Q(qr(fits$fit)), "as_glm")
  }
  robust <- fastglm(count ~ x, poisson, d, vcov = ~k)
  expect_error(vcov(`class<-`(robust, c("glm", "lm"))), "qr")
})

test_that("the stored decomposition holds only what it reads", {
  fit <- unclass(fastglm(am ~ wt, binomial, mtcars))
  expect_named(unclass(fit$qr)$engine, c("format", "scaling", "factor", "control"))
  class(fit) <- c("glm", "lm")
  expect_close(vcov(fit), vcov(glm(am ~ wt, binomial, mtcars)), 1e-6)
})
