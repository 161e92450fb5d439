d <- panel_data(people = 30L, years = 8L, firms = 6L)
d$t <- as.integer(as.character(d$year))
# glm() is given small numbers, so that it keeps its own digits and finds the rank.
d$s <- d$t - 2004
tight <- list(epsilon = 1e-11, maxit = 100)

# The glm with a column for each effect and slope, and only as many as are independent: its own test
# of the rank is too fine for some of these designs.
by_columns <- function(fit, columns, data = d, regressors = c("x", "z")) {
  matrix_of <- function(rows) {
    all <- model.matrix(columns, rbind(data, rows))
    cbind(all[-seq_len(nrow(data)), , drop = FALSE], as.matrix(rows[regressors]))
  }
  whole <- matrix_of(data)
  pivoted <- qr(whole * (fit$prior.weights > 0), 1e-8)
  kept <- sort(pivoted$pivot[seq_len(pivoted$rank)])
  frame <- list(y = fit$y, m = whole[, kept], w = fit$prior.weights)
  reference <- glm(y ~ 0 + m, fit$family, frame, weights = w, control = tight)
  reference$rows <- function(rows) list(m = matrix_of(rows)[, kept, drop = FALSE])
  reference
}

expect_like_columns <- function(fit, reference, tolerance = 1e-6) {
  own <- paste0("m", names(coef(fit)))
  numbers <- function(x, names) {
    suppressWarnings(list(
      unname(coef(summary(x))[names, 1:2]), deviance(x), x$rank, x$df.residual,
      unname(fitted(x)), unname(residuals(x, "working")), unname(hatvalues(x))
    ))
  }
  expect_close(
    numbers(fit, names(coef(fit))), numbers(reference, own), tolerance, deparse1(fit$call$absorb)
  )
  expect_true(fit$converged)
}

fit_slopes <- function(absorb, formula = count ~ x + z, family = poisson, data = d, ...) {
  fastglm(formula, family, data, absorb = absorb, control = tight, ...)
}

shapes <- list(
  c(~ person[t], ~ factor(person) / s),
  c(~ person[t, o], ~ factor(person) / (s + o)),
  c(~ person[t, t^2] + year, ~ factor(person) / (s + I(s^2)) + year),
  c(~ person[t] + year + firm, ~ factor(person) / s + year + firm),
  c(~ firm[t] + year + person, ~ firm / s + year + factor(person)),
  c(~ person[t] + firm[t, o] + g[o], ~ factor(person) / s + firm / (s + o) + g / o),
  c(~ firm:g[o], ~ interaction(firm, g) / o),
  c(~ firm + firm[[t]] + firm[o], ~ firm / (s + o)),
  c(~ person[t] + year[t] + I(person %% 3):year, ~ factor(person) / s + factor(person %% 3):year),
  c(~ person + g[t], ~ factor(person) + g / s)
)

test_that("slopes give glm's fit, in each shape and in any order of the rows", {
  for (shape in shapes) {
    for (data in list(d, d[order(d$person), ])) {
      fit <- fit_slopes(shape[[1]], data = data)
      reference <- by_columns(fit, shape[[2]], data)
      expect_like_columns(fit, reference)
      expect_close(c(AIC(fit), logLik(fit)), c(AIC(reference), logLik(reference)))
    }
  }
})

test_that("they do so in each family, with weights and offsets", {
  cases <- list(
    c(size ~ x + z, gaussian), c(size ~ x + z, function() Gamma("log")), c(size ~ x + z, Gamma),
    c(cbind(hits, 20 - hits) ~ x + z, binomial), c(spread ~ x + z, quasipoisson),
    c(cbind(hits, 20 - hits) ~ x + z, function() binomial("probit"))
  )
  for (case in cases) {
    for (shape in shapes[c(1, 4)]) {
      fit <- fastglm(case[[1]], case[[2]], d, weights = w, absorb = shape[[1]], control = tight)
      expect_like_columns(fit, by_columns(fit, shape[[2]]), 1e-5)
    }
  }
  fit <- fit_slopes(~ firm[t], count ~ x + offset(o))
  reference <- glm(count ~ firm / s + x + offset(o), poisson, d)
  expect_close(c(fitted(fit), fit$null.deviance), c(fitted(reference), reference$null.deviance))
})

test_that("predictions and their errors are glm's, also when robust or clustered", {
  need("sandwich")
  new <- transform(d[1:7, ], t = replace(t, 1:2, 2003L), x = x + 1, o = rev(o))
  new <- transform(new, s = t - 2004, year = factor(t, levels(year)))
  for (shape in shapes[c(1, 3, 5, 6)]) {
    fit <- fit_slopes(shape[[1]])
    reference <- by_columns(fit, shape[[2]])
    found <- predict(fit, new, type = "response", se.fit = TRUE)
    expected <- predict(reference, reference$rows(new), type = "response", se.fit = TRUE)
    expect_close(lapply(found[1:2], unname), lapply(expected[1:2], unname), 1e-6)
    expect_close(predict(slim(fit), new), predict(fit, new))
    m <- reference$rows(new)$m
    for (vcov in list("HC1", "HC3", ~ ceiling(12 * z))) {
      robust <- fit_slopes(shape[[1]], vcov = vcov)
      expected <- if (is.character(vcov)) {
        sandwich::vcovHC(reference, vcov)
      } else {
        sandwich::vcovCL(reference, ceiling(12 * d$z))
      }
      expect_close(c(vcov(robust)), c(expected[c("mx", "mz"), c("mx", "mz")]), 1e-5)
      errors <- unname(predict(robust, new, se.fit = TRUE)$se.fit)
      expect_close(errors, unname(sqrt(rowSums(m %*% expected * m))), 1e-5)
    }
  }
  fit <- fit_slopes(~ firm[t])
  reference <- glm(count ~ firm / s + x + z, poisson, d, control = tight)
  expect_close(predict(fit, se.fit = TRUE)[1:2], predict(reference, se.fit = TRUE)[1:2], 1e-6)
  later <- transform(new, t = 2020, s = 16)
  expect_close(predict(fit, later), predict(reference, later), 1e-6)
  expect_close(unname(predict(fit, chunks_of(later, 2))), unname(predict(fit, later)))
})

test_that("fixed_effects() has the effects at zero and the slopes, in the variables' units", {
  fit <- fit_slopes(~ firm[s, o] + g)
  expected <- coef(glm(count ~ 0 + firm + g + firm:s + firm:o + x + z, poisson, d, control = tight))
  found <- fixed_effects(fit)
  expect_named(found, c("firm", "firm[[s]]", "firm[[o]]", "g"))
  firms <- paste0("firm", names(found$firm))
  names <- c(firms, paste0(firms, ":s"), paste0(firms, ":o"), paste0("g", letters[2:5]))
  expect_close(unname(unlist(found))[-19], unname(expected[names]), 1e-6)
  expect_output(print(fit), "firm\\[s, o\\] \\(6 levels\\), g \\(5 levels\\).* 22 degrees")
  for (own in list(fit, slim(fit))) expect_identical(deparse1(own$call$absorb), "~firm[s, o] + g")
})

test_that("dates, times and large numbers lose no digits", {
  expected <- fit_slopes(~ person[s] + firm[s])
  d$day <- as.Date("2020-03-01") + d$s
  d$time <- as.POSIXct("2020-03-01", "UTC") + d$s
  d$tiny <- d$s * 1e-30
  forms <- c(~ person[day] + firm[t], ~ person[time] + firm[time], ~ person[tiny] + firm[s])
  for (absorb in forms) {
    fit <- fit_slopes(absorb, data = d)
    expect_close(coef(summary(fit)), coef(summary(expected)), 1e-8)
    expect_identical(fit$rank, expected$rank)
    expect_close(predict(fit, d[1:9, ]), predict(expected)[1:9], 1e-8)
  }
  fit <- fit_slopes(~ person[day], data = d)
  expect_input_error(predict(fit, transform(d, day = time)), "was Date in the fit")
  expect_input_error(predict(fit, transform(d, day = "2020-03-01")), "must be numeric")
})

test_that("a level has no slope if it has one row, or its variable is constant", {
  d <- d[d$person != 7 | d$t == 2003, ]
  d$s[d$person == 14] <- 0.1
  shapes <- list(
    c(~ person[s], ~ factor(person) / s), c(~ person[s, s / 3] + g, ~ factor(person) / s + g)
  )
  for (shape in shapes) {
    fit <- fit_slopes(shape[[1]], data = d)
    expect_like_columns(fit, by_columns(fit, shape[[2]], d))
    expect_identical(names(which(is.na(fixed_effects(fit)[["person[[s]]"]]))), c("7", "14"))
    expect_close(predict(fit, d), predict(fit))
    new <- transform(d[match(c(7, 14, 21), d$person), ], s = 9)
    expect_warning(found <- predict(fit, new), "NA in 2 rows.*do not determine")
    expect_identical(unname(is.na(found)), c(TRUE, TRUE, FALSE))
  }
})

test_that("a prediction is NA where it depends on a redundancy", {
  fit <- fit_slopes(~ person[t] + year)
  new <- transform(d[1:3, ], t = t + c(0, 1, NA))
  expect_warning(found <- predict(fit, new), "NA in 1 row.*do not determine")
  expect_close(unname(found), c(predict(fit)[[1]], NA, NA))
})

test_that("a regressor that the slopes explain is aliased", {
  d$trend <- d$t * sqrt(d$person)
  for (absorb in c(~ person[t], ~ person[t] + firm)) {
    fit <- fit_slopes(absorb, count ~ t + x + trend + z, data = d)
    expected <- fit_slopes(absorb)
    expect_identical(names(which(is.na(coef(fit)))), c("t", "trend"))
    expect_close(coef(summary(fit)), coef(summary(expected)), 1e-7)
    expect_identical(fit$df.residual, expected$df.residual)
    expect_close(expect_silent(predict(fit, d)), predict(expected), 1e-7)
    expect_warning(predict(fit, transform(d, trend = 1)), "rank-deficient")
  }
})

test_that("both ways to count redundancies give the rank of the columns", {
  withr::local_seed(3)
  for (case in 1:40) {
    n <- sample(20:90, 1)
    e <- data.frame(
      a = sample(15, n, TRUE), b = sample(8, n, TRUE), c = sample(5, n, TRUE),
      u = sample(-1:2, n, TRUE), v = round(rnorm(n) * 8) / 8, w = rbinom(n, 1, 0.9), y = rnorm(n)
    )
    if (case %% 2 == 0) e$u <- e$b - e$a
    shape <- list(
      c(~ a[u] + b, ~ factor(a) / u + factor(b)),
      c(~ a[u, v] + b[u] + c, ~ factor(a) / (u + v) + factor(b) / u + factor(c)),
      c(~ a:c + b[v, u], ~ factor(a):factor(c) + factor(b) / (u + v))
    )[[case %% 3 + 1]]
    expected <- qr(model.matrix(shape[[2]], e) * e$w)$rank
    fit <- fastglm(y ~ 1, gaussian, e, weights = w, absorb = shape[[1]])
    expect_identical(fit$rank, expected)
    factors <- fit_design(fit)$absorbed$factors
    kept <- unlist(lapply(factors, function(own) {
      c(rowsum(e$w, own$codes) > 0, unlist(lapply(own$slopes, function(x) x$basis$scale > 0)))
    }))
    found <- effects_null_space(with_raw_slopes(factors), e$w, 1L, kept)
    expect_equal(sum(kept) - found$dimension, expected)
  }
  d$age <- (d$t - sqrt(d$person)) / 3
  expect_identical(fit_slopes(~ person[age] + year, data = d)$rank, 2L + 60L + 6L)
})

test_that("the rank of many levels is exact for whole numbers, and otherwise a bound", {
  withr::local_seed(4)
  e <- expand.grid(t = 2001:2010, firm = 1:360)
  e <- transform(e, industry = firm %% 120, x = rnorm(3600), y = rnorm(3600))
  # Each industry's periods lose a level and a trend to its firms.
  e <- rbind(e, transform(e, firm = firm + 360, y = rev(y)))
  fit <- fastglm(y ~ x, gaussian, e, absorb = ~ firm[t] + industry:t)
  expect_identical(fit$rank, 1L + 2L * 720L + 120L * 8L)
  expect_true(engine_of(fit)$absorbed$exact)
  expect_close(predict(fit, e), predict(fit))
  e$age <- (e$t - 1980) / 12 + e$firm / 100
  by_age <- update(fit, absorb = ~ firm[age] + industry:t, weights = as.numeric(firm != 1))
  expect_identical(by_age$rank, fit$rank - 2L)
  expect_true(engine_of(by_age)$absorbed$exact)
  expect_output(print(update(fit, absorb = ~ firm[t / 7] + industry:t)), "at most 2,400 degrees")
})

test_that("trends converge where firms are linked only in a chain", {
  withr::local_seed(5)
  e <- data.frame(person = rep(1:300, each = 4), t = 1:4, x = rnorm(1200), y = rnorm(1200))
  e$firm <- (e$person - 1) %/% 2 + e$t
  fit <- expect_silent(fastglm(y ~ x, gaussian, e, absorb = ~ person[t] + firm))
  reference <- lm(y ~ factor(person) / t + factor(firm) + x, e)
  expect_close(coef(summary(fit))["x", ], coef(summary(reference))["x", ], 1e-7)
  expect_close(list(fitted(fit), fit$rank), list(fitted(reference), reference$rank), 1e-6)
})

test_that("groups that a slope separates are set aside", {
  expect_message(fit <- fit_slopes(~ person[t] + g, event ~ x, binomial), "separated by a slope")
  by_person <- split(d, d$person)
  is_split <- vapply(by_person, function(own) sum(diff(own$event[order(own$t)]) != 0) < 2, NA)
  rest <- d[!is_split[as.character(d$person)], ]
  reference <- glm(event ~ factor(person) / s + g + x, binomial, rest, control = tight)
  expect_close(coef(summary(fit))["x", ], coef(summary(reference))["x", ], 1e-6)
  expect_identical(c(nobs(fit), fit$df.residual), c(nobs(reference), reference$df.residual))
  aside <- setdiff(rownames(d), rownames(rest))
  expect_close(unname(fitted(fit)[aside]), d[aside, "event"])
  expect_close(predict(fit, d), predict(fit))

  d$count[d$person == 7] <- ifelse(d$t[d$person == 7] == 2008, 5, 0)
  d$event[d$person == 7] <- d$t[d$person == 7] < 2004
  new <- data.frame(person = 7, t = c(1990, 2003.5, 2008, 2009), x = 0, z = 0)
  expect_message(fit <- fit_slopes(~ person[t], data = d), "7 rows in 1 absorbed group")
  rest <- d[d$person != 7 | d$t == 2008, ]
  expect_close(coef(fit), coef(glm(count ~ factor(person) / s + x + z, poisson, rest))[c("x", "z")])
  expect_identical(unname(predict(fit, new)[-3]), c(-Inf, -Inf, Inf))
  expect_close(unname(predict(fit, rest[rest$person == 7, ], type = "response")), 5)
  expect_identical(vapply(fixed_effects(fit), `[[`, 0, "7"), c(person = NA, `person[[t]]` = Inf))
  fit <- suppressMessages(fit_slopes(~ person[t], event ~ x, binomial, d))
  expect_warning(found <- predict(fit, new), "do not determine")
  expect_identical(unname(found), c(Inf, NA, -Inf, -Inf))
})

test_that("separation by two slopes together is found", {
  d$count[d$person == 7] <- ifelse(d$t[d$person == 7] == 2004, 5, 0)
  expect_warning(
    fit <- fastglm(count ~ x, poisson, d, absorb = ~ person[t, t^2]), "effects fit 7 rows perfectly"
  )
  expected <- fastglm(count ~ x, poisson, d[d$person != 7, ], absorb = ~ person[t, t^2])
  expect_close(coef(summary(fit))[, 1:2], coef(summary(expected))[, 1:2], 1e-5)
})

test_that("separation by two terms is found however far the fit runs", {
  d$g <- ifelse(d$person == 7 & d$t > 2001, "own", as.character(d$g))
  d$count[d$person == 7] <- c(0, 3, 1, 2, 4, 1, 2, 3)[d$t[d$person == 7] - 2000]
  for (absorb in c(~ person[t] + g, ~ person + g)) {
    for (epsilon in c(1e-8, 1e-14)) {
      control <- list(epsilon = epsilon)
      expect_warning(fastglm(count ~ x, poisson, d, absorb = absorb, control = control), "1 row ")
    }
    expect_warning(fastglm_nb(count * spread ~ x, d, absorb = absorb), "effects fit")
  }
})

test_that("steep slopes neither pass for separation nor hide it", {
  withr::local_seed(1)
  for (people in c(400, 3000)) {
    e <- data.frame(person = rep(seq_len(people), each = 10), t = 1:10, x = rnorm(10 * people))
    e$g <- sample(20, nrow(e), TRUE)
    e$y <- rbinom(nrow(e), 1, plogis(2 * e$x + rnorm(people, sd = 0.3)[e$person] * (e$t - 5)))
    e$y[1:10] <- c(1, 0, 1, 0, 1, 0, 0, 0, 0, 0)
    separated <- function(formula) {
      fit <- suppressWarnings(suppressMessages(
        fastglm(formula, binomial, e, absorb = ~ person[t] + g)
      ))
      summary(fit)$separated
    }
    expect_null(separated(y ~ x))
    expect_equal(separated(y ~ x + I(person == 1 & t > 5)), 5)
    e$g[1:9] <- 0
    expect_equal(separated(y ~ x), 1)
  }
})

test_that("the rounding of redundant effects does not pass for separation", {
  withr::local_seed(2)
  for (case in 1:4) {
    e <- data.frame(person = rep(1:2000, each = 10), t = 1:10, x = rnorm(20000))
    e$g <- sample(50, 20000, TRUE)
    e$y <- rpois(20000, exp(e$x + rnorm(2000, sd = 0.15)[e$person] * (e$t - 5) - 1))
    e$y[1:10] <- c(1, 0, 1, 0, 1, 0, 0, 0, 0, 0)
    fit <- suppressWarnings(suppressMessages(
      fastglm(y ~ x + I(person == 1 & t > 5), poisson, e, absorb = ~ person[t] + g)
    ))
    expect_equal(summary(fit)$separated, 5)
  }
})

test_that("rows without weight or with NA have no say, and are predicted if they can be", {
  d$w[c(1:20, which(d$person == 7))] <- 0
  for (shape in shapes[c(1, 4)]) {
    fit <- fastglm(count ~ x + z, poisson, d, weights = w, absorb = shape[[1]])
    expected <- fastglm(count ~ x + z, poisson, d, weights = w, absorb = shape[[1]], subset = w > 0)
    expect_close(coef(summary(fit)), coef(summary(expected)), 1e-7)
    means <- suppressWarnings(predict(expected, d, type = "response"))
    expect_close(fitted(fit), means, 1e-7)
    expect_close(residuals(fit, "working"), d$count / means - 1, 1e-6)
  }
  d$t[1:2] <- c(Inf, 1e300)
  fit <- fastglm(count ~ x + z, poisson, d, weights = w, absorb = shape[[1]], vcov = "HC1")
  expect_close(coef(fit), coef(expected), 1e-7)
  expect_input_error(fit_slopes(~ person[t], data = d), "slope variable `t`.*row.*finite")
  expect_input_error(fit_slopes(~ person[t], data = d[-1, ]), "slope variable `t`.*Rescale")
  d$t[1:2] <- NA
  fit <- fit_slopes(~ person[t], data = d, na.action = na.exclude)
  expect_close(fitted(fit)[-(1:2)], fitted(fit_slopes(~ person[t], data = d[-(1:2), ])))
  expect_input_error(fit_slopes(~ person[t], data = d, na.action = na.pass), "slope variable `t`")
})

test_that("refits keep the slopes", {
  need("MASS")
  fit <- fastglm(count ~ x + z, poisson, d, absorb = ~ firm[t] + g)
  reference <- glm(terms(count ~ firm / s + g + x + z, keep.order = TRUE), poisson, d)
  expect_close(anova(fit)$Deviance[2:3], anova(reference)$Deviance[5:6], 1e-6)
  tests <- function(x) unlist(drop1(x, ~ x + z, test = "Rao")[-1, c("Df", "AIC", "Rao score")])
  expect_close(tests(fit), tests(reference), 1e-4)
  suppressMessages(expect_close(confint(fit), confint(reference, c("x", "z")), 1e-4))
  expect_close(deviance(update(fit, . ~ . - z)), deviance(update(reference, . ~ . - z)))
  expect_identical(anova(update(fit, absorb = ~ firm + g), fit)$Df[[2]], 6)
  expect_close(cooks.distance(update(fit, model = FALSE)), cooks.distance(reference), 1e-4)
  expect_close(coef(update(fit, start = c(1, 1))), coef(fit), 1e-6)
})

test_that("the negative binomial and Tweedie models take slopes", {
  need("MASS")
  fit <- fastglm_nb(spread ~ x, d, absorb = ~ firm[t] + year)
  reference <- MASS::glm.nb(spread ~ firm / s + year + x, d)
  numbers <- function(x) c(coef(summary(x))["x", 1:2], x$theta, AIC(x), x$df.residual)
  expect_close(numbers(fit), numbers(reference), 1e-5)
  d$cost <- d$size * d$event
  fit <- fastglm_tweedie(cost ~ x, d, absorb = ~ firm[t])
  expect_close(numbers(fit), numbers(fastglm_tweedie(cost ~ firm / s + x, d)), 1e-4)
})

test_that("a new level can be the average line, and emmeans averages the lines", {
  need("emmeans")
  fit <- fit_slopes(~ firm[t, o] + g)
  reference <- glm(count ~ firm / (s + o) + g + x + z, poisson, d, control = tight)
  new <- transform(d[1:3, ], firm = "new", t = 2011, s = 7)
  found <- suppressMessages(predict(fit, new, se.fit = TRUE, new_levels = "average"))
  shares <- proportions(table(d$firm))
  m <- Reduce(`+`, lapply(names(shares), function(level) {
    rows <- transform(new, firm = factor(level, names(shares)))
    shares[[level]] * model.matrix(formula(reference), rows)
  }))
  expect_close(found$fit, drop(m %*% coef(reference)), 1e-6)
  expect_close(found$se.fit, sqrt(rowSums(m %*% vcov(reference) * m)), 1e-6)
  first <- suppressMessages(predict(fit, new, new_levels = "reference"))
  expect_close(first, predict(reference, transform(new, firm = "f1")), 1e-6)
  # The year is new as a level, and keeps its value as the slopes' variable.
  both <- fit_slopes(~ person[t] + t)
  later <- transform(d[1, ], t = 2011)
  expect_warning(suppressMessages(predict(both, later, new_levels = "reference")), "not determine")
  means <- function(x) unlist(summary(emmeans::emmeans(x, ~z, nesting = NULL))[c("emmean", "SE")])
  expect_close(means(fit), suppressMessages(means(reference)), 1e-6)
})

test_that("what slopes cannot do is refused, with a remedy", {
  expect_input_error(fit_slopes(~ firm[[t]] + g), "`firm\\[\\[t\\]\\]`.*single brackets")
  expect_input_error(fit_slopes(~ firm[year]), "`year` in `absorb` must be numeric.*factor")
  expect_input_error(fit_slopes(~ person[firm]), "`firm` in `absorb` must be numeric")
  expect_input_error(fit_slopes(~ firm[poly(t, 2)]), "is a matrix")
  expect_input_error(fit_slopes(~ firm[absent]), "could not be evaluated")
  expect_input_error(fit_slopes(~ (firm:g)[t]), "`a:b\\[x\\]`")
  expect_input_error(fit_slopes(~ firm[t] - firm), "without `-`")
  many <- as.formula(paste0("~ firm[", toString(paste0("x^", 1:16)), "]"))
  expect_error(fit_slopes(many), "at most 15 slopes")
  expect_input_error(
    fit_slopes(~ firm[t], data = chunks_of(d, 2)), "cannot take slopes by level with a source"
  )
  expect_input_error(
    fastglm_path(count ~ x + z, poisson, d, absorb = ~ firm[t]), "cannot take `absorb` with slopes"
  )
})
