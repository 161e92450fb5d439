withr::local_package("marginaleffects")

assign("panel", envir = globalenv(), withr::with_seed(1, {
  d <- data.frame(
    firm = sample(12, 240, TRUE), year = factor(sample(4, 240, TRUE)), g = gl(3, 1, 240),
    x = rnorm(240), w = runif(240) + 0.5, batch = sample(15, 240, TRUE)
  )
  transform(d, state = (firm + 1) %/% 2, y = rpois(240, exp(1 + x / 3 + sin(firm) / 2)))
}))
fits <- evalq(envir = globalenv(), list(
  plain = fastglm(y ~ x + g, poisson, panel, absorb = ~ firm + year),
  small = fastglm(
    y ~ x + g, poisson, panel, absorb = ~ firm + year, vcov = ~batch, small_sample = TRUE
  ),
  nested = fastglm(y ~ x + g, poisson, panel, absorb = ~ firm + year, vcov = ~state),
  dummies = glm(y ~ x + g + factor(firm) + year, poisson, panel, epsilon = 1e-12)
))
clustered <- sandwich::vcovCL(fits$dummies, panel$batch, type = "HC1")
numbers <- function(table) cbind(table$estimate, table$std.error)

test_that("`small_sample` gives fixest's errors, and its t tests", {
  d <- transform(panel, firm = replace(firm, 1:3, 21:23), w = replace(w, 4:9, 0))
  d <- transform(d, y = y * (firm != 5), amount = y + 1)
  families <- list(amount = gaussian(), amount = Gamma("log"), y = poisson())
  for (k in seq_along(families)) {
    for (absorbed in c("0", "firm", "firm + year", "firm + state:year", "firm[w] + year")) {
      for (vcov in list("HC1", ~firm, ~batch, ~ batch + firm)) {
        formula <- reformulate("x", names(families)[[k]])
        ours <- suppressWarnings(suppressMessages(fastglm(
          formula, families[[k]], d, w, epsilon = 1e-13, vcov = vcov, small_sample = TRUE,
          absorb = if (absorbed != "0") reformulate(absorbed)
        )))
        formula <- as.formula(paste(deparse1(formula), "|", sub(":", "^", absorbed)))
        theirs <- suppressWarnings(suppressMessages(fixest::feglm(
          formula, d, families[[k]], vcov, weights = ~w, glm.tol = 1e-12, fixef.tol = 1e-10,
          glm.iter = 100, notes = FALSE
        )))
        label <- paste(deparse1(formula), deparse1(vcov), families[[k]]$family)
        # Where we set a negative variance to zero, fixest sets it to 1e-16.
        expect_close(max(vcov(ours)["x", "x"], 1e-16), vcov(theirs)["x", "x"], 1e-5, label)
        expect_equal(insight::get_df(ours, "wald"), fixest::degrees_freedom(theirs, "t"))
        if (k < 3L) expect_close(c(confint(ours, "x")), unname(unlist(confint(theirs, "x"))), 1e-5)
      }
    }
  }
})

test_that("nested effects are counted as fixest counts them", {
  for (absorbed in c("firm + state", "firm + state:year", "state:year + state + firm")) {
    for (vcov in c("~state", "~ state:year", "~ state + batch", "~firm")) {
      ours <- suppressMessages(fastglm(
        w ~ x, data = panel, absorb = reformulate(absorbed), vcov = as.formula(vcov),
        small_sample = TRUE
      ))
      written <- lapply(sub(":", "^", c(paste("w ~ x |", absorbed), vcov)), as.formula)
      theirs <- fixest::feols(written[[1L]], panel, written[[2L]], notes = FALSE)
      expect_close(c(vcov(ours)), c(vcov(theirs)), 1e-5, paste(absorbed, vcov))
    }
  }
})

test_that("marginaleffects makes a fit's t and F tests, unless it is given `df` or `vcov`", {
  pooled <- update(fits$small, absorb = NULL)
  for (fit in list(fits$small, pooled)) {
    found <- avg_slopes(fit, variables = "x", type = "link")
    expect_close(c(found$conf.low, found$conf.high), c(confint(fit, "x")), 1e-4)
    expect_close(as.vector(hypotheses(fit)$p.value), unname(coef(summary(fit))[, 4L]), 1e-4)
    expect_close(hypotheses(fit, joint = "^g")$p.value, drop1(fit, test = "Wald")["g", 4L], 1e-6)
    expect_equal(avg_predictions(fit)$df, 14)
    expect_equal(avg_predictions(fit, df = 3)$df, 3)
  }
  for (found in list(avg_predictions(pooled, df = Inf), avg_predictions(pooled, vcov = "HC1"))) {
    expect_close(found$conf.high - found$estimate, qnorm(0.975) * found$std.error)
  }
})

test_that("errors are right or NA if marginaleffects changes", {
  expected <- numbers(avg_comparisons(fits$dummies, variables = "year", type = "link"))
  local({
    renamed <- list2env(list(type = "link", comparison = "difference", focal = "year"))
    local_mocked_bindings(marginaleffects_frame = function(...) renamed, .package = "fastirls")
    found <- avg_comparisons(fits$plain, variables = "year", type = "link")
    expect_close(numbers(found), expected, 1e-4)
  })
  local_mocked_bindings(
    sanitize_model_specific = function(model, ...) model, .package = "marginaleffects"
  )
  expect_warning(found <- avg_predictions(fits$plain), "this version")
  expect_true(is.na(found$std.error))
})

test_that("marginaleffects gives the estimates and errors of glm with dummies", {
  for (f in list(
    function(m, ...) avg_predictions(m, ...),
    function(m, ...) predictions(m, type = "response", newdata = datagrid(x = 1:2), ...),
    function(m, ...) predictions(m, type = "link", newdata = datagrid(x = 1, firm = 3), ...),
    function(m, ...) avg_predictions(m, variables = "g", ...),
    function(m, ...) avg_slopes(m, variables = "x", by = "year", ...),
    function(m, ...) avg_comparisons(m, variables = c("g", "year"), type = "link", ...),
    function(m, ...) plot_predictions(m, condition = "x", type = "response", draw = FALSE, ...)
  )) {
    expect_close(numbers(f(fits$plain)), numbers(f(fits$dummies)), 1e-4, deparse1(body(f)))
  }
  found <- avg_predictions(fits$small, by = "g")
  expected <- avg_predictions(fits$dummies, by = "g", vcov = clustered)
  expect_close(numbers(found), numbers(expected), 1e-4)
})

test_that("absorbed slopes count in marginaleffects, the jackknife and the tables", {
  d <- transform(panel, time = 2000 + batch)
  fit <- fastglm(y ~ x, poisson, d, absorb = ~ firm[time] + year, epsilon = 1e-12)
  reference <- glm(y ~ x + factor(firm) * I(time - 2008) + year, poisson, d, epsilon = 1e-12)
  for (f in list(
    function(m, ...) predictions(m, type = "link", newdata = datagrid(x = 1), ...),
    function(m, ...) avg_comparisons(m, variables = c("x", "time"), ...),
    function(m, ...) avg_comparisons(m, variables = c("x", "time"), type = "link", ...)
  )) {
    expect_close(numbers(f(fit)), numbers(f(reference)), 1e-4, deparse1(body(f)))
    expected <- f(reference, vcov = sandwich::vcovHC(reference, "HC1"))
    expect_close(numbers(f(update(fit, vcov = "HC1"))), numbers(expected), 1e-4)
  }
  slopes <- sapply(1:12, function(k) coef(update(reference, data = d[d$firm != k, ]))[["x"]])
  expect_close(c(sandwich::vcovJK(fit, ~firm)), 11 / 12 * sum((slopes - mean(slopes))^2), 1e-6)
  measures <- function(m) unlist(performance::model_performance(m))
  expect_close(measures(fit), measures(reference), 1e-6)
  expect_identical(modelsummary::get_gof(fit)[["FE: firm[time]"]], "X")
})

test_that("an error that would lack the effects' own is NA", {
  expect_unknown <- function(errors, reason) {
    expect_warning(force(errors), reason)
    expect_true(length(errors) > 0L && all(is.na(errors)))
  }
  expect_unknown(avg_predictions(fits$nested)$std.error, "nest `firm`")
  expect_unknown(avg_predictions(fits$plain, vcov = "HC1")$std.error, "Give `vcov` to the fit")
  expect_unknown(avg_predictions(slim(fits$plain), newdata = panel)$std.error, "slim fit")
  expect_unknown(as.data.frame(insight::get_predicted(fits$nested, ci = 0.9))$SE, "nest `firm`")
  expect_unknown(avg_slopes(fits$nested, variables = "x")$std.error, "nest `firm`")
  for (slope in c("eydx", "eyex")) {
    found <- slopes(fits$nested, transform(panel[1L, ], x = 2), "x", slope = slope, eps = 0.05)
    expected <- unname(coef(summary(fits$nested))["x", 1:2]) * if (slope == "eyex") 2 else 1
    expect_close(c(numbers(found)), expected, 1e-4)
  }
  d <- withr::with_seed(1, data.frame(id = rep(1:2100, 2), x = rnorm(4200), y = rnorm(4200)))
  fit <- fastglm(y ~ x, data = d, absorb = ~id)
  expect_unknown(avg_predictions(fit)$std.error, "2,100 levels")
  expect_unknown(avg_comparisons(fit, comparison = "ratio")$std.error, "2,100 levels")
  expect_close(avg_slopes(fit)$std.error, sqrt(c(vcov(fit))), 1e-3)
})

test_that("marginaleffects copes with perfectly fitted groups, and with data that are gone", {
  d <- transform(panel, y = y * (firm != 2))
  fit <- suppressMessages(fastglm(y ~ x, poisson, d, absorb = ~ firm + year))
  found <- avg_slopes(fit, type = "link")
  expect_close(c(numbers(found)), unname(coef(summary(fit))[, 1:2]), 1e-3)
  expect_silent(measures <- performance::model_performance(fit))
  expect_close(measures$AIC, AIC(fit))
  expected <- c(mean(d$y), sqrt(sum(d$y)) / 240)
  fit$call$data <- quote(gone)
  expect_close(c(numbers(suppressWarnings(avg_predictions(fit)))), expected, 1e-4)
})

test_that("insight and ggeffects include the effects, and the robust covariance", {
  predicted <- function(m) as.matrix(as.data.frame(insight::get_predicted(m, ci = 0.9)))
  expect_close(predicted(fits$plain), predicted(fits$dummies), 1e-5)
  limits <- function(m, ...) {
    found <- ggeffects::ggpredict(m, "x [0, 1]", condition = c(firm = 3), verbose = FALSE, ...)
    cbind(found$predicted, found$std.error, found$conf.low, found$conf.high)
  }
  expect_close(limits(fits$plain), limits(fits$dummies), 1e-5)
  expect_error(suppressWarnings(ggeffects::ggpredict(fits$plain, "x")), "condition = ")
  pooled <- fastglm(y ~ x + firm, poisson, panel, vcov = ~batch)
  reference <- glm(y ~ x + firm, poisson, panel)
  expect_close(limits(pooled), limits(reference, vcov = vcov(pooled)), 1e-5)
})

test_that("performance counts the effects", {
  for (f in list(
    performance::model_performance, performance::check_overdispersion, performance::r2_mcfadden
  )) {
    expect_close(unlist(f(fits$small)), unlist(f(fits$dummies)), 1e-6)
  }
  fit <- fastglm(y ~ x, data = panel, absorb = ~firm, vcov = ~firm, small_sample = TRUE)
  measures <- function(m) unlist(performance::model_performance(m))
  expect_close(measures(fit), measures(lm(y ~ x + factor(firm), panel)), 1e-8)
  p <- function(m) as.double(performance::check_heteroscedasticity(m))
  fit <- fastglm(batch ~ x, data = panel, weights = w, absorb = ~firm)
  expect_close(p(fit), p(lm(batch ~ x + factor(firm), panel, weights = w)), 1e-8)
  # These are the inflation factors of the regressors' variation within firms.
  fit <- fastglm(y ~ x + g + x:w, data = panel, absorb = ~firm)
  within <- function(x) residuals(lm(x ~ factor(panel$firm)))
  g <- within(model.matrix(~g, panel)[, -1L])
  expected <- car::vif(lm(panel$y ~ within(panel$x) + g + within(panel$x * panel$w)))
  expect_close(performance::check_collinearity(fit)$VIF, unname(expected[, 1L]), 1e-8)
  expect_close(
    unlist(performance::r2(fastglm(y > 2 ~ x, binomial, panel, absorb = ~year))),
    unlist(performance::r2(glm(y > 2 ~ x + year, binomial, panel))), 1e-6
  )
})

test_that("tables show the effects, the errors and an R-squared beside a glm's rows", {
  p <- unname(coef(summary(fits$small))[, 4L])
  expect_close(parameters::model_parameters(fits$small)$p, p, 1e-8)
  expect_close(modelsummary::get_estimates(fits$small)$p.value, p, 1e-8)
  r2 <- 1 - deviance(fits$dummies) / fits$dummies$null.deviance
  pooled <- fastglm(y ~ x, data = panel, vcov = "HC1")
  models <- list(a = fits$dummies, b = fits$small, c = pooled)
  table <- modelsummary::modelsummary(models, output = "data.frame")
  row <- function(name) unlist(table[table$term == name, names(models)], use.names = FALSE)
  expect_identical(row("FE: firm"), c("", "X", ""))
  expect_identical(row("Std.Errors")[-1L], c("by: batch, small sample", "robust (HC1)"))
  expect_identical(row("R2 Deviance")[[2L]], sprintf("%.3f", r2))
  expect_identical(row("R2")[[3L]], sprintf("%.3f", cor(panel$x, panel$y)^2))
  expect_identical(row("AIC")[[2L]], row("AIC")[[1L]])

  statistics <- function(m) setNames(texreg::extract(m)@gof, texreg::extract(m)@gof.names)
  expect_equal(statistics(fits$small), c(
    statistics(fits$dummies), `Deviance R$^2$` = r2, `Num. groups: firm` = 12,
    `Num. groups: year` = 4, `Std. errors: clusters of batch` = 15, `Small-sample t tests: df` = 14
  ), tolerance = 1e-6)
  expect_identical(names(statistics(pooled))[-(1:5)], c("R$^2$", "Std. errors: robust (HC1)"))
})

test_that("the vignette's event study is that of fixest's i()", {
  data("Guns", package = "AER", envir = environment())
  d <- transform(Guns, year = as.integer(as.character(year)))
  d$start <- ave(ifelse(d$law == "yes", d$year, Inf), d$state, FUN = min)
  d <- subset(d, start > 1977)
  d$lag <- ifelse(is.finite(d$start), pmin(pmax(d$year - d$start, -5), 5), -1)
  d$event <- relevel(factor(d$lag), ref = "-1")
  ours <- fastglm(
    log(violent) ~ event, data = d, absorb = ~ state + year, vcov = ~state, small_sample = TRUE
  )
  theirs <- fixest::feols(log(violent) ~ i(lag, ref = -1) | state + year, d, ~state)
  expect_close(unname(coef(summary(ours))), unname(fixest::coeftable(theirs)[, ]), 1e-6)
  expect_close(unname(confint(ours)), unname(as.matrix(confint(theirs))), 1e-6)
  expect_close(
    car::linearHypothesis(ours, paste0("event", -5:-2))[2L, "Pr(>F)"],
    fixest::wald(theirs, "::-", print = FALSE)$p, 1e-6
  )
})

test_that("a hypothesis that is a function has the effects' error if it predicts", {
  d <- transform(warpbreaks, x = seq_len(54) %% 7)
  ours <- fastglm(breaks ~ x + wool, poisson, d, absorb = ~tension)
  right <- glm(breaks ~ x + wool + tension, poisson, d)
  error <- function(fit, f) {
    table <- function(x) data.frame(term = "f", estimate = f(x))
    c(suppressWarnings(marginaleffects::hypotheses(fit, hypothesis = table))$std.error)
  }
  predicting <- function(fit) unname(predict(fit, d[1, ], type = "response"))
  ratio <- function(fit) coef(fit)[["x"]] / coef(fit)[["woolB"]]
  expect_equal(error(ours, predicting), error(right, predicting), tolerance = 1e-4)
  expect_equal(error(ours, ratio), error(right, ratio), tolerance = 1e-4)
  nested <- update(ours, vcov = ~tension)
  expect_identical(error(nested, predicting), NA_real_)
  expect_gt(error(nested, ratio), 0)
})
