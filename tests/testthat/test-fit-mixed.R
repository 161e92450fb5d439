source(system.file("bench", "mixed-problems.R", package = "fastirls"), local = TRUE)

clustered <- withr::with_seed(1, {
  n <- 360
  d <- data.frame(
    g = gl(24, 15), h = factor(sample(6, n, TRUE)), x = rnorm(n), t = runif(n), f = gl(3, 1, n),
    w = sample(c(0, 0.5, 1, 3), n, TRUE), exposure = runif(n, 0.5, 2)
  )
  level <- rnorm(24)[d$g]
  eta <- 0.3 * d$x + 0.5 * level + rnorm(24, sd = 0.6)[d$g] * d$t + rnorm(6, sd = 0.4)[d$h]
  transform(
    d, level = level, binary = rbinom(n, 1, plogis(2 * eta)), count = rnbinom(n, 2, mu = exp(eta)),
    amount = rgamma(n, 4, 4 / exp(eta / 2)), claims = rgamma(n, rpois(n, exp(eta)) * 2),
    normal = rnorm(n, 2 * eta)
  )
})

quiet_mixed <- function(...) {
  call <- sys.call()
  call[[1L]] <- quote(fastglm_mixed)
  suppressMessages(eval.parent(call))
}

# The estimates are compared in standard errors.
expect_like_peer <- function(fit, peer, likelihood = 1e-5, estimates = 2e-3) {
  table <- coef(summary(peer))
  if (is.list(table)) table <- table$cond
  label <- deparse1(formula(fit))
  expect_true(fit$converged, label = label)
  expect_lt(abs(logLik(fit) - logLik(peer)), likelihood, label = label)
  expect_identical(attr(logLik(fit), "df") + 0, attr(logLik(peer), "df") + 0)
  expect_lt(max(abs(fixef(fit) - table[, 1L]) / table[, 2L]), estimates, label = label)
  expect_lt(max(abs(sqrt(diag(vcov(fit))) / table[, 2L] - 1)), estimates, label = label)
}

test_that("each family and link has glmmTMB's fit, with weights and offsets", {
  need("glmmTMB", "statmod", "MASS")
  models <- list(
    list(binary ~ x + f + (t | g), binomial()), list(binary ~ x + (1 | g), binomial("probit")),
    list(binary ~ x + (1 | g) + (1 | h), binomial("cloglog")),
    list(count ~ x + offset(log(exposure)) + (1 | g / f), poisson()),
    list(count + 2 ~ x + (1 | g), poisson("sqrt")),
    list(amount ~ x + (t || g), Gamma("log")),
    list(amount ~ t + (1 | g), Gamma()), list(amount ~ t + (1 | g), Gamma("identity")),
    list(amount ~ x + (1 | g), gaussian("log")),
    list(count ~ x + (1 | g) + (1 | h), glmmTMB::nbinom2()),
    list(claims ~ x + (1 | g), glmmTMB::tweedie())
  )
  for (model in models) {
    suppressWarnings({
      fit <- quiet_mixed(model[[1L]], clustered, model[[2L]], weights = w)
      peer <- glmmTMB::glmmTMB(model[[1L]], clustered, model[[2L]], weights = w)
    })
    expect_like_peer(fit, peer)
    if (!is.null(fit$theta)) expect_close(fit$theta, sigma(peer), 1e-3)
  }
})

test_that("fractional successes have glmmTMB's likelihood", {
  need("glmmTMB")
  for (formula in c(t ~ x + (1 | g), cbind(count / 2, amount) ~ x + (1 | g))) {
    expect_warning(fit <- quiet_mixed(formula, clustered, binomial(), weights = w), "non-integer")
    peer <- suppressWarnings(glmmTMB::glmmTMB(formula, clustered, binomial(), weights = w))
    expect_lt(abs(logLik(fit) - logLik(peer)), 1e-5)
  }
})

test_that("crossed slopes, whose columns fill the dense block, have lmer's fit", {
  need("lme4")
  d <- withr::with_seed(1, {
    d <- data.frame(a = gl(140, 12), b = factor(sample(30, 1680, TRUE)), x = rnorm(1680))
    effect <- function(g) rnorm(nlevels(g))[g]
    transform(d, y = effect(a) + effect(b) + x * (effect(a) + effect(b)) + rnorm(1680))
  })
  formula <- y ~ x + (x | a) + (x | b)
  expect_like_peer(fastglm_mixed(formula, d), suppressWarnings(lme4::lmer(formula, d)), 1e-4)
})

test_that("a large dense block, whose factor serves for several steps, gives glmmTMB's fit", {
  need("glmmTMB")
  d <- withr::with_seed(1, {
    d <- data.frame(a = factor(sample(300, 1500, TRUE)), b = factor(sample(260, 1500, TRUE)))
    transform(d, y = rpois(1500, exp(rnorm(300)[a] + rnorm(260, sd = 0.7)[b])))
  })
  formula <- y ~ (1 | a) + (1 | b)
  expect_like_peer(fastglm_mixed(formula, d, poisson()), glmmTMB::glmmTMB(formula, d, poisson()))
})

test_that("a formula that is fitted again takes its variables from its own environment", {
  fit_in <- function(y, g) fastglm_mixed(y ~ (1 | g))
  first <- fit_in(clustered$normal, clustered$g)
  expect_close(fixef(fit_in(2 * clustered$normal, clustered$g)), 2 * fixef(first), 1e-6)
})

test_that("an empty term and other negative binomials are refused with a remedy", {
  expect_error(fastglm_mixed(normal ~ x + (0 || g), clustered), "has no effects")
  need("glmmTMB", "MASS")
  expect_error(fastglm_mixed(count ~ (1 | g), clustered, glmmTMB::nbinom1), "\"negbin\"")
  theta <- function(family) fastglm_mixed(count ~ (1 | g), clustered, family)$theta
  expect_identical(theta("nbinom2"), theta("negbin"))
})

test_that("the data sets of lme4 have the fits of lmer and glmer", {
  need("lme4")
  linear <- list(
    sleepstudy = Reaction ~ Days + (Days | Subject),
    sleepstudy = Reaction ~ Days + (Days || Subject),
    Penicillin = diameter ~ (1 | plate) + (1 | sample), Pastes = strength ~ (1 | batch / cask),
    Dyestuff2 = Yield ~ (1 | Batch), cake = angle ~ recipe + temperature + (1 | recipe:replicate)
  )
  for (k in seq_along(linear)) {
    d <- package_data(names(linear)[[k]], "lme4")
    d$w <- 1 + seq_len(nrow(d)) %% 3
    for (restricted in c(TRUE, FALSE)) {
      peer <- suppressMessages(lme4::lmer(linear[[k]], d, REML = restricted, weights = w))
      expect_like_peer(quiet_mixed(linear[[k]], d, REML = restricted, weights = w), peer)
    }
  }
  herds <- package_data("cbpp", "lme4")
  formula <- cbind(incidence, size - incidence) ~ period + (1 | herd)
  exact <- lme4::glmerControl(tolPwrss = 1e-13)
  expect_like_peer(
    fastglm_mixed(formula, herds, binomial), lme4::glmer(formula, herds, binomial, control = exact)
  )
})

test_that("seeded problems end at a maximum of the literal Laplace approximation", {
  need("lme4", "MASS")
  for (seed in c(1:9, 11:30)) {
    problem <- mixed_problem(seed)
    found <- mixed_estimates(mixed_fitters$fastirls, problem)
    fit <- suppressWarnings(with(problem, quiet_mixed(formula, data, family, REML = FALSE)))
    literal <- judged_likelihood(problem, found)
    expect_lt(abs(logLik(fit) - literal), 1e-5, label = seed)
    for (by in c(0.97, 1.03)) {
      moved <- replace(found, "covariances", list(lapply(found$covariances, `*`, by)))
      expect_lt(judged_likelihood(problem, moved), literal + 1e-6, label = seed)
    }
  }
})

test_that("of several maxima the highest is found", {
  need("lme4")
  # An intercept and a slope far from zero stand in for each other; a correlation has either sign.
  for (seed in c(240, 135, 948)) {
    problem <- mixed_problem(seed)
    peer <- judged_likelihood(problem, mixed_estimates(mixed_fitters$glmer, problem))
    fit <- quiet_mixed(problem$formula, problem$data, problem$family, REML = FALSE)
    expect_gt(c(logLik(fit)), peer - 1e-5)
  }
})

test_that("independent effects of nearly parallel columns may be large and cancel", {
  need("lme4")
  for (centre in c(30, 2000)) {
    data <- withr::with_seed(1, {
      g <- gl(200, 10)
      t <- centre + rnorm(2000)
      data.frame(g, t, y = rnorm(200)[g] * (t - centre) + rnorm(200)[g] + rnorm(2000, sd = 0.5))
    })
    deviance <- lme4::lmer(y ~ t + (t || g), data, REML = FALSE, devFunOnly = TRUE)
    best <- optim(log(c(2 * centre, 2)), function(x) deviance(exp(x)))$value
    fit <- quiet_mixed(y ~ t + (t || g), data, gaussian(), REML = FALSE)
    expect_gt(c(logLik(fit)), -best / 2 - 1e-3)
  }
})

test_that("large effects are found across factors, in staggered levels, and for a slope within", {
  need("lme4")
  data <- withr::with_seed(1, {
    g <- gl(60, 30)
    own <- rnorm(1800)
    data.frame(
      g, h = gl(2, 900), year = 200 + own, date = rnorm(60, sd = 50)[g] + own,
      slopes = rnorm(60)[g] * own + rnorm(1800, sd = 0.5), within = own + rnorm(1800, sd = 0.5)
    )
  })
  starts <- list(
    list(slopes ~ year + (1 | g) + (0 + year | g:h), c(2, 400)),
    list(slopes ~ date + (date | g), c(100, 0, 2)), list(within ~ date + (1 | g), 100)
  )
  for (own in starts) {
    deviance <- lme4::lmer(own[[1]], data, devFunOnly = TRUE)
    best <- min(vapply(list(own[[2]], rev(own[[2]])), \(x) nlminb(x, deviance)$objective, 0))
    expect_gt(c(logLik(quiet_mixed(own[[1]], data, gaussian()))), -best / 2 - 1e-3)
  }
  data$count <- withr::with_seed(2, rpois(1800, exp(1 + 0.7 * (data$year - 200))))
  fit <- quiet_mixed(count ~ date + (1 | g), data, poisson())
  absorbed <- glm(count ~ date + g, poisson, data)
  expect_close(fixef(fit)[["date"]], coef(absorbed)[["date"]], 0.05)
})

test_that("a deviance that is not convex holds no level's mode far from its rows", {
  need("statmod")
  for (seed in 1:6) {
    data <- withr::with_seed(seed, {
      g <- gl(30, 40)
      own <- rnorm(1200)
      means <- exp(rnorm(30)[g] + 0.7 * own)
      data.frame(
        g, means, date = rnorm(30, sd = 10)[g] + own, noisy = means + rnorm(1200, sd = 0.2),
        skewed = statmod::rinvgauss(1200, means, 5)
      )
    })
    fits <- list(
      quiet_mixed(noisy ~ date + (1 | g), data, gaussian("log")),
      quiet_mixed(skewed ~ date + (1 | g), data, inverse.gaussian("log"))
    )
    for (fit in fits) expect_lt(max(abs(log(fitted(fit) / data$means))), 1.5)
  }
})

test_that("under the log link, negative responses and huge effects leave no level unfitted", {
  for (seed in c(3, 9, 11)) {
    data <- withr::with_seed(seed, {
      g <- gl(100, 40)
      own <- rnorm(4000)
      date <- rnorm(100, sd = 10)[g] + own
      data.frame(g, date, y = exp(rnorm(100, sd = 3)[g] + 0.7 * own) + rnorm(4000, sd = 0.2))
    })
    expect_close(sigma(quiet_mixed(y ~ date + (1 | g), data, gaussian("log"))), 0.2, 0.05)
  }
})

test_that("Laplace's approximation is not trusted where huge variances give it several maxima", {
  for (seed in c(331, 335)) {
    found <- with_conditions(with(mixed_problem(seed), fastglm_mixed(formula, data, family)))
    expect_match(found$messages, "several maxima", all = FALSE)
  }
})

test_that("a fit is no less likely than the one without random effects", {
  need("MASS")
  problem <- mixed_problem(653)
  pooled <- suppressMessages(fastglm_nb(y ~ x + t + w + f, problem$data))
  fit <- quiet_mixed(problem$formula, problem$data, "negbin")
  expected <- sum(dnbinom(problem$data$y, pooled$theta, mu = fitted(pooled), log = TRUE))
  expect_gt(c(logLik(fit)), expected - 1e-6)
})

test_that("under the square root link, a level's mode may take some rows below zero", {
  formula <- count ~ x + (1 | g)
  fit <- fastglm_mixed(formula, clustered, poisson("sqrt"), weights = w)
  expect_true(fit$converged)
  density <- function(eta) clustered$w * dpois(clustered$count, eta^2, TRUE)
  a <- sqrt(c(VarCorr(fit)$g)) * model.matrix(~ 0 + g, clustered)
  literal <- literal_laplace(density, predict(fit, re.form = NA), a, 2e-4)
  expect_gt(c(logLik(fit)), literal - 1e-4)
  expect_lt(min(predict(fit)[clustered$w > 0]), 0)
})

test_that("quadrature gives the integral, for one effect or two", {
  d <- clustered[clustered$g %in% 1:8, ]
  grid <- seq(-7, 7, 0.1)
  integral <- function(fit, density, z) {
    u <- t(as.matrix(expand.grid(rep(list(grid), ncol(z)))))
    eta <- predict(fit, re.form = NA) + z %*% t(chol(VarCorr(fit)$g)) %*% u
    prior <- colSums(dnorm(u, log = TRUE) + log(0.1))
    sum(log(exp(rowsum(density(eta), d$g)) %*% exp(prior)))
  }
  one <- matrix(1, nrow(d))
  fit <- fastglm_mixed(binary ~ x + (1 | g), d, binomial("probit"), nAGQ = 25)
  expected <- integral(fit, function(eta) pnorm((2 * d$binary - 1) * eta, log.p = TRUE), one)
  expect_close(c(logLik(fit)), expected, 1e-9)
  fit <- fastglm_mixed(amount ~ x + (1 | g), d, inverse.gaussian("log"), nAGQ = 40)
  inverse_gaussian <- function(eta) {
    phi <- sigma(fit)^2
    -(log(2 * pi * phi * d$amount^3) + (d$amount / exp(eta) - 1)^2 / (phi * d$amount)) / 2
  }
  expect_close(c(logLik(fit)), integral(fit, inverse_gaussian, one), 1e-8)
  fit <- fastglm_mixed(count ~ x + (t | g), d, poisson(), nAGQ = 21)
  expected <- integral(fit, function(eta) dpois(d$count, exp(eta), TRUE), cbind(1, d$t))
  expect_close(c(logLik(fit)), expected, 1e-8)
})

test_that("quadrature has glmer's estimates and errors", {
  need("lme4")
  formula <- binary ~ x + f + (1 | g)
  peer <- lme4::glmer(formula, clustered, binomial, nAGQ = 15)
  expect_like_peer(fastglm_mixed(formula, clustered, binomial, nAGQ = 15), peer)
})

test_that("no unit or origin of a predictor matters", {
  near <- quiet_mixed(count ~ t + I(t^2) + (t | g), clustered, poisson())
  for (moved in list(2000 + 10 * clustered$t, 1e-9 * clustered$t, 1.7e9 + 1e7 * clustered$t)) {
    far <- expect_no_warning(
      quiet_mixed(count ~ t + I(t^2) + (t | g), transform(clustered, t = moved), poisson())
    )
    expect_close(c(logLik(far)), c(logLik(near)), 1e-10)
    expect_close(fitted(far), fitted(near), 1e-6)
    expect_close(coef(summary(far))[3L, 3L], coef(summary(near))[3L, 3L], 1e-4)
  }
})

test_that("a variance of zero is reached, and gives the fit without it", {
  d <- transform(clustered[1:15, ], g = NULL)[rep(1:15, 6), ]
  d$g <- gl(6, 15)
  run <- with_conditions(fastglm_mixed(count ~ x + (1 | g), d, poisson()))
  expect_identical(run$classes, c("fastirls_singular", "message", "condition"))
  expect_identical(c(VarCorr(run$value)$g), 0)
  pooled <- glm(count ~ x, poisson(), d, epsilon = 1e-12)
  expect_close(c(logLik(run$value)), c(logLik(pooled)), 1e-10)
  expect_close(as.matrix(vcov(run$value)), vcov(pooled), 1e-4)
})

test_that("a singular covariance is reached beside other small entries of its root", {
  for (seed in c(76, 103, 818, 1208, 1352)) {
    y <- withr::with_seed(seed, rnorm(120) + rep(rnorm(10), each = 12))
    d <- data.frame(y = y, g = gl(10, 12), f = gl(4, 1, 120))
    expect_message(fit <- fastglm_mixed(y ~ (0 + f | g), d), class = "fastirls_singular")
    expect_close(c(logLik(fit)), c(logLik(quiet_mixed(y ~ (0 + f | g), d, epsilon = 1e-13))), 1e-7)
  }
})

test_that("counts without overdispersion have an infinite theta, however large they are", {
  need("MASS")
  for (size in c(2, 1e7)) {
    d <- transform(clustered, y = round(size * exp(level) + sqrt(size) * (t - 0.5) / 2 + 1))
    run <- with_conditions(fastglm_mixed(y ~ x + (1 | g), d, "negbin"))
    expect_match(run$messages, "no overdispersion")
    expect_identical(run$value$theta, Inf)
    expect_close(fixef(run$value), fixef(fastglm_mixed(y ~ x + (1 | g), d, poisson())), 1e-5)
  }
})

test_that("separation and aliasing are named, and leave the other estimates right", {
  d <- transform(clustered, binary = binary * (f != 3), twice = 2 * x)
  run <- with_conditions(fastglm_mixed(binary ~ x + twice + f + (1 | g), d, binomial()))
  expect_match(run$messages, "separation: the estimates of `f3` \\(-Inf\\)")
  rest <- quiet_mixed(binary ~ x + f + (1 | g), d, binomial(), subset = f != 3)
  expect_identical(run$value$coefficients[["twice"]], NA_real_)
  kept <- names(fixef(rest))
  expect_close(coef(summary(run$value))[kept, 1:2], coef(summary(rest))[, 1:2], 1e-4)
})

test_that("what the estimates cannot be trusted for is said", {
  expect_message(
    fastglm_mixed(binary ~ x + (1 | g:f), clustered, binomial()), "nAGQ", class = "fastirls_laplace"
  )
  expect_silent(fastglm_mixed(binary ~ x + (1 | g:f), clustered, binomial(), nAGQ = 15))
  expect_message(
    fastglm_mixed(level > 0 ~ x + (1 | g), clustered, binomial(), nAGQ = 7), "too coarse"
  )
  expect_warning(fastglm_mixed(normal ~ g + (1 | g), clustered), "flat")
  expect_warning(fastglm_mixed(count ~ (1 | g) + (1 | g), clustered, poisson()), "flat")
  expect_warning(fastglm_mixed(level ~ x + (1 | g), clustered), "fit the response exactly")
  expect_warning(
    fit <- fastglm_mixed(count ~ x + (t | g), clustered, poisson(), maxit = 1), "did not converge"
  )
  expect_false(fit$converged)
})

test_that("lme4's starting values are taken", {
  need("lme4")
  formula <- count ~ x + (1 | h) + (t | g)
  peer <- lme4::glmer(formula, clustered, poisson())
  start <- list(theta = lme4::getME(peer, "theta"), fixef = fixef(peer))
  first <- utils::capture.output(
    fit <- fastglm_mixed(formula, clustered, poisson(), start = start, verbose = TRUE)
  )[[1L]]
  expect_close(as.numeric(strsplit(first, " ")[[1L]][[3L]]), -2 * c(logLik(fit)), 1e-6)
  expect_input_error(fastglm_mixed(formula, clustered, poisson(), start = 1:2), "4 as `theta`")
})

test_that("repeated rows have the fit of frequency weights, in a design too large for the cache", {
  d <- transform(clustered, x = replace(x, w == 0, Inf), times = 400)
  formula <- count ~ x + t + f + h + offset(log(exposure)) + (1 | g)
  expected <- fastglm_mixed(formula, d, poisson(), weights = w * times)
  fit <- fastglm_mixed(formula, d[rep(1:360, 400), ], poisson(), weights = w)
  expect_close(c(logLik(fit)), c(logLik(expected)), 1e-10)
  expect_close(coef(summary(fit))[, 1:2], coef(summary(expected))[, 1:2], 1e-4)
})

test_that("threads and instruction sets change only the rounding", {
  d <- clustered[rep(seq_len(360), 60), ]
  fit_on <- function(threads) {
    fastglm_mixed(count ~ x + (t | g) + (1 | h), d, poisson(), threads = threads)
  }
  expected <- fit_on(1)
  for_each_target(function(target) expect_close(fitted(fit_on(2)), fitted(expected), 1e-7))
})

test_that("crossed factors that are too large are refused with the size, but nested ones are not", {
  skip_on_cran()
  n <- 1.2e6
  d <- withr::with_seed(1, {
    data.frame(y = rnorm(n), a = sample(4e5, n, TRUE), b = sample(3e5, n, TRUE))
  })
  expect_error(
    fastglm_mixed(y ~ (1 | a) + (1 | b), d), "dense block of 2[0-9,]{6} random effects.* GB",
    class = "fastirls_limit"
  )
  d <- transform(d[1:3e5, ], a = rep(1:1e5, 3), b = rep(1:5e4, 6))
  expect_true(quiet_mixed(y ~ (1 | a) + (1 | b), d)$converged)
})

test_that("a long fit shows progress and can be interrupted", {
  skip_on_cran()
  expect_match(
    with_conditions(fastglm_mixed(count ~ (1 | g), clustered, poisson(), progress = TRUE))$messages,
    "Iteration 1, deviance", all = FALSE
  )
  withr::defer(setTimeLimit())
  expect_error(regexp = "time limit", {
    setTimeLimit(elapsed = 0.3)
    fastglm_mixed(count ~ x + (t + x | g), clustered[rep(1:360, 30), ], poisson(), nAGQ = 25)
  })
})
