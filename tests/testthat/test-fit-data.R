owned_results <- function(fit) {
  list(
    fit$y, fit$prior.weights, fit$offset, residuals(fit), hatvalues(fit), dfbeta(fit), drop1(fit),
    sandwich::vcovHC(fit), model.matrix(fit), predict(fit, se.fit = TRUE), qr.R(fit$qr)
  )
}

in_place_changes <- list(
  sorted = function(d) data.table::setorderv(d, "z"),
  one_value = function(d) data.table::set(d, 17L, "x", 0.123),
  text = function(d) data.table::set(d, 5L, "h", setdiff(c("left", "right"), d$h[[5L]])),
  levels = function(d) data.table::setattr(d$g, "levels", rev(levels(d$g)))
)

test_that("a fit to a data.table is unmoved by whatever then happens to the table", {
  need("data.table", "sandwich")
  formula <- count ~ x + g + h
  expected <- owned_results(glm(formula, poisson, mixed_data(), w, offset = o))
  for (change in in_place_changes) {
    table <- data.table::as.data.table(mixed_data())
    fits <- list(
      fastglm(formula, poisson, table, w, offset = o),
      fastglm(formula, poisson, table, w, offset = o, model = FALSE),
      with(table, fastglm(count ~ x + g + h, poisson, weights = w, offset = o))
    )
    change(table)
    for (column in c("count", "w", "o")) data.table::set(table, 1:9, column, 1L)
    for (fit in fits) expect_close(owned_results(fit), expected, 1e-6)
  }
})

test_that("a plain data frame is shared, and a change in place is noticed", {
  need("data.table", "sandwich")
  for (change in in_place_changes) {
    d <- data.table::copy(mixed_data())
    fit <- fastglm(count ~ x + g + h, poisson, d, w, offset = o)
    plain <- as_glm(fit)
    expect_identical(data.table::address(fit$model$x), data.table::address(d$x))
    kept <- function(m) list(m$y, m$prior.weights, m$offset, residuals(m), summary(m)$coefficients)
    before <- data.table::copy(list(kept(fit), model.matrix(plain)))
    change(d)
    expect_identical(list(kept(fit), model.matrix(plain)), before)
    refused <- list(
      hatvalues, drop1, sandwich::vcovHC, model.frame, model.matrix, lm.influence, as_glm,
      function(m) m$model, function(m) m[["model"]], function(m) qr.Q(m$qr)
    )
    for (f in refused) expect_input_error(f(fit), "data have changed.*`[xgh]`")
  }
  d <- data.table::copy(mixed_data())
  fit <- fastglm(count ~ x, poisson, d)
  before <- hatvalues(fit)
  data.table::set(d, 1L, "count", 99L)
  expect_identical(hatvalues(fit), before)
  expect_input_error(model.frame(fit), "data have changed.*`count`")
  fit <- fastglm(count ~ x, poisson, d)
  fit$model$x <- d$z
  expect_identical(model.frame(fit)$x, d$z)
})

test_that("every instruction set and thread count gives one checksum, which any change alters", {
  d <- mixed_data(70001)[c("x", "binary", "g", "h")]
  sums <- function(d, threads = 1L) scan_columns(d, nrow(d), threads)$checksums
  expected <- sums(d)
  for_each_target(function(target) expect_identical(sums(d, 2L), expected))
  withr::local_seed(5)
  for (trial in 1:40) {
    rows <- if (trial %% 2 == 0) sample(70001, 2) else sample(69000, 1) + c(0, 2^(trial %% 10))
    swapped <- d
    swapped[rows, ] <- d[rev(rows), ]
    expect_identical(sums(swapped) != expected, unname(!mapply(identical, swapped, d)))
  }
  latin <- iconv("caf\u00e9", "UTF-8", "latin1")
  expect_identical(sums(data.frame(latin)), sums(data.frame(enc2utf8(latin))))
})

test_that("without a frame, the rows come from the fit's data or not at all", {
  need("sandwich")
  formula <- count ~ poly(x, 2) + g
  d <- transform(mixed_data(), x = replace(x, 4, NA)[c(1:3, 5, 5:300)], g = replace(g, 9, NA))
  expected <- owned_results(glm(formula, poisson, d, w, subset = z < 2))
  fit <- fastglm(formula, poisson, d, w, subset = z < 2, model = FALSE)
  original <- d
  d <- mixed_data(seed = 2)
  expect_close(owned_results(fit), expected, 1e-6)
  fit$data <- NULL
  expect_input_error(hatvalues(fit), "data have changed")
  d <- original
  expect_close(owned_results(fit), expected, 1e-6)

  x <- original$z
  y <- original$count
  by_glm <- glm(y ~ x, poisson, method = fastglm_fit, model = FALSE)
  for (fit in list(fastglm(y ~ x, poisson, model = FALSE), by_glm)) {
    x <- original$z
    expect_close(hatvalues(fit), hatvalues(glm(y ~ x, poisson)))
    x <- rev(x)
    expect_input_error(hatvalues(fit), "data have changed")
  }
})

test_that("added terms and clusters come from the rows that were fitted", {
  need("data.table", "sandwich")
  d <- mixed_data()
  reference <- glm(count ~ x + g, poisson, d)
  added <- add1(reference, ~ . + z)
  clustered <- lapply(c(~k, ~g), sandwich::vcovCL, x = reference)
  fit <- fastglm(count ~ x + g, poisson, d)
  d$late <- d$k
  expect_close(sandwich::vcovHC(fit, cluster = ~late), clustered[[1L]], 1e-6)
  d <- transform(d, z = z^2, k = k %% 3)
  expect_close(add1(fit, ~ . + z), add1(reference, ~ . + z))
  expect_close(sandwich::vcovHC(fit, cluster = ~k), sandwich::vcovCL(reference, ~k), 1e-6)
  d <- mixed_data(seed = 2)
  expect_close(add1(fit, ~ . + z), added)
  expect_close(sandwich::vcovHC(fit, cluster = ~k), clustered[[1L]], 1e-6)

  table <- data.table::as.data.table(mixed_data())
  fit <- fastglm(count ~ x + g, poisson, table)
  by_glm <- glm(count ~ x, poisson, table, method = fastglm_fit, na.action = na.fail)
  data.table::set(table, NULL, "x", 2 * table$x)
  expect_close(sandwich::vcovHC(fit, cluster = ~k), clustered[[1L]], 1e-6)
  data.table::set(table, NULL, "x", table$x / 2)
  data.table::setorderv(table, "z")
  expect_input_error(hatvalues(by_glm), "data have changed")
  expect_close(add1(fit, ~ . + z), added)
  expect_close(sandwich::vcovHC(fit, cluster = ~g), clustered[[2L]], 1e-6)
  expect_close(sandwich::vcovHC(fit, cluster = ~k), clustered[[1L]], 1e-6)
  data.table::set(table, NULL, "count", rev(table$count))
  expect_input_error(sandwich::vcovHC(fit, cluster = ~k), "data have changed")
  expect_input_error(add1(fit, ~ . + z), "data have changed")
})

test_that("a fit without its per-row components predicts, and says what it cannot do", {
  d <- transform(mixed_data(), twice = 2 * x)
  whole <- fastglm(size ~ x + twice + g, Gamma("log"), d, w)
  results <- function(m) {
    suppressWarnings(list(predict(m, d[1:5, ], "response", se.fit = TRUE), coef(summary(m))))
  }
  parts <- c(
    "y", "model", "residuals", "fitted.values", "effects", "linear.predictors", "weights",
    "prior.weights", "data"
  )
  for (first in seq_along(parts)) {
    fit <- whole
    for (name in parts[seq_len(first)]) fit[[name]] <- NULL
    fit$qr$qr <- NULL
    expect_identical(results(fit), results(whole))
  }
  environment(fit$terms) <- NULL
  fit$family$variance <- NULL
  expect_identical(results(fit), results(whole))
  whole$prior.weights <- NULL
  expect_input_error(drop1(whole), "`prior.weights`, which was removed")
  whole$weights <- NULL
  expect_input_error(hatvalues(whole), "`weights`, which was removed")
})
