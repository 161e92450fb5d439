infinite_in <- function(...) {
  call <- sys.call()
  call[[1L]] <- quote(fastglm)
  env <- parent.frame()
  run <- with_conditions(eval(call, env))
  found <- summary(run$value)$infinite
  stopifnot(("fastirls_separation" %in% run$classes) == !is.null(found))
  found
}

test_that("complete and quasi-complete separation are found for every link", {
  complete <- data.frame(x = 1:10, y = rep(0:1, each = 5))
  quasi_complete <- data.frame(x = c(-3:0, 0:3), y = rep(0:1, each = 4))
  for (link in c("logit", "probit", "cloglog", "cauchit")) {
    expect_identical(infinite_in(y ~ x, binomial(link), complete), c(`(Intercept)` = -Inf, x = Inf))
    expect_identical(infinite_in(y ~ x, binomial(link), quasi_complete), c(x = Inf))
  }
  expect_identical(infinite_in(y ~ x, quasibinomial, quasi_complete), c(x = Inf))
  expect_identical(infinite_in(y ~ x, disguised(binomial()), quasi_complete), c(x = Inf))
  expect_identical(infinite_in(y ~ 1, binomial, data.frame(y = c(1, 1))), c(`(Intercept)` = Inf))
})

test_that("the warning names the coefficients, suggests Firth's method, and shows in the summary", {
  need("brglm2")
  endometrial <- package_data("endometrial", "brglm2")
  expect_warning(
    fit <- fastglm(HG ~ NV + PI + EH, binomial, endometrial), "`NV` \\(\\+Inf\\).*firth = TRUE",
    class = "fastirls_separation"
  )
  expect_output(print(summary(fit)), "separation. The estimates of `NV` \\(\\+Inf\\)")
  expect_output(print(fit), "separation")
  expect_same_fit(
    fit, suppressWarnings(glm(HG ~ NV + PI + EH, binomial, endometrial)),
    tolerance = 1e-5
  )
  expect_warning(
    fastglm(y ~ x, binomial, data.frame(x = 1:10, y = rep(0:1, each = 5))), "numerically 0 or 1"
  )
})

test_that("levels without events are found in count models, however large the data", {
  need("MASS", "statmod")
  d <- mixed_data()
  d$count[d$g == "c"] <- 0
  families <- list(poisson(), quasipoisson(), MASS::negative.binomial(2), statmod::tweedie(1.5, 0))
  for (family in families) {
    expect_identical(infinite_in(count ~ x + g, family, d), c(gc = -Inf))
  }
  expect_identical(
    infinite_in(count ~ x + relevel(g, "c"), poisson, d)[1:2],
    c(`(Intercept)` = -Inf, `relevel(g, "c")a` = Inf)
  )
  expect_identical(infinite_in(I(binary * (g != "c")) ~ x + g, binomial("log"), d), c(gc = -Inf))

  large <- mixed_data(2e5)
  large$rare <- seq_len(2e5) <= 3
  large$binary[large$rare] <- 1
  expect_identical(infinite_in(binary ~ x + g + rare, binomial, large), c(rareTRUE = Inf))
  large$binary[1] <- 0
  expect_null(infinite_in(binary ~ x + g + rare, binomial, large))
})

test_that("there is no false alarm", {
  table <- data.frame(g = gl(4, 1), hit = c(1, 5000, 3, 1), miss = c(9000, 1, 3, 1))
  expect_null(infinite_in(cbind(hit, miss) ~ g, binomial, table))
  expect_null(infinite_in(hit ~ g, poisson, table))
  withr::local_seed(30)
  strong <- data.frame(x = rnorm(5000))
  strong$y <- rbinom(5000, 1, plogis(60 * strong$x))
  expect_null(infinite_in(y ~ x, binomial, strong))
  expect_null(infinite_in(y ~ x, binomial, strong, maxit = 2))
  barely <- data.frame(x = c(1:5, 5.0001, 5.0002, 6:10), y = c(0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1))
  expect_null(infinite_in(y ~ x, binomial, barely))
  outlier <- data.frame(x = c(rnorm(50), 1e9), y = c(rbinom(50, 1, 0.5), 1))
  expect_null(infinite_in(y ~ x, binomial, outlier))
})

test_that("rows of zero weight do not prevent separation", {
  d <- data.frame(x = c(-3:-1, 1:3, 2), y = c(0, 0, 0, 1, 1, 1, 0), w = c(rep(1, 6), 0))
  expect_identical(infinite_in(y ~ 0 + x, binomial, d, weights = w), c(x = Inf))
  expect_null(infinite_in(y ~ 0 + x, binomial, d))
})

test_that("the verdict on random designs is that of a linear program", {
  need("boot")
  # The estimates are finite exactly when some weights of at least 1 balance the signed rows.
  overlaps <- function(x, y) {
    signed <- t(x * (2 * y - 1))
    target <- -rowSums(signed)
    flip <- ifelse(target < 0, -1, 1)
    boot::simplex(rep(1, ncol(signed)), A3 = signed * flip, b3 = target * flip)$solved == 1
  }
  withr::local_seed(31)
  verdicts <- replicate(200, {
    n <- sample(12:40, 1)
    d <- data.frame(a = rnorm(n), b = sample(0:3, n, TRUE), c = rep_len(c(1, 0, 0, 0, 0), n))
    d$y <- rbinom(n, 1, plogis(2.5 * d$a + d$b - 1.5 + d$c))
    link <- sample(c("logit", "probit", "cloglog"), 1)
    c(is.null(infinite_in(y ~ ., binomial(link), d)), overlaps(model.matrix(y ~ ., d), d$y))
  })
  expect_identical(verdicts[1L, ], verdicts[2L, ])
  expect_true(all(table(verdicts[2L, ]) > 25))
})

test_that("every coefficient that can run away is named, with the signs that it can take", {
  need("lpSolve")
  # Whether some direction that harms no row has a positive product with `goal`.
  can_grow <- function(goal, x, side) {
    rows <- cbind(x, -x) * ifelse(side == 0, 1, side)
    box <- diag(ncol(rows))
    kinds <- c(ifelse(side == 0, "=", ">="), rep("<=", ncol(rows)))
    limits <- rep(0:1, dim(rows))
    lpSolve::lp("max", c(goal, -goal), rbind(rows, box), kinds, limits, scale = 0)$objval > 1e-7
  }
  families <- list(
    binomial(), binomial("probit"), binomial("cloglog"), binomial("cauchit"), binomial("log"),
    poisson()
  )
  counts <- c(finite = 0, signed = 0, either = 0)
  for (seed in 1:150) {
    withr::local_seed(seed)
    n <- sample(c(15, 30, 60), 1)
    d <- data.frame(x = rlnorm(n), z = rnorm(n, 50), g = gl(3, 1, n))
    d$y <- rbinom(n, 1, plogis(c(0, 3, -4)[d$g] + d$x - 1))
    family <- families[[seed %% 6 + 1]]
    fit <- suppressWarnings(fastglm(if (seed %% 5 < 2) y ~ g * x else y ~ g + x + z, family, d))
    x <- model.matrix(fit)
    side <- (d$y == 1 & family$link != "log") - (d$y == 0)
    up <- apply(diag(ncol(x)), 1L, can_grow, x, side)
    down <- apply(-diag(ncol(x)), 1L, can_grow, x, side)
    found <- summary(fit)
    expect_identical(names(found$infinite) %||% character(), colnames(x)[up | down], label = seed)
    expect_identical(found$either_sign %||% character(), colnames(x)[up & down], label = seed)
    signed <- colnames(x)[xor(up, down)]
    expect_identical(unname(found$infinite[signed] > 0), up[xor(up, down)], label = seed)
    expect_null(found$undecided)
    counts <- counts + c(!any(up | down), any(xor(up, down)), any(up & down))
  }
  expect_true(all(counts > 15))
})

test_that("the warning has every name, after its advice, for data in memory or in a source", {
  d <- data.frame(g = gl(60, 4), y = rep(c(1, 0, 2, 1, 0, 0, 0, 0), 30))
  for (data in list(d, chunks_of(d, 3))) {
    said <- expect_warning(fastglm(y ~ g, poisson, data), class = "fastirls_separation")
    expect_identical(said$infinite, setNames(rep(-Inf, 30), paste0("g", 2 * 1:30)))
    expect_match(conditionMessage(said), "and 10 more.*firth.*The others are `g42`.*`g60`")
  }
  d <- data.frame(g = gl(3, 6), x = 1:6, y = c(0, 1, 0, 1, 1, 0, 0, 0, 0, 1, 1, 1, rep(1, 6)))
  expect_warning(fastglm(y ~ g * x, binomial, d), "`g2:x` \\(\\+Inf\\), `g3:x` \\(either sign\\)")
})

test_that("a separated Poisson fit with large counts has the fit of the other rows", {
  for (seed in 1:60) {
    withr::local_seed(seed)
    d <- data.frame(a = factor(sample(10, 200, TRUE)), x = rnorm(200))
    d$y <- round(10^(3 + seed %% 6) * rgamma(200, 2) * exp(0.3 * d$x + as.integer(d$a) / 10))
    d$treated <- c(0, d$a[-1L] == d$a[[1L]])
    d$y[[1L]] <- 0
    rest <- glm(y ~ x + a, poisson, d[-1L, ], epsilon = 1e-12)
    calls <- alist(
      fastglm(y ~ x + treated + a, poisson, d), fastglm(y ~ x + treated, poisson, d, absorb = ~a)
    )
    for (call in calls) {
      expect_warning(fit <- eval(call), "treated", class = "fastirls_separation")
      expect_close(fitted(fit)[-1L], fitted(rest), 1e-4, seed)
      expect_close(c(deviance(fit), fit$converged), c(deviance(rest), TRUE), 1e-6, seed)
    }
  }
})

test_that("a start whose coefficients cancel all their digits is not taken for the fit", {
  d <- transform(mixed_data(), treated = c(0, g[-1L] == "b"), g = replace(g, 1L, "b"))
  d$count[[1L]] <- 0
  rest <- glm(count ~ x + g, poisson, d[-1L, ])
  for (size in 10^c(9, 11, 13, 15)) {
    start <- c(1.5, 0.3, size, -size, 0, 0, 0)
    fit <- suppressWarnings(fastglm(count ~ x + treated + g, poisson, d, start = start))
    expect_close(fitted(fit)[-1L], fitted(rest), 1e-6, size)
  }
})

test_that("separation by a combination of columns is found beside counts of any size", {
  need("MASS")
  for (seed in 1:40) {
    withr::local_seed(seed)
    d <- data.frame(a = gl(4, 15), x = rnorm(60))
    d$y <- c(0, 0, 0, rnbinom(57, mu = 10^(4 + 2 * seed %% 5) * exp(d$x[-(1:3)] / 2), size = 2))
    d$dose <- 3 * d$x + 2 + c(runif(3, 0.01, 1), numeric(57))
    for (call in alist(fastglm_nb(y ~ x + dose + a, d), fastglm(y ~ x + dose + a, poisson, d))) {
      fit <- with_conditions(eval(call))$value
      expect_identical(summary(fit)$infinite[["dose"]], -Inf, label = seed)
    }
  }
})
