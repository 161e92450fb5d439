test_that("marginaleffects gives what it gives for the references", {
  env <- environment()
  fits <- outcome_fits(env)
  references <- list(
    nnet::multinom(grade ~ x + z + h, d, w, reltol = 1e-16, trace = FALSE),
    MASS::polr(grade ~ x + z + h, d, w, Hess = TRUE, control = list(reltol = 1e-16)),
    pscl::hurdle(zeros ~ x + z + h | z + h, d, weights = w, dist = "negbin", reltol = 1e-16),
    pscl::zeroinfl(zeros ~ x + z + h | z + h, d, dist = "negbin", reltol = 1e-16),
    glm(cost ~ x + z + h, statmod::tweedie(fits$tweedie$power, 0), d, w, epsilon = 1e-14)
  )
  types <- c("probs", "probs", "zero", "count", "link")
  for (k in seq_along(fits)) {
    results <- lapply(list(fits[[k]], references[[k]]), function(fit) {
      tables <- suppressWarnings(list(
        marginaleffects::avg_slopes(fit), marginaleffects::avg_predictions(fit, by = "h"),
        marginaleffects::predictions(fit, newdata = d[1L, ], type = types[[k]])
      ))
      lapply(tables, function(table) c(table$estimate, table$std.error))
    })
    expect_equal(results[[1L]], results[[2L]], tolerance = 1e-3, label = names(fits)[[k]])
  }
})

test_that("insight names each model's statistic as it does the reference's", {
  expect_identical(
    insight::find_statistic(fastglm_hurdle(art ~ fem, pscl::bioChemists)),
    insight::find_statistic(pscl::hurdle(art ~ fem, pscl::bioChemists))
  )
  expect_identical(
    insight::find_statistic(fastglm_ordinal(tension ~ breaks, warpbreaks)),
    insight::find_statistic(MASS::polr(tension ~ breaks, warpbreaks))
  )
})
