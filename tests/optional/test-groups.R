test_that("marginaleffects gives geeglm's results", {
  d <- transform(as.data.frame(ChickWeight), Chick = as.integer(as.character(Chick)))
  fit <- fastglm_gee(weight ~ Time + Diet, Gamma("log"), d, id = Chick, corstr = "exchangeable")
  reference <- geepack::geeglm(
    weight ~ Time + Diet, Gamma("log"), d,
    id = Chick, corstr = "exchangeable", control = geepack::geese.control(1e-10, 100)
  )
  results <- lapply(list(reference, fit, slim(fit)), function(model) {
    tables <- list(
      marginaleffects::avg_slopes(model, newdata = d),
      marginaleffects::avg_predictions(model, newdata = d, by = "Diet")
    )
    lapply(tables, function(table) c(table$estimate, table$std.error))
  })
  expect_equal(results[[2L]], results[[1L]], tolerance = 1e-4)
  expect_equal(results[[3L]], results[[1L]], tolerance = 1e-4)
  expect_identical(insight::find_statistic(fit), insight::find_statistic(reference))
})

test_that("marginaleffects compares a conditional fit's log odds, and refuses its probabilities", {
  fit <- fastglm_conditional(case ~ induced + spontaneous + strata(stratum), infert)
  for (model in list(fit, slim(fit))) {
    table <- marginaleffects::avg_comparisons(model, newdata = infert)
    expect_equal(table$estimate, unname(coef(fit)))
    expect_equal(table$std.error, unname(sqrt(diag(vcov(fit)))), tolerance = 1e-4)
    expect_equal(c(marginaleffects::hypotheses(model)$std.error), table$std.error, tolerance = 1e-4)
  }
  expect_equal(marginaleffects::predictions(fit)$estimate, unname(fitted(fit)))
  expect_error(marginaleffects::avg_slopes(fit, type = "expected"), "no conditional probability")
})
