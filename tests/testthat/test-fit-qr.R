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
