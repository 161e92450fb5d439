d <- withr::with_seed(5, {
  d <- data.frame(g = gl(12, 20), h = sample(letters[1:5], 240, TRUE), x = rnorm(240), w = 1:2)
  d$eta <- d$x / 2 + rnorm(12, 0, 0.7)[d$g] + rnorm(12, 0, 0.4)[d$g] * d$x + (d$h > "b") / 2
  transform(
    d, y = rnorm(240, eta), count = rnbinom(240, 4, mu = exp(eta)), o = runif(240) / 4,
    size = rgamma(240, 5, 5 / exp(eta)), hits = rbinom(240, 3, plogis(eta)), twin = 2 * x,
    z = replace(rnorm(240), 4, NA)
  )
})

test_that("lme4's methods give the fit's numbers", {
  need("lme4", "MASS")
  fits <- suppressMessages(list(
    fastglm_mixed(y ~ x + twin + poly(o, 2) + (1 | h) + (x | g), d, weights = w, subset = -1),
    fastglm_mixed(y ~ z + (x + z || g) + (1 | g:h), d, REML = FALSE, na.action = na.exclude),
    fastglm_mixed(count ~ h + offset(o) + (x | g), d, poisson, contrasts = list(h = contr.sum)),
    fastglm_mixed(cbind(hits, 3 - hits) ~ x + (1 | g), d, binomial("probit"), nAGQ = 7),
    fastglm_mixed(count ~ z + (1 | g) + (1 | h), d, "negbin"),
    fastglm_mixed(size ~ x + (x || g), d, Gamma("log"))
  ))
  for (fit in fits) {
    theirs <- suppressMessages(as_mermod(fit))
    facts <- function(x) {
      list(
        fixef(x), fitted(x), unlist(VarCorr(x)), unlist(ranef(x)),
        diag(as.matrix(vcov(x))), attr(logLik(x), "df"), predict(x, d[5:9, ])
      )
    }
    expect_equal(facts(theirs), facts(fit), tolerance = 1e-4, ignore_attr = TRUE)
  }
  for (fit in fits[1:3]) {
    theirs <- expect_silent(as_mermod(fit))
    expect_close(c(logLik(theirs)), c(logLik(fit)), 1e-6)
    expect_close(c(logLik(suppressMessages(update(theirs)))), c(logLik(fit)), 1e-5)
  }
  expect_message(as_mermod(fits[[4]]), "logLik\\(\\) differs", class = "fastirls_mermod")
  expect_message(as_mermod(fits[[6]]), if (packageVersion("lme4") < "2.0") "bootMer" else "logLik")
})

test_that("lme4 refits the result, even when the data are gone", {
  need("lme4")
  own <- d
  fit <- fastglm_mixed(count ~ z + (1 | g), own, poisson, offset = o, weights = w)
  right <- update(fit, hits ~ .)
  rm(own)
  theirs <- as_mermod(fit)
  expect_close(fixef(lme4::refit(theirs, d$hits)), fixef(right), 1e-2)
  expect_true(all(is.finite(suppressWarnings(lme4::bootMer(theirs, fixef, 2, seed = 1))$t)))
})

test_that("what lme4 cannot hold is refused by name", {
  need("lme4", "statmod")
  expect_input_error(as_mermod(fastglm_mixed(count ~ x + (1 | g), d, "tweedie")), "no Tweedie")
  fit <- fastglm_mixed(count ~ x + (x | g), d, poisson, nAGQ = 3)
  expect_input_error(as_mermod(fit), "no quadrature")
  expect_input_error(as_mermod(slim(fit)), "needs the rows")
  expect_input_error(as_mermod(fastglm_mixed(y ~ (1 | g), d, weights = w - 1)), "weights of zero")
  expect_input_error(as_mermod(lm(y ~ x, d)), "fastglm_mixed")
})

test_that("glmer's arguments come in glmer's order", {
  need("lme4")
  expect_identical(names(formals(fastglm_mixed))[1:12], names(formals(lme4::glmer))[1:12])
})
