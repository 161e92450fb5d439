source(file.path("..", "testthat", "helper-mixed-methods.R"), TRUE)
assign("crossed", crossed_rows(), globalenv())

test_that("reporting packages give what they give for lme4's fits", {
  withr::local_options(marginaleffects_safe = FALSE)
  peers <- evalq(envir = globalenv(), list(
    list(fastglm_mixed(z ~ x * f + (x | g), crossed), lme4::lmer(z ~ x * f + (x | g), crossed)),
    list(
      fastglm_mixed(count ~ x + f + offset(o) + (1 | g), crossed, poisson),
      lme4::glmer(
        count ~ x + f + offset(o) + (1 | g), crossed, poisson, lme4::glmerControl(tolPwrss = 1e-12)
      )
    )
  ))
  errors <- c("estimate", "std.error")
  readers <- list(
    function(m) marginaleffects::avg_slopes(m)[errors], lme4::isSingular,
    function(m) marginaleffects::avg_predictions(m, by = "f", re.form = NA)[errors],
    function(m) parameters::model_parameters(m, ci_random = FALSE)[c("Coefficient", "SE", "p")],
    function(m) modelsummary::get_gof(m), function(m) performance::model_performance(m),
    function(m) DHARMa::simulateResiduals(m, 20)$fittedPredictedResponse
  )
  for (pair in peers) {
    for (f in readers) {
      values <- function(m) lapply(suppressWarnings(suppressMessages(f(m))), as.vector)
      expect_like_peer(values, pair[[1L]], pair[[2L]], 5e-3)
    }
  }
})

test_that("a negative binomial or Tweedie fit has glmmTMB's R-squared", {
  peers <- suppressWarnings(evalq(envir = globalenv(), list(
    list(
      fastglm_mixed(spread ~ x + (1 | g), crossed, "negbin"),
      glmmTMB::glmmTMB(spread ~ x + (1 | g), crossed, glmmTMB::nbinom2)
    ),
    list(
      fastglm_mixed(amount ~ x + (1 | g), crossed, "tweedie"),
      glmmTMB::glmmTMB(amount ~ x + (1 | g), crossed, glmmTMB::tweedie)
    )
  )))
  for (pair in peers) expect_like_peer(\(m) unlist(performance::r2(m)), pair[[1L]], pair[[2L]])
})

test_that("ggeffects predicts for a typical level, or for chosen ones", {
  pair <- suppressWarnings(evalq(envir = globalenv(), list(
    fastglm_mixed(count ~ x + f + (1 | g), crossed, poisson),
    glmmTMB::glmmTMB(count ~ x + f + (1 | g), crossed, poisson)
  )))
  table <- function(m, ...) as.data.frame(ggeffects::ggpredict(m, ..., verbose = FALSE))[2:5]
  expect_like_peer(\(m) table(m, "f"), pair[[1L]], pair[[2L]])
  expect_like_peer(\(m) table(m, c("f", "g [2, 5]"), type = "random"), pair[[1L]], pair[[2L]])
})
