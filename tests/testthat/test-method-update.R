bracket_data <- function() {
  set.seed(1)
  d <- data.frame(x = rnorm(300), z = rnorm(300), v = rnorm(300), w = rnorm(300), k = 1:300)
  d$b <- d$w > 0.5
  d$y <- rnbinom(300, 2, mu = exp(1.5 + 0.5 * d$x + 0.4 * d$v)) * rbinom(300, 1, 0.8)
  d$grade <- ordered(findInterval(d$y, c(1, 4)))
  d
}

test_that("update() keeps the brackets of a term", {
  d <- bracket_data()
  for (term in c("(z > 0)", "(!b)", "x:(z > 0)", "x:(k %% 2)", "x:(b | z > 1)", "(!b):x")) {
    fit <- fastglm(reformulate(c("x", term), "y"), poisson, d)
    wider <- glm(reformulate(c("x", term, "v"), "y"), poisson, d)
    expect_equal(coef(update(fit, . ~ . + v)), coef(wider))
    added <- update(fastglm(y ~ x + v, poisson, d), paste("~ . +", term))
    expect_equal(deviance(added), deviance(wider))
    # As step() asks.
    label <- attr(terms(fit), "term.labels")[[2L]]
    expect_equal(coef(update(fit, paste("~ . -", label))), coef(glm(y ~ x, poisson, d)))
    expect_equal(add1(fit, "v")$AIC[[2L]], AIC(wider))
    expect_equal(add1(fit, ~ . + v)$AIC[[2L]], AIC(wider))
    expect_equal(add1(fastglm(y ~ x + v, poisson, d), formula(wider))$AIC[[2L]], AIC(wider))
    expect_equal(drop1(added, reformulate(term))$AIC[[2L]], AIC(glm(y ~ x + v, poisson, d)))
  }
})

test_that("every model keeps those brackets", {
  d <- bracket_data()
  d$amount <- rgamma(300, 2 * d$y)
  fitters <- list(
    y = fastglm_hurdle, y = fastglm_zeroinfl, y = fastglm_nb, amount = fastglm_tweedie,
    grade = fastglm_multinom, grade = fastglm_ordinal
  )
  for (k in seq_along(fitters)) {
    fit <- function(...) do.call(fitters[[k]], list(reformulate(c(...), names(fitters)[[k]]), d))
    narrow <- fit("x", "(z > 0)")
    right <- AIC(fit("x", "I(z > 0)", "v"))
    expect_equal(AIC(update(narrow, . ~ . + v)), right)
    # As in MASS, a negative binomial's add1() holds theta.
    if (k != 3L) expect_equal(AIC(narrow) + diff(add1(narrow, ~ . + v)$AIC), right)
    expect_equal(add1(narrow, "v")$AIC, add1(fit("x", "I(z > 0)"), "v")$AIC)
    expect_equal(
      add1(narrow, ~ . + x:(w > 0))$AIC, add1(fit("x", "I(z > 0)"), ~ . + x:I(w > 0))$AIC
    )
    expect_equal(AIC(step(fit("x", "(z > 0)", "v"), k = 20, trace = 0)), AIC(
      step(fit("x", "I(z > 0)", "v"), k = 20, trace = 0)
    ))
  }
  path <- update(fastglm_path(y ~ x + (z > 0), poisson, d), . ~ . + v)
  expect_equal(coef(path), coef(fastglm_path(y ~ x + (z > 0) + v, poisson, d)))
})

test_that("lmtest's Wald test drops a bracketed term", {
  skip_if_not_installed("lmtest")
  d <- bracket_data()
  ours <- lmtest::waldtest(fastglm_hurdle(y ~ x * (z > 0), d), "x:z > 0")
  expect_equal(ours$Chisq, lmtest::waldtest(fastglm_hurdle(y ~ x * I(z > 0), d), 3)$Chisq)
})

test_that("lmtest's likelihood-ratio test drops several terms, some in brackets", {
  skip_if_not_installed("lmtest")
  d <- bracket_data()
  ours <- lmtest::lrtest(do.call(fastglm, list(y ~ x + (z > 0) + v, poisson, d)), 2:3)
  expect_equal(ours$LogLik[[2L]], c(logLik(glm(y ~ x, poisson, d))))
  ours <- lmtest::lrtest(do.call(fastglm_hurdle, list(y ~ x + (z > 0) + v | x + v, d)), 2:3)
  expect_equal(ours$LogLik[[2L]], c(logLik(fastglm_hurdle(y ~ x, d))))
})

test_that("a dropped label with a bar does not divide two parts", {
  d <- bracket_data()
  fit <- fastglm_hurdle(y ~ x + (b | z > 0), d)
  expect_equal(coef(update(fit, "~ . - b | z > 0")), coef(fastglm_hurdle(y ~ x, d)))
})

test_that("update() takes a comparison among hundreds of terms", {
  labels <- paste0("x", 1:600)
  d <- as.data.frame(matrix(sin(1:3005), 5, dimnames = list(NULL, c("y", labels))))
  call <- update(fastglm(y ~ ., data = d), . ~ . + (x1 > 0) + I(x2 > 0), evaluate = FALSE)
  expect_identical(labels(terms(call$formula)), c(labels, "x1 > 0", "I(x2 > 0)"))
})

test_that("update() refuses a fit without its call", {
  fit <- fastglm(mpg ~ wt, data = mtcars)
  fit$call <- NULL
  expect_error(update(fit, . ~ . + hp), "its call")
})

test_that("update() changes the other arguments as it does for glm", {
  d <- bracket_data()
  fit <- fastglm(y ~ x, poisson, d, weights = k)
  own <- function(...) update(fit, ..., evaluate = FALSE)
  for (change in list(alist(weights = NULL), alist(subset = b, data = e), alist(offset = NULL))) {
    expect_identical(
      do.call(update, c(list(fit), change, evaluate = FALSE)),
      do.call(update.default, c(list(fit), change, evaluate = FALSE))
    )
  }
  expect_identical(own(log(.) ~ . * v), update.default(fit, log(.) ~ . * v, evaluate = FALSE))
})
