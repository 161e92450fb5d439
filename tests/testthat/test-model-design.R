design_data <- function(n = 60) {
  d <- data.frame(
    y = rnorm(n), x = rnorm(n), i = sample(9L, n, TRUE), flag = rep_len(c(TRUE, FALSE, FALSE), n),
    two = gl(2, 1, n), six = factor(sample(rep_len(letters[1:6], n))),
    rank = gl(5, 3, n, ordered = TRUE),
    text = sample(rep_len(c("b", "a c", "D"), n)), day = as.Date("2020-01-01") + seq_len(n),
    many = gl(40, 1, n)
  )
  d$m <- matrix(rnorm(2 * n), n)
  d$named <- cbind(u = rnorm(n), v = rnorm(n))
  d$`odd name` <- runif(n)
  d
}

random_formula <- function() {
  variables <- c(
    "x", "i", "flag", "two", "six", "rank", "text", "day", "m", "named", "`odd name`", "poly(x, 2)",
    "log(i)",
    "splines::ns(x, 3)", "factor(i)", "C(six, sum)", "C(rank, poly, 2)", "scale(x)", "many"
  )
  terms <- replicate(sample(4L, 1L), {
    paste(
      sample(variables, sample(c(1, 1, 2, 2, 3), 1L)),
      collapse = sample(c(":", "*", "/", " %in% "), 1L)
    )
  })
  reformulate(terms, "y", intercept = runif(1) < 0.7)
}

random_contrasts <- function(formula) {
  choices <- list(
    "contr.sum", "contr.helmert", contr.SAS, "contr.poly", contr.treatment(6, 3),
    matrix(rnorm(12), 6)
  )
  if ("six" %in% rownames(attr(terms(formula), "factors"))) list(six = sample(choices, 1L)[[1L]])
}

test_that("random formulas give model.matrix's design, and its products", {
  withr::local_seed(10)
  d <- design_data()
  for (case in 1:250) {
    formula <- random_formula()
    contrasts <- random_contrasts(formula)
    frame <- model.frame(formula, d)
    expected <- model.matrix(formula, frame, contrasts)
    design <- term_design(frame, contrasts)
    label <- deparse1(formula)
    expect_identical(
      design[c("names", "assign", "contrasts", "xlevels")],
      list(
        names = colnames(expected), assign = attr(expected, "assign"),
        contrasts = attr(expected, "contrasts"), xlevels = .getXlevels(attr(frame, "terms"), frame)
      ),
      label = label
    )
    x <- unname(expected[, , drop = FALSE])
    expect_equal(unname(expand_design(design)), x, tolerance = 1e-13, label = label)
    if (ncol(x) > 150) next
    w <- runif(nrow(x))
    b <- rnorm(ncol(x))
    v <- crossprod(matrix(rnorm(ncol(x)^2), ncol(x)))
    design <- in_user_units(design)
    expect_equal(design_gram(design, w, 1L), crossprod(x, w * x), tolerance = 1e-12, label = label)
    expect_equal(linear_predictor(design, b, 1L), drop(x %*% b), tolerance = 1e-12, label = label)
    expect_equal(
      design_row_variances(design, v, 1L), rowSums(x %*% v * x),
      tolerance = 1e-11,
      label = label
    )
  }
})

test_that("formulas of every kind give glm's fit", {
  d <- withr::with_seed(11, design_data(900))
  formulas <- list(
    y ~ . - day - many, y ~ (x + six + two)^2, y ~ six / x, y ~ 0 + x:six + two,
    y ~ 0 + flag + rank, y ~ m:six + named * text,
    y ~ splines::bs(x, 5) * two, y ~ many + x + six, y ~ x + six * x + many, y ~ 0 + many + x,
    y ~ many:x + rank
  )
  for (formula in formulas) expect_like_glm(glm(formula, gaussian, d), label = deparse1(formula))
  # With many rows, small factors share one table of sums.
  many_rows <- withr::with_seed(11, design_data(30000))
  fits <- expect_like_glm(glm(y ~ six + x * rank + factor(i) + two:text, gaussian, many_rows))
  many_rows[1:3, c("six", "rank")] <- list(c(NA, "a", NA), c("1", NA, NA))
  expect_same_result(fits, function(m) suppressWarnings(predict(m, many_rows, se.fit = TRUE)))
  withr::local_options(contrasts = c("contr.sum", "contr.helmert"))
  expect_like_glm(glm(y ~ six * rank + flag + text, gaussian, d))
})

test_that("a factor of many levels is fitted through its diagonal block, aliasing included", {
  withr::local_seed(12)
  d <- data.frame(x = rnorm(3000), f = gl(150, 20), g = gl(6, 1, 3000))
  d$y <- rpois(3000, exp(1 + 0.2 * d$x))
  fits <- expect_like_glm(glm(y ~ x + f + g, poisson, d))
  expect_length(fits$fit$engine$factor$root, 149L)
  expect_same_result(fits, function(m) list(vcov(m), hatvalues(m), confint.default(m)))

  d$by_level <- rnorm(150)[d$f]
  d$coarse <- gl(5, 600)
  expect_like_glm(glm(y ~ by_level + coarse + f + x, poisson, d))
  expect_like_glm(glm(y ~ f + by_level + coarse + x, poisson, d))
})

test_that("the response on the right-hand side, and odd contrasts, get glm's warnings", {
  d <- mixed_data()
  expect_warning(fit <- fastglm(size ~ size + x, data = d), "response appeared")
  expect_close(coef(fit), coef(glm(size ~ x, data = d)))
  expect_warning(fastglm(size ~ x, data = d, contrasts = list(g = "contr.sum")), "absent")
  expect_warning(fastglm(size ~ g, data = d, contrasts = "contr.sum"), "non-list")
  expect_input_error(
    fastglm(size ~ x, data = d, contrasts = list(x = "contr.sum")), "only to factors"
  )
  expect_input_error(
    fastglm(size ~ g, data = d, contrasts = list(g = diag(2))), "contrasts for `g`"
  )
})

test_that("a design past the limit is refused, with the term at fault", {
  d <- data.frame(
    y = 1:30000, x = 1, id = paste0("p", 1:30000), a = gl(200, 150), b = gl(150, 1, 30000)
  )
  expect_error(
    fastglm(y ~ x + id, data = d), "term `id` has 29,999 columns.*ID column",
    class = "fastirls_limit"
  )
  expect_error(fastglm(y ~ x + ordered(y), data = d), "`ordered\\(y\\)`", class = "fastirls_limit")
  expect_error(fastglm(y ~ a * b, data = d), "term `a:b`", class = "fastirls_limit")
  withr::local_options(fastirls.max_columns = 100)
  expect_error(fastglm(y ~ a, data = d), "limit of 100", class = "fastirls_limit")
  expect_error(fastglm_fit(matrix(1, 2, 101), 1:2), "`x` has 101", class = "fastirls_limit")
  withr::local_options(fastirls.max_columns = 200)
  expect_length(coef(fastglm(y ~ a, data = d)), 200L)
})

test_that("a design of only zero columns has rank 0, whatever fits it", {
  need("Matrix", "MASS")
  d <- transform(mixed_data(), zero = 0, nought = 0)
  for (solver in c("auto", "cholesky", "qr")) {
    fits <- fit_both(quote(glm(count ~ 0 + zero + nought + offset(o + 1), poisson, d)))
    fit <- update(fits$fit, solver = solver)
    expect_identical(coef(fit), coef(fits$reference))
    expect_close(
      list(fit$rank, deviance(fit), AIC(fit)),
      list(0L, deviance(fits$reference), AIC(fits$reference))
    )
  }
  others <- list(
    fastglm(binary ~ 0 + zero, binomial, d, firth = TRUE), fastglm_nb(spread ~ 0 + zero, d),
    fastglm(size ~ 0 + zero, gaussian, chunks_of(d, 2)),
    fastglm_fit(Matrix::Matrix(0, 300, 2, sparse = TRUE), d$size)
  )
  for (fit in others) expect_identical(nrow(coef(summary(fit))), 0L)
})

test_that("a null model whose mean is at the end of its range has glm's null deviance", {
  d <- mixed_data(21)
  families <- list(
    inverse.gaussian("identity"), poisson("identity"), poisson("sqrt"), Gamma("identity")
  )
  for (family in families) {
    fits <- suppressWarnings(fit_both(quote(glm(count + 1 ~ 0 + k, family, d))))
    expect_identical(fits$fit$null.deviance, fits$reference$null.deviance)
  }
})
