# Other packages look for a model's data in the global environment.
local_peers <- function(env = parent.frame()) {
  assign("crossed", crossed_rows(), globalenv())
  withr::defer(rm("crossed", envir = globalenv()), env)
  evalq(envir = globalenv(), list(
    list(
      fastirls::fastglm_mixed(z ~ x * f + (x | g), crossed),
      lme4::lmer(z ~ x * f + (x | g), crossed)
    ),
    list(
      fastirls::fastglm_mixed(count ~ x + f + offset(o) + (1 | g), crossed, poisson),
      lme4::glmer(
        count ~ x + f + offset(o) + (1 | g), crossed, poisson, lme4::glmerControl(tolPwrss = 1e-12)
      )
    )
  ))
}

test_that("other packages give what they give for lme4's fits", {
  need("lme4", "broom.mixed", "emmeans", "car", "multcomp", "performance")
  readers <- list(
    function(m) broom.mixed::tidy(m, conf.int = TRUE), function(m) broom.mixed::glance(m),
    function(m) broom.mixed::tidy(m, "fixed", conf.int = TRUE, exponentiate = TRUE),
    function(m) broom.mixed::tidy(m, "ran_vals", conf.int = TRUE),
    function(m) broom.mixed::tidy(m, "ran_coefs"),
    function(m) broom.mixed::augment(m)[c(".fitted", ".resid", ".fixed", ".mu")],
    function(m) summary(emmeans::emmeans(m, ~f, type = "response", lmer.df = "asymptotic"))[2:6],
    function(m) car::vif(m), function(m) car::linearHypothesis(m, "fb = fc"),
    function(m) vcov(multcomp::glht(m, multcomp::mcp(f = "Tukey"))),
    function(m) unlist(performance::icc(m)), function(m) unlist(performance::r2(m)),
    function(m) performance::check_singularity(m),
    function(m) performance::model_performance(m, c("AIC", "BIC", "R2", "ICC", "RMSE"))
  )
  for (pair in local_peers()) {
    for (f in readers) {
      values <- function(m) lapply(suppressWarnings(suppressMessages(f(m))), as.vector)
      expect_like_peer(values, pair[[1L]], pair[[2L]], 5e-3)
    }
  }
})

test_that("insight and performance tell a restricted likelihood from a full one", {
  need("lme4", "insight", "performance")
  readers <- list(
    insight::get_loglikelihood, function(m) insight::get_loglikelihood(m, REML = TRUE),
    performance::performance_aic, function(m) performance::performance_aic(m, estimator = "ML"),
    performance::performance_aicc, insight::get_df, function(m) insight::get_df(m, "wald"),
    insight::get_deviance
  )
  pairs <- local_peers()
  for (pair in pairs) {
    for (f in readers) expect_like_peer(\(m) as.vector(f(m)), pair[[1L]], pair[[2L]], 1e-5)
  }
  for (f in c(insight::get_statistic, \(m) as.vector(performance::check_normality(m)))) {
    expect_like_peer(f, pairs[[1L]][[1L]], pairs[[1L]][[2L]])
  }
})

# glmer's covariance is too rough for p-values.
test_that("car's tests are those of lmer and glmmTMB", {
  need("lme4", "glmmTMB", "car")
  pairs <- local_peers()
  pairs[[2L]][[2L]] <- glmmTMB::glmmTMB(formula(pairs[[2L]][[1L]]), crossed, poisson)
  aliased <- z ~ x + I(2 * x) + f * o + x:o + I(2 * x):o + (1 | g)
  pairs[[3L]] <- suppressMessages(lapply(c(fastglm_mixed, lme4::lmer), \(f) f(aliased, crossed)))
  for (pair in pairs) {
    for (type in 2:3) expect_like_peer(\(m) car::Anova(m, type = type), pair[[1L]], pair[[2L]])
  }
  expect_input_error(car::Anova(pairs[[1L]][[1L]], test.statistic = "F"), "as_mermod")
})

test_that("emmeans knows offsets, aliased cells, slim fits and sources", {
  need("emmeans")
  d <- transform(crossed_rows(), k = factor(w > 1))
  d <- d[d$f != "c" | d$k == "TRUE", ]
  means <- function(m, ...) summary(emmeans::emmeans(m, ~ f * k, ...))$emmean
  fit <- fastglm_mixed(count ~ f * k + (1 | g), d, poisson, offset = o)
  cells <- expand.grid(f = levels(d$f), k = levels(d$k), o = 0)
  expected <- replace(as.vector(suppressWarnings(predict(fit, cells, NA))), 3L, NA)
  expect_equal(means(fit), expected + mean(d$o))
  expect_equal(means(slim(fit), data = d), expected + mean(d$o))
  stored <- fastglm_mixed(count ~ f * k + (1 | g), chunks_of(d, 2), poisson, offset = o)
  expect_equal(suppressMessages(means(stored)), expected, tolerance = 1e-5)
})

test_that("tidy() puts each profile interval beside its own variance", {
  need("generics")
  fit <- fastglm_mixed(z ~ x + (x | g), crossed_rows(), REML = FALSE)
  table <- generics::tidy(fit, "ran_pars", conf.int = TRUE, conf.method = "profile")
  names <- c("sd_(Intercept)|g", "cor_x.(Intercept)|g", "sd_x|g", "sigma")
  limits <- confint(fit, names, oldNames = FALSE, quiet = TRUE)
  terms <- c("sd__(Intercept)", "cor__(Intercept).x", "sd__x", "sd__Observation")
  expect_equal(cbind(table$conf.low, table$conf.high)[match(terms, table$term), ], unname(limits))
})

test_that("mice pools mixed models", {
  need("mice", "lme4", "broom.mixed")
  d <- crossed_rows()[c("z", "x", "o", "g")]
  d$x[1:20] <- NA
  imputed <- mice::mice(d, m = 3, maxit = 1, printFlag = FALSE, seed = 1)
  expect_like_peer(
    function(fits) summary(mice::pool(fits)),
    with(imputed, fastirls::fastglm_mixed(z ~ x + (1 | g))),
    with(imputed, lme4::lmer(z ~ x + (1 | g)))
  )
})
