test_that("the engine predicts as the engine glm does, with case weights too", {
  d <- transform(mixed_data(), outcome = factor(binary, labels = c("no", "yes")))
  cases <- list(
    list(parsnip::linear_reg(), size ~ x + g, c("numeric", "conf_int", "raw")),
    list(parsnip::logistic_reg(), outcome ~ x + g, c("class", "prob", "conf_int", "raw"))
  )
  for (case in cases) {
    for (weights in list(NULL, hardhat::frequency_weights(d$w))) {
      results <- lapply(c("fastirls", "glm"), function(engine) {
        spec <- parsnip::set_engine(case[[1L]], engine)
        fit <- parsnip::fit(spec, case[[2L]], d, case_weights = weights)
        expect_identical(inherits(fit$fit, "fastirls"), engine == "fastirls")
        c(
          lapply(case[[3L]], function(type) lapply(predict(fit, d[1:9, ], type), unname)),
          list(
            broom::tidy(fit),
            predict(parsnip::fit_xy(spec, d[c("x", "z")], model.frame(case[[2L]], d)[[1L]]), d)
          )
        )
      })
      expect_equal(results[[1L]], results[[2L]], tolerance = 1e-7)
    }
  }
})

test_that("it fits Poisson models, and passes its arguments on", {
  d <- transform(mixed_data(), outcome = factor(binary))
  counts <- parsnip::fit(parsnip::poisson_reg(engine = "fastirls"), count ~ x + g, d)
  expect_equal(unname(predict(counts, d)$.pred), unname(fitted(glm(count ~ x + g, poisson, d))))
  spec <- parsnip::set_engine(
    parsnip::logistic_reg(), "fastirls",
    family = stats::binomial("probit"), firth = TRUE
  )
  expect_identical(
    coef(parsnip::fit(spec, outcome ~ x, d)$fit),
    coef(fastglm(outcome ~ x, binomial("probit"), d, firth = TRUE))
  )
})

test_that("it is there whichever package is loaded first", {
  for (order in list(c("parsnip", "fastirls"), c("fastirls", "parsnip"))) {
    engines <- in_new_process(function(order) {
      lapply(order, loadNamespace)
      parsnip::show_engines("poisson_reg")$engine
    }, order)
    expect_identical(sum(engines == "fastirls"), 1L)
  }
})

test_that("with a penalty it predicts as the engine glmnet does", {
  d <- transform(mixed_data(), outcome = factor(binary, labels = c("no", "yes")))
  cases <- list(
    list(parsnip::linear_reg(penalty = 0.01, mixture = 0.5), size ~ x + z + g, "numeric"),
    list(parsnip::logistic_reg(penalty = 0.01), outcome ~ x + z + g, "prob")
  )
  for (case in cases) {
    specs <- list(
      parsnip::set_engine(case[[1L]], "fastirls"),
      parsnip::set_engine(case[[1L]], "glmnet", path_values = 0.01, control = list(thresh = 1e-16))
    )
    fits <- lapply(
      specs, parsnip::fit, case[[2L]], d, case_weights = hardhat::frequency_weights(d$w)
    )
    results <- lapply(fits, function(fit) lapply(predict(fit, d[1:9, ], case[[3L]]), unname))
    expect_equal(results[[1L]], results[[2L]], tolerance = 1e-6)
    expect_identical(nrow(predict(fits[[1L]], d[1L, ])), 1L)
    expect_identical(unique(broom::tidy(fits[[1L]])$lambda), 0.01)
    expect_error(predict(fits[[1L]], d, "conf_int"), "no standard errors")
  }
  spec <- parsnip::linear_reg(mixture = 0.5, engine = "fastirls")
  expect_error(parsnip::fit(spec, size ~ x, d), "`penalty` must be one number")
})
