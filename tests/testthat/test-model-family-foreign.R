test_that("families evaluated through R give glm's fit", {
  d <- mixed_data()
  expect_like_glm(glm(count ~ x * g, disguised(poisson()), d, w, offset = o))
  expect_like_glm(glm(cbind(hits, 12 - hits) ~ x + g, disguised(binomial("probit")), d, w))
  expect_like_glm(glm(factor(h) ~ 0 + x, disguised(binomial()), d))
  expect_like_glm(glm(size ~ x + g, disguised(Gamma()), d))

  power_variance <- list(
    name = "mu^1.5", varfun = function(mu) mu^1.5, validmu = function(mu) all(mu > 0),
    dev.resids = function(y, mu, wt) 4 * wt * (sqrt(y) - sqrt(mu))^2 / sqrt(mu),
    initialize = expression(n <- rep(1, nobs), mustart <- y + 0.1)
  )
  expect_like_glm(glm(count ~ x + g, quasi("log", power_variance), d))
})

test_that("a link may hold a value for each row", {
  d <- mixed_data(700)
  days <- d$w
  exposure <- structure(class = "link-glm", list(
    name = "exposure", linkfun = function(mu) qlogis(mu^(1 / days)),
    linkinv = function(eta) plogis(eta)^days,
    mu.eta = function(eta) days * plogis(eta)^(days - 1) * dlogis(eta),
    valideta = function(eta) TRUE
  ))
  expect_like_glm(glm(binary ~ x + g, binomial(exposure), d))
})

test_that("Newton steps, starts and boundaries work through R too", {
  d <- mixed_data()
  native <- fastglm(size ~ x + g, Gamma("identity"), d, algorithm = "newton")
  foreign <- fastglm(size ~ x + g, disguised(Gamma("identity")), d, algorithm = "newton")
  expect_same_fit(foreign, native)
  expect_close(
    vcov(foreign, information = "observed"), vcov(native, information = "observed"), 1e-6
  )

  signed <- transform(d, y = size - 1.2)
  expect_close(
    coef(fastglm(y ~ x, disguised(gaussian("log")), signed)),
    coef(fastglm(y ~ x, gaussian("log"), signed)), 1e-6
  )
  edge <- data.frame(x = 0:5, y = c(0, 0, 1, 3, 4, 8))
  expect_warning(fit <- fastglm(y ~ x, disguised(poisson("identity")), edge), "boundary")
  expect_equal(unname(coef(fit)), c(0, 16 / 15), tolerance = 1e-7)
})

test_that("a family that throws or gives NaN is named in an error of bad input", {
  d <- mixed_data()
  for (part in c("linkinv", "mu.eta", "variance", "dev.resids")) {
    family <- poisson()
    original <- family[[part]]
    family[[part]] <- function(...) stop("out of cheese")
    expect_input_error(
      fastglm(count ~ x, family, d), paste0("`", part, "` function failed: out of cheese")
    )
    family[[part]] <- function(...) replace(original(...), 7, NaN)
    expect_input_error(
      fastglm(count ~ x, family, d), paste0("`", part, "` function returned NaN or NA in row 7")
    )
    family[[part]] <- function(...) 1:2
    expect_input_error(fastglm(count ~ x, family, d), "one number for each row")
    family[[part]] <- NULL
    expect_input_error(fastglm(count ~ x, family, d), paste0("no function `", part))
  }
  expect_input_error(fastglm(z ~ x, disguised(poisson()), d), "rejected the response `z`")
})

test_that("a family that throws away from glm's path still gives glm's fit", {
  need("statmod")
  for (seed in 1:25) {
    withr::local_seed(seed)
    d <- data.frame(x = runif(20))
    d$y <- rchisq(20, 1) * exp(d$x)
    reference <- tryCatch(
      suppressWarnings(glm(y ~ x, statmod::Digamma("log"), d)), error = identity
    )
    if (!isTRUE(reference$converged)) next
    for (data in list(d, chunks_of(d, 2))[c(TRUE, seed < 4)]) {
      expect_close(coef(fastglm(y ~ x, statmod::Digamma("log"), data)), coef(reference), 1e-6)
    }
  }
  broken <- poisson()
  broken$mu.eta <- function(eta) stop("out of cheese")
  expect_input_error(
    fastglm(count ~ x, broken, chunks_of(mixed_data(), 2)), "In chunk 2.*out of cheese"
  )
})
