wide_data <- function(rows = 30, columns = 260) {
  withr::local_seed(1)
  d <- data.frame(matrix(rnorm(rows * columns), rows))
  names(d)[c(5L, 6L, 50:56)] <- c("id", "x", "a b", "2", "if", "a`b", "\u00e9 t", "a\\b", "..a")
  d <- cbind(d[1:100], y = rpois(rows, 3), d[-(1:100)])
  d$x <- runif(rows)
  d$X9 <- gl(3, 1, rows)
  d$X120 <- sample(c("u", "v"), rows, TRUE)
  d$X130 <- d$X130 > 0
  d$X140 <- ordered(rep_len(1:3, rows))
  d$X150 <- as.Date("2020-01-01") + seq_len(rows)
  d$X160[[4L]] <- NA
  d
}

long_sum_text <- paste0("X", 57:259, collapse = " + ")

long_formulas <- c(
  y ~ ., ~., y ~ . - id, y ~ . + log(x), y ~ log(x) + ., y ~ 0 + ., y ~ . - 1 - x, y ~ -1 + (.),
  y ~ x + . + x:X9, y ~ X9:id + . - id, log(y + 1) ~ . + offset(log(x)) - x, cbind(y, X1) ~ .,
  y ~ . + ., y ~ poly(x, 2) + . - x + X3:X4, y ~ -x + ., y ~ . - X1 - X2, y ~ . + y,
  lapply(sprintf(
    c("y ~ %s", "y ~ x:id + %s + X60 - X70", "y ~ (%s) - 1 + offset(x)", "X80 ~ %s + `a b` + X9"),
    long_sum_text
  ), as.formula)
)

# testthat's own comparison would recurse through the sum.
expect_same <- function(x, y) testthat::expect_true(identical(x, y))

test_that("the terms of a long sum are those of terms()", {
  d <- wide_data()
  for (formula in long_formulas) {
    expected <- terms(formula, data = d)
    found <- long_terms(formula, d)
    expect_same(without_response(found), delete.response(expected))
    expect_same(attr(found, "factors")[-1L, ], attr(expected, "factors")[-1L, ])
    expect_same(attr(unserialize(serialize(found, NULL)), "factors"), attr(expected, "factors"))
    expect_same(found, expected)
  }
})

test_that("any other formula is left to terms()", {
  d <- wide_data()
  others <- c(
    y ~ . * x, y ~ .:x, y ~ x / ., y ~ x - ., y ~ x + log(.), y ~ . - .,
    as.formula(sprintf("y ~ (%s) * x", long_sum_text))
  )
  for (formula in others) expect_same(formula_terms(formula, d), terms(formula, data = d))
  expect_input_error(fastglm_path(y ~ ., data = cbind(d, X200 = 1)), "duplicated name")
  expect_input_error(fastglm_path(y ~ . + log(none), data = d), "'none' not found")
  expect_input_error(fastglm_path(y ~ ., data = d, weights = 1:3), "lengths differ")
  expect_input_error(fastglm_path(1:3 ~ ., data = d), "lengths differ .found for 'X1'")
})

test_that("a changed copy of the terms leaves the original as it was", {
  terms <- long_terms(y ~ ., wide_data())
  pattern <- attr(terms, "factors")
  pattern[2L, 1L] <- 7L
  expect_same(attr(terms, "factors")[2L, 1L], 1L)
})

test_that("their frame and design are those of model.frame() and model.matrix()", {
  d <- wide_data()
  row.names(d) <- paste0("r", seq_len(nrow(d)))
  for (formula in long_formulas) {
    for (extras in list(list(), alist(weights = x, offset = id), alist(subset = x > 0.2))) {
      call <- as.call(c(quote(model.frame), formula, quote(d), na.action = quote(na.pass), extras))
      expected <- eval(call)
      expect_same(evaluate_frame(formula, d, extras), expected)
    }
    frame <- evaluate_frame(formula, d[-4L, ], list())
    x <- suppressWarnings(model.matrix(formula, d[-4L, ]))
    found <- expand_design(suppressWarnings(term_design(frame)))
    expect_same(colnames(found), colnames(x))
    expect_equal(c(found), c(x))
  }
})

test_that("a path of a long sum is that of its model matrix, also when it has been saved", {
  d <- wide_data()
  formula <- y ~ . - id + log(x)
  path <- fastglm_path(formula, poisson(), d, weights = x, offset = id / 9)
  x <- model.matrix(formula, d)[, -1L]
  used <- d[-4L, ]
  expected <- fastglm_path(x, used$y, poisson(), weights = used$x, offset = used$id / 9)
  expect_equal(coef(path), coef(expected))
  for (kept in list(path, unserialize(serialize(path, NULL)))) {
    expect_equal(predict(kept, used), predict(expected, x, offset = used$id / 9))
  }
})
