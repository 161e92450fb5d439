test_that("missing values are handled as by model.frame, for every action", {
  d <- mixed_data(70000)
  d$x[c(1, 40000)] <- NA
  d$z[5] <- NaN
  d$k[70000] <- NA
  d$h[9] <- NA
  d$g[d$g == "c"] <- NA
  d$flag <- replace(d$z > 0, 12, NA)
  d$m <- cbind(d$size, replace(d$o, 30, NA))
  d$when <- as.POSIXct("2020-01-01", "UTC") + seq_len(nrow(d))
  named <- d[1:40, ]
  rownames(named) <- paste0("r", 1:40)
  own <- function(frame) frame[complete.cases(frame) & seq_len(nrow(frame)) %% 2 == 0, ]
  for (data in list(d, named)) {
    for (action in list(na.omit, "na.exclude", na.pass, NULL, own)) {
      frames <- fit_both(quote(glm(
        count ~ x + z + k + g + h + flag + m + when + poly(size, 2), poisson, data, w,
        na.action = action, method = "model.frame"
      )))
      expect_identical(frames$fit, frames$reference)
    }
  }
  expect_input_error(fastglm(count ~ z, poisson, d, na.action = na.fail), "`z` is NA in row 5")
  expect_input_error(fastglm(count ~ k, poisson, d, na.action = na.pass), "`k` is NA in row 70000")
  expect_input_error(fastglm(count ~ g, poisson, d, na.action = na.pass), "`g` is NA in row")
  withr::local_options(na.action = "na.exclude")
  expect_like_glm(glm(count ~ x + h, poisson, named))
})

test_that("frames of plain columns are model.frame's", {
  d <- mixed_data(20)
  outside <- rnorm(20)
  d$when <- Sys.Date() + 1:20
  d$`a b` <- d$z > 0
  for (formula in list(count ~ x + g + h + k, count ~ ., count ~ x + outside, count ~ x:g - 1)) {
    for (data in list(d, d[20:1, ], as.list(d))) {
      frames <- fit_both(quote(glm(formula, poisson, data, method = "model.frame")))
      expect_identical(frames$fit, frames$reference)
    }
  }
})

test_that("unused levels are dropped, with glm's warning if that loses contrasts", {
  d <- mixed_data()
  contrasts(d$g) <- contr.sum(5)
  expect_like_glm(glm(count ~ g, poisson, d))
  expect_warning(
    fastglm(count ~ g, poisson, d, subset = g != "a"), "contrasts dropped from factor g"
  )
  d$g <- addNA(replace(d$g, 1:40, NA))
  fits <- expect_like_glm(glm(count ~ g, poisson, d))
  expect_same_result(fits, function(m) predict(m, d[38:43, ]))
})

test_that("tibbles, data.tables, lists and environments are data", {
  need("tibble", "data.table")
  d <- mixed_data()
  d$x[2] <- NA
  reference <- glm(count ~ x + g + h, poisson, d, w)
  for (data in list(tibble::as_tibble(d), data.table::as.data.table(d), as.list(d), list2env(d))) {
    expect_same_fit(fastglm(count ~ x + g + h, poisson, data, w), reference)
  }
  expect_same_fit(with(d, fastglm(count ~ x + g + h, poisson, weights = w)), reference)
})

test_that("dates, times, labelled values and time series are read as glm reads them", {
  need("haven")
  d <- transform(
    mixed_data(),
    day = as.Date("2021-03-01") + k * 30, wait = as.difftime(x, units = "hours")
  )
  d$time <- as.POSIXct("2021-03-01", "UTC") + 1e6 * d$z
  d$coded <- haven::labelled(as.double(d$w), c(low = 1, high = 3))
  d$answer <- haven::labelled(d$h, c(L = "left"))
  d$wait[4] <- NA
  fits <- expect_like_glm(glm(count ~ day + time + wait + coded + answer, poisson, d))
  expect_same_result(fits, function(m) predict(m, d[1:6, ]))
  expect_close(
    coef(fastglm(coded ~ x, poisson, d, weights = coded)), coef(glm(w ~ x, poisson, d, w))
  )
  expect_close(coef(fastglm(Nile ~ time(Nile), poisson)), coef(glm(Nile ~ time(Nile), poisson)))
})

test_that("64-bit integers count for their values, wherever they come", {
  need("bit64")
  d <- transform(mixed_data(), k = replace(k - 3, 5, NA), big = 1e10 * w)
  wide <- d
  for (name in c("k", "count", "w", "big")) wide[[name]] <- bit64::as.integer64(d[[name]])
  formula <- count ~ poly(w, 2) + I(k * 1.5) + big:x + offset(log(w))
  reference <- glm(formula, poisson, d, weights = w)
  fit <- fastglm(formula, poisson, wide, weights = w)
  expect_same_fit(fit, reference)
  expect_close(predict(fit, wide[1:9, ]), predict(reference, d[1:9, ]))
  expect_s3_class(wide$k, "integer64")

  outside <- wide$k
  expect_close(
    unname(coef(fastglm(count ~ I(outside / 2), poisson, d))),
    unname(coef(glm(count ~ I(k / 2), poisson, d)))
  )
  expect_close(
    unname(coef(fastglm(count ~ bit64::as.integer64(k), poisson, d))),
    unname(coef(glm(count ~ k, poisson, d)))
  )
  expect_close(
    coef(fastglm_fit(cbind(1, d$x), wide$count, wide$w, family = poisson())),
    coef(glm.fit(cbind(1, d$x), d$count, d$w, family = poisson()))
  )
})

test_that("names and levels stay text, whatever is in them", {
  d <- mixed_data()
  accented <- "caf\u00e9"
  levels <- c(
    "stop('evaluated')", "a \"b\" `c`", accented, iconv(accented, "UTF-8", "latin1"), "x:y", ""
  )
  d[["na\u00efve 'name'"]] <- levels[d$k]
  d[["stop(1)"]] <- d$x
  fits <- expect_like_glm(glm(count ~ ., poisson, d[c("count", "na\u00efve 'name'", "stop(1)")]))
  expect_length(fits$fit$xlevels[[1L]], 5L)
  expect_same_result(fits, function(m) list(predict(m, d[1:20, ]), drop1(m), anova(m)))
})
