test_that("every native family and link gives glm's fit, with and without weights and offsets", {
  need("MASS", "statmod")
  d <- mixed_data()
  for_each_target(function(target) {
    for (row in family_table()) {
      family <- row$family
      d$y <- d[[row$response]]
      label <- paste(target, family_label(family))
      expect_true(describe_family(family)$native, label = label)
      # stats::glm needs a start for these.
      d$mu <- if (row$response != "size" && !family$link %in% probability_links) mean(d$y)
      expect_like_glm(glm(y ~ x + g, family, d, mustart = d$mu), label = label)
      expect_like_glm(glm(y ~ x + g, family, d, w, mustart = d$mu, offset = o), label = label)
    }
  })
})

test_that("each family starts where glm starts", {
  need("MASS", "statmod")
  d <- mixed_data()
  for (row in family_table()) {
    if (row$response != "size" && !row$family$link %in% c(probability_links, "sqrt", "mu^0") &&
      !(row$family$link == "log" && row$response != "binary")) {
      next
    }
    d$y <- d[[row$response]]
    first_step <- function(fitter) {
      coef(suppressWarnings(fitter(y ~ x + g, row$family, d, maxit = 1)))
    }
    expect_close(first_step(fastglm), first_step(glm), 1e-9, family_label(row$family))
    weighted <- function(fitter) {
      coef(suppressWarnings(fitter(y ~ x + g, row$family, d, w, maxit = 1)))
    }
    expect_close(weighted(fastglm), weighted(glm), 1e-9, family_label(row$family))
  }
})

test_that("a standard family with any function replaced is not taken for the standard one", {
  d <- mixed_data()
  replacements <- list(
    variance = function(mu) mu^1.3,
    dev.resids = function(y, mu, wt) 2 * poisson()$dev.resids(y, mu, wt),
    aic = function(...) 42, initialize = expression(mustart <- y + 2, n <- rep(1, nobs)),
    linkfun = function(mu) log(mu) + 0.1, mu.eta = function(eta) 1.001 * exp(eta),
    linkinv = function(eta) exp(eta) + 0.001, validmu = function(mu) TRUE,
    valideta = function(eta) all(eta < 50)
  )
  for (part in names(replacements)) {
    family <- poisson()
    family[[part]] <- replacements[[part]]
    expect_false(describe_family(family)$native, label = part)
    expect_like_glm(glm(count ~ x + g, family, d), label = part)
  }
})

test_that("a family's parameter is read from its functions, not from its rounded name", {
  need("MASS")
  expect_identical(describe_family(MASS::negative.binomial(1.23456789))$parameter, 1.23456789)
  expect_identical(describe_family(Gamma(power(1 / 7)))$link_parameter, 1 / 7)
  mixed <- MASS::negative.binomial(2)
  mixed$variance <- MASS::negative.binomial(3)$variance
  expect_false(describe_family(mixed)$native)
})

test_that("a family may be a name, a function or an object", {
  expected <- coef(glm(am ~ wt, binomial, mtcars))
  for (family in list("binomial", binomial, binomial())) {
    expect_close(coef(fastglm(am ~ wt, family, mtcars)), expected)
  }
  expect_input_error(fastglm(am ~ wt, "binomail", mtcars), "Unknown `family`")
  expect_input_error(fastglm(am ~ wt, mtcars), "'family' not recognized")
})

test_that("the AIC is glm's for weights and counts that are not whole", {
  d <- mixed_data()
  suppressWarnings({
    expect_like_glm(glm(binary ~ x, binomial, d, weights = 3 * x))
    expect_like_glm(glm(I(hits / 12) ~ x, binomial, d, weights = 10 * w + x))
    expect_like_glm(glm(cbind(binary, 1 - binary) ~ x, binomial, d, weights = w + x))
    expect_like_glm(glm(size ~ x, poisson, d))
    expect_like_glm(glm(size ~ x, gaussian, d, weights = w - 1))
    expect_like_glm(glm(I(count * 1e4) ~ x, poisson, d, weights = x))
    expect_like_glm(glm(size ~ x, MASS::negative.binomial(2), transform(d, size = size - 0.5)))
  })
  expect_warning(fastglm(binary ~ x, binomial, d, weights = x), "non-integer #successes")
  expect_warning(fastglm(cbind(x, w) ~ z, binomial, d), "non-integer counts")
  expect_warning(fastglm(size ~ x, poisson, d), "non-integer x")
})

test_that("mgcv's Tweedie family is native below a power of 2, and gives glm's fit and AIC", {
  need("mgcv")
  d <- transform(mixed_data(400), amount = size * (count > 0))
  families <- list(mgcv::Tweedie(1.5), mgcv::Tweedie(1.1, "sqrt"), mgcv::Tweedie(1.9, power(0.2)))
  for (family in families) {
    expect_true(describe_family(family)$native)
    expect_like_glm(glm(amount ~ x + g, family, d, w - 1))
  }
  expect_false(describe_family(mgcv::Tweedie(2))$native)
  expect_like_glm(glm(size ~ x + g, mgcv::Tweedie(2), d))
})
