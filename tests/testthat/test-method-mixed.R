test_that("the accessors have lme4's values, names and shapes", {
  need("lme4")
  d <- transform(crossed_rows(), twice = 2 * x)
  d$x[[3L]] <- NA
  pairs <- suppressMessages(list(
    list(
      fastglm_mixed(z ~ x + twice + (x | g) + (1 | h), d, weights = w, na.action = na.exclude),
      lme4::lmer(z ~ x + twice + (x | g) + (1 | h), d, weights = w, na.action = na.exclude)
    ),
    list(
      fastglm_mixed(z ~ f + (x || g), d, REML = FALSE),
      lme4::lmer(z ~ f + (x || g), d, REML = FALSE)
    ),
    list(
      fastglm_mixed(cbind(wins, 5 - wins) ~ x + offset(o) + (1 | g / f), d, binomial),
      lme4::glmer(cbind(wins, 5 - wins) ~ x + offset(o) + (1 | g / f), d, binomial)
    )
  ))
  readers <- list(
    fixef, coef, sigma, AIC, BIC, nobs, df.residual, fitted, residuals, lme4::ngrps, lme4::isREML,
    function(m) unclass(ranef(m)), function(m) as.data.frame(ranef(m)),
    function(m) unclass(VarCorr(m)), function(m) as.data.frame(VarCorr(m)),
    function(m) as.data.frame(VarCorr(m), order = "lower.tri"),
    function(m) suppressWarnings(deviance(m)), function(m) model.matrix(m)[, ],
    function(m) residuals(m, "pearson", scaled = TRUE), function(m) residuals(m, "working"),
    function(m) c(na.omit(weights(m))), function(m) fixef(m, add.dropped = TRUE),
    function(m) labels(terms(m)), function(m) dimnames(coef(summary(m)))
  )
  for (pair in pairs) {
    for (f in readers) expect_like_peer(f, pair[[1L]], pair[[2L]], 3e-3)
  }
  for (pair in pairs[1:2]) {
    for (f in list(hatvalues, cooks.distance, function(m) as.matrix(vcov(m)))) {
      expect_like_peer(f, pair[[1L]], pair[[2L]], ignore_attr = TRUE)
    }
  }
  expect_input_error(hatvalues(pairs[[3L]][[1L]]), "Only a linear")
  fit <- pairs[[1L]][[1L]]
  expect_output(print(summary(fit)), "REML criterion.*Corr.*g, 15; h, 12.*t value.*`twice`")
  expect_output(print(pairs[[3L]][[1L]]), "Laplace.*AIC.*f:g")
  withr::local_pdf(NULL)
  expect_identical(plot(ranef(fit), main = "Effects"), ranef(fit))
  expect_identical(plot(fit, xlab = "Mean"), fit)
  expect_identical(list(fixef, ranef, VarCorr), list(nlme::fixef, lme4::ranef, lme4::VarCorr))
})

test_that("predictions and their errors are glmmTMB's, at new levels and pairs too", {
  need("glmmTMB", "MASS")
  d <- crossed_rows()
  formula <- spread ~ poly(x, 2) + f + offset(o) + (x | g) + (1 | h)
  fit <- fastglm_mixed(formula, d, "negbin")
  peer <- glmmTMB::glmmTMB(formula, d, glmmTMB::nbinom2)
  new <- transform(d[1:40, ], g = replace(as.character(g), 1:3, "?"), h = replace(rev(h), 3:5, "?"))
  expect_like_peer(sigma, fit, peer)
  expect_like_peer(ignore_attr = TRUE, fit = fit, peer = peer, f = function(m) {
    predict(m, new, type = "response", se.fit = TRUE, allow.new.levels = TRUE)
  })
  expect_equal(
    predict(fit, d[c("x", "f", "o")], re.form = NA, se.fit = TRUE),
    predict(peer, re.form = NA, se.fit = TRUE), tolerance = 1e-3, ignore_attr = TRUE
  )
  expect_input_error(predict(fit, new), "`g` has a new level in row 1 .*allow.new.levels")
  expect_message(found <- predict(fit, new, new_levels = "na"), "5 rows.*3 in `g`, 3 in `h`")
  expect_identical(unname(which(is.na(found))), 1:5)
  expect_equal(
    suppressMessages(predict(fit, new, new_levels = "average")),
    predict(fit, new, allow.new.levels = TRUE)
  )
  new$f <- replace(as.character(new$f), 5:6, "q")
  averaged <- function(m, rows) {
    suppressMessages(predict(m, rows, se.fit = TRUE, new_levels = "average"))
  }
  expect_equal(averaged(slim(fit), new), averaged(fit, new))
  expect_equal(averaged(fit, chunks_of(new, 3)), averaged(fit, new))
})

test_that("re.form chooses terms and columns", {
  need("lme4")
  d <- crossed_rows()
  formula <- z ~ x + (x | g) + (0 + f | h)
  fit <- suppressMessages(fastglm_mixed(formula, d, offset = o))
  effects <- ranef(fit)
  fixed <- fixef(fit)[[1L]] + fixef(fit)[[2L]] * d$x + d$o
  by_g <- effects$g[as.character(d$g), ]
  by_h <- as.matrix(effects$h)[cbind(d$h, paste0("f", d$f))]
  expect_predicted <- function(expected, ...) expect_equal(unname(predict(fit, ...)), expected)
  expect_predicted(fixed, re.form = ~0)
  expect_predicted(fixed + by_g[[1L]], d[c("x", "o", "g")], re.form = ~ (1 | g))
  expect_predicted(fixed + by_g$x * d$x + by_h, d, re.form = ~ (0 + x | g) + (f - 1 | h))
  expect_predicted(unname(predict(fit)) - fixed, random.only = TRUE)
  expect_input_error(predict(fit, re.form = ~ (x | h)), "which the model lacks")
  expect_input_error(predict(fit, re.form = ~x), "`re.form` must be")
  d$g[[2L]] <- NA
  expect_identical(unname(which(is.na(predict(fit, d)))), 2L)
  expect_length(predict(fit, d, na.action = na.omit), nrow(d) - 1L)
})

test_that("a fit to a source, or a slim one, reads as one in memory", {
  need("statmod")
  d <- transform(crossed_rows(), twice = 2 * x)
  formula <- amount ~ x + twice + f + offset(o) + (1 | h)
  fit <- fastglm_mixed(formula, d, "tweedie")
  for (other in list(slim(fit), fastglm_mixed(formula, chunks_of(d, 3), "tweedie"))) {
    for (f in list(ranef, VarCorr, relativities, deviance, \(m) predict(m, d, se.fit = TRUE))) {
      expect_like_peer(f, other, fit, 1e-5)
    }
    expect_input_error(residuals(other), "needs the rows")
  }
  expect_equal(deviance(fit), sum(residuals(fit)^2))
  expect_warning(predict(fit, transform(d, twice = 0)), "non-estim")
  expect_lt(length(serialize(slim(fit), NULL)), length(serialize(fit, NULL)) / 2)
})

test_that("relativities are credibility estimates", {
  d <- crossed_rows()
  fit <- fastglm_mixed(z ~ (1 | h), d, weights = w)
  table <- relativities(fit, level = 0.9)
  variance <- c(VarCorr(fit)$h)
  weight <- c(rowsum(d$w, d$h))
  credibility <- weight / (weight + sigma(fit)^2 / variance)
  expect_equal(table$weight, weight)
  expect_equal(table$estimate, credibility * (c(rowsum(d$w * d$z, d$h)) / weight - fixef(fit)))
  expect_equal(table$conf.high - table$estimate, qnorm(0.95) * sqrt(variance * (1 - credibility)))
  counts <- fastglm_mixed(count ~ f + offset(o) + (1 | h) + (x | g), d, poisson)
  table <- relativities(counts)
  expect_identical(unique(table$term), c("f", "g", "x | g", "h"))
  expect_equal(table$estimate[1:3], exp(c(0, unname(fixef(counts)[2:3]))))
  expect_equal(table$weight[table$term == "h"], c(rowsum(exp(d$o), d$h)))
})

test_that("simulated responses have the model's moments and the response's form", {
  need("MASS", "statmod")
  d <- crossed_rows()
  fit <- fastglm_mixed(z ~ x + (x | g) + (1 | h), d, weights = w)
  rows <- data.frame(x = c(2, -1, 0), g = c("u", "u", "v"), h = c("A", "B", "A"), w = c(1, 4, 2))
  z <- cbind(1, rows$x)
  covariance <- z %*% VarCorr(fit)$g %*% t(z) * outer(rows$g, rows$g, "==") +
    diag(sigma(fit)^2 / rows$w)
  draws <- t(simulate(fit, 4000, 1, newdata = rows, re.form = ~ (1 | h)))
  expect_equal(unname(cov(draws)), covariance, tolerance = 0.07)
  expect_equal(colMeans(draws), predict(fit, rows, ~ (1 | h)), tolerance = 0.05)
  expect_identical(simulate(fit, 2, 3), simulate(fit, 2, 3))
  families <- list(
    count = poisson(), spread = "negbin", size = Gamma("log"), size = inverse.gaussian("log"),
    amount = "tweedie"
  )
  for (k in seq_along(families)) {
    fit <- fastglm_mixed(reformulate("x + (1 | g)", names(families)[[k]]), d, families[[k]])
    draws <- as.matrix(simulate(fit, 200, k, use.u = TRUE))
    variances <- summary(fit)$dispersion * family(fit)$variance(fitted(fit))
    pearson <- (draws - fitted(fit)) / sqrt(variances)
    expect_lt(max(abs(c(mean(pearson), var(c(pearson)) - 1))), 0.08)
  }
  d$x[[2L]] <- NA
  fit <- fastglm_mixed(cbind(wins, 5 - wins) ~ x + (1 | g), d, binomial, na.action = na.exclude)
  expect_equal(unname(rowSums(simulate(fit)$sim_1)), replace(rep(5, nrow(d)), 2L, NA))
  expect_equal(unname(rowSums(simulate(fit, newdata = d[3:4, ], weights = 8:9)$sim_1)), 8:9)
  fit <- fastglm_mixed(factor(wins > 2) ~ x + (1 | g), d, binomial, nAGQ = 5)
  expect_identical(levels(simulate(fit)$sim_1), c("FALSE", "TRUE"))
})

test_that("a linear model has lmer's other likelihood, and its studentised residuals", {
  need("lme4")
  d <- crossed_rows()
  formula <- z ~ x + I(2 * x) + f + (x | g)
  for (restricted in c(TRUE, FALSE)) {
    fit <- fastglm_mixed(formula, d, weights = w, REML = restricted)
    peer <- suppressMessages(lme4::lmer(formula, d, weights = w, REML = restricted))
    expect_like_peer(\(m) c(logLik(m, REML = !restricted)), slim(fit), peer, 1e-6)
    expect_like_peer(\(m) deviance(m, REML = FALSE), fit, peer, 1e-6)
    expect_like_peer(rstudent, fit, peer)
  }
})

test_that("new data keep their excluded rows, and may have none", {
  d <- crossed_rows()
  fit <- fastglm_mixed(count ~ x + (1 | g), d, poisson)
  d$x[[2L]] <- NA
  expect_equal(predict(fit, d, na.action = na.exclude), replace(predict(fit), 2L, NA))
  expect_identical(dim(simulate(fit, 2, newdata = d[0L, ])), c(0L, 2L))
})
