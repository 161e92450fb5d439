# The result or the error, with the warnings. A limit on the columns rules out the shortcut for a
# matrix, and a setting rules out the one for a formula.
outcome <- function(code) {
  said <- character()
  value <- withCallingHandlers(tryCatch(code, error = conditionMessage), warning = function(w) {
    said <<- c(said, conditionMessage(w))
    invokeRestart("muffleWarning")
  })
  list(value = value, said = said)
}

small_problem <- function() {
  pick <- function(...) list(...)[[sample.int(...length(), 1L)]]
  n <- pick(3L, 25L, 25L, 300L)
  d <- data.frame(x = rnorm(n), k = rpois(n, 3), g = gl(3L, 1L, n))
  family <- pick(
    binomial(), binomial("probit"), quasibinomial(), poisson(), poisson("sqrt"), quasipoisson(),
    gaussian(), gaussian("log"), Gamma(), Gamma("log"), inverse.gaussian("log")
  )
  d$y <- if (grepl("binomial", family$family)) {
    pick(rbinom(n, 1, 0.4), runif(n) < 0.5, rbinom(n, 2, 0.5) / 2, as.double(d$x > 0))
  } else {
    pick(rpois(n, 20), rpois(n, 1) + 0, rgamma(n, 9), rnorm(n, 3))
  }
  d$w <- pick(2L * sample(3L, n, TRUE), runif(n), rep(1, n), rpois(n, 2))
  if (runif(1L) < 0.2) for (name in c("y", "w")) attr(d[[name]], "label") <- "a label"
  if (runif(1L) < 0.15) d[[sample(c("x", "y", "w"), 1L)]][[2L]] <- pick(NA, Inf, -1)
  list(data = d, family = family, weighted = runif(1L) < 0.4, pick = pick)
}

test_that("the shortcut for a matrix gives the very result of the usual way, or stands aside", {
  withr::local_seed(61)
  taken <- 0
  for (case in 1:600) {
    p <- small_problem()
    d <- p$data
    x <- p$pick(cbind(1, d$x), cbind(a = 1, x = d$x, d$k), cbind(1L, d$k), cbind(d$x, 1, 2 * d$x))
    y <- p$pick(d$y, setNames(d$y, seq_along(d$y)))
    weights <- if (p$weighted) d$w
    offset <- p$pick(NULL, NULL, d$k / 50)
    fit <- function() outcome(fastglm_fit(x, y, weights, offset = offset, family = p$family))
    usual <- withr::with_options(list(fastirls.max_columns = 100), fit())
    quick <- fit()
    expect_identical(attr(quick$value, "inputs")$x, attr(usual$value, "inputs")$x)
    attr(quick$value, "inputs") <- attr(usual$value, "inputs")
    expect_identical(quick, usual)
    taken <- taken + !is.null(shortcut_matrix(x, y, weights, offset, p$family, TRUE, the))
  }
  expect_gt(taken, 150)
})

test_that("so does the shortcut for a formula", {
  withr::local_seed(62)
  for (case in 1:400) {
    p <- small_problem()
    formula <- p$pick(y ~ x + k, y ~ x * g, y ~ 1, y ~ 0 + g, y ~ x + offset(k / 50))
    weights <- if (p$weighted) p$data$w
    fit <- function(...) outcome(fastglm(formula, p$family, p$data, weights, ...))
    quick <- fit()
    usual <- fit(threads = 1L)
    if (is.list(usual$value)) {
      usual$value$engine$control <- fastglm_control()
      usual$value$call <- quick$value$call
    }
    expect_identical(quick, usual)
  }
})

test_that("so does the shortcut for a sum of numbers and factors", {
  withr::local_seed(63)
  taken <- 0
  for (case in 1:400) {
    p <- small_problem()
    d <- p$pick(p$data, p$data[-3L], p$data[rev(seq_len(nrow(p$data))), ])
    if (!is.null(d$g)) d$g <- p$pick(d$g, d$g, ordered(d$g), factor(d$g, 0:3), C(d$g, contr.sum))
    withr::local_options(contrasts = c(p$pick("contr.treatment", "contr.helmert"), "contr.poly"))
    formula <- p$pick(y ~ x + k, y ~ ., y ~ k, y ~ x + y, y ~ x + k - k, y ~ x - 1, ~x, y ~ none)
    withr::local_options(na.action = p$pick("na.omit", "na.omit", "na.omit", function(f) f[-1L, ]))
    quick <- outcome(fastglm(formula, p$family, d))
    usual <- outcome(fastglm(formula, p$family, d, threads = 1L))
    if (is.list(usual$value)) {
      usual$value$engine$control <- fastglm_control()
      usual$value$call <- quick$value$call
      taken <- taken + !is.null(shortcut_regression(NULL, p$family, formula, d))
    }
    expect_identical(quick, usual)
  }
  expect_gt(taken, 30)
})

test_that("an ordinary formula takes the shortcut, and a changed family does not", {
  never <- function(...) stop("the usual way")
  usual <- fastglm
  environment(usual) <- list2env(list(run_fit = never), parent = environment(fastglm))
  expect_like_glm(glm(am ~ wt, binomial, mtcars))
  expect_s3_class(usual(am ~ wt, binomial, mtcars), "fastirls")
  doubled <- poisson()
  doubled$variance <- function(mu) mu^2
  expect_error(usual(carb ~ wt, doubled, mtcars), "the usual way")
  x <- cbind(1, mtcars$wt)
  expect_close(
    coef(fastglm_fit(x, mtcars$carb, family = doubled, control = list(epsilon = 1e-12))),
    coef(glm.fit(x, mtcars$carb, family = doubled, control = list(epsilon = 1e-12))), 1e-5
  )
  expect_null(shortcut_matrix(x, mtcars$carb, NULL, NULL, doubled, TRUE, the))
  withr::local_options(fastirls.threads = -1)
  expect_input_error(fastglm_fit(x, mtcars$carb, family = poisson()), "fastirls.threads")
})

test_that("so does the shortcut for a negative binomial model", {
  need("MASS")
  withr::local_seed(64)
  taken <- 0
  for (case in 1:300) {
    p <- small_problem()
    d <- p$data
    if (runif(1L) < 0.7) d$y <- rnbinom(nrow(d), p$pick(0.3, 5, 1e4), mu = p$pick(0.5, 200))
    d$g <- p$pick(d$g, d$g, ordered(d$g), factor(d$g, 0:3), as.character(d$g))
    formula <- p$pick(y ~ x + g, y ~ x + g, y ~ k, y ~ x * g, y ~ 1)
    call <- p$pick(
      quote(fastglm_nb(formula, d)), quote(fastglm_nb(formula, d, weights = w, link = sqrt))
    )
    quick <- suppressMessages(outcome(eval(call)))
    call$threads <- 1L
    usual <- suppressMessages(outcome(eval(call)))
    if (is.list(usual$value)) {
      usual$value$engine$control <- fastglm_control()
      usual$value$call <- quick$value$call
      # The family's functions enclose its theta, in an environment of their own.
      usual$value$family <- Filter(Negate(is.function), usual$value$family)
      quick$value$family <- Filter(Negate(is.function), quick$value$family)
      model <- shortcut_regression_model(NULL, formula, d)
      fit <- if (!is.null(model)) suppressMessages(shortcut_negbin(model, describe_counts("log")))
      taken <- taken + !is.null(fit)
    }
    expect_identical(quick, usual)
  }
  expect_gt(taken, 30)
})
