expect_like_brglm <- function(call) {
  need("brglm2")
  call <- substitute(call)
  call$control <- list(
    type = "AS_mean", epsilon = 1e-11, maxit = 1000, max_step_factor = 1, slowit = 0.5
  )
  call$method <- brglm2::brglmFit
  reference <- suppressWarnings(eval(call, parent.frame()))
  call[[1L]] <- quote(fastglm)
  call[c("method", "control")] <- NULL
  call$firth <- TRUE
  fit <- expect_silent(eval(call, parent.frame()))
  numbers <- function(m) list(coef(m), sqrt(diag(vcov(m))), deviance(m), AIC(m))
  expect_close(numbers(fit), numbers(reference), 1e-6, deparse1(call))
}

test_that("the estimates are brglm2's, for every binomial link and for Poisson", {
  endometrial <- package_data("endometrial", "brglm2")
  d <- mixed_data(80)
  for (link in c("logit", "probit", "cloglog", "cauchit")) {
    expect_like_brglm(glm(HG ~ NV + PI + EH, binomial(link), endometrial))
    expect_like_brglm(glm(cbind(hits, 12 - hits) ~ x + g + offset(o), binomial(link), d, w))
  }
  expect_like_brglm(glm(cbind(hits, 12 - hits) ~ x + g, binomial("log"), d))
  d$count[d$g == "c"] <- 0
  expect_like_brglm(glm(count ~ x + g + offset(o), poisson, d, w))
  expect_like_brglm(glm(hits ~ x + g, poisson("sqrt"), d))
  expect_like_brglm(glm(y ~ x, binomial, data.frame(x = 1:10, y = rep(0:1, each = 5))))
})

test_that("a saturated model adds a half to each count", {
  table <- data.frame(g = gl(40, 1), hit = 0:39, miss = c(1, 0, 38:1))
  expect_close(
    unname(coef(fastglm(cbind(hit, miss) ~ 0 + g, binomial, table, firth = TRUE))),
    with(table, log((hit + 0.5) / (miss + 0.5))), 1e-6
  )
  expect_close(
    unname(coef(fastglm(hit ~ 0 + g, poisson, table, firth = TRUE))), log(table$hit + 0.5)
  )
})

test_that("the adjusted score is zero on small, mostly separated, random data", {
  withr::local_seed(90)
  for (case in 1:120) {
    n <- sample(8:30, 1)
    d <- data.frame(a = rnorm(n), b = rexp(n), c = rep_len(0:1, n))
    d$y <- rbinom(n, 1, plogis(4 * d$a + d$c))
    family <- binomial(c("logit", "probit", "cloglog", "cauchit")[[case %% 4 + 1]])
    fit <- fastglm(y ~ ., family, d, firth = TRUE, solver = if (case %% 3 == 0) "qr" else "auto")
    x <- model.matrix(fit)
    eta <- fit$linear.predictors
    slope <- family$mu.eta(eta)
    w <- slope^2 / family$variance(fitted(fit))
    curvature <- (family$mu.eta(eta + 1e-5) - family$mu.eta(eta - 1e-5)) / 2e-5 / slope
    score <- crossprod(x, w * (d$y - fitted(fit)) / slope + hat(x * sqrt(w), FALSE) * curvature / 2)
    expect_true(fit$converged, label = case)
    expect_lt(max(abs(score)), 1e-6, label = case)
  }
})

test_that("aliasing and families evaluated through R work with the penalty", {
  d <- mixed_data()
  expected <- coef(fastglm(binary ~ x + g, binomial("probit"), d, firth = TRUE))
  expect_close(
    na.omit(
      coef(fastglm(binary ~ x + g + I(2 * x), binomial("probit"), d, firth = TRUE))
    )[names(expected)],
    expected
  )
  expect_close(
    coef(fastglm(binary ~ x + g, disguised(binomial("probit")), d, firth = TRUE)), expected
  )
})

test_that("the fit says that it is penalised, and nothing refits it without the penalty", {
  need("MASS", "broom", "car", "lmtest", "sandwich")
  fit <- fastglm(am ~ wt + hp, binomial, mtcars, firth = TRUE)
  expect_output(print(summary(fit)), "penalised")
  expect_true(update(fit, ~ . - hp)$engine$firth)
  plain <- fastglm(am ~ wt, binomial, mtcars)
  refused <- list(
    function(m) anova(plain, m), function(m) step(m, trace = 0), as_glm,
    function(m) MASS::stepAIC(m, trace = 0), car::Anova, car::residualPlots,
    function(m) lmtest::lrtest(plain, m), lmtest::lrtest, sandwich::vcovBS
  )
  expect_s3_class(car::Anova(fit, test = "Wald"), "anova")
  for (f in refused) expect_input_error(f(fit), "penalised")
  expect_input_error(
    fastglm(mpg ~ wt, Gamma, mtcars, firth = TRUE), "binomial and poisson families, not Gamma"
  )
  expect_input_error(fastglm(am ~ wt, quasibinomial, mtcars, firth = TRUE), "not quasibinomial")
})

test_that("with a skewed predictor the fit is the highest maximum of the penalised likelihood", {
  several <- 0
  for (seed in 1:60) {
    withr::local_seed(seed)
    x <- rlnorm(40, 0, 2)
    y <- rbinom(40, 1, plogis(x - 1))
    penalised <- function(a, b) {
      w <- dlogis(a + b * x)
      sum(plogis((2 * y - 1) * (a + b * x), log.p = TRUE)) +
        log(max(sum(w) * sum(w * (x - sum(w * x) / sum(w))^2), 1e-300)) / 2
    }
    slopes <- c(-10^seq(0, -4, by = -0.25), 10^seq(-4, 1.3, by = 0.05))
    profile <- vapply(slopes, function(b) {
      optimize(penalised, c(-15, 5), b = b, maximum = TRUE, tol = 1e-6)$objective
    }, 0)
    several <- several + (sum(diff(sign(diff(profile))) < 0) > 1)
    fit <- fastglm(y ~ x, binomial, firth = TRUE)
    expect_gte(penalised(coef(fit)[[1L]], coef(fit)[[2L]]), max(profile) - 1e-7, label = seed)
  }
  expect_gt(several, 10)
})

test_that("a fit whose means reach the end of their range says so, however its last step went", {
  withr::local_preserve_seed()
  source(system.file("bench", "messy-problems.R", package = "fastirls"), local = TRUE)
  at_edge <- vapply(seq(7, 400, 8), function(seed) {
    set.seed(seed)
    problem <- messy_design()
    problem$data$y <- messy_response("binomial", one_of(1:2) * problem$signal - 1)
    fit <- fit_messy(problem, fastglm, family = binomial("log"), firth = TRUE)$value
    expect_identical(fit$boundary, max(fitted(fit)) > 1 - 1e-6, label = seed)
    fit$boundary
  }, NA)
  expect_true(any(at_edge) && !all(at_edge))
})

test_that("a model without coefficients is the ordinary one", {
  fit <- fastglm(am ~ 0 + offset(3 - wt), binomial, mtcars, firth = TRUE)
  expect_close(deviance(fit), deviance(glm(am ~ 0 + offset(3 - wt), binomial, mtcars)))
})

test_that("a step does not jump past the solution to where the cauchit link is flat", {
  withr::local_preserve_seed()
  source(system.file("bench", "messy-problems.R", package = "fastirls"), local = TRUE)
  set.seed(11777)
  problem <- messy_design()
  problem$data$y <- messy_response("binomial", one_of(1:2) * problem$signal - 1)
  for_each_target(function(target) {
    fit <- fit_messy(problem, fastglm, family = binomial("cauchit"), firth = TRUE)$value
    expect_true(fit$converged, label = target)
    x <- model.matrix(fit)
    eta <- fit$linear.predictors
    w <- problem$data$w * dcauchy(eta)^2 / (pcauchy(eta) * pcauchy(-eta))
    v <- w * (fit$y - pcauchy(eta)) / dcauchy(eta) - hat(x * sqrt(w), FALSE) * eta / (1 + eta^2)
    expect_lt(sum(qr.fitted(qr(x * sqrt(w)), v / sqrt(w))^2), 1e-10, label = target)
  })
})

test_that("a start at which only the link's floors are left is no solution", {
  d <- data.frame(x = c(-3:-1, 1:3), y = rep(0:1, each = 3))
  for (link in c("logit", "probit", "cloglog", "cauchit")) {
    fit <- function(...) coef(fastglm(y ~ x, binomial(link), d, firth = TRUE, ...))
    expect_equal(fit(start = c(0, 1e15)), fit(), tolerance = 1e-6, label = link)
  }
})
