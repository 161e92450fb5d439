pairs <- model_pairs()

test_that("every influence measure is glm's", {
  for (fits in pairs) {
    suppressWarnings({
      expect_same_result(fits, function(m) {
        list(hatvalues(m), rstandard(m), rstandard(m, type = "pearson"), rstudent(m))
      })
      expect_same_result(fits, function(m) {
        list(influence(m), influence(m, do.coef = FALSE)[c("hat", "sigma")], cooks.distance(m))
      })
      expect_same_result(fits, function(m) {
        list(dfbeta(m), dfbetas(m), lm.influence(m), dffits(m), covratio(m))
      })
      expect_same_result(fits, function(m) influence.measures(m)[c("infmat", "is.inf")])
    })
  }
})

test_that("so are those of rows left out, of an empty model, and of a fixed dispersion", {
  d <- transform(airquality, o = log(40))
  fixed <- Gamma("log")
  fixed$dispersion <- 0.3
  calls <- alist(
    glm(Ozone ~ Temp, poisson, d, na.action = na.exclude), glm(Ozone ~ 0 + offset(o), poisson, d),
    glm(Ozone ~ Temp, fixed, d)
  )
  for (call in calls) {
    fits <- fit_both(call)
    expect_same_result(fits, function(m) influence(m, do.coef = m$rank > 0)[c("hat", "sigma")])
    expect_named(influence(fits$fit), names(influence(fits$reference)))
    if (fits$fit$rank > 0) expect_same_result(fits, function(m) list(dfbetas(m), dffits(m)))
  }
})

test_that("a row that is fitted perfectly has a leverage of exactly 1", {
  d <- transform(mixed_data(40), alone = seq_len(40) == 3)
  fit <- fastglm(size ~ x + alone, Gamma, d)
  expect_identical(hatvalues(fit)[[3L]], 1)
  expect_true(is.nan(rstandard(fit)[[3L]]))
})

test_that("the diagnostic plots draw what glm's draw", {
  drawn <- function(code) {
    grDevices::pdf(NULL)
    on.exit(grDevices::dev.off())
    grDevices::dev.control("enable")
    graphics::par(mfrow = c(3, 3))
    force(code)
    calls <- lapply(grDevices::recordPlot()[[1L]], function(item) as.list(item[[2L]])[-1L])
    rapply(calls, unname, "numeric", how = "unlist")
  }
  for (fits in pairs[1:5]) {
    expect_gt(length(drawn(plot(fits$fit, which = 1))), nobs(fits$fit))
    expect_same_result(fits, function(m) drawn(plot(m, which = 1:6, sub.caption = "")))
  }
  for (fits in pairs[c("logit", "rates")]) {
    expect_same_result(fits, function(m) drawn(termplot(m, se = TRUE, partial.resid = TRUE)))
  }
})
