pairs <- model_pairs()

test_that("the sequential analysis of deviance is glm's, with every test", {
  for (fits in pairs) {
    for (test in list(NULL, "Chisq", "F", "Rao", "Cp")) {
      suppressWarnings(expect_same_result(fits, function(m) anova(m, test = test)))
    }
    expect_same_result(fits, function(m) anova(m, dispersion = 1.5, test = "LRT"))
  }
  expect_warning(anova(pairs$logit$fit, test = "F"), "F test with a 'binomial' family")
  expect_same_result(fit_both(quote(glm(am ~ 1, binomial, mtcars))), anova)
})

test_that("nested models compare as glm's do, in either order and with a plain glm among them", {
  for (fits in pairs) {
    last <- utils::tail(labels(terms(fits$fit)), 1L)
    smaller <- function(m) {
      eval(update(m, paste(". ~ . -", last), evaluate = FALSE), environment(formula(m)))
    }
    for (test in list(NULL, "Chisq", "F", "Rao", "Cp")) {
      suppressWarnings({
        expect_same_result(fits, function(m) anova(smaller(m), m, smaller(m), test = test))
        expect_same_result(fits, function(m) anova(m, smaller(fits$reference), test = test))
        expect_same_result(fits, function(m) anova(smaller(fits$reference), m, test = test))
      })
    }
  }
  fit <- fastglm(am ~ wt, binomial, mtcars)
  expect_input_error(anova(fit, update(fit, subset = -1)), "same size of dataset")
  expect_warning(anova(fit, fit, update(fit, vs ~ .)), "response differs")
})

test_that("from R 4.4 the default test follows the family's dispersion", {
  default <- function(dispersion, given = NULL) {
    anova_test(NULL, list(dispersion = dispersion), given, by_default = TRUE)
  }
  expect_identical(
    list(default(1), default(NA), default(NULL), default(NA, 2)), list("Chisq", "F", NULL, "Chisq")
  )
  expect_null(anova_test(FALSE, list(dispersion = 1), NULL, by_default = TRUE))
})
