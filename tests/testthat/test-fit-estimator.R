fits_of_each_kind <- function() {
  list(
    glm = fastglm(am ~ wt, binomial, mtcars),
    firth = fastglm(am ~ wt, binomial, mtcars, firth = TRUE),
    negbin = fastglm_nb(breaks ~ tension, warpbreaks),
    tweedie = fastglm_tweedie(breaks ~ tension, warpbreaks, power = 1.5)
  )
}

test_that("a fit and its summary say what kind they are", {
  need("MASS", "statmod")
  fits <- fits_of_each_kind()
  for (kind in names(fits)) {
    expect_identical(fits[[kind]]$engine$kind, kind)
    expect_identical(slim(fits[[kind]])$engine$kind, kind)
    expect_identical(kind_of(summary(fits[[kind]])), kind)
  }
  from_matrix <- fastglm_fit(cbind(1, mtcars$wt), mtcars$mpg)
  expect_identical(from_matrix$engine$kind, "glm")
  expect_identical(kind_of(summary(from_matrix)), "glm")
  fits$glm$SE.power <- 1
  expect_identical(kind_of(fits$glm), "glm")
})

test_that("the kind is inferred for fits and summaries that were saved without one", {
  need("MASS", "statmod")
  saved <- c(
    readRDS(test_path("fixtures", "format-1.rds")),
    readRDS(test_path("fixtures", "outcomes-1.rds"))
  )
  kinds <- c(full = "glm", slim = "glm", negative_binomial = "negbin", tweedie = "tweedie")
  for (name in names(kinds)) {
    expect_null(saved[[name]]$engine[["kind"]])
    expect_identical(engine_of(saved[[name]])$kind, kinds[[name]])
    expect_identical(kind_of(summary(saved[[name]])), kinds[[name]])
  }
  expect_identical(engine_of(saved$hurdle)$kind, "hurdle")
  for (fit in fits_of_each_kind()) {
    old <- fit
    old$engine$kind <- NULL
    expect_identical(summary(old), summary(fit))
    expect_identical(capture.output(old), capture.output(fit))
    old_summary <- summary(fit)
    old_summary$kind <- NULL
    expect_identical(capture.output(old_summary), capture.output(summary(fit)))
  }
})

test_that("a fit whose class MASS has replaced is of that class's kind", {
  need("MASS")
  by_mass <- MASS::glm.nb(breaks ~ tension, warpbreaks, method = "fastglm_fit")
  expect_identical(kind_of(by_mass), "negbin")
  expect_identical(kind_of(MASS::glm.convert(fastglm_nb(breaks ~ tension, warpbreaks))), "glm")
})
