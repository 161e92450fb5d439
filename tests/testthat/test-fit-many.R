d <- transform(mixed_data(), firm = rep(1:10, 30), shop = rep(c("b", "a", "c"), each = 100))
d$cost <- d$size * d$binary
draws <- withr::with_seed(1, rmultinom(3L, 300L, rep(1, 300L)))
variants <- withr::with_seed(2, matrix(rbinom(900L, 2L, 0.3), 300L))
variants[c(4L, 50L, 299L), 2L] <- NA
tight <- glm.control(1e-14, 200)

# `references` are fits whose summaries the rows of the table must equal.
expect_members <- function(fits, references, tolerance = 1e-6) {
  table <- as.data.frame(fits)
  expect_identical(fits$fits$status, rep("ok", length(references)))
  for (j in seq_along(references)) {
    expected <- suppressWarnings(coef(summary(references[[j]])))
    own <- table[table$fit == names(fits)[[j]] & !is.na(table$estimate), ]
    expect_setequal(own$term, rownames(expected))
    expected <- unname(expected[own$term, , drop = FALSE])
    expect_lt(max(abs(own$estimate - expected[, 1L]) / expected[, 2L]), tolerance)
    expect_lt(max(abs(own$std.error / expected[, 2L] - 1)), 3e-5)
    expect_lt(max(abs(own$p.value - expected[, 4L])), 3e-5)
    expect_close(fits$fits$deviance[[j]], deviance(references[[j]]), 1e-6)
  }
}

# All four ways, against alone(formula, data), which takes its weights from `w`.
expect_all_ways <- function(response, family, alone, ..., tolerance = 1e-6, whole = tolerance) {
  d$y <- d[[response]]
  d$x[[7L]] <- NA
  d$w[[9L]] <- 0
  formula <- y ~ x + g + offset(o)
  many <- function(formula, ...) fastglm_many(formula, family, d, weights = w, ...)
  check <- function(fits, references) {
    expect_members(fits, references, tolerance)
    expect_members(fits, suppressMessages(suppressWarnings(as.list(fits))), whole)
  }
  check(
    many(formula, replicates = draws, ...),
    lapply(1:3, function(j) alone(formula, transform(d, w = w * draws[, j])))
  )
  responses <- cbind(d$y, replace(rev(d$y), 11:14, NA))
  check(
    many(formula[-2L], responses = responses, ...),
    lapply(1:2, function(j) alone(formula, transform(d, y = responses[, j])))
  )
  check(
    many(formula, candidates = variants, ...),
    lapply(1:3, function(j) {
      alone(y ~ x + g + offset(o) + candidate, transform(d, candidate = variants[, j]))
    })
  )
  check(many(formula, by = ~shop, ...), lapply(split(d, d$shop), alone, formula = formula))
}

test_that("each fit is glm's, under any family", {
  own <- poisson()
  own$variance <- function(mu) mu + 0
  families <- list(
    binary = binomial(), binary = binomial("probit"), binary = binomial("cauchit"),
    count = poisson(), count = quasipoisson("sqrt"), count = poisson("identity"), count = own,
    size = gaussian(), size = gaussian("log"), size = Gamma(), size = Gamma("log"),
    size = inverse.gaussian()
  )
  for (k in seq_along(families)) {
    family <- families[[k]]
    # Each restart of glm takes another step. A whole fit stops where glm would.
    expect_all_ways(names(families)[[k]], family, whole = 3e-6, function(formula, data) {
      fit <- NULL
      for (turn in 1:6) {
        fit <- suppressWarnings(
          glm(formula, family, data, weights = w, start = coef(fit), control = tight)
        )
      }
      fit
    })
  }
})

test_that("theta, the Tweedie power, Firth's penalty and robust errors are each fit's own", {
  need("MASS", "statmod")
  expect_all_ways("spread", "negbin", function(formula, data) {
    MASS::glm.nb(formula, data, weights = w, control = glm.control(1e-13, 100))
  }, tolerance = 1e-5)
  expect_all_ways("cost", "tweedie", function(formula, data) {
    fastglm_tweedie(formula, data, weights = w)
  })
  expect_all_ways("binary", binomial(), firth = TRUE, function(formula, data) {
    fastglm(formula, binomial(), data, weights = w, firth = TRUE, epsilon = 1e-13)
  })
  for (vcov in list("HC3", ~firm)) {
    expect_all_ways("count", poisson(), vcov = vcov, small_sample = TRUE, function(formula, data) {
      fastglm(formula, poisson(), data, weights = w, vcov = vcov, small_sample = TRUE)
    })
  }
})

test_that("a scan has the likelihood-ratio tests of the rows that each candidate has", {
  need("MASS", "statmod")
  ratios <- function(statistic) {
    vapply(1:3, function(j) statistic(na.omit(transform(d, candidate = variants[, j]))), 0)
  }
  scan <- function(...) fastglm_many(..., data = d, candidates = variants)$fits
  for (family in list(poisson(), Gamma("log"))) {
    found <- scan(I(count + 1) ~ x, family)
    expect_close(found$lr.p.value, tolerance = 1e-5, ratios(function(data) {
      fit <- glm(I(count + 1) ~ x + candidate, family, data, control = tight)
      anova(fit, test = "LRT")["candidate", "Pr(>Chi)"]
    }))
  }
  gain <- function(fitter, formula) {
    ratios(function(data) {
      fitter(update(formula, ~ . + candidate), data)$twologlik - fitter(formula, data)$twologlik
    })
  }
  expect_close(scan(spread ~ x, "negbin")$lr.statistic, gain(MASS::glm.nb, spread ~ x), 1e-5)
  expect_close(scan(cost ~ x, "tweedie")$lr.statistic, gain(fastglm_tweedie, cost ~ x), 1e-5)
  found <- scan(binary ~ x + I(2 * x), binomial(), firth = TRUE)
  expect_close(found$lr.p.value, tolerance = 1e-5, ratios(function(data) {
    drop1(fastglm(binary ~ x + candidate, binomial(), data, firth = TRUE))["candidate", "Pr(>Chi)"]
  }))
  expect_null(scan(count ~ x, poisson(), vcov = "HC0")$lr.statistic)
})

test_that("a bad member has a status, and stops no other", {
  candidates <- cbind(
    good = d$z, constant = 2, separating = d$binary * (d$k == 1), none = NA,
    infinite = replace(d$z, 5L, Inf), twin = 3 * d$x
  )
  said <- capture_warnings(fits <- fastglm_many(binary ~ x, binomial(), d, candidates = candidates))
  expect_match(said, "^5 of 6 fits had trouble: 2 \"aliased\", 1 \"separation\", 1 \"no rows\"")
  expect_identical(
    fits$fits$status, c("ok", "aliased", "separation", "no rows", "failed", "aliased")
  )
  expect_identical(
    unname(is.na(coef(fits))),
    rbind(FALSE, c(TRUE, FALSE, TRUE), c(FALSE, FALSE, TRUE), TRUE, TRUE, c(FALSE, TRUE, TRUE))
  )
  expect_identical(is.na(fits$fits$lr.p.value), c(FALSE, TRUE, FALSE, TRUE, TRUE, TRUE))
  expect_match(fits$fits$message[[5L]], "The candidate is Inf in row 5")
  expect_output(print(fits), "6 fits, of which 2 \"aliased\"")

  status <- function(...) suppressWarnings(fastglm_many(..., data = d))$fits$status
  counts <- cbind(d$count, 0, replace(d$count, 3L, -1))
  expect_identical(status(~x, poisson(), responses = counts), c("ok", "separation", "failed"))
  expect_identical(
    status(count ~ x, poisson(), replicates = cbind(d$w, 0, replace(d$w, 2L, -1))),
    c("ok", "no rows", "failed")
  )
  expect_identical(status(count ~ x, poisson(), by = ~h, maxit = 1), rep("not converged", 2L))
  edge <- cbind(d$count * (d$x > 0.5))
  expect_identical(status(~x, poisson("identity"), responses = edge), "boundary")
})

test_that("a coefficient means the same in every fit, or is NA", {
  d <- d[!(d$shop == "a" & d$g == "a") & !(d$shop == "b" & d$g == "c"), ]
  d$twin <- 2 * d$z + 1
  formula <- count ~ poly(x, 2) + z + twin + g
  expect_warning(fits <- fastglm_many(formula, poisson(), d, by = ~shop), class = "fastirls_status")
  expect_identical(fits$fits$status, c("aliased", "aliased", "ok"))
  missing <- apply(is.na(coef(fits)), 1L, function(x) names(which(x)))
  expect_identical(missing, list(
    a = c("(Intercept)", "twin", "gb", "gc", "gd", "ge"), b = c("twin", "gc"), c = "twin"
  ))
  for (shop in names(fits)) {
    known <- na.omit(coef(fits)[shop, ])
    rows <- d$shop == shop
    expect_close(c(known), coef(glm(formula, poisson(), d, subset = rows))[names(known)], 1e-6)
  }
  sums <- suppressWarnings(
    fastglm_many(count ~ z + g, poisson(), d, by = ~shop, contrasts = list(g = "contr.sum"))
  )
  expect_identical(names(which(!is.na(coef(sums)["b", ]))), "z")
})
test_that("robust errors of rows are sandwich's, with each correction and any weights", {
  need("sandwich")
  for (family in list(Gamma("log"), gaussian())) {
    fits <- fastglm_many(size ~ x + g, family, d, by = ~shop, vcov = "HC1")
    alone <- glm(size ~ x + g, family, d, subset = shop == "b", control = tight)
    expect_close(fits$std.errors["b", ], sqrt(diag(sandwich::vcovHC(alone, "HC1"))), 1e-5)
  }
  for (small in c(FALSE, TRUE)) {
    for (vcov in c("HC0", "HC1")) {
      alone <- function(formula, data) {
        fastglm(
          formula, quasipoisson(), data, weights = w, vcov = vcov, small_sample = small,
          epsilon = 1e-13
        )
      }
      expect_all_ways("count", quasipoisson(), alone, vcov = vcov, small_sample = small)
    }
  }
})

# With `solver = "qr"`, every member goes to the ordinary fitter.
test_that("small, awkward members get the ordinary fitter's numbers and status", {
  need("MASS")
  withr::local_seed(5)
  small <- data.frame(x = rt(40L, 3), z = runif(40L), g = gl(4L, 10L))
  eta <- replicate(40L, rnorm(1L) * pmin(abs(small$x), 3) + rnorm(4L, sd = 1.5)[small$g])
  counts <- matrix(rnbinom(length(eta), exp(rnorm(160L, 1, 2))[gl(160L, 10L)], mu = exp(eta)), 40L)
  cases <- list(list("negbin", counts), list(poisson(), counts), list(binomial(), counts > 1))
  for (case in cases) {
    many <- function(...) {
      suppressWarnings(fastglm_many(~ x + z + g, case[[1L]], small, responses = case[[2L]], ...))
    }
    fits <- many()
    expected <- many(solver = "qr")
    is_ok <- expected$fits$status == "ok"
    expect_identical(fits$fits$status == "ok", is_ok)
    expect_true(any(is_ok) && !all(is_ok))
    expect_false("not converged" %in% fits$fits$status)
    expect_lt(max(abs(coef(fits) - coef(expected))[is_ok, ]), 1e-6)
    expect_lt(max(abs(fits$std.errors / expected$std.errors - 1)[is_ok, ]), 3e-5)
  }
})

test_that("wide designs, long columns with omitted rows and matrix terms are read rightly", {
  withr::local_seed(6)
  n <- 21000L
  long <- data.frame(
    x = replace(rnorm(n), c(1L, 900L), NA), z = runif(n), k = rpois(n, 2), l = runif(n) < 0.3,
    g = gl(12L, 1L, n), many = factor(sample(40L, n, TRUE)), shop = sample(2L, n, TRUE)
  )
  long$y <- rpois(n, exp(long$z))
  weights <- matrix(rpois(2L * n, 1), n)
  for (formula in c(y ~ x + g + l, y ~ x * g + poly(z, 2) + k:l, y ~ 0 + many + x)) {
    alone <- function(w) fastglm(formula, poisson(), cbind(long, w), weights = w, epsilon = 1e-13)
    expect_members(
      fastglm_many(formula, poisson(), long, by = ~shop),
      lapply(1:2, function(j) alone(as.double(long$shop == j)))
    )
    expect_members(
      fastglm_many(formula, poisson(), long, replicates = weights),
      lapply(1:2, function(j) alone(weights[, j]))
    )
    larger <- update(formula, ~ . + candidate)
    expect_members(
      fastglm_many(formula, poisson(), long, candidates = weights),
      lapply(1:2, function(j) {
        fastglm(larger, poisson(), cbind(long, candidate = weights[, j]), epsilon = 1e-13)
      })
    )
  }
})

test_that("long work can be interrupted", {
  skip_on_cran()
  large <- d[rep(1:300, 400), ]
  need("Matrix")
  count <- 20000L
  candidates <- Matrix::sparseMatrix(
    rep(1:20, count), rep(seq_len(count), each = 20L), x = 1, dims = c(nrow(large), count)
  )
  withr::defer(setTimeLimit())
  expect_error(regexp = "time limit", {
    setTimeLimit(elapsed = 0.3)
    fastglm_many(count ~ x + g, poisson(), large, candidates = candidates, threads = 2)
  })
})

test_that("a matrix follows the data's rows, whatever its storage", {
  need("Matrix")
  d$x[2:3] <- NA
  scan <- function(x) {
    fastglm_many(count ~ x, poisson(), d, candidates = x, subset = 280:2, na.action = na.exclude)
  }
  fits <- scan(variants)
  expect_members(fits, lapply(1:3, function(j) {
    glm(count ~ x + candidate, poisson(), transform(d, candidate = variants[, j])[280:2, ])
  }))
  expect_length(fitted(fits[[2L]]), 279L)
  for (same in list(variants + 0, Matrix::Matrix(variants, sparse = TRUE))) {
    expect_identical(coef(scan(same)), coef(fits))
  }
  expect_identical(unname(coef(scan(as.data.frame(variants)))), unname(coef(fits)))
})

test_that("groups are combinations, and those of the subset have a fit", {
  d$h[[1L]] <- NA
  d$x[d$shop == "a" & d$h == "left"] <- NA
  d <- d[c("count", "x", "shop", "h")]
  fits <- suppressWarnings(
    fastglm_many(count ~ ., poisson(), d, by = ~ shop + h, subset = shop != "c")
  )
  expect_identical(names(fits), c("a:left", "a:right", "b:left", "b:right"))
  expect_identical(fits$fits$status, c("no rows", "ok", "ok", "ok"))
  reference <- glm(count ~ x, poisson(), d, subset = shop == "b" & h == "right")
  expect_close(coef(fits)["b:right", ], coef(reference), 1e-7)
  expect_close(coef(fits[["b:right"]]), coef(reference), 1e-7)
})

test_that("results do not depend on the number of threads", {
  large <- d[rep(1:300, 60), ]
  weights <- withr::with_seed(3, matrix(rexp(18000 * 8), 18000))
  weights[large$g == "b", 2L] <- 0
  fit <- function(threads) {
    fits <- suppressWarnings(
      fastglm_many(binary ~ x + g, binomial(), large, replicates = weights, threads = threads)
    )
    unclass(fits)[c("coefficients", "std.errors", "fits")]
  }
  expect_identical(fit(3), fit(1))
})

test_that("a response's fit does not depend on those before it", {
  withr::local_seed(5)
  wide <- data.frame(x = rnorm(1500), g = gl(40L, 1L, 1500L))
  counts <- matrix(rpois(1500 * 20, exp(2 + wide$x / 6)), 1500)
  many <- function(y) unname(coef(fastglm_many(~ x + g, poisson(), wide, responses = y)))
  expect_identical(many(counts), t(apply(counts, 2L, many)))
})

test_that("a dispersion is right when the residuals are a tiny share of the means", {
  withr::local_seed(1)
  x <- rnorm(200)
  slopes <- seq(0.01, 0.2, length.out = 40L)
  cases <- list(
    list(quasipoisson(), function(b) rpois(200, 1e9 * exp(b * x))),
    list(Gamma(), function(b) rgamma(200, 1e8, 1e8 * (1 + b * x)))
  )
  for (case in cases) {
    y <- vapply(slopes, case[[2L]], x)
    fits <- fastglm_many(~x, case[[1L]], data.frame(x), responses = y)
    expected <- apply(y, 2L, function(y) {
      sum(residuals(suppressWarnings(glm(y ~ x, case[[1L]])), "pearson")^2) / 198
    })
    expect_lt(max(abs(fits$fits$dispersion / expected - 1)), 1e-4)
  }
})

test_that("many small groups are each glm's, on any number of threads", {
  withr::local_seed(7)
  n <- 30000L
  shops <- data.frame(x = rnorm(n), g = gl(3L, 1L, n), shop = sample(c(1:400, NA), n, TRUE))
  shops$w <- rpois(n, 2)
  shops$y <- rpois(n, exp(1 + shops$x / 3))
  shops$twice <- 2 * shops$x
  for (formula in c(y ~ x + g, y ~ x + twice + g)) {
    many <- function(threads) {
      fastglm_many(formula, poisson(), shops, by = ~shop, weights = w, threads = threads)
    }
    fits <- many(3)
    expect_identical(unique(fits$fits$status), "ok")
    expect_identical(coef(fits), coef(many(1)))
    for (j in c(1L, 77L, 400L)) {
      alone <- glm(formula, poisson(), shops, w, shop == j, control = glm.control(1e-10))
      expect_equal(coef(fits)[j, ], coef(alone), tolerance = 1e-8)
    }
  }
  shops$x[which(shops$w > 0 & shops$shop == 5L)[[1L]]] <- Inf
  expect_input_error(fastglm_many(y ~ x, poisson(), shops, by = ~shop, weights = w), "`x`")
})

test_that("replicates can be drawn in blocks, by cluster", {
  base <- fastglm(count ~ x + g, poisson(), d, weights = w)
  by_firm <- withr::with_seed(4, matrix(rexp(50L), 10L))
  whole <- fit_replicates(fit_task(base), base, by_firm[d$firm, ])
  expected <- glm(count ~ x + g, poisson(), d, weights = w * by_firm[firm, 4L])
  expect_close(whole$coefficients[4L, ], coef(expected), 1e-7)
  asked <- list()
  draw <- function(chosen) {
    asked[[length(asked) + 1L]] <<- chosen
    rbind(matrix(0, 1e6 - 10, length(chosen)), by_firm[, chosen, drop = FALSE])
  }
  task <- replace(fit_task(base), "threads", 1L)
  expect_identical(fit_replicates(task, base, draw, 5L, d$firm + 999990L), whole)
  expect_identical(asked, list(1:2, 3:4, 5L))
})

test_that("the result is plain data, and gives whole fits that can be updated", {
  need("generics")
  d$candidate <- d$z
  fits <- fastglm_many(count ~ x, poisson, d, candidates = variants)
  saved <- unserialize(serialize(fits, NULL))
  expect_identical(as.data.frame(saved), as.data.frame(fits))
  expect_close(coef(update(saved[[1L]], ~ . + z))[-3L], tolerance = 1e-7, coef(
    glm(count ~ x + variants[, 1L] + z, poisson, d)
  )[-3L])
  table <- suppressMessages(generics::tidy(fits, conf.int = TRUE, exponentiate = TRUE))
  expect_close(table$conf.low[1:3], unname(exp(confint.default(fits[[1L]])[, 1L])), 1e-5)
  expect_input_error(fits[[4L]], "from 1 to 3")
  saved$engine$format <- 99L
  expect_input_error(as.data.frame(saved), "newer version")
})

test_that("a whole fit uses the variables as they were, or says that they have changed", {
  count <- d$count
  x <- d$x
  w <- d$w
  firm <- d$firm
  place <- list2env(d)
  all <- list(
    fastglm_many(count ~ x, poisson, replicates = draws, weights = w, vcov = ~firm),
    fastglm_many(count ~ x, poisson, d["count"], replicates = draws, weights = w, vcov = ~firm),
    fastglm_many(count ~ x, poisson, place, replicates = draws, weights = w, vcov = ~firm)
  )
  expected <- fastglm(count ~ x, poisson, d, weights = w * draws[, 2L], vcov = ~firm)
  x <- place$x <- 2 * x
  w <- rev(w)
  firm <- place$firm <- sort(firm)
  for (fits in all) expect_close(coef(summary(fits[[2L]])), coef(summary(expected)), 1e-4)

  unit <- 1
  scaled <- function(x) unit * x
  fits <- fastglm_many(count ~ scaled(x), poisson, d, replicates = draws)
  unit <- 10
  expect_input_error(fits[[2L]], "data have changed")
  fits <- fastglm_many(count ~ g, poisson, d, replicates = draws)
  withr::local_options(contrasts = c("contr.sum", "contr.poly"))
  expect_input_error(fits[[2L]], "data have changed")
})

test_that("a whole fit keeps the levels that it cannot do without", {
  many <- function(...) suppressWarnings(fastglm_many(..., data = d))
  is_a <- d$shop == "a"
  d$h[is_a] <- "right"
  expected <- coef(glm(count ~ x, poisson, d[is_a, ]))
  fits <- many(count ~ x + h + shop, poisson, by = ~shop)
  expect_close(coef(fits[["a"]])[1:2], expected, 1e-7)
  expect_identical(nobs(fits[["a"]]), 100L)
  fits <- many(~ x + h, poisson, responses = cbind(replace(d$count, !is_a, NA)))
  expect_close(coef(fits[[1L]])[1:2], expected, 1e-7)

  d$g[is_a & d$g == "e"] <- "a"
  fits <- many(count ~ g, poisson, by = ~shop, contrasts = list(g = cbind(trend = 1:5)))
  expected <- coef(glm(count ~ as.integer(g), poisson, d[is_a, ]))
  expect_close(unname(coef(fits[["a"]])[1:2]), unname(expected), 1e-7)
  expect_length(fitted(fits[["b"]]), 100L)

  fits <- many(factor(h) ~ 1, binomial, by = ~shop, firth = TRUE)
  expect_close(unname(coef(fits[["a"]])), log(100.5 / 0.5), 1e-6)
})

test_that("the result can be updated, renamed and summarised", {
  fits <- update(fastglm_many(count ~ x, poisson, d, candidates = variants), ~ x * z)
  names(fits) <- c("a", "b", "c")
  expected <- glm(count ~ x * z + candidate, poisson, cbind(d, candidate = variants[, 2L]))
  expect_close(coef(fits)["b", ], coef(expected), 1e-7)
  expect_close(deviance(fits)[["b"]], deviance(expected), 1e-7)
  expect_identical(nobs(fits), c(a = 300, b = 297, c = 300))
  expect_identical(summary(fits)$fit, c("a", "b", "c"))
})

test_that("a model without coefficients has replicates", {
  base <- fastglm(count ~ 0 + offset(o), poisson(), d)
  found <- fit_replicates(fit_task(base), base, draws)
  expected <- glm(count ~ 0 + offset(o), poisson(), d, weights = draws[, 2L])
  expect_close(found$facts[[2L, "deviance"]], deviance(expected), 1e-7)
})

test_that("progress is shown", {
  said <- capture_messages(fastglm_many(count ~ x, poisson(), d, by = ~firm, progress = TRUE))
  expect_match(said[[1L]], "Fitted 0 of 10")
})

test_that("bad input is refused", {
  many <- function(...) fastglm_many(count ~ x, poisson(), d, ...)
  expect_input_error(many(), "exactly one")
  expect_input_error(many(by = ~g, replicates = draws), "exactly one")
  expect_input_error(many(replicates = draws[-1L, ]), "299 rows but the data have 300")
  expect_input_error(many(candidates = d["g"]), "numeric matrix")
  expect_input_error(many(responses = draws), "one-sided")
  expect_input_error(many(by = "g"), "one-sided formula")
  expect_input_error(many(candidates = variants, na.action = na.fail), "missing values")
  expect_input_error(fastglm_many(~x, poisson(), d, by = ~g), "no response")
  d$candidate <- d$z
  expect_input_error(fastglm_many(count ~ candidate, poisson(), d, candidates = draws), "rename")
})

test_that("what belongs to one fit is refused for many", {
  fits <- fastglm_many(breaks ~ tension, poisson, warpbreaks, by = ~wool)
  for (f in c(confint, fitted, predict, residuals, vcov, weights)) {
    expect_input_error(f(fits), "is for one fit")
  }
})

test_that("many fits, slopes and the newer paths that were saved in format 1 still open", {
  saved <- readRDS(test_path("fixtures", "many-1.rds"))
  right <- glm(breaks ~ tension, poisson, warpbreaks, subset = wool == "B")
  expect_equal(coef(saved$many)["B", ], coef(right))
  expect_equal(vcov(saved$many[["B"]]), vcov(right), tolerance = 1e-5)
  dummies <- glm(mpg ~ hp + factor(cyl) * wt, gaussian, mtcars)
  expect_equal(predict(saved$slopes, mtcars), predict(dummies, mtcars))
  expect_equal(predict(saved$classes, iris, type = "response"), saved$probabilities)
  expect_equal(relativities(saved$fused)$estimate, saved$relativities)
})
