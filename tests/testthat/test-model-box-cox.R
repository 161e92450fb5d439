test_that("box_cox() is the Box-Cox transformation, and tends to the logarithm", {
  mu <- c(0.2, 1, 7)
  for (alpha in c(-2, -0.5, 0.3, 1, 2)) {
    link <- box_cox(alpha)
    expect_equal(link$linkfun(mu), (mu^alpha - 1) / alpha)
    expect_equal(link$linkinv(link$linkfun(mu)), mu)
    expect_equal(link$mu.eta(link$linkfun(mu)), mu^(1 - alpha))
    expect_false(link$valideta(-1.01 / alpha))
  }
  expect_equal(box_cox(0)$linkfun(mu), log(mu))
  expect_input_error(box_cox(NA), "`alpha`")
})

test_that("it is native for any alpha, and gives the same fit in glm", {
  logarithmic <- coef(glm(Volume ~ Girth, Gamma("log"), trees))
  for (alpha in c(-1.5, -1e-12, 0, 1e-12, 0.5, 1)) {
    expect_true(describe_family(Gamma(box_cox(alpha)))$native)
    fits <- expect_like_glm(glm(I(Volume / 30) ~ Height, Gamma(box_cox(alpha)), trees))
    if (abs(alpha) < 1e-6) {
      expect_close(coef(fastglm(Volume ~ Girth, Gamma(box_cox(alpha)), trees)), logarithmic)
    }
  }
})
