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

penalised_cases <- function(...) {
  list(
    list(parsnip::linear_reg(...), size ~ x + z + h, "numeric"),
    list(parsnip::logistic_reg(...), outcome ~ x + z + h, c("class", "prob")),
    list(parsnip::multinom_reg(...), g ~ x + z + size, c("class", "prob"))
  )
}

# glmnet's engine is exact only at the values of its path.
both_engines <- function(spec) {
  list(
    parsnip::set_engine(spec, "fastirls"),
    parsnip::set_engine(
      spec, "glmnet",
      control = list(thresh = 1e-16), path_values = c(5, 0.1, 0.02, 0.01, 0.005, 0.003)
    )
  )
}

test_that("it predicts at other penalties, and at several, as the engine glmnet does", {
  d <- transform(mixed_data(), outcome = factor(binary, labels = c("no", "yes")))
  plain <- function(x) lapply(x, unname)
  for (case in penalised_cases(penalty = 0.02, mixture = 0.7)) {
    fits <- lapply(both_engines(case[[1L]]), parsnip::fit, case[[2L]], d)
    for (type in case[[3L]]) {
      results <- lapply(fits, function(fit) {
        several <- parsnip::multi_predict(fit, d[1:9, ], type, penalty = c(0.1, 0.003, 0.01))
        list(
          plain(predict(fit, d[1:9, ], type, penalty = 0.005)), lapply(several$.pred, plain),
          plain(predict(fit, d[1L, ], type, penalty = 0.1))
        )
      })
      expect_equal(results[[1L]], results[[2L]], tolerance = 1e-5)
      one <- parsnip::multi_predict(fits[[1L]], d[1L, ], type)$.pred[[1L]]
      expect_equal(plain(one), c(penalty = 0.02, plain(predict(fits[[1L]], d[1L, ], type))))
    }
  }
  expect_error(predict(fits[[1L]], d, penalty = 1:2), "use multi_predict")
  expect_error(parsnip::fit(parsnip::multinom_reg(engine = "fastirls"), g ~ x, d), "`penalty` must")
})

test_that("it is exact at any penalty, with the fit's own arguments and coding", {
  d <- transform(mixed_data(), firm = rep(1:10, 30), unused = 1)
  d$x[[3L]] <- NA
  model <- count ~ poly(z, 2) + x + g + offset(o)
  cases <- list(
    list(), list(standardize = FALSE), list(absorb = ~firm), list(grouped = TRUE), list(fuse = ~g)
  )
  for (case in cases) {
    spec <- parsnip::poisson_reg(penalty = 0.05, mixture = 0.2)
    spec <- parsnip::set_engine(spec, "fastirls", !!!case)
    fit <- parsnip::fit(spec, model, d, case_weights = hardhat::frequency_weights(d$w))
    expect_false("unused" %in% names(fit$fit$engine$refit$data))
    direct <- function(lambda) {
      do.call(fastglm_path, c(case, list(
        formula = model, family = poisson, data = d, weights = d$w, alpha = 0.2, lambda = lambda
      )))
    }
    expect_identical(coef(hardhat::extract_fit_engine(fit)), coef(direct(0.05)))
    for (penalty in c(0, 1e-10, 3)) {
      exact <- direct(penalty)
      withr::with_options(list(contrasts = c("contr.sum", "contr.poly")), {
        expect_no_warning(found <- predict(fit, d, penalty = penalty)$.pred)
        expect_equal(broom::tidy(fit, penalty = penalty), broom::tidy(exact))
      })
      expect_equal(unname(found), unname(predict(exact, d, type = "response")))
    }
  }
  expect_error(predict(fit, d, penalty = -1), "`penalty` must be finite numbers")
  # As an earlier release saved it.
  fit$fit$engine$refit <- NULL
  expect_warning(other <- predict(fit, d, penalty = 0.001), "outside the path")
  expect_identical(other, predict(fit, d))
  expect_warning(parsnip::multi_predict(fit, d, penalty = c(0.05, 0.001)), "outside the path")
})

test_that("tune_grid() gives glmnet's metrics, and can vary the mixture alone", {
  d <- transform(mixed_data(), outcome = factor(binary, labels = c("no", "yes")))
  resamples <- withr::with_seed(1, rsample::vfold_cv(d, 2))
  grid <- expand.grid(penalty = c(0.003, 0.01), mixture = c(0.5, 1))
  metrics <- function(spec, model, grid) {
    tune::collect_metrics(tune::tune_grid(spec, model, resamples, grid = grid))
  }
  for (case in penalised_cases(penalty = tune::tune(), mixture = tune::tune())) {
    specs <- both_engines(case[[1L]])
    results <- lapply(specs, metrics, case[[2L]], grid)
    expect_equal(results[[1L]], results[[2L]], tolerance = 1e-5)
    alone <- metrics(update(specs[[1L]], penalty = 0.01), case[[2L]], unique(grid["mixture"]))
    expect_equal(alone$mean, results[[1L]]$mean[results[[1L]]$penalty == 0.01])
  }
  plain <- tune::fit_resamples(parsnip::linear_reg(engine = "fastirls"), size ~ x + z, resamples)
  expect_false(anyNA(tune::collect_metrics(plain)$mean))
})
