d <- transform(graded_data(), firm = rep(1:20, 15), year = rep(1:15, each = 20), twice = 2 * x)
d$w[c(3, 40:55)] <- 0
d$z[c(7, 200)] <- NA
d$code <- c(2.5, -1, 10, 7)[d$grade]
d$text <- as.character(d$grade)
models <- alist(
  fastglm_multinom(grade ~ poly(x, 2) + z * h, d, w),
  fastglm_multinom(code ~ x + twice + g, d),
  fastglm_multinom(text ~ 0 + h + offset(cbind(0, o, x, -o)), d, subset = k > 1),
  fastglm_multinom(cbind(count, none = 0 * count, hits, zeros) ~ x + h, d, w),
  fastglm_multinom(binary == 1 ~ x + g, d, offset = z),
  fastglm_ordinal(grade ~ x + z * h + offset(o), d, w),
  fastglm_ordinal(grade ~ x + twice + g, d, method = "cauchit"),
  fastglm_hurdle(zeros ~ x * h + offset(o) | h * x + g, d, weights = w, dist = "negbin"),
  fastglm_hurdle(zeros ~ 0 + h + x | z + offset(x), d, zero.dist = "poisson"),
  fastglm_zeroinfl(zeros ~ x + twice + h | z + h, d, weights = w, dist = "negbin"),
  fastglm_zeroinfl(zeros ~ g | 1, d, offset = o, link = "probit"),
  fastglm_zeroinfl(count + 1 ~ x, d)
)

fit_on <- function(call, data, ...) {
  suppressWarnings(suppressMessages(eval(as.call(c(as.list(call), list(...))), list(d = data))))
}

expect_same_fit <- function(fit, reference) {
  numbers <- function(fit) list(coef(fit), vcov(fit), logLik(fit), nobs(fit), fit$theta)
  expect_equal(numbers(fit), numbers(reference), tolerance = 1e-6, label = deparse1(fit$call))
}

test_that("a source gives the fit of its rows in memory, and the same predictions", {
  for (call in models) {
    reference <- fit_on(call, d)
    fit <- fit_on(call, chunks_of(d, 7))
    expect_same_fit(fit, reference)
    type <- if (is.null(fit$loglik)) "probs" else "response"
    predicted <- function(fit) suppressWarnings(predict(fit, d[1:9, ], type))
    expect_equal(predicted(fit), predicted(reference), tolerance = 1e-6)
    expect_output(print(summary(fit)), "Call")
    expect_error(fitted(fit), class = "fastirls_no_rows")
  }
})

test_that("a dot on a source has the columns that it has in memory, in each part", {
  own <- d[c("zeros", "x", "h", "z")]
  call <- quote(fastglm_hurdle(zeros ~ z | . - x, d))
  expect_same_fit(fit_on(call, chunks_of(own, 3)), fit_on(call, own))
})

test_that("a category that a source lacks is left out, with a warning", {
  own <- d[d$grade != "fair", ]
  expect_warning(fit <- fastglm_ordinal(grade ~ x, chunks_of(own, 3)), "'fair' is empty")
  expect_same_fit(fit, fit_on(quote(fastglm_ordinal(grade ~ x, d)), own))
  expect_input_error(fastglm_ordinal(text ~ x, chunks_of(d, 3)), "`text` must be a factor")
  expect_input_error(fastglm_hurdle(size ~ x, chunks_of(d, 3)), "whole numbers")
})

test_that("workers give the same fits, with clustered errors", {
  cl <- local_cluster(2)
  shards <- split(d, rep(1:3, each = 100))
  source <- cluster_source(cl, shards, identity)
  for (call in models[c(1, 6, 8, 10)]) {
    expect_same_fit(fit_on(call, source, vcov = ~firm), fit_on(call, d, vcov = ~firm))
  }
})

test_that("a fit to a cache has the tests and the profiles of one in memory", {
  cache <- cache_source(chunks_of(d, 3), withr::local_tempdir())
  for (call in models[c(1, 6, 8)]) {
    fits <- list(fit_on(call, cache), fit_on(call, d))
    for (f in list(anova, function(fit) drop1(fit, test = "Chisq"), confint)) {
      expect_equal(f(fits[[1]]), f(fits[[2]]), tolerance = 1e-5)
    }
  }
})

test_that("every model on a cache refuses to refit once a constant of its formula has changed", {
  cache <- cache_source(chunks_of(d, 3), withr::local_tempdir())
  withr::defer(rm("power_of_x", envir = globalenv()))
  for (call in models) {
    assign("power_of_x", 1, globalenv())
    call[[2L]] <- reformulate("I(abs(x)^power_of_x)", call[[2L]][[2L]], env = globalenv())
    fit <- fit_on(call, cache)
    expect_equal(drop1(fit), drop1(fit_on(call, d)), tolerance = 1e-6)
    assign("power_of_x", 2, globalenv())
    expect_error(drop1(fit), "have changed", class = "fastirls_no_rows")
  }
})

test_that("robust errors are sandwich's, in memory and on a source", {
  need("sandwich")
  complete <- d[!is.na(d$z), ]
  for (call in models) {
    if (!is.null(call$subset)) next
    plain <- fit_on(call, complete)
    known <- colnames(sandwich::estfun(plain))
    rows <- plain$engine$rows_with_weight
    references <- list(
      list(~firm, sandwich::vcovCL(plain, complete$firm)), list("HC0", sandwich::sandwich(plain)),
      list("HC1", sandwich::sandwich(plain) * rows / (rows - length(known)))
    )
    for (data in list(complete, chunks_of(complete, 4))) {
      for (reference in references) {
        fit <- fit_on(call, data, vcov = reference[[1]])
        expect_equal(vcov(fit)[known, known], reference[[2]], tolerance = 1e-6)
      }
    }
  }
  call <- quote(fastglm_ordinal(grade ~ x, d))
  fit <- fit_on(call, d, vcov = ~ firm + year)
  expect_equal(vcov(fit), sandwich::vcovCL(fit, d[c("firm", "year")], fix = TRUE, multi0 = FALSE))
  expect_output(print(fit), "clustered by firm \\(20 clusters\\) and year")
  expect_equal(confint(fit), confint.default(fit)[1, ])
  expect_warning(drop1(fit, test = "Chisq"), "assumes the model's variance")
  expect_input_error(fit_on(call, d, vcov = "HC3"), "cannot take `vcov` with .*\"HC3\": .*\"HC1\"")
})

test_that("with two categories, separation is named as in the logistic regression", {
  for (seed in 1:15) {
    withr::local_seed(seed)
    own <- data.frame(g = gl(3, 6), x = round(rnorm(18), 1) + 100, y = rbinom(18, 1, 0.7))
    named <- function(fit) fit$engine[c("infinite", "either_sign")]
    logistic <- named(suppressWarnings(fastglm(y ~ g * x, binomial, own)))
    for (data in list(own, chunks_of(own, 2))) {
      found <- named(fit_on(quote(fastglm_multinom(y ~ g * x, d)), data))
      expect_identical(found$either_sign, logistic$either_sign)
      sure <- !names(found$infinite) %in% found$either_sign
      expect_identical(found$infinite[sure], logistic$infinite[sure])
    }
  }
})

test_that("a timestamp's powers give the fit of its orthogonal polynomials", {
  d$time <- 1.7e9 + 3e7 * d$x
  pairs <- list(
    fastglm_multinom = grade ~ ., fastglm_ordinal = grade ~ ., fastglm_hurdle = zeros ~ .,
    fastglm_zeroinfl = zeros ~ .
  )
  for (name in names(pairs)) {
    with_terms <- function(right) get(name)(update(pairs[[name]], right), d)
    expect_silent(raw <- with_terms(. ~ time + I(time^2) + I(time^3)))
    exact <- with_terms(. ~ poly(time, 3))
    expect_equal(logLik(raw), logLik(exact), tolerance = 1e-9)
    last <- function(fit) {
      z <- flat_coefficients(fit) / sqrt(diag(vcov(fit)))
      unname(z[grep("(\\^3\\)|\\)3)$", names(z))])
    }
    expect_equal(last(raw), last(exact), tolerance = 1e-4)
  }
})

test_that("the log link reaches a maximum at a probability of 1, and says so", {
  withr::local_seed(1)
  own <- data.frame(z = runif(300, -2, 2))
  own$y <- rbinom(300, 1, plogis(1 + 2 * own$z)) * (1 + rpois(300, 2))
  binary <- suppressWarnings(fastglm(y > 0 ~ z, binomial("log"), own))
  expect_warning(fit <- fastglm_hurdle(y ~ 1 | z, own, link = "log"), "boundary")
  expect_close(fit$coefficients$zero, coef(binary), 1e-5)
  expect_true(fit$converged)
})

test_that("the limit on columns counts the parameters of each part", {
  withr::local_options(fastirls.max_columns = 8)
  expect_length(coef(fastglm_zeroinfl(zeros ~ g | x + z, d)), 8)
  expect_error(fastglm_zeroinfl(zeros ~ g | x + z + h, d), class = "fastirls_limit")
})

test_that("parameters that the data cannot tell apart are named", {
  # Probabilities at nearly one point decide only a curve of theta and the intercept.
  d$near <- 1e-7 * d$x
  expect_warning(
    fastglm_hurdle(zeros ~ 1 | offset(near), d, zero.dist = "negbin"),
    "do not identify `zero_\\(Intercept\\)`, `zero_Log\\(theta\\)`"
  )
})

test_that("a theta that runs to zero is named, and the likelihood is that of its limit", {
  withr::local_seed(26)
  own <- data.frame(q = rbinom(250, 1, 0.45) * sample(1:5, 250, TRUE), x = rnorm(250))
  own$y <- rbinom(250, 1, ifelse(own$q > 0, 1 - 0.4 * exp(-0.25 * own$q), 0.01)) * 2
  expect_warning(
    fit <- fastglm_hurdle(y ~ 1 | q + x, own, zero.dist = "negbin"), "Log\\(theta\\)` \\(-Inf"
  )
  # In the limit, minus the log probability of a zero is a linear predictor cut off at 0.
  limit <- function(b) {
    hazard <- pmax(b[[1]] + b[[2]] * own$q + b[[3]] * own$x, 0)
    -sum(ifelse(own$y > 0, log(-expm1(-hazard)), -hazard))
  }
  best <- optim(c(0.05, 0.6, 0), limit, control = list(reltol = 1e-14))$value
  counts <- logLik(suppressMessages(fastglm_hurdle(y ~ 1, own[own$y > 0, ])))
  expect_close(c(logLik(fit)), c(counts) - best, 1e-6)
  probabilities <- predict(fit, type = "prob")[cbind(1:250, own$y + 1)]
  expect_close(sum(log(probabilities)), c(logLik(fit)), 1e-6)
})

test_that("any category may have only rows of zero weight", {
  for (level in levels(d$grade)) {
    for (call in alist(fastglm_multinom(grade ~ x, d, w), fastglm_ordinal(grade ~ x, d, w))) {
      own <- transform(d, w = w * (grade != level))
      for (data in list(own, chunks_of(own, 2))) {
        expect_same_fit(fit_on(call, data), fit_on(call, d[d$grade != level, ]))
      }
    }
  }
})

test_that("predictions for a source are those for its rows in memory", {
  for (call in models[c(1, 5, 6, 8, 11)]) {
    fit <- fit_on(call, d)
    types <- if (is.null(fit$loglik)) c("class", "probs") else c("response", "prob", "zero")
    for (type in types) {
      source <- source_of(list(d[1:6, ], d[7, ], d[8:40, ]))
      expect_equal(predict(fit, source, type), predict(fit, d[1:40, ], type))
    }
  }
})

test_that("an order of levels that the chunks leave open is not guessed in silence", {
  chunks <- lapply(split(d, d$grade > "fair"), droplevels)
  cache <- cache_source(source_of(chunks))
  for (source in list(source_of(chunks), cache)) {
    expect_input_error(fastglm_ordinal(grade ~ x, source), "levels of `grade` one order")
    expect_input_error(fastglm_ordinal(ordered(grade) ~ x, source), "one order")
    expect_warning(fastglm(count ~ grade, poisson, source), "one order")
    fit <- fastglm_ordinal(ordered(grade, c("low", "fair", "good", "top")) ~ x, source)
    expect_same_fit(fit, fastglm_ordinal(grade ~ x, d))
  }
  linked <- source_of(lapply(list(d[d$grade < "top", ], d[d$grade > "fair", ]), droplevels))
  expect_identical(fastglm_ordinal(grade ~ x, linked)$lev, levels(d$grade))
})

test_that("an infinite estimate gets no finite robust interval or test", {
  own <- transform(d, rare = k == 1 & grade == "top" & zeros == 0)
  for (f in alist(fastglm_multinom(grade ~ rare, d), fastglm_ordinal(grade ~ rare, d))) {
    fit <- fit_on(f, own, vcov = ~firm)
    expect_false(all(is.finite(suppressWarnings(confint(fit, "rareTRUE")))))
  }
  fit <- fit_on(quote(fastglm_hurdle(zeros ~ x | rare, d)), own, vcov = ~firm)
  expect_identical(unname(confint(fit)["zero_rareTRUE", ]), c(-Inf, NA))
  expect_identical(summary(fit)$coefficients$zero["rareTRUE", 2], NA_real_)
  fit <- fastglm_ordinal(grade ~ x, d, vcov = ~firm)
  expect_warning(add1(fit, "k", test = "Chisq"), "model's variance")
})

test_that("any numbers can be categories", {
  own <- transform(d, code = c(-Inf, 0.3, 1e9, Inf)[grade])
  for (data in list(own, chunks_of(own, 3))) {
    fit <- fastglm_multinom(code ~ x, data)
    expect_identical(fit$lev, levels(factor(own$code)))
    expect_close(unname(coef(fit)), unname(coef(fastglm_multinom(grade ~ x, d))), 1e-8)
  }
})

test_that("separation is found in a thin tail, where the iterations end at once", {
  for (seed in 1:12) {
    withr::local_seed(seed)
    own <- data.frame(x = rnorm(30), r = c(1, numeric(29)))
    own$y <- cut(3 * own$x + rlogis(30), c(-Inf, -1, 1, Inf), c("A", "B", "C"))
    for (method in c("cloglog", "loglog")) {
      own$y[[1]] <- if (method == "cloglog") "A" else "C"
      fit <- fit_on(quote(fastglm_ordinal(y ~ x + r, d)), own, method = method)
      expect_identical(fit$engine$infinite, c(r = if (method == "cloglog") -Inf else Inf))
    }
  }
})
