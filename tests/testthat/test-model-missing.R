# A class of the tests' own, whose negative values are missing.
as_survey_code <- function(x) structure(x, class = "survey_code")
registerS3method("is.na", "survey_code", function(x) unclass(x) < 0, baseenv())
registerS3method("[", "survey_code", function(x, ...) as_survey_code(NextMethod()), baseenv())

coded_data <- function(column, code) {
  d <- transform(mixed_data(120), k = k + 0, w = w + 0, count = count + 0)
  d[[column]] <- code(replace(d[[column]], c(3, 50:58), -9))
  d
}

codes <- function() {
  list(as_survey_code, function(x) haven::labelled_spss(x, na_range = c(-10, -1)))
}

test_that("a column's own missing values leave their rows out, whatever its part", {
  need("haven")
  for (code in codes()) {
    for (column in c("count", "x", "w", "o", "k")) {
      d <- coded_data(column, code)
      plain <- replace(d, column, list(replace(c(unclass(d[[column]])), c(3, 50:58), NA)))
      formula <- count ~ x + k + g + offset(o)
      reference <- glm(formula, poisson, plain, w)
      expect_same_fit(fastglm(formula, poisson, d, w), reference, column)
      chunks <- source_of(list(d[1:60, ], d[61:120, ]))
      for (source in list(chunks, cache_source(chunks))) {
        expect_same_summary(fastglm(formula, poisson, source, w), reference, column)
      }
      others <- alist(
        fastglm(count ~ x + offset(o), poisson, data, w, absorb = ~k, vcov = ~g),
        fastglm_path(formula, poisson, data, weights = w, lambda = 0.01),
        fastglm_zeroinfl(count * (z > 0) ~ x + k + offset(o) | 1, data, weights = w)
      )
      for (call in others[seq_len(if (column == "count") 2L else 3L)]) {
        fits <- lapply(list(d, plain), function(data) suppressWarnings(eval(call)))
        expect_close(coef(fits[[1L]]), coef(fits[[2L]]), label = paste(column, deparse1(call)))
      }
      expect_input_error(fastglm(formula, poisson, d, w, na.action = na.fail), "NA in row 3\\.")
    }
  }
})

test_that("where no row may be left out, they are an error", {
  need("haven")
  for (code in codes()) {
    d <- coded_data("k", code)
    for (data in list(d, source_of(list(d)))) {
      expect_input_error(fastglm(count ~ x, poisson, data, vcov = ~k), "`k` is NA in row 3\\.")
    }
    expect_input_error(fastglm_path(count ~ x + z, poisson, d, folds = k), "NA in row 3\\.")
    expect_input_error(fastglm_fit(cbind(1, d$x), d$k), "NA in row 3\\.")
    expect_input_error(fastglm_fit(cbind(1, d$x), d$z, offset = d$k), "NA in row 3\\.")
    expect_input_error(fastglm_fit(d[c("x", "k")], d$z), "`k` is NA in row 3\\.")
  }
})

test_that("so it is for text", {
  need("haven")
  d <- transform(mixed_data(120), h = replace(h, 1:9, "refused"))
  reference <- glm(count ~ h, poisson, d[-(1:9), ])
  d$h <- haven::labelled_spss(d$h, na_values = "refused")
  for (data in list(d, source_of(list(d)))) {
    expect_same_summary(fastglm(count ~ h, poisson, data), reference)
  }
})

test_that("a class that is no number to is.numeric() is one on a source, as it is to glm", {
  need("zoo")
  d <- transform(mixed_data(), month = zoo::as.yearmon(2000 + seq_along(x) / 12))
  fit <- fastglm(count ~ month, poisson, chunks_of(d, 3))
  expect_same_summary(fit, glm(count ~ month, poisson, d))
})
