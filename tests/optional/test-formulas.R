test_that("a formula has the fixed part and the random terms that reformulas finds", {
  formulas <- c(
    y ~ (1 | g), y ~ x * f + (x | g) + (0 + z | h) - 1, y ~ (x + z || g) + offset(o),
    y ~ x + (0 + x * z || g), y ~ (x | a / b) + x, y ~ (1 | a / b / c), y ~ (1 | a:b) + (1 | a * c)
  )
  described <- function(left) {
    terms <- terms(as.formula(call("~", left)))
    toString(c(attr(terms, "intercept"), labels(terms), attr(terms, "offset")))
  }
  for (formula in formulas) {
    ours <- fastirls:::parse_mixed(formula)
    expect_identical(described(ours$fixed[[3]]), described(reformulas::nobars(formula)[[3]]))
    expect_setequal(
      vapply(ours$random, \(term) paste(described(term$left), term$name), ""),
      vapply(reformulas::findbars(formula), \(x) paste(described(x[[2]]), deparse1(x[[3]])), "")
    )
  }
})
