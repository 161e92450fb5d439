test_that("predictions of every type are glm's, with and without new data", {
  for (fits in model_pairs()) {
    new <- fits$reference$data[c(12, 3, 40), ]
    for (type in c("link", "response", "terms")) {
      suppressWarnings({
        expect_same_result(fits, function(m) predict(m, type = type), 1e-7)
        expect_same_result(fits, function(m) predict(m, type = type, se.fit = TRUE), 1e-7)
        expect_same_result(fits, function(m) predict(m, new, type), 1e-7)
        expect_same_result(
          fits, function(m) predict(m, new[1, ], type, se.fit = TRUE, dispersion = 2), 1e-7
        )
      })
    }
    expect_same_result(fits, function(m) {
      predict(m, type = "terms", terms = labels(terms(m))[[2L]], se.fit = TRUE)
    })
  }
})

test_that("missing values in new data give NA, or follow na.action", {
  d <- mixed_data()
  fits <- fit_both(quote(glm(count ~ x + g * h + k + I(z > 0) + offset(o), poisson, d)))
  new <- d[1:8, ]
  for (column in seq_len(6L)) new[column, c("x", "g", "h", "k", "z", "o")[[column]]] <- NA
  expect_same_result(fits, function(m) predict(m, new, "response", se.fit = TRUE))
  expect_identical(unname(predict(fits$fit, new)[1:6]), rep(NA_real_, 6))
  expect_close(predict(fits$fit, new, na.action = na.omit), predict(fits$reference, new)[7:8])
  expect_length(predict(fits$fit, new[0, ], "response"), 0L)
})

test_that("new data of another kind are refused, and other units of time converted", {
  d <- transform(
    mixed_data(),
    wait = as.difftime(x, units = "hours"), day = as.Date("2020-01-01") + k
  )
  fit <- fastglm(count ~ wait + day + g + z, poisson, d)
  new <- d[1:3, ]
  units(new$wait) <- "mins"
  expect_close(predict(fit, new), predict(fit)[1:3])
  expect_input_error(predict(fit, transform(new, day = as.POSIXct(day))), "`day` was Date")
  expect_input_error(
    predict(fit, transform(new, g = c("a", "q", "b"))), "factor g has new level q in row 2"
  )
  expect_input_error(predict(fit, transform(new, g = 1)), "`g` was a factor")
  expect_input_error(predict(fit, transform(new, z = "1")), "'z' was fitted with type")
})

test_that("rows that an aliased fit cannot predict are told from those that it can", {
  d <- transform(mixed_data(), total = x + z + 5)
  fit <- fastglm(count ~ x + z + total, poisson, d)
  new <- transform(d[1:4, ], total = total + c(0, 1, 0, 0.01))
  expect_warning(predict(fit, new), "rank-deficient")
  flag <- function(rows) {
    non_estimable_rows(fit, term_design(new_frame(fit, new[rows, ], NULL)), rows, by_row = TRUE)
  }
  expect_warning(flagged <- flag(1:4), "doubtful")
  expect_identical(flagged, c(`2` = 2L, `4` = 4L))
  expect_null(expect_silent(flag(c(1, 3))))
})

test_that("telling those rows needs no data, also beside a large factor and in an old saved fit", {
  d <- transform(mixed_data(900), town = gl(90, 10), county = gl(9, 100))
  fit <- fastglm(count ~ county + town + x, poisson, d)
  new <- transform(d[c(5, 895, 450), ], county = county[c(1, 1, 3)])
  old <- fit
  old$engine$null_direction <- NULL
  for (m in list(slim(fit), old)) {
    design <- term_design(new_frame(m, new, NULL))
    expect_warning(flagged <- non_estimable_rows(m, design, NULL, TRUE), "doubtful")
    expect_identical(flagged, 2L)
  }
})

test_that("missing values in aliased columns do not reach a prediction", {
  d <- transform(mixed_data(2000), twice = 2 * x, same = g, also = h)
  d$pair <- cbind(d$z, d$x + d$z)
  fits <- fit_both(quote(glm(count ~ x * h + g + twice * h + same + also + pair, poisson, d)))
  new <- d
  new$twice[1] <- new$same[2] <- new$also[3] <- new$pair[4, 2] <- new$pair[5, 1] <- NA
  for (type in c("link", "response", "terms")) {
    suppressWarnings(expect_same_result(fits, function(m) predict(m, new, type, se.fit = TRUE)))
  }
})

test_that("new data that the formula does not use give glm's warning", {
  d <- mixed_data()
  fit <- fastglm(d$count ~ d$x, poisson)
  expect_warning(predict(fit, d[1:2, ]), "'newdata' had 2 rows but variables found have 300 rows")
})

test_that("a code is one level whether it is an integer or a double", {
  d <- transform(mixed_data(), code = c(100000L, 2000000L, 7L))
  frames <- list(d, transform(d, code = as.double(code)))
  expected <- predict(glm(count ~ factor(code), poisson, d))
  for (k in 1:2) {
    fit <- fastglm(count ~ factor(code), poisson, frames[[k]])
    expect_close(predict(fit, frames[[3L - k]]), expected)
  }
})

test_that("aliased terms of every shape may be missing in new data", {
  set.seed(1)
  d <- data.frame(x = rnorm(30), z = rnorm(30), g = gl(3, 10), y = rpois(30, 3))
  d <- transform(d, twice = 2 * x, h = g, zero = 0L)
  d$m <- cbind(d$x, d$z)
  fit <- fastglm(y ~ x + twice + g + h + m + zero + x:zero, poisson, d)
  expected <- predict(glm(y ~ x + g + z, poisson, d), d)
  d$twice[[1L]] <- d$h[[2L]] <- d$m[3L, 1L] <- d$zero[[4L]] <- NA
  expect_equal(suppressWarnings(predict(fit, d)), expected)
  expect_length(suppressWarnings(predict(fit, d[0L, ])), 0L)
})
