nb_numbers <- function(fit) {
  list(
    coef(summary(fit))[, 1:2], fit$theta, fit$SE.theta, fit$twologlik, logLik(fit), AIC(fit),
    extractAIC(fit), deviance(fit), fit$null.deviance, fitted(fit), df.residual(fit)
  )
}

fit_both_nb <- function(call, env = parent.frame()) {
  need("MASS")
  call[[1L]] <- quote(MASS::glm.nb)
  reference <- eval(call, env)
  call[[1L]] <- quote(fastglm_nb)
  list(fit = eval(call, env), reference = reference)
}

test_that("fastglm_nb() gives glm.nb's fit, with weights, offsets and other links", {
  quine <- transform(
    package_data("quine", "MASS"),
    w = rep_len(1:3, 146), span = rep_len(c(1, 1.5), 146)
  )
  visits <- transform(package_data("NMES1988", "AER"), w = rep_len(c(0.5, 1, 2), 4406))
  calls <- alist(
    nb(Days ~ Sex / (Age + Eth * Lrn), quine), nb(Days ~ Eth + Age + offset(log(span)), quine, w),
    nb(Days ~ Eth + Age, quine, link = sqrt),
    nb(Days ~ Eth + Age, quine, start = c(20, 0, 0, 0, 0), link = identity, init.theta = 3),
    nb(Days ~ Eth + Age * Lrn, quine, subset = -1), nb(Days ~ 0 + Age, quine),
    nb(visits ~ health + chronic + gender + school + insurance, visits),
    nb(hospital ~ health + chronic + offset(log(age)), visits, w)
  )
  for (call in calls) expect_same_result(fit_both_nb(call), nb_numbers, 1e-5)
  expect_identical(
    names(formals(fastglm_nb)),
    c(names(formals(MASS::glm.nb)), "offset", "absorb", "vcov", "small_sample")
  )
})

test_that("theta maximises the likelihood, from tiny to huge", {
  need("MASS")
  for (theta in c(0.02, 1, 300)) {
    withr::local_seed(80)
    x <- rnorm(2000)
    y <- rnbinom(2000, size = theta, mu = exp(5 + x / 2))
    fit <- fastglm_nb(y ~ x)
    likelihood <- function(log_theta) {
      sum(dnbinom(y, size = exp(log_theta), mu = fitted(fit), log = TRUE))
    }
    best <- optimize(likelihood, log(theta) + c(-2, 2), maximum = TRUE, tol = 1e-9)
    expect_equal(fit$twologlik, 2 * best$objective, tolerance = 1e-12)
    expect_equal(fit$theta, exp(best$maximum), tolerance = 1e-5)
  }
})

test_that("the methods and other packages agree", {
  need("broom", "sandwich", "emmeans")
  fits <- fit_both_nb(quote(nb(Days ~ Eth + Age + Lrn, MASS::quine)), globalenv())
  same <- function(f) expect_same_result(fits, f, 1e-5)
  suppressWarnings(same(function(m) anova(m)))
  same(function(m) anova(update(m, ~ . - Age), m))
  same(function(m) {
    list(
      predict(m, MASS::quine[1:3, ], "response", se.fit = TRUE), vcov(m), confint(m),
      drop1(m, test = "Chisq")
    )
  })
  same(function(m) list(simulate(m, seed = 1), rstandard(m), residuals(m, "pearson")))
  same(function(m) {
    list(broom::tidy(m), broom::glance(m), sandwich::vcovHC(m), sandwich::sandwich(m))
  })
  same(function(m) as.data.frame(summary(emmeans::emmeans(m, "Age", type = "response"))))
  expect_output(print(summary(fits$fit)), "Theta: +1.27")
  expect_s3_class(as_glm(fits$fit), c("negbin", "glm", "lm"), exact = TRUE)
})

test_that("counts without overdispersion give the Poisson fit and one message", {
  need("MASS")
  d <- mixed_data()
  for (start in list(NULL, list(init.theta = 2))) {
    run <- with_conditions(do.call(fastglm_nb, c(list(hits ~ x + g, d), start)))
    expect_match(run$messages, "no overdispersion")
    expect_length(run$messages, 1L)
    reference <- glm(hits ~ x + g, poisson, d, epsilon = 1e-14)
    expect_identical(run$value$theta, Inf)
    expect_close(
      list(coef(summary(run$value))[, 1:2], run$value$twologlik),
      list(coef(summary(reference))[, 1:2], 2 * c(logLik(reference))), 1e-6
    )
    expect_identical(simulate(run$value, seed = 1), simulate(reference, seed = 1))
  }
  expect_input_error(fastglm_nb(z ~ x, d), "negative values")
  expect_input_error(fastglm_nb(hits ~ x, d, link = "logit"), "`link`")
})

test_that("an infinite theta can be given back, and zeros alone are explained", {
  need("MASS")
  d <- mixed_data()
  limit <- coef(glm(hits ~ x, poisson, d))
  expect_close(coef(suppressMessages(fastglm_nb(hits ~ x, d, init.theta = Inf))), limit, 1e-6)
  expect_close(coef(fastglm(hits ~ x, MASS::negative.binomial(Inf), d)), limit, 1e-6)
  expect_close(
    fastglm_nb(spread ~ x, d, init.theta = Inf)$theta, MASS::glm.nb(spread ~ x, d)$theta, 1e-6
  )
  expect_input_error(fastglm_nb(hits ~ x, d, init.theta = NA_real_), "`init.theta`")
  expect_input_error(fastglm_nb(I(0 * hits) ~ x, d), "`I\\(0 \\* hits\\)` is zero in all the rows")
})

test_that("no theta on a fine grid has a higher likelihood, from any start", {
  need("MASS")
  for (seed in c(269, 1:30)) {
    withr::local_seed(seed)
    x <- c(rnorm(sample(c(8, 12, 20), 1) - 1), 4)
    y <- rnbinom(length(x), mu = exp(1 + 1.2 * x), size = 2)
    profile <- vapply(10^seq(-1, 6, by = 0.25), function(theta) {
      misfit <- function(b) -sum(dnbinom(y, theta, mu = exp(b[[1L]] + b[[2L]] * x), log = TRUE))
      -optim(c(1, 1.2), misfit)$value
    }, 0)
    for (start in list(NULL, list(init.theta = 0.5))) {
      fit <- expect_silent(suppressMessages(do.call(fastglm_nb, c(y ~ x, start))))
      expect_gte(fit$twologlik / 2, max(profile) - 1e-6, label = seed)
    }
  }
})

test_that("the deviance keeps its digits where the mean is far above the count", {
  need("MASS")
  mu <- 10^seq(-3, 14)
  found <- family_values(describe_family(MASS::negative.binomial(1.4)), log(mu), rep(3, 18), mu)
  saturated <- dnbinom(3, 1.4, mu = 3, log = TRUE)
  expect_close(found$deviance, 2 * (saturated - dnbinom(3, 1.4, mu = mu, log = TRUE)), 1e-12)
})

test_that("as_glm() of a fit with the argument `offset` refits with it", {
  need("MASS")
  d <- mixed_data()
  fit <- fastglm_nb(spread ~ x + z, d, offset = log(w))
  expect_close(coef(update(as_glm(fit), . ~ . - z)), coef(update(fit, . ~ . - z)), 1e-5)
})

test_that("the estimate is the highest of the profile likelihood's peaks", {
  need("MASS")
  withr::local_seed(5)
  thetas <- 10^seq(-1.5, 6, 0.1)
  has_two <- 0
  for (case in 1:60) {
    # One group varies as Poisson counts do and the other far more. The means are the groups' own.
    sizes <- sample(2:9, 2L, TRUE)
    d <- data.frame(g = factor(rep(1:2, sizes)))
    d$y <- c(rpois(sizes[[1L]], 10^runif(1L, 2, 4)), 1 + rnbinom(sizes[[2L]], 0.5, mu = 8))
    profile <- vapply(thetas, function(k) sum(dnbinom(d$y, k, mu = ave(d$y, d$g), log = TRUE)), 0)
    has_two <- has_two + (sum(diff(c(TRUE, diff(profile) > 0, FALSE)) < 0) > 1L)
    for (start in c(0.3, 1e4)) {
      fit <- suppressMessages(fastglm_nb(y ~ g, d, init.theta = start))
      expect_gt(fit$twologlik / 2, max(profile) - 1e-6)
    }
  }
  expect_gt(has_two, 15)
})

test_that("a model with no valid means is refused without naming a theta", {
  d <- data.frame(x = c(-2, -1, 1, 2), y = c(1, 4, 2, 9))
  expect_error(fastglm_nb(y ~ 0 + x, d, link = identity), "of the Negative Binomial family")
})
