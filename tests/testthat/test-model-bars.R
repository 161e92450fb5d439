odd_formulas <- c(
  y ~ (1 | a), y ~ (1 | a) + x, y ~ x + (x | a) - 1, y ~ -1 + (0 + x | a),
  y ~ 0 + (1 | a) + f, y ~ x * f + (1 | a) + (1 | b), y ~ (1 | b) + (1 | a), y ~ x + ((1 | a)),
  y ~ x + (1 | a / b), y ~ (x | a / b / f), y ~ (1 | a:b) + (1 | f), y ~ (1 | b:a) + (1 | a),
  y ~ (x || a), y ~ (0 + x + z || a), y ~ (x * z || a) + (1 | b), y ~ (1 | a) + (0 + x | a),
  y ~ (0 + f | a), y ~ (f | a) + (1 | b) + (0 + x | b), y ~ (x - 1 | a) + offset(z),
  y ~ (poly(x, 2) | a), y ~ (x + (1 | a)) + z,
  y ~ x + z - z + (1 | a), y ~ (x + z)^2 + (log(x^2) | b), y ~ x + (1 | a) + (1 | a2),
  y ~ `odd x` + (`odd x` | a), y ~ (x || a / b), y ~ (x | a:b) + (1 | a:b:f)
)

test_that("odd formulas have lme4's fixed columns, and its terms in its order", {
  need("lme4")
  withr::local_seed(1)
  d <- expand.grid(a = factor(1:6), b = factor(1:4), f = c("u", "v"), again = 1:5)
  d[c("x", "z", "y", "odd x")] <- rnorm(4 * nrow(d))
  d$a2 <- sample(d$a)
  control <- lme4::lmerControl(check.nobs.vs.nRE = "ignore")
  for (formula in odd_formulas) {
    theirs <- lme4::lFormula(formula, d, control = control)
    fit <- suppressMessages(fastglm_mixed(formula, d))
    label <- deparse1(formula)
    expect_identical(c(character(), names(fixef(fit))), c(character(), colnames(theirs$X)), label)
    columns <- theirs$reTrms$cnms
    expect_identical(
      lapply(VarCorr(fit), rownames), setNames(columns, make.unique(names(columns))), label
    )
  }
  # lme4 misreads these two.
  expect_length(fixef(suppressMessages(fastglm_mixed(y ~ (1 | a) - 1, d))), 0L)
  expect_length(fixef(suppressMessages(fastglm_mixed(y ~ I(x > 0 | z > 0) + (1 | a), d))), 2L)
})

test_that("a bar that is no random term is refused, with what to write", {
  d <- mixed_data()
  refused <- list(
    brackets = count ~ x | g, `no random term` = count ~ I(x > 0 | z > 0),
    `part of another` = count ~ x:(1 | g), `part of another` = count ~ x - (1 | g),
    glmmTMB = count ~ ar1(0 + h | g), `no grouping factor` = count ~ (x | 1),
    `a dot` = count ~ (. | g), `no effects` = count ~ (0 | g), response = ~ (1 | g)
  )
  for (k in seq_along(refused)) {
    expect_input_error(fastglm_mixed(refused[[k]], d), names(refused)[[k]])
  }
})
