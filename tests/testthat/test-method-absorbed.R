test_that("the effects are glm's coefficients, and predictions are glm's", {
  d <- panel_data()
  fit <- fastglm(count ~ x + g, poisson, d, offset = o, absorb = ~ year + firm + person)
  reference <- glm(count ~ 0 + year + firm + factor(person) + x + g, poisson, d, offset = o)
  effects <- fixed_effects(fit)
  expect_named(effects, c("year", "firm", "person"))
  expect_named(effects$person, as.character(7 * 1:40))
  expect_close(
    unname(c(effects$year, effects$firm[-1L], effects$person[-1L], coef(fit))),
    unname(coef(reference)), 1e-6
  )
  new <- transform(d[1:30, ], firm = rev(firm), x = z)
  for (type in c("link", "response")) {
    expect_close(predict(fit, new, type), predict(reference, new, type), 1e-6)
  }
  recoded <- transform(new, person = factor(person), year = as.integer(as.character(year)))
  expect_identical(predict(fit, recoded), predict(fit, new))
  expect_length(predict(fit, new[0L, ]), 0L)
  path <- withr::local_tempfile()
  saveRDS(slim(fit), path)
  expect_identical(predict(readRDS(path), new), predict(fit, new))
  expect_identical(fixed_effects(readRDS(path)), effects)
  expect_input_error(fixed_effects(fastglm(count ~ x, poisson, d)), "no absorbed effects")
})

test_that("an unseen level, or levels that the data do not connect, give NA and a warning", {
  d <- panel_data()
  d$firm <- paste(d$firm, d$person > 140)
  d$cohort <- d$person %% 3
  d$age <- as.integer(d$year) - d$cohort
  fit <- fastglm(size ~ x, data = d, absorb = ~ person + firm)
  new <- data.frame(x = 0, person = c(7, 8, 7, NA), firm = paste("f2", c(FALSE, FALSE, TRUE, TRUE)))
  run <- with_conditions(predict(fit, new))
  expect_identical(unname(is.na(run$value)), c(FALSE, TRUE, TRUE, TRUE))
  expect_length(run$messages, 2L)
  expect_match(run$messages[[1L]], "1 row .*`person` that is new, first in row 2")
  expect_match(run$messages[[2L]], "1 row .*do not connect, first in row 3")
  # Age, period and cohort are connected in pairs, but only some triples are estimable.
  fit <- fastglm(size ~ x, data = d, absorb = ~ age + year + cohort)
  new <- data.frame(x = 0, year = "2003", cohort = 1, age = 2:3)
  expect_warning(expect_identical(unname(is.na(predict(fit, new))), c(FALSE, TRUE)), "connect")
  fit <- fastglm(size ~ x + cohort, data = d, absorb = ~ person + firm:year)
  expect_silent(predict(fit, d))
  expect_warning(predict(fit, transform(d, cohort = 5)), "rank-deficient")
})

test_that("refits keep the effects", {
  need("car", "lmtest")
  d <- panel_data()
  fit <- fastglm(count ~ x + z + g, poisson, d, absorb = ~ person + year, model = FALSE)
  reference <- fastglm(count ~ factor(person) + year + x + z + g, poisson, d)
  own <- c("x", "z", "g")
  same <- function(f, rows = TRUE) {
    expect_close(unname(as.matrix(f(fit))[rows, ]), unname(as.matrix(f(reference))[rows, ]), 1e-6)
  }
  same(function(m) anova(update(m, . ~ . - g), m, test = "Chisq"))
  same(function(m) anova(update(m, . ~ . - g), m, test = "Rao"))
  same(function(m) anova(m, test = "Chisq"), own)
  same(function(m) drop1(m, test = "Rao"), own)
  same(function(m) car::Anova(m), own)
  same(function(m) confint(m, c("x", "z")))
  same(function(m) lmtest::coeftest(m), c("x", "z"))
  same(function(m) lmtest::waldtest(m, "g"))
  same(function(m) cbind(dfbeta(m)[, names(coef(fit))], dfbetas(m)[, names(coef(fit))]))
  # dffits() is generic from R 4.6.
  same(function(m) if (getRversion() >= "4.6.0") dffits(m) else dffits(m, influence(m)))
  same(function(m) cbind(hatvalues(m), cooks.distance(m), rstandard(m), sigma(m)))
  smaller <- update(fit, absorb = ~person)
  expect_identical(anova(smaller, fit)$Df[[2L]], 5)
  expect_match(attr(anova(smaller, fit), "heading")[[2L]], "absorbing person \\+ year")
  expect_named(coef(update(fit, . ~ x, absorb = NULL)), c("(Intercept)", "x"))
})

test_that("sandwich and broom give the dummy fit's numbers", {
  need("sandwich", "broom")
  d <- panel_data()
  for (family in list(poisson(), gaussian("log"))) {
    fits <- with_dummies(quote(fastglm(count + 1 ~ x + z, family, d, absorb = ~ person + firm)))
    own <- c("x", "z")
    for (type in c("HC0", "HC1", "HC3", "HC4")) {
      expect_same_result(fits, function(m) sandwich::vcovHC(m, type)[own, own])
    }
    expect_same_result(fits, function(m) sandwich::vcovCL(m, d[c("person", "year")])[own, own])
    expect_same_result(fits, function(m) as.list(utils::tail(broom::tidy(m), 2L)))
    expect_same_result(fits, function(m) as.list(broom::glance(m)))
    expect_same_result(fits, function(m) as.list(broom::augment(m, data = d)[c(".fitted", ".hat")]))
  }
  d$count[d$person < 30] <- 0L
  fit <- suppressMessages(fastglm(count ~ x, poisson, d, absorb = ~person))
  expect_close(sandwich::sandwich(fit), sandwich::sandwich(update(fit, subset = person > 30)), 1e-6)
})

test_that("what cannot be right is refused", {
  need("sandwich", "emmeans", "lmtest")
  d <- panel_data()
  fit <- fastglm(count ~ x + g, poisson, d, absorb = ~ person + firm)
  calls <- alist(
    predict(slim(fit), d, se.fit = TRUE), predict(fit, type = "terms"), model.matrix(fit), qr(fit),
    fit$qr$qr, effects(fit), add1(fit, ~ . + z), as_glm(fit), vcov(fit, information = "observed"),
    lm.influence(fit), dummy.coef(fit),
    emmeans::emmeans(fit, ~g, vcov. = vcov(fit)), emmeans::ref_grid(update(fit, ~ . + x:firm)),
    lmtest::resettest(fit), lmtest::bptest(fit), update(fit, x = TRUE)
  )
  for (call in calls) expect_error(eval(call), "absorb", label = deparse1(call))
  expect_error(stats:::anova.glm(fit), "absorb")
  withr::local_options(fastirls.max_columns = 8)
  expect_error(hatvalues(fit), "HC1 or clusters", class = "fastirls_limit")
  expect_error(predict(fit, se.fit = TRUE), "fewer rows", class = "fastirls_limit")
})
