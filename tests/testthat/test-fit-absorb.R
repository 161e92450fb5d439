test_that("every family gets the fit of glm with dummy columns", {
  need("MASS", "statmod")
  d <- transform(mixed_data(400), a = rep(1:8, 50))
  for (row in family_table()) {
    d$y <- d[[row$response]]
    if (row$family$link %in% c("identity", "log") && row$response == "binary") {
      d$y <- d$share
      row$family <- quasibinomial(row$family$link)
    }
    # From the response, glm cannot start with some links.
    d$from <- (d$y + 9 * mean(d$y)) / 10
    expect_like_dummies(fastglm(y ~ x + z, row$family, d, mustart = from, absorb = ~ g + a))
  }
  expect_like_dummies(fastglm(count ~ x, disguised(poisson()), d, absorb = ~ g + a))
})

test_that("weights, offsets, subsets, missing values and any kind of variable are honoured", {
  d <- panel_data()
  d$day <- as.Date("2020-01-01") + as.integer(d$year)
  d$code <- d$person / 3
  d$late <- d$z > 0.5
  expect_like_dummies(fastglm(count ~ x + offset(o), poisson, d, weights = w, absorb = ~person))
  expect_like_dummies(fastglm(size ~ x * g, gaussian, d, absorb = ~ code + day + late + firm))
  expect_like_dummies(fastglm(size ~ poly(x, 2), Gamma("log"), d, absorb = ~ firm:year + person))
  expect_like_dummies(fastglm(count ~ 1, poisson, d, offset = o, absorb = ~ year + person))
  expect_like_dummies(
    fastglm(cbind(hits, 20 - hits) ~ x, binomial("probit"), d, absorb = ~ person + year)
  )
  d$firm[c(3, 50)] <- NA
  d$x[7] <- NA
  expect_like_dummies(fastglm(
    count ~ x, poisson, d,
    subset = person > 20, na.action = na.exclude, absorb = ~ person + firm
  ))
  expect_input_error(
    fastglm(count ~ z, poisson, d, na.action = na.pass, absorb = ~firm), "`firm` is NA in row"
  )
  d <- d[c("count", "z", "person")]
  expect_named(coef(fastglm(count ~ ., poisson, d, absorb = ~person)), "z")
})

test_that("any number of factors goes with any number of regressors", {
  d <- transform(panel_data(), shift = seq_along(x) %% 7L)
  factors <- c("person", "firm", "year", "g", "shift")
  for (count in seq_along(factors)) {
    absorb <- reformulate(factors[seq_len(count)])
    eval(bquote(expect_like_dummies(
      fastglm(size ~ poly(x, .(2L * count - 1L)), Gamma("log"), d, absorb = .(absorb))
    )))
  }
})

test_that("a row of zero weight has no say, and may be its level's only one", {
  d <- panel_data()
  d$w[d$person == 14 | seq_len(nrow(d)) < 5] <- 0L
  whole <- fastglm(count ~ x, poisson, d[d$w > 0, ], w, absorb = ~ person + firm + year)
  d$x[[1L]] <- Inf
  fit <- fastglm(count ~ x, poisson, d, w, absorb = ~ person + firm + year)
  expect_close(coef(summary(fit)), coef(summary(whole)))
  expect_identical(fit$df.residual, whole$df.residual)
  expect_true(all(is.na(fitted(fit)[d$person == 14])))
  expect_identical(fixed_effects(fit)$person[["14"]], NA_real_)
})

test_that("the negative binomial is that of glm.nb with dummy columns", {
  need("MASS")
  d <- panel_data()
  fits <- expect_like_dummies(
    fastglm_nb(spread ~ x + z, d, control = glm.control(1e-12, 100), absorb = ~ person + year),
    fitter = quote(MASS::glm.nb)
  )
  expect_close(fits$fit$theta, fits$reference$theta, 1e-6)
})

test_that("a start, Newton's method and a boundary are as without `absorb`", {
  d <- panel_data()
  fit <- function(...) fastglm(size ~ x + z, Gamma("log"), d, absorb = ~ person + firm, ...)
  expected <- coef(fit(epsilon = 1e-13))
  expect_close(coef(fit(start = c(2, -1), epsilon = 1e-13)), expected, 1e-6)
  expect_close(coef(fit(algorithm = "newton")), expected, 1e-6)
  expect_input_error(fit(start = 1), "should equal 2")
  d$rare <- d$count %/% 7L
  expect_warning(
    edge <- fastglm(rare ~ z, poisson("identity"), d, absorb = ~ firm + person), "boundary"
  )
  dummies <- suppressWarnings(fastglm(rare ~ firm + factor(person) + z, poisson("identity"), d))
  expect_close(deviance(edge), deviance(dummies), 1e-6)
})

test_that("a regressor that the effects explain gets NA, and ill-conditioned ones keep digits", {
  d <- panel_data()
  d$age <- 1.7e9 + d$person * 1e3 + as.integer(d$year)
  d$sum <- d$x + d$person
  d$t <- 2000 + 10 * d$z
  fit <- fastglm(count ~ age + x + sum + I(0 * x) + z, poisson, d, absorb = ~ person + year)
  short <- fastglm(count ~ x + z, poisson, d, absorb = ~ person + year)
  expect_identical(names(which(is.na(coef(fit)))), c("age", "sum", "I(0 * x)"))
  expect_close(coef(summary(fit)), coef(summary(short)))
  expect_identical(fit$df.residual, short$df.residual)
  expect_input_error(update(fit, singular.ok = FALSE), "`age`")
  raw <- fastglm(count ~ t + I(t^2) + I(t^3), poisson, d, absorb = ~ person + year)
  centred <- update(raw, . ~ poly(t, 3))
  expect_close(fitted(raw), fitted(centred), 1e-6)
  expect_close(coef(summary(raw))[3L, 3L], coef(summary(centred))[3L, 3L], 1e-6)
})

test_that("the rank is exact for any pattern of up to four factors", {
  withr::local_seed(81)
  for (case in 1:150) {
    n <- sample(c(12L, 40L, 120L), 1L)
    block <- sample(sample(4L, 1L), n, TRUE)
    d <- list2DF(lapply(c(a = 1, b = 2, c = 3, d = 4)[seq_len(sample(4L, 1L))], function(k) {
      sample(sample(c(2L, 5L, 25L), 1L), n, TRUE) + 100L * block * rbinom(1L, 1L, 0.7)
    }))
    if (ncol(d) > 2L && case %% 3L == 0L) d$c <- d$a - d$b
    w <- c(1, rbinom(n - 1L, 1L, 0.9))
    indicators <- do.call(cbind, lapply(d, function(x) outer(x, unique(x), `==`)))
    fit <- fastglm(rnorm(n) ~ 1, data = d, weights = w, absorb = reformulate(names(d)))
    expect_identical(fit$rank, qr(indicators * w)$rank)
  }
})

test_that("the rank of a nearly full table is exact, in any order of its rows", {
  withr::local_seed(87)
  d <- expand.grid(from = 1:40, to = 1:40, year = 1:40)
  # Two sets of countries, and some pairs that trade in only one year.
  d <- rbind(d, transform(d, from = from + 40L, to = to + 40L))
  once <- d$from %% 7L == 0L & d$to %% 9L == 0L
  d <- transform(d, y = rnorm(nrow(d)), w = as.numeric(!once | year == 40L))
  d$w[runif(nrow(d)) < 0.05 & !once] <- 0
  for (rows in list(seq_len(nrow(d)), sample(nrow(d)))) {
    fit <- fastglm(y ~ 1, data = d[rows, ], weights = w, absorb = ~ from:year + to:year + from:to)
    expect_identical(fit$rank, as.integer(2 * (3 * 40^2 - 3 * 40 + 1)))
  }
})

test_that("where the rank is too slow to find it is a bound, and the summary says so", {
  withr::local_seed(82)
  d <- list2DF(lapply(c(a = 1, b = 2, c = 3), function(k) sample(8000L, 30000L, TRUE)))
  d$y <- rnorm(30000L)
  fit <- fastglm(y ~ 1, data = d, absorb = ~ a + b + c)
  expect_output(print(summary(fit)), "at most")
  expect_lte(fit$rank, sum(lengths(fixed_effects(fit))) - 2L)
  expect_close(predict(fit, d), fitted(fit), 1e-6)
  # Fewer rows leave many effects free, but give few equations for them.
  sparse <- fastglm(y ~ 1, data = d[1:18000, ], absorb = ~ a + b + c)
  expect_true(sparse$engine$absorbed$exact && sparse$rank <= 18000L)
  exact <- fastglm(size ~ x, data = panel_data(), absorb = ~ person + firm + year)
  expect_false(any(grepl("bound", utils::capture.output(summary(exact)))))
})

test_that("groups that are fitted perfectly are set aside, again and again", {
  d <- panel_data()
  d$event[d$person %in% c(7, 14)] <- 1L
  # This firm has only zeros once those two people are gone.
  d$event[d$firm == "f1" & d$person > 14] <- 0L
  kept <- d
  for (round in 1:10) {
    for (name in c("person", "firm")) kept <- kept[!ave(kept$event, kept[[name]]) %in% 0:1, ]
  }
  expect_message(
    fit <- fastglm(event ~ x, binomial, d, absorb = ~ person + firm),
    paste0("^", nrow(d) - nrow(kept), " rows in")
  )
  reference <- glm(event ~ x + factor(person) + firm, binomial, kept)
  numbers <- function(fit) {
    list(
      coef(summary(fit))["x", ], fitted(fit)[rownames(kept)], logLik(fit), extractAIC(fit),
      c(deviance(fit), fit$null.deviance, df.residual(fit), nobs(fit))
    )
  }
  expect_close(numbers(fit), numbers(reference), 1e-6)
  aside <- setdiff(rownames(d), rownames(kept))
  expect_equal(unname(fitted(fit)[aside]), d[aside, "event"])
  expect_equal(predict(fit, d), fit$linear.predictors)
  expect_true(all(weights(fit) == 1))
  effects <- fixed_effects(fit)
  expect_identical(c(effects$person[["7"]], effects$firm[["f1"]]), c(Inf, -Inf))
  expect_output(print(summary(fit)), "aside")
  expect_input_error(anova(fastglm(event ~ x, binomial, d), fit), "sets aside")
  d$event <- d$person %% 2
  expect_input_error(fastglm(event ~ x, binomial, d, absorb = ~person), "never varies")
})

test_that("separation by regressors and effects together is named as it is with dummy columns", {
  withr::local_seed(83)
  separated <- 0
  for (case in 1:60) {
    d <- panel_data(12L, 5L, 4L, case)
    d$y <- if (case %% 2L == 0L) d$event else d$count %/% 4L
    family <- if (case %% 2L == 0L) binomial() else poisson()
    # Neither this nor the effects can fit the zeros alone.
    d$trap <- d$person / 7 + as.integer(d$year) + (d$y == 0) * rbinom(60L, 1L, 0.1 * (case %% 3L))
    d$trap <- d$trap + if (case %% 3L == 0L) rnorm(60L) else 0
    fit <- with_conditions(fastglm(y ~ x + trap, family, d, absorb = ~ person + year))
    kept <- d[is.finite(fit$value$linear.predictors), ]
    reference <- suppressWarnings(fastglm(y ~ factor(person) + year + x + trap, family, kept))
    infinite <- reference$engine$infinite
    expect_identical("fastirls_separation" %in% fit$classes, length(infinite) > 0L)
    expect_setequal(
      as.character(names(fit$value$engine$infinite)),
      intersect(c("x", "trap"), as.character(names(infinite)))
    )
    expect_true(fit$value$converged && !fit$value$engine$undecided)
    separated <- separated + ("trap" %in% names(infinite))
  }
  expect_gt(separated, 20)
})

test_that("weakly connected data get the exact fit, and a solver that falls short says so", {
  need("Matrix")
  withr::local_seed(84)
  n <- 30000L
  d <- data.frame(person = rep(seq_len(n / 3L), each = 3L), x = rnorm(n))
  d$shift <- sample(4L, n, TRUE)
  d$firm <- (d$person + sample(0:9, n, TRUE)) %/% 8L
  d$x <- d$x + sin(d$firm / 100)
  d$own <- cos(d$firm / 50)
  d$y <- d$x + d$own + rnorm(n)
  fit <- fastglm(y ~ x + own, data = d, absorb = ~ person + firm + shift)
  expect_true(fit$converged && is.na(coef(fit)[["own"]]))
  x <- Matrix::sparse.model.matrix(~ x + factor(person) + factor(firm) + factor(shift), d)
  information <- Matrix::crossprod(x) + Matrix::Diagonal(ncol(x), 1e-10)
  solved <- Matrix::solve(information, cbind(Matrix::crossprod(x, d$y), seq_len(ncol(x)) == 2L))
  expect_close(c(coef(fit)[[1L]], summary(fit)$cov.unscaled), as.vector(solved[2L, ]), 1e-6)
  expect_lt(max(abs(fitted(fit) - as.vector(x %*% solved[, 1L]))), 1e-5)
  expect_close(coef(update(fit, threads = 1L)), coef(fit))
  expect_warning(short <- update(fit, maxit = 2L), "absorbed effects fell short")
  expect_false(short$converged)
})

test_that("many rows of people who seldom move get the exact estimates and clustered errors", {
  need("Matrix")
  withr::local_seed(85)
  n <- 120000L
  d <- data.frame(person = sample(6000L, n, TRUE), year = sample(6L, n, TRUE))
  # The last firms are a set of their own, and one is nested in its people.
  moves <- runif(n) < 0.3 * (d$person %% 100L / 100)^2 & d$person %% 100L > 0L
  d$firm <- ifelse(moves, sample(99L, n, TRUE), d$person %% 100L) + 100L * (d$person > 5000L)
  x <- matrix(rnorm(5L * n), n) + sin(d$firm) + cos(d$person)
  d$x <- x + 3 * x[, 1L]
  d$w <- sample(0:3, n, TRUE)
  d$y <- rpois(n, exp(0.1 * x[, 2L] + sin(d$firm) / 2)) * (d$person > 20L)
  for (family in list(gaussian(), poisson())) {
    fit <- suppressMessages(fastglm(
      y ~ x + year, family, d,
      weights = w, absorb = ~ person + firm + year, vcov = ~person, threads = 2L
    ))
    expect_true(fit$converged && is.na(coef(fit)[["year"]]))
    used <- fit$weights > 0
    w <- fit$weights[used]
    rows <- d[used, ]
    f <- Matrix::sparse.model.matrix(~ factor(person) + factor(firm) + factor(year), rows)
    root <- Matrix::Cholesky(Matrix::crossprod(sqrt(w) * f), Imult = 1e-8)
    # One more step from the fit must lead nowhere.
    z <- fit$linear.predictors[used] + rows$w * (rows$y - fit$fitted.values[used]) / w
    left <- cbind(rows$x, z)
    for (round in 1:3) {
      left <- left - as.matrix(f %*% Matrix::solve(root, Matrix::crossprod(f, w * left)))
    }
    u <- left[, 1:5]
    bread <- solve(crossprod(u, w * u))
    sums <- rowsum(u * w * fit$residuals[used], rows$person) %*% bread
    expect_close(unname(coef(fit)[1:5]), c(bread %*% crossprod(u, w * left[, 6L])))
    expect_close(c(summary(fit, dispersion = 1)$cov.unscaled), c(bread), 1e-9)
    expect_close(c(vcov(fit)[1:5, 1:5]), c(crossprod(sums)) * nrow(sums) / (nrow(sums) - 1))
  }
})

test_that("separation in small three-way trade tables is found whenever dummy columns show it", {
  withr::local_seed(86)
  found <- replicate(80L, {
    d <- expand.grid(from = 1:6, to = 1:6, year = 1:3)
    d <- d[d$from != d$to & runif(108L) < 0.85, ]
    d$x <- rnorm(nrow(d))
    d$y <- rpois(nrow(d), exp(rnorm(6L)[d$from] + rnorm(6L)[d$to])) * exp(rnorm(nrow(d), sd = 2))
    fit <- with_conditions(
      fastglm(y ~ x, quasipoisson, d, absorb = ~ from:year + to:year + from:to)
    )
    dummies <- with_conditions(fastglm(
      y ~ paste(from, year) + paste(to, year) + paste(from, to) + x, quasipoisson,
      d[is.finite(fit$value$linear.predictors), ]
    ))
    vapply(list(fit, dummies), function(run) "fastirls_separation" %in% run$classes, NA)
  })
  expect_identical(found[1L, ], found[2L, ])
  expect_gt(min(table(found[2L, ])), 10)
})

test_that("a first descent that diverges under separation leaves no trace in the errors", {
  need("Matrix")
  for (seed in c(16L, 38L, 62L, 117L, 160L, 182L)) {
    withr::local_seed(seed)
    n <- 9000L
    d <- data.frame(id = rep(1:1500, each = 6L), year = 1:6)
    d$firm <- ifelse(runif(n) < 0.02, sample(230L, n, TRUE), sample(230L, 1500L, TRUE)[d$id])
    effect <- rnorm(230L)[d$firm]
    d$x <- rnorm(n) + effect
    d$z <- rnorm(n) + (seed %% 4L < 2L) * 1e6
    eta <- 0.2 * d$x + 0.3 * effect + 0.5 * sin(d$id)
    is_count <- seed %% 2L == 1L
    d$y <- if (is_count) rpois(n, exp(eta)) else rbinom(n, 1L, plogis(eta))
    family <- if (is_count) poisson else binomial
    fit <- with_conditions(
      fastglm(y ~ x + z, family, d, absorb = ~ id + firm + year, vcov = ~id, threads = 1L)
    )$value
    w <- fit$weights
    dummies <- Matrix::sparse.model.matrix(~ factor(id) + factor(firm) + factor(year), d)
    information <- Matrix::crossprod(sqrt(w) * dummies) + Matrix::Diagonal(ncol(dummies), 1e-9)
    x <- scale(d[c("x", "z")], scale = FALSE)
    x <- x - as.matrix(dummies %*% Matrix::solve(information, Matrix::crossprod(dummies, w * x)))
    bread <- solve(crossprod(sqrt(w) * x))
    sums <- rowsum((w * fit$residuals * x %*% bread)[w > 0, ], d$id[w > 0])
    expect_close(diag(summary(fit)$cov.unscaled) / diag(bread), c(x = 1, z = 1), 1e-4)
    variances <- colSums(sums^2) * nrow(sums) / (nrow(sums) - 1)
    expect_close(diag(vcov(fit)) / variances, c(x = 1, z = 1), 1e-4)
  }
})

test_that("a separated chain of three factors converges to the fit with dummy columns", {
  withr::local_seed(2)
  d <- data.frame(a = rep(1:300, each = 8L), x = rnorm(2400L), y = rbinom(2400L, 1L, 0.5))
  d <- transform(d, b = a + rbinom(2400L, 1L, 0.5), c = (a + sample(0:2, 2400L, TRUE)) %/% 2L)
  fit <- with_conditions(fastglm(y ~ x, binomial, d, absorb = ~ a + b + c))$value
  dummies <- suppressWarnings(fastglm(y ~ factor(a) + factor(b) + factor(c) + x, binomial, d))
  expect_true(fit$converged)
  expect_close(coef(summary(fit))["x", 1:2], coef(summary(dummies))["x", 1:2], 1e-6)
})

test_that("bad uses of `absorb` are explained, and other errors point to it", {
  d <- panel_data()
  fit <- function(...) fastglm(count ~ x, poisson, d, ...)
  for (bad in list("person", count ~ person, ~1, ~., ~ person | year, ~ person^year, d$person)) {
    expect_input_error(fit(absorb = bad), "`absorb` must be a one-sided formula")
  }
  expect_input_error(fit(absorb = ~nobody), "nobody")
  expect_input_error(fit(absorb = ~ cbind(x, z)), "vector of groups")
  expect_input_error(fit(absorb = ~person, firth = TRUE), "`firth = TRUE` with `absorb`")
  expect_input_error(fit(absorb = ~person, solver = "qr"), "`solver`")
  expect_input_error(fit(absorb = ~person, method = glm.fit), "`absorb` needs the default")
  expect_identical(coef(fit(absorb = NULL)), coef(fit()))
  expect_input_error(fastglm(count ~ x | firm, poisson, d), "absorb = ~ firm")
  expect_input_error(suppressWarnings(fastglm(count ~ x | year, poisson, d)), "absorb = ~ year")
  expect_warning(fastglm(count ~ x | person, poisson, d), "absorb = ~ person")
  expect_like_glm(glm(count ~ x > 0 | z > 0.5, poisson, d))
  withr::local_options(fastirls.max_columns = 20)
  expect_input_error(fastglm(count ~ factor(person), poisson, d), "absorb")
  expect_s3_class(fit(absorb = ~person), "fastirls")
})

test_that("a lower minimum is offered as an `etastart`, which has the effects", {
  withr::local_seed(96)
  d <- data.frame(x = rnorm(25), z = rnorm(25))
  d$y <- rgamma(25, 1, exp(-0.5 * d$x))
  d <- rbind(cbind(d, g = "a", o = 0), cbind(d, g = "b", o = 1))
  warning <- expect_warning(
    fit <- fastglm(y ~ x + z, gaussian("log"), d, offset = o, absorb = ~g), "etastart"
  )
  expect_close(deviance(fit), deviance(glm(y ~ g + x + z, gaussian("log"), d, offset = o)))
  lower <- suppressWarnings(update(fit, etastart = warning$etastart))
  expect_lt(deviance(lower), deviance(fit) - 1)
})

test_that("a fit keeps the contrasts and the levels of its regressors", {
  d <- mixed_data()
  contrasts <- list(g = "contr.sum")
  fit <- fastglm(count ~ g + h, poisson, d, contrasts = contrasts, absorb = ~k)
  reference <- glm(count ~ factor(k) + g + h, poisson, d, contrasts = contrasts)
  new <- data.frame(g = factor(c("e", "b"), c("e", "b")), h = "right", k = 1:2)
  expect_close(predict(fit, new, se.fit = TRUE), predict(reference, new, se.fit = TRUE), 1e-6)
  expect_close(predict(slim(fit), new), predict(reference, new), 1e-6)
  expect_close(hatvalues(fit), hatvalues(reference), 1e-6)
  # As version 0.2.0 saved it.
  fit[c("contrasts", "xlevels")] <- list(NULL)
  expect_input_error(predict(fit, d), "fit it again")
  expect_input_error(hatvalues(fit), "fit it again")
})

test_that("separation among the effects is found in a large Tweedie or negative binomial fit", {
  skip_if_not_installed("statmod")
  set.seed(1)
  side <- rep(0:1, each = 3000)
  d <- data.frame(p = sample(100, 6000, TRUE) + 100 * side, f = sample(9, 6000, TRUE) + 9 * side)
  d <- transform(d, x = rnorm(6000), y = rnbinom(6000, 2, mu = 3))
  # Only these rows, which are all zero, join the two sides.
  d[1:3, c("f", "y")] <- list(12, 0)
  d$amount <- rgamma(6000, 2 * d$y)
  expect_warning(fastglm_tweedie(amount ~ x, d, absorb = ~ p + f), class = "fastirls_separation")
  d$spread <- d$y^3 * (d$x > 0)
  expect_warning(fastglm_nb(spread ~ x, d, absorb = ~ p + f), class = "fastirls_separation")
})
