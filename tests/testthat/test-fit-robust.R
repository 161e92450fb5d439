robust_references <- function(reference, d) {
  c(
    lapply(setNames(nm = robust_types), function(type) sandwich::vcovHC(reference, type)),
    list(
      `~firm` = sandwich::vcovCL(reference, d$firm),
      `~person + year` = sandwich::vcovCL(reference, d[c("person", "year")]),
      `~firm:year` = sandwich::vcovCL(reference, paste(d$firm, d$year)),
      `~person + firm + g` = sandwich::vcovCL(reference, d[c("person", "firm", "g")])
    )
  )
}

test_that("`vcov` gives sandwich's numbers, with absorbed factors or without", {
  need("sandwich", "MASS")
  d <- panel_data()
  d$x[c(2L, 9L)] <- NA
  complete <- d[!is.na(d$x) & d$z > 0.05, ]
  tight <- glm.control(1e-13, 100)
  calls <- alist(
    fastglm(count ~ x + I(2 * x) + z, poisson, d, w, z > 0.05),
    fastglm(size ~ x + z, Gamma("log"), d, subset = z > 0.05, na.action = na.exclude),
    fastglm(cbind(hits, 20 - hits) ~ x + z, binomial, d, subset = z > 0.05, model = FALSE),
    fastglm_nb(spread ~ x + z, d, subset = z > 0.05, control = tight)
  )
  own <- c("x", "z")
  for (call in calls) {
    call <- match.call(eval(call[[1L]]), call)
    for (absorb in list(NULL, ~person, ~ person + firm + year)) {
      call$absorb <- absorb
      plain <- call[!names(call) %in% c("na.action", "model")]
      fitter <- if (call[[1L]] == "fastglm") quote(glm) else quote(MASS::glm.nb)
      reference <- if (is.null(absorb)) {
        plain[[1L]] <- fitter
        eval(plain)
      } else {
        with_dummies(plain, fitter = fitter)$reference
      }
      expected <- robust_references(reference, complete)
      for (name in names(expected)) {
        asked <- call
        asked$vcov <- if (name %in% robust_types) name else as.formula(name)
        fit <- suppressWarnings(eval(asked))
        expect_close(vcov(fit)[own, own], expected[[name]][own, own], 1e-6, deparse1(asked))
      }
    }
  }
})

test_that("all Wald inference uses the fit's covariance, and the summary names it", {
  need("sandwich", "lmtest", "broom", "emmeans")
  d <- panel_data()
  fit <- fastglm(size ~ x + g, Gamma("log"), d, vcov = ~person)
  reference <- glm(size ~ x + g, Gamma("log"), d)
  v <- sandwich::vcovCL(reference, d$person)
  expect_close(coef(summary(fit)), lmtest::coeftest(reference, v)[, ])
  expect_close(confint(fit, level = 0.9), lmtest::coefci(reference, level = 0.9, vcov. = v))
  expect_close(broom::tidy(fit, conf.int = TRUE)$conf.low, unname(confint(fit)[, 1L]))
  x <- model.matrix(reference)
  errors <- sqrt(rowSums(x %*% v * x))
  expect_close(predict(slim(fit), d, se.fit = TRUE)$se.fit, errors)
  expect_close(predict(fit, type = "response", se.fit = TRUE)$se.fit, errors * fitted(fit))
  expect_close(
    predict(fit, type = "terms", se.fit = TRUE)$se.fit[, "x"],
    abs(x[, "x"] - mean(d$x)) * sqrt(v[2L, 2L])
  )
  expect_close(
    summary(emmeans::emmeans(fit, ~g))$SE, summary(emmeans::emmeans(reference, ~g, vcov. = v))$SE
  )
  expect_output(print(summary(fit)), "clustered by person \\(40 clusters\\)")
  expect_output(print(summary(update(fit, vcov = "HC2"))), "robust \\(HC2\\)")
  expect_close(vcov(fit, information = "expected"), vcov(reference))
  expect_close(vcov(fit, dispersion = 2), vcov(reference, dispersion = 2))
  for (test in alist(
    anova(update(fit, . ~ x), fit), drop1(fit, test = "Chisq"), profile(fit), as_glm(fit),
    lmtest::lrtest(update(fit, . ~ x), fit)
  )) {
    expect_warning(eval(test), "assumes the model's variance")
  }
})

test_that("rows without weight, and rows set aside, do not count", {
  d <- panel_data()
  d$w[d$person == 7 | d$z < 0.1] <- 0L
  d$count[d$person == 14] <- 0L
  for (vcov in list("HC1", "HC3", ~person, ~ factor(person) + year)) {
    for (absorb in list(NULL, ~person)) {
      fit <- function(data) {
        suppressMessages(fastglm(count ~ x, poisson, data, w, absorb = absorb, vcov = vcov))
      }
      kept <- d$w > 0 & (is.null(absorb) | d$person != 14)
      expect_close(stats::vcov(fit(d)), stats::vcov(fit(d[kept, ])))
    }
  }
})

test_that("groups follow a random subset, and are found where their formula was made", {
  withr::local_seed(85)
  d <- panel_data()
  formula <- count ~ x
  expected <- vcov(fastglm(formula, poisson, d, absorb = ~person, vcov = ~firm))
  expect_close(
    vcov(fastglm(formula, poisson, d, subset = sample(nrow(d)), absorb = ~person, vcov = ~firm)),
    expected
  )
  who <- where <- d$g
  elsewhere <- function(who, where) fastglm(formula, poisson, d, absorb = ~who, vcov = ~where)
  expect_close(vcov(elsewhere(as.difftime(d$person %/% 7L, units = "days"), d$firm)), expected)
  need("bit64")
  large <- bit64::as.integer64(2)^60L + bit64::as.integer64(d$person)
  expect_close(vcov(elsewhere(large, d$firm)), expected)
})

test_that("a bad `vcov` is a clear error", {
  d <- panel_data()
  fit <- function(vcov, ...) fastglm(count ~ x, poisson, d, vcov = vcov, ...)
  for (bad in list("HC4", "cluster", 1, d$firm, count ~ firm, ~1)) {
    expect_input_error(fit(bad), "`vcov` must be")
  }
  expect_input_error(fit(~nobody), "nobody")
  expect_input_error(fastglm(count ~ x, poisson, d, subset = g == "a", vcov = ~g), "one cluster")
  d$firm[[5L]] <- NA
  expect_input_error(fit(~firm), paste("`firm` is NA in row", rownames(d)[[5L]]))
  d$x[[5L]] <- NA
  expect_s3_class(fit(~firm), "fastirls")
})
