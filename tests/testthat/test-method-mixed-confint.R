test_that("profile limits are those of the literal likelihood, at its boundaries too", {
  withr::local_seed(4)
  problems <- list(small_panel(12, 5, c(2, 1)), small_panel(5, 4, c(0, 1)), small_panel(5, 3, 0:1))
  ends <- unlist(Map(problems, c(TRUE, TRUE, FALSE), f = function(d, slopes) {
    fit <- suppressMessages(fastglm_mixed(if (slopes) y ~ t + (t | g) else y ~ t + (1 | g), d))
    errors <- profile_errors(fit, d, slopes)
    expect_lt(max(abs(errors)), 1e-3)
    attr(errors, "limits")
  }))
  expect_true(all(-1:1 %in% ends))
})

test_that("the rows and the limits are lme4's", {
  need("lme4")
  formula <- cbind(incidence, size - incidence) ~ period + (1 | herd)
  fit <- fastglm_mixed(formula, lme4::cbpp, binomial, nAGQ = 5)
  theirs <- lme4::glmer(formula, lme4::cbpp, binomial, nAGQ = 5)
  expect_close(confint(fit, 1:2, 0.9), confint(theirs, 1:2, 0.9, quiet = TRUE), 1e-3)
  formula <- strength ~ 1 + (1 | batch / cask)
  expect_close(
    confint(fastglm_mixed(formula, lme4::Pastes), c(".sig01", "sigma")),
    confint(lme4::lmer(formula, lme4::Pastes), c(1, 3), quiet = TRUE), 1e-4
  )
  formula <- weight ~ Time + (Time + sqrt(Time) | Chick) + (1 | Diet)
  fits <- suppressMessages(lapply(c(fastglm_mixed, lme4::lmer), \(f) f(formula, ChickWeight)))
  for (old in c(TRUE, FALSE)) {
    found <- lapply(fits, function(x) suppressWarnings(confint(x, method = "Wald", oldNames = old)))
    expect_identical(dimnames(found[[1]]), dimnames(found[[2]]))
  }
  expect_input_error(confint(fit, "herd"), "among .sig01")
  expect_input_error(confint(slim(fit)), "Wald")
})

test_that("the limits of theta and the power are where glmmTMB's likelihood has fallen", {
  need("glmmTMB", "MASS", "statmod")
  d <- glmmTMB::Salamanders[1:230, ]
  formula <- count ~ mined + (1 | site)
  fall <- function(fit, family, start) {
    map <- lapply(start, function(x) factor(NA))
    2 * c(logLik(fit) - logLik(glmmTMB::glmmTMB(formula, d, family, start = start, map = map)))
  }
  negbin <- fastglm_mixed(formula, d, "negbin")
  tweedie <- fastglm_mixed(formula, d, "tweedie")
  theirs <- glmmTMB::glmmTMB(formula, d, glmmTMB::nbinom2)
  dispersion <- grep("^betad", names(theirs$fit$par), value = TRUE)
  falls <- c(
    sapply(confint(negbin, ".theta"), function(x) {
      fall(negbin, glmmTMB::nbinom2, setNames(list(log(x)), dispersion))
    }),
    fall(tweedie, glmmTMB::tweedie, list(psi = qlogis(confint(tweedie, "power")[[2]] - 1)))
  )
  expect_close(falls, rep(qchisq(0.95, 1), 3), 1e-3)
  # Its parameters are the coefficients, and the logarithms of theta and of the deviation.
  wald <- theirs$fit$par + outer(sqrt(diag(theirs$sdr$cov.fixed)), qnorm(c(0.025, 0.975)))
  wald[3:4, ] <- exp(wald[3:4, ])
  expect_close(c(confint(negbin, method = "Wald")), c(wald[c(4, 1:3), ]), 1e-3)
})

test_that("an infinite theta and separated coefficients have one finite limit", {
  need("MASS")
  withr::local_seed(3)
  d <- data.frame(g = gl(12, 12), f = gl(3, 1, 144), x = rnorm(144))
  d$y <- rbinom(144, 6, plogis(d$x / 2 + rnorm(12)[d$g])) * (d$f != 1)
  d$twin <- d$x
  fit <- with_conditions(fastglm_mixed(y ~ x + twin + f + (1 | g), d, "negbin"))$value
  limits <- expect_silent(confint(fit))
  expect_identical(rownames(limits), c(".sig01", "(Intercept)", "x", "f2", "f3", ".theta"))
  expect_identical(limits[c(2, 10:12)], c(-Inf, Inf, Inf, Inf))
  at <- function(formula, family = "negbin") {
    2 * c(logLik(fit) - logLik(suppressWarnings(fastglm_mixed(formula, d, family))))
  }
  falls <- suppressMessages(c(
    at(y ~ x + I(f == 3) + offset(limits["f2", 1] * (f == 2)) + (1 | g)),
    at(y ~ 0 + x + I(0 + (f == 2)) + I(0 + (f == 3)) + offset(0 * x + limits[2, 2]) + (1 | g)),
    at(y ~ f + offset(limits["x", 1] * x) + (1 | g)),
    at(formula(fit), MASS::negative.binomial(limits[".theta", 1]))
  ))
  expect_close(falls, rep(qchisq(0.95, 1), 4), 1e-3)
  wald <- unname(confint(fit, c("f2", ".theta"), method = "Wald"))
  expect_identical(wald, rbind(c(NA, Inf), NA))
})

test_that("the bootstrap refits simulated responses", {
  fit <- fastglm_mixed(weight ~ Time + (1 | Chick), ChickWeight)
  limits <- function(type) {
    withr::with_seed(1, confint(fit, "Time", 0.8, "boot", nsim = 19, boot.type = type))
  }
  slopes <- withr::with_seed(1, replicate(19, {
    fixef(update(fit, data = transform(ChickWeight, weight = simulate(fit)[[1]])))[["Time"]]
  }))
  expect_close(c(limits("perc")), sort(slopes)[c(2, 18)])
  expect_close(c(limits("basic")), 2 * fixef(fit)[["Time"]] - sort(slopes)[c(18, 2)])
})

test_that("the bootstrap refuses frequency weights, and leaves a separated coefficient open", {
  withr::local_seed(1)
  d <- data.frame(g = gl(10, 12), rare = rep(c(1, 0, 0, 0), 30), w = 1:3)
  d$y <- rpois(120, exp(1 + rnorm(10, 0, 0.5)[d$g])) * (1 - d$rare)
  weighted <- fastglm_mixed(y ~ (1 | g), d, poisson, weights = w)
  expect_input_error(confint(weighted, method = "boot"), "cannot simulate weights")
  fit <- suppressWarnings(fastglm_mixed(y ~ rare + (1 | g), d, poisson))
  expect_identical(c(confint(fit, "rare", method = "boot", nsim = 3)), c(-Inf, NA))
})

test_that("a limit is that of the highest of several maxima", {
  need("MASS")
  source(system.file("bench", "mixed-problems.R", package = "fastirls"), local = TRUE)
  d <- withr::with_preserve_seed(mixed_problem(11))$data
  fit <- suppressMessages(fastglm_mixed(y ~ x + t + w + f + (t + x | g), d, "negbin"))
  for (limit in confint(fit, "fb")) {
    held <- suppressMessages(update(fit, ~ . - f, offset = limit * (f == "b")))
    expect_close(2 * c(logLik(fit) - logLik(held)), qchisq(0.95, 1), 1e-4)
  }
})

test_that("a correlation's limit may be that of a nearly singular covariance", {
  source(system.file("bench", "mixed-problems.R", package = "fastirls"), local = TRUE)
  problem <- withr::with_preserve_seed(mixed_problem(451))
  fit <- with(problem, fastglm_mixed(formula, data, family))
  # Lines that all meet at a positive t have a correlation of -1.
  formula <- cbind(y, trials - y) ~ x + t + w + f + (0 + I(t - 205) | g)
  meeting <- fastglm_mixed(formula, problem$data, binomial)
  expect_lt(2 * c(logLik(fit) - logLik(meeting)), qchisq(0.95, 1))
  expect_identical(confint(fit, "cor_t.(Intercept)|g", signames = FALSE)[[1]], -1)
})
