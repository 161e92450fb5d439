set.seed(41)
d <- data.frame(
  firm = factor(sample(20, 600, TRUE)), year = factor(sample(5, 600, TRUE)),
  site = factor(sample(4, 600, TRUE)), g = factor(sample(letters[1:3], 600, TRUE)),
  w = sample(0:3, 600, TRUE, c(1, 9, 5, 5)), o = runif(600, 0, 0.2), fold = rep_len(1:4, 600)
)
d[c("x1", "x2", "x3")] <- matrix(rnorm(1800), 600) + rnorm(20)[d$firm]
d$x3 <- 1000 + 20 * d$x3
eta <- with(d, 0.3 * x1 - 0.2 * x2 + 0.4 * (g == "b") + rnorm(20, 0, 0.3)[firm] + (1:5)[year] / 10)
d[c("gaussian", "binomial", "poisson")] <- named_responses(eta - 0.3)
d$amount <- rgamma(600, 20, 20 * (3 + eta))
columns <- c("x1", "x2", "x3", "gb", "gc")

absorbed_path <- function(y, family, ..., data = d, terms = c("x1", "x2", "x3", "g")) {
  fastglm_path(reformulate(terms, y), family, data, ..., absorb = ~ firm + year)
}

# Compares with the path that has the factors as columns, whose lambda is smaller by `ratio`.
expect_as_dummies <- function(y, family, ..., absorb = ~ firm + year, data = d,
                              terms = c("x1", "x2", "x3", "g")) {
  factors <- all.vars(absorb)
  arguments <- list(family = family, data = data, ..., epsilon = 1e-12)
  path <- do.call(fastglm_path, c(list(reformulate(terms, y), absorb = absorb), arguments))
  own <- length(if (path$grouped) path$engine$labels else path$engine$names)
  dummies <- if (path$grouped) length(factors) else sum(vapply(data[factors], nlevels, 0L) - 1L)
  ratio <- own / (own + dummies)
  arguments$penalty_factor <- c(arguments$penalty_factor, setNames(0 * seq_along(factors), factors))
  formula <- reformulate(c(terms, factors), y)
  first <- do.call(fastglm_path, c(list(formula), arguments))$lambda[[1L]]
  expect_equal(path$lambda[[1L]] * ratio, first, tolerance = 1e-5)
  plain <- do.call(fastglm_path, c(list(formula, lambda = path$lambda * ratio), arguments))
  expect_lt(max(abs(coef(path) - coef(plain)[rownames(coef(path)), ])), 1e-5)
  expect_lt(max(abs(predict(path, data) - predict(plain, data))), 1e-4)
  for (part in c("deviance", "null_deviance", "dev_ratio", "nobs")) {
    expect_equal(path[[part]], plain[[part]], tolerance = 1e-6)
  }
  for (part in if (!is.null(path$cv)) c("deviance", "se")) {
    expect_equal(path$cv[[part]], plain$cv[[part]], tolerance = 1e-4)
  }
}

test_that("every family gives the path with unpenalised dummies, from its first lambda", {
  foreign <- poisson()
  foreign$variance <- function(mu) mu + 0
  cases <- list(
    gaussian = "gaussian", binomial = binomial(), binomial = binomial("probit"),
    binomial = binomial("cauchit"), poisson = poisson(), poisson = foreign, amount = Gamma(),
    amount = Gamma("log"), amount = inverse.gaussian("log"), amount = gaussian("log")
  )
  for (k in seq_along(cases)) expect_as_dummies(names(cases)[[k]], cases[[k]])
  expect_as_dummies("poisson", poisson(), absorb = ~firm)
  expect_as_dummies("binomial", binomial(), absorb = ~ site + firm + year)
})

test_that("so do weights, offsets, alpha, limits, factors, groups and folds", {
  expect_as_dummies("poisson", poisson(), weights = quote(w), offset = quote(o), folds = d$fold)
  expect_as_dummies("gaussian", "gaussian", alpha = 0.4, weights = quote(w), folds = d$fold)
  expect_as_dummies("gaussian", gaussian(), alpha = 0, standardize = FALSE)
  expect_as_dummies("binomial", binomial(), lower = c(x2 = 0), upper = c(x1 = 0.1))
  expect_as_dummies("poisson", poisson(), penalty_factor = c(x1 = 0, x2 = 2))
  expect_as_dummies("poisson", poisson(), grouped = TRUE, terms = c("x1 * g", "x2"), folds = d$fold)
})

test_that("the path is glmnet's with unpenalised dummies", {
  need("glmnet")
  x <- model.matrix(~ x1 + x2 + x3 + g + firm + year, d)[, -1L]
  for (family in c("gaussian", "binomial", "poisson")) {
    path <- absorbed_path(family, family, alpha = 0.7)
    reference <- tight_glmnet(
      x, d[[family]], family, alpha = 0.7, lambda = path$lambda * 5 / ncol(x),
      penalty.factor = as.double(colnames(x) %in% columns)
    )
    expect_lt(max(abs(coef(path) - as.matrix(reference$beta)[columns, ])), 1e-5)
  }
})

test_that("more columns than rows have the path with dummies too", {
  wide <- d[1:80, c("gaussian", "poisson", "year", "site")]
  wide$x <- path_columns(80, 120)$x
  for (y in c("gaussian", "poisson")) {
    expect_as_dummies(y, y, absorb = ~year, data = wide, terms = "x")
  }
})

test_that("with no penalty it is fastglm()'s fit, with its perfect groups and new levels", {
  d$poisson[d$firm == "3"] <- 0
  d$size <- sqrt(as.integer(d$firm)) + as.integer(d$year)
  model <- poisson ~ x1 + size + g
  fit <- suppressMessages(fastglm(model, poisson, d, absorb = ~ firm + year))
  expect_message(
    path <- fastglm_path(model, poisson, d, absorb = ~ firm + year, lambda = c(0.1, 0)), "perfectly"
  )
  expect_equal(coef(path, 0), replace(coef(fit), "size", 0), tolerance = 1e-7)
  expect_identical(path$constant, "size")
  expect_equal(c(path$deviance[[2L]], nobs(path)), c(deviance(fit), nobs(fit)))
  new <- transform(d, firm = replace(as.character(firm), 1:2, c("new", NA)))
  for (type in c("link", "response")) {
    expect_warning(predicted <- predict(path, new, 0, type), "level of `firm` that is new")
    expect_equal(predicted, suppressWarnings(predict(fit, new, type)), tolerance = 1e-7)
  }
  used <- d[d$firm != "3", ]
  expect_equal(predict(path, used, 0.025), drop(predict(path, used) %*% c(0.25, 0.75)))
  expect_equal(unname(predict(path, chunks_of(d, 2), 0)), unname(predict(path, d, 0)))
})

test_that("cross-validation leaves out the rows that the other folds cannot predict", {
  d$firm <- replace(as.character(d$firm), 1:3, c("single", "pair", "pair"))
  d$poisson[1:3] <- c(2, 0, 3)
  expect_message(
    path <- absorbed_path("poisson", poisson, data = d, folds = d$fold, lambda = c(0.1, 0.01)),
    "leaves out 2 rows"
  )
  deviances <- 0
  for (k in 1:4) {
    rest <- suppressMessages(
      absorbed_path("poisson", poisson, data = d[d$fold != k, ], lambda = path$lambda)
    )
    held <- d[setdiff(which(d$fold == k), c(1, 3)), ]
    means <- predict(rest, held, type = "response")
    deviances <- deviances + apply(means, 2L, function(mu) {
      sum(poisson()$dev.resids(held$poisson, mu, 1))
    })
  }
  expect_equal(path$cv$deviance, unname(deviances) / 598, tolerance = 1e-7)
  expect_output(print(path), "Absorbed levels: firm \\(22\\), year \\(5\\).*leaves out 2 rows")
  expect_input_error(absorbed_path("poisson", poisson, folds = d$firm), "over several folds")
})

test_that("many levels need no columns, and the saved path keeps no rows", {
  big <- data.frame(id = rep(1:3e4, 3), t = rep(1:3, each = 3e4), x = rnorm(9e4), z = rnorm(9e4))
  big$y <- big$x + sin(big$id) + rnorm(9e4)
  path <- fastglm_path(y ~ ., data = big, absorb = ~ id + t, lambda = c(0.1, 0))
  expect_equal(coef(path, 0), coef(fastglm(y ~ ., data = big, absorb = ~ id + t)), tolerance = 1e-8)
  big$fold <- rep(1:3, each = 3e4)
  few <- fastglm_path(y ~ ., data = big[big$id < 50, -2L], absorb = ~id, folds = fold, lambda = 1)
  expect_named(coef(few), c("x", "z"))
  saved <- serialize(path, NULL)
  expect_lt(length(saved), 1.5e6)
  expect_identical(predict(unserialize(saved), big[1:5, ]), predict(path, big[1:5, ]))
})

test_that("plot() and tidy() show the columns alone", {
  need("broom")
  path <- absorbed_path("poisson", poisson, folds = d$fold)
  expect_setequal(broom::tidy(path)$term, columns)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_silent(plot(path))
})

test_that("what has no path is refused, and separation is reported", {
  d$size <- sqrt(as.integer(d$firm))
  expect_input_error(absorbed_path("gaussian", gaussian, data = d, terms = "size"), "No predictor")
  expect_input_error(absorbed_path("size", gaussian, data = d), "fit the response perfectly")
  expect_input_error(absorbed_path("poisson", poisson, data = chunks_of(d, 2)), "with a source")
  expect_input_error(fastglm_path(as.matrix(d[columns[1:2]]), d$poisson, absorb = ~firm), "formula")
  # The early firms have only zeros in the last year, and the others are seen in no other.
  d$year[as.integer(d$firm) > 10] <- "5"
  d$poisson[as.integer(d$firm) <= 10 & d$year == "5"] <- 0
  expect_warning(absorbed_path("poisson", poisson, data = d), class = "fastirls_separation")
})
