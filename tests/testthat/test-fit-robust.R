robust_references <- function(reference, d, fix) {
  c(
    lapply(setNames(nm = robust_types), function(type) sandwich::vcovHC(reference, type)),
    list(
      `~firm` = sandwich::vcovCL(reference, d$firm),
      `~person + year` = sandwich::vcovCL(reference, d[c("person", "year")], fix = fix),
      `~firm:year` = sandwich::vcovCL(reference, paste(d$firm, d$year)),
      `~person + firm + g` = sandwich::vcovCL(reference, d[c("person", "firm", "g")], fix = fix)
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
      expected <- robust_references(reference, complete, fix = is.null(absorb))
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

test_that("groups of many possible pairs are numbered in order", {
  withr::local_seed(88)
  pairs <- data.frame(a = factor(sample(2000L)), b = runif(2000L))[sample(2000L, 3000L, TRUE), ]
  found <- group_codes(pairs)
  expected <- match(as.integer(pairs$a), sort(unique(as.integer(pairs$a))))
  expect_identical(found, list(codes = expected, first = match(seq_len(max(expected)), expected)))
})

test_that("crossed groups stay distinct when either variable has fractions", {
  need("sandwich")
  withr::local_seed(89)
  d <- data.frame(dose = sample(c(0.25, 0.5, 0.75, 1.5), 400L, TRUE), site = sample(5L, 400L, TRUE))
  d <- transform(d, x = rnorm(400L), y = dose * site + rnorm(400L), cell = interaction(dose, site))
  dummies <- glm(y ~ x + cell, data = d)
  clustered <- sandwich::vcovCL(glm(y ~ x, data = d), d$cell)
  for (groups in list(~ dose:site, ~ site:dose, ~ dose:I(site / 3))) {
    for (data in list(d, chunks_of(d, 3))) {
      fit <- fastglm(y ~ x, data = data, absorb = groups)
      expect_close(coef(fit), coef(dummies)["x"])
      expect_equal(df.residual(fit), df.residual(dummies))
      expect_close(predict(fit, d), predict(dummies, d))
      expect_close(vcov(fastglm(y ~ x, data = data, vcov = groups)), clustered)
    }
  }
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

test_that("unused levels are no clusters, though sandwich's own function still counts them", {
  need("sandwich")
  for (levels in list(1:50, 6:-5, c(1:3, 0, 4:6))) {
    d <- transform(mixed_data(), firm = factor(k, levels))
    reference <- glm(count ~ x, poisson, d)
    for (data in list(chunks_of(d, 3), d)) {
      fit <- fastglm(count ~ x, poisson, data, vcov = ~firm)
      expect_close(vcov(fit), sandwich::vcovCL(reference, d$k))
    }
    expect_close(sandwich::vcovCL(fit, d$firm), sandwich::vcovCL(reference, d$firm))
  }
})

test_that("a two-way covariance with a negative eigenvalue is mended, with a warning", {
  need("sandwich")
  withr::local_seed(5)
  d <- expand.grid(id = 1:60, t = 1:8)
  d$e <- outer(d$t, 2:8, "==") * (d$id <= 30)
  d$y <- rnorm(480) + rowSums(d$e[, 5:7])
  reference <- glm(y ~ e + factor(t), data = d)
  expect_warning(fit <- fastglm(y ~ e + factor(t), data = d, vcov = ~ id + t), "set to zero")
  expect_close(vcov(fit), sandwich::vcovCL(reference, d[c("id", "t")], fix = TRUE), 1e-6)
  expect_output(print(summary(fit)), "negative\\s+eigenvalues")
  for (unit in c(1, 1e9)) {
    d$e[, 1L] <- unit * d$e[, 1L]
    expect_warning(fit <- fastglm(y ~ e, data = d, absorb = ~ id + t, vcov = ~ id + t), "to zero")
    expect_gt(min(eigen(cov2cor(vcov(fit)))$values), -1e-9)
  }
})

test_that("an infinite estimate gets no finite robust interval or test", {
  withr::local_seed(1)
  d <- data.frame(firm = rep(1:20, 15), x = rnorm(300), ban = rep(1:0, c(4, 296)))
  d$y <- rpois(300, 3) * (1 - d$ban)
  for (absorb in list(NULL, ~firm)) {
    fit <- suppressWarnings(fastglm(y ~ x + ban, poisson, d, absorb = absorb, vcov = ~firm))
    rest <- fastglm(y ~ x, poisson, d[-(1:4), ], absorb = absorb, vcov = ~firm)
    expect_identical(unname(confint(fit)["ban", ]), c(-Inf, NA))
    expect_close(confint(fit, "x"), confint(rest, "x"), 1e-5)
    expect_identical(unname(is.na(coef(summary(fit))[c("x", "ban"), 4L])), c(FALSE, TRUE))
    expect_warning(vcov(fit), "`ban` are infinite", class = "fastirls_separation")
    by_row <- suppressWarnings(update(fit, vcov = "HC1"))
    expect_warning(predict(by_row, d[1L, ], se.fit = TRUE), "`ban` are infinite")
    expect_identical(vcov(summary(fit))[["ban", "ban"]], NA_real_)
  }
})

test_that("a Poisson model of amounts warns only without robust errors", {
  d <- mixed_data()
  expect_silent(fastglm(size ~ x, poisson, d, absorb = ~k, vcov = ~k))
  expect_silent(fastglm(size ~ x, poisson, chunks_of(d, 2), vcov = "HC0"))
  expect_warning(fastglm(size ~ x, poisson, d, absorb = ~k), "non-integer")
})

test_that("a number far from zero in an interaction costs the robust errors no digits", {
  need("sandwich")
  d <- transform(mixed_data(), firm = rep(1:30, 10), far = z + 2^20)
  d$near <- d$far - 2^20
  slopes <- function(covariance) unname(diag(covariance)[grep("far|near", rownames(covariance))])
  calls <- alist(
    fastglm(formula, poisson, data, vcov = vcov), fastglm_hurdle(formula, data, vcov = vcov),
    fastglm(formula, poisson, data, vcov = vcov, absorb = ~k)
  )
  for (call in calls) {
    for (vcov in list("HC1", ~firm)) {
      for (data in list(d, chunks_of(d, 3))) {
        fits <- lapply(c(I(count * binary) ~ g * far, I(count * binary) ~ g * near), function(f) {
          suppressWarnings(eval(call, list(formula = f, data = data, vcov = vcov)))
        })
        expect_close(slopes(stats::vcov(fits[[1]])), slopes(stats::vcov(fits[[2]])), 1e-6)
      }
    }
  }
  fits <- lapply(c(count ~ g * far, count ~ g * near), fastglm, poisson, d)
  expect_close(slopes(sandwich::vcovHC(fits[[1]])), slopes(sandwich::vcovHC(fits[[2]])), 1e-6)
})

test_that("robust errors of predictions are accurate, or else warned of", {
  d <- transform(mixed_data(), firm = rep(1:10, 30))
  for (absorb in list(NULL, ~firm)) {
    errors <- function(shift) {
      d$t <- d$x + shift
      fit <- fastglm(count ~ t * z, poisson, d, absorb = absorb, vcov = "HC0")
      predict(fit, d[1:20, ], se.fit = TRUE)$se.fit
    }
    for (shift in 10^seq(1, 3.5, 0.5)) expect_close(expect_silent(errors(shift)), errors(0), 1e-6)
    expect_warning(errors(1e6), "lost digits", class = "fastirls_limit")
  }
})
