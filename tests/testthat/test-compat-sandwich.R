pairs <- model_pairs()

test_that("sandwich's covariances are those of glm's fit", {
  need("sandwich")
  for (fits in pairs[names(pairs) != "zeroed"]) {
    for (type in c("const", "HC0", "HC1", "HC2", "HC3", "HC4", "HC4m", "HC5")) {
      expect_same_result(fits, function(m) sandwich::vcovHC(m, type))
    }
    expect_same_result(fits, function(m) {
      sandwich::vcovHC(m, omega = function(r, h, df) r^2 * h / df, sandwich = FALSE)
    })
    expect_same_result(fits, function(m) {
      list(sandwich::estfun(m), sandwich::bread(m), sandwich::sandwich(m), sandwich::vcovOPG(m))
    })
    groups <- rep_len(1:9, nobs(fits$fit))
    expect_same_result(fits, function(m) sandwich::vcovCL(m, groups))
  }
  expect_same_result(pairs$zeroed, function(m) sandwich::vcovHC(m, "HC0"))
  expect_same_result(pairs$logit, function(m) {
    list(sandwich::NeweyWest(m), sandwich::vcovBS(m, R = 5))
  })
})

test_that("clustering on the engine is vcovCL's", {
  need("sandwich")
  d <- mixed_data()
  d$x[c(2, 9)] <- NA
  fits <- fit_both(quote(glm(size ~ x + h, Gamma("log"), d, subset = z > -1.5)))
  for (cluster in list(~g, ~ g + k, ~ g + k + w, d$k[d$z > -1.5])) {
    for (type in c("HC0", "HC1")) {
      expect_close(
        sandwich::vcovHC(fits$fit, type, cluster = cluster),
        sandwich::vcovCL(fits$reference, cluster, type), 1e-6
      )
    }
  }
  shuffled <- fit_both(quote(glm(carb ~ wt, poisson, mtcars, subset = c(32:2, 5))))
  expect_close(
    sandwich::vcovHC(shuffled$fit, cluster = ~cyl),
    sandwich::vcovCL(shuffled$reference, mtcars$cyl[c(32:2, 5)])
  )
  expect_input_error(sandwich::vcovHC(fits$fit, cluster = 1:3), "`cluster`")
})

test_that("vcovCL's adjustments are obeyed, and a formula gives what its vector gives", {
  need("sandwich")
  d <- mixed_data(60)
  d$x[d$g == "c"] <- NA
  fits <- fit_both(quote(glm(size ~ x + h + z + factor(k), Gamma("log"), d)))
  choices <- expand.grid(
    cadjust = c(TRUE, FALSE), multi0 = c(TRUE, FALSE), fix = c(TRUE, FALSE),
    sandwich = c(TRUE, FALSE), type = c("HC0", "HC1"), stringsAsFactors = FALSE
  )
  for (names in list("g", c("g", "w"), c("g", "w", "binary"))) {
    # With one way and `multi0`, sandwich leaves out both corrections.
    for (k in seq_len(nrow(choices))) {
      run <- function(f, fit, cluster) do.call(f, c(list(fit, cluster = cluster), choices[k, ]))
      expected <- run(sandwich::vcovCL, fits$reference, d[names])
      expect_equal(run(sandwich::vcovHC, fits$fit, reformulate(names)), expected, tolerance = 1e-6)
      expect_equal(run(sandwich::vcovHC, fits$fit, d[names]), expected, tolerance = 1e-6)
    }
  }
  local_cluster <- function(fit, own) sandwich::vcovHC(fit, cluster = ~own)
  expect_close(local_cluster(fits$fit, d$g), sandwich::vcovCL(fits$reference, d$g), 1e-6)
  expect_input_error(sandwich::vcovHC(fits$fit, omega = 1, cluster = ~g), "`omega`")
  expect_warning(sandwich::vcovHC(fits$fit, cadjust = FALSE), "only with `cluster`")
})
