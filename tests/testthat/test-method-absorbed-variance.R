dummy_covariance <- function(reference, vcov, d) {
  if (is.null(vcov)) {
    return(stats::vcov(reference, complete = FALSE))
  }
  if (is.character(vcov)) {
    return(sandwich::vcovHC(reference, vcov))
  }
  sandwich::vcovCL(reference, d[all.vars(vcov)])
}

test_that("predictions and marginal means have the dummy fit's standard errors, of any kind", {
  need("sandwich", "emmeans")
  d <- transform(panel_data()[-(1:30), ], person = factor(person), batch = rep(1:14, 15))
  new <- transform(d[1:45, ], firm = rev(firm), x = z)
  means <- function(...) {
    c(summary(emmeans::emmeans(..., specs = ~g, rg.limit = 2e4))[c("emmean", "SE")])
  }
  for (absorb in c(~person, ~ person + firm, ~ year + person + firm)) {
    formula <- reformulate(c(all.vars(absorb), "x", "g"), "size")
    reference <- glm(formula, Gamma("log"), d, w, epsilon = 1e-12)
    x <- model.matrix(delete.response(terms(reference)), new, xlev = reference$xlevels)
    for (vcov in list(NULL, "HC1", "HC3", ~batch, ~ batch + g)) {
      label <- paste(deparse1(absorb), deparse1(vcov))
      run <- with_conditions(
        fastglm(size ~ x + g, Gamma("log"), d, w, epsilon = 1e-12, absorb = absorb, vcov = vcov)
      )
      expect_true(all(grepl("negative eigenvalues", run$messages)))
      fit <- run$value
      v <- dummy_covariance(reference, vcov, d)
      # A multi-way covariance can give a negative variance, and both sides then have NaN.
      errors <- suppressWarnings(sqrt(rowSums(x %*% v * x)))
      found <- suppressWarnings(predict(fit, new, se.fit = TRUE))
      expect_close(found$se.fit, errors, 1e-6, label)
      expect_close(means(fit), means(reference, vcov. = v), 1e-6, label)
    }
  }
})

test_that("errors are NA where the clusters hide those of the effects, but contrasts keep theirs", {
  need("sandwich", "emmeans", "broom")
  d <- transform(panel_data(), state = person %/% 28, person = factor(person), o = 0.3)
  expect_unknown <- function(errors) {
    expect_warning(force(errors), "nest `person`.*HC1")
    expect_true(length(errors) > 0L && all(is.na(errors)))
  }
  reference <- glm(count ~ person + x + g + offset(o), poisson, d, epsilon = 1e-12)
  # A few people who move do not reveal the error of the rest.
  d$moved <- replace(d$state, 1:3, 99)
  for (vcov in c(~person, ~state, ~moved, ~ state + firm)) {
    fit <- suppressWarnings(
      fastglm(count ~ x + g + offset(o), poisson, d, absorb = ~person, vcov = vcov, epsilon = 1e-12)
    )
    expect_unknown(predict(fit, se.fit = TRUE)$se.fit)
    expect_unknown(broom::augment(fit, newdata = d[1:2, ], se_fit = TRUE)$.se.fit)
    means <- emmeans::emmeans(fit, ~g)
    expect_unknown(summary(means)$SE)
    expect_unknown(summary(emmeans::regrid(means))$SE)
    expected <- emmeans::emmeans(reference, ~g, vcov. = dummy_covariance(reference, vcov, d))
    expect_close(predict(means), predict(expected), 1e-6)
    contrasts <- function(m) c(summary(pairs(m))[c("estimate", "SE", "p.value")], vcov(pairs(m)))
    expect_silent(found <- contrasts(means))
    expect_close(found, contrasts(expected), 1e-5)
    joint <- function(m) emmeans::test(pairs(m), joint = TRUE)$F.ratio
    expect_close(joint(means), joint(expected), 1e-3)
  }
  errors <- function(m) predict(m, d[1:2, ], se.fit = TRUE, dispersion = 2)$se.fit
  expect_close(errors(fit), errors(reference), 1e-6)
})

test_that("standard errors follow glm for own rows, aliased regressors and no regressors", {
  d <- panel_data()
  d$x[c(3L, 8L)] <- NA
  d$w[[5L]] <- 0
  calls <- alist(
    fastglm(size ~ x + g, gaussian, d, w, na.action = na.exclude, absorb = ~ person + firm),
    fastglm(count ~ I(person^2) + x, poisson, d, offset = o, absorb = ~ person + year:g),
    fastglm(cbind(hits, 20 - hits) ~ 1, binomial, d, absorb = ~ person + firm)
  )
  for (call in calls) {
    fits <- with_dummies(call)
    for (type in c("link", "response")) {
      expect_same_result(fits, function(m) suppressWarnings(predict(m, type = type, se.fit = TRUE)))
    }
    expect_same_result(fits, function(m) predict(m, se.fit = TRUE, dispersion = 2))
  }
})

test_that("a fit of effects alone has the dummy fit's overall mean", {
  need("emmeans")
  d <- transform(panel_data(), year = factor(year))
  overall <- function(m) c(summary(emmeans::emmeans(m, ~1))[c("emmean", "SE")])
  expect_silent(found <- overall(fastglm(count ~ 1, poisson, d, absorb = ~ year + g)))
  expect_close(found, overall(glm(count ~ year + g, poisson, d)), 1e-6)
})

test_that("a prediction that is not finite has no standard error, and changes no other", {
  d <- panel_data()
  d$count[d$person == 7] <- 0L
  fit <- suppressMessages(fastglm(count ~ x, poisson, d, absorb = ~ person + firm, vcov = ~year))
  new <- data.frame(x = c(0, 0, NA, 1), person = c(7, 8, 14, 14), firm = "f1")
  expect_warning(found <- predict(fit, new, "response", se.fit = TRUE), "is new")
  rest <- predict(update(fit, subset = person > 7), new[4L, ], "response", se.fit = TRUE)
  expect_close(unname(found$se.fit), c(NA, NA, NA, rest$se.fit[[1L]]), 1e-6)
  expect_length(predict(fit, new[0L, ], se.fit = TRUE)$se.fit, 0L)
})

test_that("the clusters of a prediction's error are the fit's, whatever becomes of the data", {
  need("data.table")
  d <- data.table::as.data.table(panel_data())
  fit <- fastglm(count ~ x, poisson, d, absorb = ~person, vcov = ~g)
  before <- predict(fit, se.fit = TRUE)
  data.table::setorder(d, x)
  expect_identical(predict(fit, se.fit = TRUE), before)
  expect_null(slim(fit)$engine$robust$kind)
})

test_that("emmeans finds the means that are not estimable, and still gives their contrasts", {
  need("emmeans")
  d <- transform(panel_data(), firm = paste(firm, person > 70), person = factor(person))
  d$treated <- factor(as.integer(d$person) %% 2L)
  both <- function(regressors, effects, specs) {
    fit <- fastglm(reformulate(regressors, "count"), poisson, d, absorb = reformulate(effects))
    reference <- glm(reformulate(c(effects, regressors), "count"), poisson, d)
    lapply(list(fit, reference), function(m) {
      grid <- emmeans::emmeans(m, specs, nesting = NULL, data = d)
      c(summary(grid)[c("emmean", "SE")], summary(pairs(grid))[c("estimate", "SE")])
    })
  }
  apart <- both("g", c("person", "firm"), ~g)
  expect_true(all(is.na(apart[[1L]]$emmean)) && !anyNA(apart[[1L]]$estimate))
  expect_close(apart[[1L]], apart[[2L]], 1e-6)
  aliased <- both("treated * g", "person", ~ g | treated)
  expect_true(all(is.na(aliased[[1L]]$emmean)) && !anyNA(aliased[[1L]]$estimate))
  expect_close(aliased[[1L]], aliased[[2L]], 1e-6)
})

test_that("an error that leaves out some effects' own comes with a warning", {
  skip_if_not_installed("emmeans")
  set.seed(1)
  d <- data.frame(firm = gl(10, 6), year = gl(6, 1, 60), g = sample(gl(2, 30)), y = rnorm(60))
  d$year[d$firm == 1] <- 1
  fit <- fastglm(y ~ g, gaussian, d, absorb = ~firm, vcov = ~year)
  expect_warning(predict(fit, d[1, ], se.fit = TRUE), "`firm`, with 10% of the rows")
  means <- emmeans::emmeans(update(fit, vcov = ~firm), ~g)
  expect_warning(emmeans::test(means[1], joint = TRUE), "leaves out the absorbed effects' own")
  expect_no_warning(emmeans::test(pairs(means), joint = TRUE))
})
