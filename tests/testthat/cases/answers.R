# Small inputs on which it is easy to give a wrong answer, or none. Each function stops if it gets
# one.
list(
  # Where glm converges unaided, its estimates are the answer, however many times the rows are
  # repeated.
  other_minimum = function() {
    set.seed(96)
    d <- data.frame(x = rnorm(25), z = rnorm(25))
    d$y <- rgamma(25, 1, exp(-0.5 * d$x))
    fit <- suppressWarnings(fastglm(y ~ x + z, gaussian("log"), d))
    stopifnot(
      "not glm's estimates" = isTRUE(
        all.equal(coef(fit), coef(glm(y ~ x + z, gaussian("log"), d)), tolerance = 1e-6)
      )
    )
  },

  # A family whose functions throw away from glm's path still gives glm's fit.
  family_throws_off_path = function() {
    set.seed(1)
    x <- runif(20)
    y <- rchisq(20, 1) * exp(x)
    family <- statmod::Digamma("log")
    stopifnot(
      isTRUE(all.equal(coef(fastglm(y ~ x, family)), coef(glm(y ~ x, family)), tolerance = 1e-6))
    )
  },

  # A group of all ones leaves its slope without an estimate too, and the warning names it.
  separation_names_all = function() {
    d <- data.frame(g = gl(3, 6), x = 1:6, y = c(0, 1, 0, 1, 1, 0, 0, 0, 0, 1, 1, 1, rep(1, 6)))
    said <- tryCatch(fastglm(y ~ g * x, binomial(), d), fastirls_separation = conditionMessage)
    stopifnot("g3:x is not named" = grepl("g3:x", said, fixed = TRUE))
  },

  # An argument that changes sandwich's answer is obeyed.
  argument_dropped = function() {
    fit <- fastglm(weight ~ Time, Gamma("log"), ChickWeight)
    expect_close(
      sandwich::vcovHC(fit, cluster = ~Chick, cadjust = FALSE),
      sandwich::vcovCL(fit, ~Chick, cadjust = FALSE), 1e-6
    )
  },

  # A function of the whole column is refused on a source.
  whole_column_function = function() {
    set.seed(2)
    d <- data.frame(x = c(rnorm(100), rnorm(100, 10)))
    d$y <- d$x + rnorm(200)
    d$x[c(71, 171)] <- NA
    filled <- function(x) ifelse(is.na(x), mean(x, na.rm = TRUE), x)
    rows <- chunk_source(function(i) if (i <= 2) d[100 * (i - 1) + 1:100, ])
    expect_input_error(fastglm(y ~ filled(x), gaussian(), rows), "depends on all the data")
  },

  # A column that a formula's function keeps is not overwritten afterwards.
  kept_column = function() {
    d <- data.frame(x = as.double(1:20), y = sin(1:20))
    seen <- new.env()
    keep <- function(x) {
      if (is.null(seen$kept) && length(x) == 10) list2env(list(kept = x, copy = x + 0), seen)
      x
    }
    fastglm(y ~ keep(x), gaussian(), chunk_source(function(i) if (i <= 2) d[10 * (i - 1) + 1:10, ]))
    stopifnot("the vector changed after it was handed over" = identical(seen$kept, seen$copy))
  },

  # Sorting a data.table after the fit must leave the fit's residuals, leverages and robust
  # covariance as they were.
  data_table_shared = function() {
    dt <- data.table::as.data.table(mtcars)
    fit <- fastglm(am ~ wt, binomial(), dt)
    # From R 4.6, glm's own frame shares the table's columns.
    ref <- glm(am ~ wt, binomial(), data.table::copy(dt))
    data.table::setorder(dt, mpg)
    stopifnot(
      "leverages changed when the table was sorted" = isTRUE(
        all.equal(hatvalues(fit), hatvalues(ref), tolerance = 1e-6)
      ),
      isTRUE(all.equal(residuals(fit), residuals(ref), tolerance = 1e-6)),
      isTRUE(all.equal(fit$y, ref$y)),
      isTRUE(all.equal(sandwich::vcovHC(fit), sandwich::vcovHC(ref), tolerance = 1e-6))
    )
  },

  # With a skewed predictor, Firth's logistic estimate is the highest maximum of the penalised
  # likelihood (slope 0.715), not a lower one (0.003).
  firth_wrong_root = function() {
    set.seed(16)
    x <- rlnorm(100, 0, 2)
    y <- rbinom(100, 1, plogis(-1 + x))
    X <- cbind(1, x)
    penalised <- function(b) {
      p <- plogis(drop(X %*% b))
      sum(dbinom(y, 1, p, log = TRUE)) + determinant(
        crossprod(X * sqrt(p * (1 - p)))
      )$modulus[[1]] / 2
    }
    best <- optim(c(-1, 1), penalised, control = list(fnscale = -1, reltol = 1e-12))
    fit <- suppressWarnings(fastglm(y ~ x, binomial(), firth = TRUE))
    stopifnot(
      "a lower maximum of the penalised likelihood" = penalised(coef(fit)) > best$value - 1e-4
    )
  },

  # With model = FALSE in a loop that reuses a name, leverages are those of the fitted rows, as from
  # glm, or an error; never another set's.
  stale_data = function() {
    fits <- refs <- list()
    for (i in 1:2) {
      part <- quakes[(i - 1) * 100 + 1:100, ]
      fits[[i]] <- fastglm(stations ~ mag, poisson(), part, model = FALSE)
      refs[[i]] <- glm(stations ~ mag, poisson(), part, model = FALSE)
    }
    expect_close(cooks.distance(fits[[1]]), cooks.distance(refs[[1]]), 1e-6)
  },

  # When the formula's variables are not in newdata, predict() warns as glm does.
  newdata_ignored = function() {
    fit <- fastglm(mtcars$am ~ mtcars$wt, binomial())
    expect_warning(predict(fit, data.frame(wt = c(2, 3))), "had 2 rows but variables found have 32")
  },

  # With 0 of 40 against 20 of 40, the profile interval of the log odds ratio ends at -2.92; it must
  # not reach above zero.
  confint_separation = function() {
    d <- data.frame(g = gl(2, 40), y = c(rep(0:1, 20), rep(0, 40)))
    fit <- suppressWarnings(fastglm(y ~ g, binomial(), d))
    gap <- function(b) {
      misfit <- function(a) -2 * sum(dbinom(d$y, 1, plogis(a + b * (d$g == "2")), log = TRUE))
      optimize(misfit, c(-9, 9))$objective - deviance(fit) - qchisq(0.95, 1)
    }
    upper <- suppressWarnings(confint(fit, "g2"))[[2]]
    stopifnot(
      "wrong finite profile limit" = isTRUE(abs(upper - uniroot(gap, c(-10, 0))$root) < 0.05)
    )
  },

  # Rows of zero exposure and zero weight are ignored, as by glm, although their offset is -Inf.
  zero_weight_offset = function() {
    d <- MASS::Insurance
    d[1:2, c("Holders", "Claims")] <- 0
    fit <- suppressWarnings(
      fastglm(Claims ~ Age + offset(log(Holders)), poisson(), d, weights = as.numeric(Holders > 0))
    )
    ref <- suppressWarnings(
      glm(Claims ~ Age + offset(log(Holders)), poisson(), d, weights = as.numeric(Holders > 0))
    )
    stopifnot(isTRUE(all.equal(coef(fit), coef(ref), tolerance = 1e-6)))
  },

  # A row of zero weight with a missing-value code as its predictor must not move the estimates.
  zero_weight_moves_fit = function() {
    d <- quakes[1:200, ]
    d$mag[1] <- 9999
    fit <- suppressWarnings(fastglm(stations ~ mag, poisson(), d, weights = as.numeric(mag < 9999)))
    ref <- glm(stations ~ mag, poisson(), d[-1, ])
    stopifnot(
      "a row of zero weight changed the estimates" = isTRUE(
        all.equal(coef(fit), coef(ref), tolerance = 1e-5)
      )
    )
  },

  # A negative binomial fit with one large count reaches its optimum, and so must report convergence
  # without a warning.
  nb_false_nonconvergence = function() {
    set.seed(34)
    x <- rnorm(25)
    y <- rnbinom(25, mu = exp(1 + 0.3 * x), size = 2)
    y[which.max(x)] <- 500
    fit <- suppressWarnings(fastglm_nb(y ~ x))
    stopifnot(
      abs(fit$theta - 0.963261) < 1e-4, "not converged, though at the optimum" = fit$converged
    )
  },

  # "No overdispersion" is right only if no finite theta has a higher likelihood; here theta near 7
  # has.
  nb_lower_maximum = function() {
    set.seed(269)
    n <- sample(c(8, 12, 20), 1)
    x <- c(rnorm(n - 1), 4)
    y <- rnbinom(n, mu = exp(1 + 1.2 * x), size = 2)
    loglik <- function(p) sum(dnbinom(y, mu = exp(p[1] + p[2] * x), size = exp(p[3]), log = TRUE))
    best <- optim(c(1, 1.2, 1), loglik, control = list(fnscale = -1, reltol = 1e-12, maxit = 2000))
    fit <- suppressMessages(fastglm_nb(y ~ x))
    stopifnot(
      "a finite theta has a higher likelihood" = as.numeric(logLik(fit)) > best$value - 1e-3
    )
  },

  # A missing value in an aliased column does not enter the prediction, which is glm's number and
  # not NA.
  predict_aliased_na = function() {
    d <- transform(mtcars, kg = 453.6 * wt)
    new <- data.frame(wt = c(2, 3), kg = c(NA, 1360.8))
    got <- suppressWarnings(predict(fastglm(am ~ wt + kg, binomial(), d), new))
    want <- suppressWarnings(predict(glm(am ~ wt + kg, binomial(), d), new))
    stopifnot("NA where glm predicts" = isTRUE(all.equal(c(got), c(want), tolerance = 1e-6)))
  },

  # Removing the per-row components and then qr$qr to save space works as on a glm, and the fit
  # still predicts.
  trimmed_fit = function() {
    fit <- fastglm(am ~ wt, binomial(), mtcars)
    want <- predict(fit, mtcars[1:3, ])
    fit$y <- fit$model <- fit$residuals <- fit$fitted.values <- fit$effects <- NULL
    fit$qr$qr <- NULL
    stopifnot(isTRUE(all.equal(predict(fit, mtcars[1:3, ]), want)))
  },

  # The theta of one fit, even an infinite one, can start another, as with glm.nb.
  nb_infinite_theta_reuse = function() {
    first <- suppressMessages(fastglm_nb(gear ~ wt, mtcars))
    second <- suppressMessages(fastglm_nb(gear ~ wt + hp, mtcars, init.theta = first$theta))
    stopifnot(
      isTRUE(
        all.equal(coef(second), coef(glm(gear ~ wt + hp, poisson(), mtcars)), tolerance = 1e-4)
      )
    )
  },

  # Giving the clusters as a formula or as the same column makes no difference.
  cluster_count = function() {
    d <- transform(InsectSprays, x = seq_along(count) %% 7)
    d[d$spray == "C", c("x", "spray")] <- NA
    fit <- fastglm(count ~ x, poisson(), d)
    stopifnot(
      "formula and vector differ" = isTRUE(
        all.equal(sandwich::vcovHC(fit, cluster = ~spray), sandwich::vcovHC(fit, cluster = d$spray))
      )
    )
  },

  # A design of only zero columns has rank 0, also as a step of anova() or drop1().
  zero_columns_are_aliased = function() {
    d <- transform(mtcars, zero = 0)
    wider <- fastglm(mpg ~ 0 + zero + wt, gaussian, d)
    stopifnot(
      is.na(coef(fastglm(mpg ~ 0 + zero, gaussian, d))),
      anova(wider)["wt", "Df"] == 1, drop1(wider)["wt", "Df"] == 1
    )
  },

  # An inverse Gaussian null model with mean zero has deviance Inf, not NaN.
  null_deviance_is_infinite = function() {
    fit <- fastglm(dist ~ 0 + speed, inverse.gaussian("identity"), cars)
    stopifnot(identical(fit$null.deviance, Inf))
  }
)
