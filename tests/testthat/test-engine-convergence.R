source(system.file("bench", "hard-problems.R", package = "fastirls"), local = TRUE)
source(system.file("bench", "messy-problems.R", package = "fastirls"), local = TRUE)

traced_deviances <- function(...) {
  lines <- utils::capture.output(invisible(suppressWarnings(fastglm(..., trace = TRUE))))
  as.numeric(sub("Deviance = (\\S+) .*", "\\1", lines))
}

test_that("every hard problem with an interior optimum is solved, and glm's successes are kept", {
  withr::local_preserve_seed()
  problems <- unlist(hard_problems(1:15), recursive = FALSE)
  expect_gt(length(problems), 100L)
  withr::local_options(digits = 12)
  solved <- vapply(names(problems), function(name) {
    problem <- problems[[name]]
    run <- observed(fastglm(y ~ ., problem$family, problem$data))
    fit <- run$value
    expect_true(fit$converged && !fit$boundary, label = name)
    expect_false(is.unsorted(-traced_deviances(y ~ ., problem$family, problem$data)), label = name)

    reference <- observed(glm(y ~ ., problem$family, problem$data))
    solved <- !reference$failed && reference$value$converged && is_true_minimum(reference$value)
    if (solved) expect_same_fit(fit, reference$value, name)
    # Only glm's own minimum may be a higher one, and then the warning leads to the lowest.
    if (solved && length(run$warnings) > 0L) {
      fit <- fastglm(y ~ ., problem$family, problem$data, start = run$warnings[[1L]]$start)
    }
    expect_lte(deviance(fit), problem$deviance * (1 + 1e-6), label = name)
    solved
  }, NA)
  expect_true(all(table(solved) > 30))
})

test_that("glm's local minimum is the fit at any size, and a lower one is offered as a start", {
  withr::local_seed(96)
  d <- data.frame(x = rnorm(25), z = rnorm(25))
  d$y <- rgamma(25, 1, exp(-0.5 * d$x))
  reference <- glm(y ~ x + z, gaussian("log"), d)
  warning <- expect_warning(
    fit <- fastglm(y ~ x + z, gaussian("log"), d), "more than one minimum",
    class = "fastirls_convergence"
  )
  expect_same_fit(fit, reference)
  typed <- eval(str2lang(sub(".*`start = (.*)`.*", "\\1", conditionMessage(warning))))
  expect_equal(typed, unname(warning$start))
  lower <- suppressWarnings(update(fit, start = typed))
  expect_lt(deviance(lower), deviance(fit) - 1)
  for (copies in c(40, 4000)) {
    many <- suppressWarnings(fastglm(y ~ x + z, gaussian("log"), d[rep(1:25, copies), ]))
    expect_close(coef(many), coef(reference))
  }
  expect_close(drop1(fit), drop1(reference), 1e-6)
})

test_that("a search does not end where the family's own functions overflow", {
  withr::local_preserve_seed()
  for (seed in c(1046, 1088)) {
    problem <- hard_problem(hard_kinds[["inverse Gaussian, log"]], seed)
    expect_true(reaches_optimum(problem, function(data, family) coef(fastglm(y ~ ., family, data))))
  }
})

test_that("a step that makes a variance overflow is not taken for the optimum", {
  need("MASS")
  own <- Gamma("log")
  own$variance <- function(mu) mu^2 + 0
  for (outlier in c(14000, 18000, 24000)) {
    d <- data.frame(g = gl(2, 20), y = c(rep(1, 19), outlier, rep(1, 19), 2))
    for (family in list(Gamma("log"), own, MASS::negative.binomial(0.001))) {
      fit <- fastglm(y ~ 0 + g, family, d)
      expect_close(unname(coef(fit)), log(c(19 + outlier, 21) / 20), 1e-3)
    }
  }
})

test_that("a fit that levels off as its means run away says so", {
  d <- data.frame(g = gl(2, 6), y = c(3, 5, 4, 6, 2, 4, -1, 0.5, -0.7, 0.2, -0.3, 0.1))
  expect_warning(fit <- fastglm(y ~ g, gaussian("log"), d), "undecided.*may be infinite")
  expect_output(print(summary(fit)), "undecided")
})

test_that("a fit on a boundary is converged only at the optimum over the closed domain", {
  withr::local_preserve_seed()
  kinds <- hard_kinds[c("binomial, log", "binomial, identity", "poisson, identity")]
  on_boundary <- 0
  for (seed in 1:45) {
    set.seed(seed)
    family <- kinds[[seed %% 3 + 1]]$family
    d <- data.frame(x = rexp(20), z = runif(20))
    d$y <- draw_response(family, plogis(2 * d$x - 2) * if (seed %% 3 == 2) 3 else 1)
    fit <- suppressWarnings(fastglm(y ~ x + z, family, d))
    misfit <- deviance_function(model.matrix(fit), d$y, family)
    inside <- c(family$linkfun(mean(d$y)), 0, 0)
    best <- optimise_deviance(misfit, list(inside, 0.999 * coef(fit) + 0.001 * inside))
    expect_true(fit$converged, label = seed)
    expect_lt(deviance(fit), best$deviance + 1e-6, label = seed)
    on_boundary <- on_boundary + fit$boundary
  }
  expect_gt(on_boundary, 25)
})

test_that("a start is found without an intercept, with an offset, and for the null model", {
  withr::local_seed(20)
  d <- data.frame(a = runif(80, 0.2, 1), b = runif(80, -1, 1), o = runif(80, 0, 3))
  d$risk <- rbinom(80, 1, exp(-1.5 * d$a - 0.05))
  d$signed <- rnorm(80, exp(d$a + d$b))
  d$count <- rpois(80, 4 * d$a + 0.5 * d$b + 3 - d$o)
  check <- function(formula, family, start) {
    fit <- suppressWarnings(fastglm(formula, family, d))
    objective <- deviance_function(model.matrix(fit), fit$y, family, fit$offset %||% 0)
    expect_true(fit$converged)
    expect_lt(deviance(fit), optimise_deviance(objective, list(start))$deviance + 1e-6)
    fit
  }
  check(risk ~ 0 + a + b, binomial("log"), c(-2, 0))
  check(signed ~ 0 + a + b + offset(o / 9), gaussian("log"), c(1, 1))
  check(I(signed - 3) ~ a + b, gaussian("log"), c(-1, 1, 1))
  fit <- check(count ~ a + b + offset(-o), poisson("identity"), c(5, 1, 0))
  null <- optimize(
    deviance_function(matrix(1, 80), d$count, poisson("identity"), -d$o), c(3, 20),
    tol = 1e-10
  )
  expect_equal(fit$null.deviance, null$objective, tolerance = 1e-7)
  check(risk ~ a + offset(o / 5), binomial("log"), c(-2, 0))
})

test_that("a model with no valid coefficients says so", {
  d <- data.frame(x = c(-1, 1, 2), y = c(1, 2, 3))
  expect_input_error(
    fastglm(y ~ 0 + x, poisson("identity"), d), "no valid set of coefficients.*intercept"
  )
})

test_that("wild and invalid starts end at the optimum", {
  d <- mixed_data()
  cases <- list(
    list(binary ~ x, binomial()), list(count ~ x, poisson()), list(size ~ x, Gamma("log")),
    list(size ~ x, Gamma())
  )
  for (case in cases) {
    expected <- coef(glm(case[[1L]], case[[2L]], d, epsilon = 1e-14))
    for (start in list(c(-40, 3), c(300, 0), c(5, -90), c(1e5, 1e5))) {
      fit <- fastglm(case[[1L]], case[[2L]], d, start = start)
      expect_true(fit$converged)
      expect_close(coef(fit), expected, 1e-4, paste(family_label(case[[2L]]), toString(start)))
    }
  }
})

test_that("an optimum on the boundary is reached and reported", {
  # With the intercept at zero, the slope is sum(y) / sum(x).
  d <- data.frame(x = 0:5, y = c(0, 0, 1, 3, 4, 8))
  expect_warning(
    fit <- fastglm(y ~ x, poisson("identity"), d), "boundary value",
    class = "fastirls_convergence"
  )
  expect_true(fit$converged && fit$boundary)
  expect_equal(unname(coef(fit)), c(0, 16 / 15), tolerance = 1e-7)

  for (seed in 1:20) {
    withr::local_seed(seed)
    d <- data.frame(x = c(runif(39), 1))
    d$y <- replace(rbinom(40, 1, exp(-2 + 2 * d$x)), d$x > 0.8, 1)
    fit <- suppressWarnings(fastglm(y ~ x, binomial("log"), d))
    on_edge <- optimize(
      function(b) deviance_function(cbind(1, d$x), d$y, binomial("log"))(c(-b - 1e-13, b)),
      c(0.01, 20),
      tol = 1e-12
    )
    expect_true(fit$converged && fit$boundary, label = seed)
    expect_equal(deviance(fit), on_edge$objective, tolerance = 1e-8)
    expect_true(all(fitted(fit) < 1))
  }
})

test_that("convergence means a small score, in any units of the response", {
  d <- mixed_data()
  expected <- coef(glm(size ~ x + z, gaussian("log"), d, epsilon = 1e-14))
  fit <- fastglm(I(size * 1e-9) ~ x + z, gaussian("log"), d)
  expect_equal(coef(fit), expected + c(log(1e-9), 0, 0), tolerance = 1e-6)
  expect_close(coef(fit)[-1L], expected[-1L], 1e-3)
  expect_warning(
    short <- fastglm(binary ~ x, binomial, d, maxit = 2), "algorithm did not converge",
    class = "fastirls_convergence"
  )
  expect_false(short$converged)
})

test_that("perfect fits and huge counts converge", {
  d <- data.frame(g = gl(4, 1), x = 1:4, y = c(3, 9e9, 27, 81e5))
  expect_true(fastglm(y ~ g, poisson, d)$converged)
  expect_true(suppressWarnings(fastglm(y ~ g, Gamma, d))$converged)
  expect_equal(unname(coef(fastglm(I(2 + 3 * x) ~ x, gaussian, d))), c(2, 3))
  expect_true(fastglm(I(0 * x) ~ x, gaussian, d)$converged)
})

test_that("Newton and scoring coincide on canonical links, and share the optimum on others", {
  d <- mixed_data()
  canonical <- list(
    binary = binomial(), count = poisson(), size = Gamma(), size = inverse.gaussian(),
    size = gaussian()
  )
  for (k in seq_along(canonical)) {
    d$y <- d[[names(canonical)[[k]]]]
    expect_same_fit(
      fastglm(y ~ x + g, canonical[[k]], d, algorithm = "newton"),
      fastglm(y ~ x + g, canonical[[k]], d),
      tolerance = 1e-10
    )
  }
  for (solver in c("cholesky", "qr")) {
    tight <- glm(
      low ~ age + lwt + smoke, binomial("cauchit"), births(),
      epsilon = 1e-15, maxit = 100
    )
    newton <- fastglm(
      low ~ age + lwt + smoke, binomial("cauchit"), births(),
      algorithm = "newton", epsilon = 1e-12,
      solver = solver
    )
    expect_close(coef(newton), coef(tight))
    expect_lt(newton$iter, tight$iter)
  }
})

test_that("Newton scores where the observed information is not positive definite", {
  d <- mixed_data()
  fit <- fastglm(size ~ x, Gamma("identity"), d, start = c(30, 0), algorithm = "newton")
  expect_close(coef(fit), coef(glm(size ~ x, Gamma("identity"), d, epsilon = 1e-14)), 1e-6)
})

test_that("the coefficients criterion goes on until the coefficients settle", {
  tight <- glm(low ~ age + lwt + smoke, binomial("cauchit"), births(), epsilon = 1e-16, maxit = 100)
  fit <- update(
    tight,
    method = fastglm_fit, control = list(criterion = "coefficients"), epsilon = NULL,
    maxit = NULL
  )
  expect_close(coef(fit), coef(tight))
  expect_gt(largest_error(coef(update(fit, control = list())), coef(tight)), 1e-6)
})

test_that("a row is not given up where the link holds its mean at the wrong limit", {
  for (seed in c(67, 264, 1:40)) {
    withr::local_seed(seed)
    d <- data.frame(
      f = factor(sample(6, 200, TRUE, (1:6)^2)), x = rlnorm(200), y = rbinom(200, 1, 0.1),
      w = round(rlnorm(200, 3, 2)) + 1
    )
    fit <- suppressWarnings(fastglm(y ~ f + x, binomial("cloglog"), d, weights = w))
    rescaled <- suppressWarnings(fastglm(y ~ f + x, binomial("cloglog"), d, weights = w / max(w)))
    expect_true(fit$converged, label = seed)
    expect_equal(deviance(fit), max(d$w) * deviance(rescaled), tolerance = 1e-6, label = seed)
  }
})

test_that("rows that are badly fitted far in a logit's tails do not keep a fit from the optimum", {
  for (seed in 1:25) {
    withr::local_seed(seed)
    d <- data.frame(x = rnorm(200), o = rnorm(200, sd = 8 * (seed %% 3 + 1)), w = rpois(200, 2))
    d$y <- rbinom(200, 3, plogis(d$x)) / 3
    fit <- suppressWarnings(fastglm(y ~ x + offset(o), quasibinomial, d, weights = w))
    mu <- plogis(fit$linear.predictors)
    x <- cbind(1, d$x)
    step <- solve(crossprod(x, d$w * mu * (1 - mu) * x), crossprod(x, d$w * (d$y - mu)))
    expect_true(fit$converged, label = seed)
    expect_lt(max(abs(step)), 1e-5, label = seed)
  }
})

test_that("probit and cloglog fits are exact where stats cuts off their tails", {
  for (seed in 1:60) {
    withr::local_seed(seed)
    family <- binomial(c("probit", "cloglog")[[seed %% 2L + 1L]])
    trials <- if (seed %% 5L == 0L) 3 else 1
    d <- data.frame(x = rnorm(200), o = rnorm(200, sd = c(2, 4, 12)[[seed %% 3L + 1L]]))
    d$y <- rbinom(200, trials, plogis(d$x)) / trials
    d$w <- trials * rpois(200, 2)
    fit <- suppressWarnings(fastglm(y ~ x + offset(o), family, d, weights = w))
    used <- d$w > 0
    x <- cbind(1, d$x[used])
    score <- function(shift) {
      (d$w * exact_scores(family, fit$linear.predictors + shift, d$y))[used]
    }
    information <- crossprod(x, (score(-1e-5) - score(1e-5)) / 2e-5 * x)
    gradient <- crossprod(x, score(0))
    expect_true(fit$converged, label = seed)
    # What Newton's step would gain is within the default tolerance.
    expect_lt(sum(gradient * solve(information, gradient)), 1e-8 * deviance(fit), label = seed)
  }
})

test_that("a deviance that a link's limit has capped is warned of, with what it misses", {
  d <- data.frame(y = rep(0:1, 100), o = c(15, numeric(199)))
  run <- with_conditions(fastglm(y ~ offset(o), binomial("probit"), d))
  eta <- run$value$linear.predictors
  missed <- -2 * sum(pnorm(ifelse(d$y == 1, eta, -eta), log.p = TRUE)) - deviance(run$value)
  expect_match(run$messages, paste("deviance is off by", signif(missed, 3)), all = FALSE)
  expect_silent(fastglm(y ~ offset(o / 3), binomial("probit"), d))
})

test_that("a deviance that is not the score's integral does not hold a fit back", {
  expect_like_glm(glm(count ~ spray, quasi("log", "mu^2"), InsectSprays))
  expect_like_glm(glm(count ~ spray, disguised(quasi("log", "mu^2")), InsectSprays))
  pearson <- list(
    name = "wedderburn", varfun = function(mu) (mu * (1 - mu))^2,
    validmu = function(mu) all(mu > 0 & mu < 1),
    dev.resids = function(y, mu, wt) wt * (y - mu)^2 / (mu * (1 - mu))^2,
    initialize = expression(n <- rep(1, nobs), mustart <- (y + 0.5) / 2)
  )
  expect_like_glm(glm(share ~ x + g, quasi("logit", pearson), mixed_data()))
})
