test_that("fits, names and shapes are nnet's", {
  need("nnet")
  housing <- package_data("housing", "MASS")
  visits <- package_data("NMES1988", "AER")
  d <- graded_data()
  d$x[2:3] <- NA
  d$counts <- cbind(a = d$hits, b = d$count, c = d$binary)
  d$shift <- cbind(d$o, 0, d$z / 10, 1)
  calls <- alist(
    fastglm_multinom(Sat ~ Infl + Type + Cont, housing, Freq),
    fastglm_multinom(Cont ~ Infl, housing, Freq, contrasts = list(Infl = "contr.sum")),
    fastglm_multinom(health ~ age + chronic + gender + log1p(visits), visits),
    fastglm_multinom(counts ~ x + h, d, w, subset = k > 1),
    fastglm_multinom(grade ~ 0 + h + z, d),
    fastglm_multinom(k ~ x, d, na.action = na.exclude)
  )
  for (call in calls) {
    fit <- eval(call)
    reference <- tight_multinom(call)
    expect_like_reference(fit, reference)
    expect_equal(fitted(fit), fitted(reference), tolerance = 1e-5)
    expect_equal(residuals(fit), residuals(reference), tolerance = 1e-5)
    expect_equal(confint(fit), confint(reference), tolerance = 1e-5)
    expect_equal(summary(fit)$standard.errors, summary(reference)$standard.errors, tolerance = 1e-5)
    expect_equal(BIC(fit), BIC(reference))
    data <- eval(call[[3L]])
    for (rows in list(1L, 4:9)) {
      new <- data[rows, ]
      expect_equal(predict(fit, new, "probs"), predict(reference, new, "probs"), tolerance = 1e-5)
    }
  }
  call <- quote(fastglm_multinom(grade ~ h + offset(shift), d))
  reference <- nnet::multinom(grade ~ h + offset(shift), d, reltol = 1e-16, trace = FALSE)
  expect_equal(coef(eval(call)), coef(reference), tolerance = 1e-5)
  expect_equal(predict(eval(call), d, "probs"), fitted(reference), tolerance = 1e-5)
  fit <- eval(calls[[1L]])
  expect_identical(predict(fit, housing), predict(tight_multinom(calls[[1L]]), housing))
  expect_identical(is.na(predict(eval(calls[[6L]]))), is.na(d$x))
})

test_that("two categories are a logistic regression, aliased columns and all", {
  d <- transform(mixed_data(), twice = 2 * x, year = 2000 + 10 * z)
  formula <- binary ~ x + twice + g + year + I(year^2) + offset(o)
  reference <- glm(formula, binomial, d, w, epsilon = 1e-10)
  fit <- fastglm_multinom(formula, d, w)
  expect_close(coef(fit), coef(reference), 1e-6)
  expect_close(sqrt(diag(vcov(fit))), sqrt(diag(vcov(reference))), 1e-5)
  expect_close(AIC(fit), AIC(reference))
  expect_warning(predict(fit, d), "rank-deficient")
})

test_that("an empty category is left out, and a rare one's infinite estimates are named", {
  d <- graded_data()
  d$y <- factor(d$grade, c("none", levels(d$grade)))
  expect_warning(fit <- fastglm_multinom(y ~ x, d), "'none' is empty")
  expect_identical(coef(fit), coef(fastglm_multinom(grade ~ x, d)))
  expect_warning(fit <- fastglm_multinom(grade ~ x, d, as.double(grade != "low")), "'low' is empty")
  expect_close(
    coef(fit),
    coef(
      fastglm_multinom(
        factor(as.integer(grade), labels = levels(grade)[-1L]) ~ x, d[d$grade != "low", ]
      )
    )
  )
  d$y[which(d$h == "left")[1:2]] <- "none"
  d$y <- relevel(factor(d$y, ordered = FALSE), "low")
  found <- tryCatch(fastglm_multinom(y ~ x + h, d), fastirls_separation = identity)
  expect_identical(found$infinite, c(`none:hright` = -Inf))
  expect_warning(
    fit <- fastglm_multinom(Species ~ Petal.Length + Petal.Width, iris),
    class = "fastirls_separation"
  )
  rest <- glm(Species ~ Petal.Length + Petal.Width, binomial, iris[-(1:50), ])
  expect_close(deviance(fit), deviance(rest), 1e-7)
  expect_close(coef(fit)[2L, ] - coef(fit)[1L, ], coef(rest), 1e-5)
})

test_that("bad input is refused by name", {
  d <- graded_data()
  expect_input_error(fastglm_multinom(h ~ x, d, subset = h == "left"), "only the category \"left\"")
  expect_input_error(
    fastglm_multinom(cbind(k, -hits) ~ x, d), "in row 1. Counts cannot be negative"
  )
  expect_input_error(fastglm_multinom(grade ~ x + offset(o), d), "each of the 4 categories")
  expect_input_error(fastglm_multinom(grade ~ log(k - 1), d), "`log\\(k - 1\\)` is -Inf in row")
  expect_input_error(fastglm_multinom(grade ~ x, d, -w), "negative weights")
  expect_input_error(fastglm_multinom(grade ~ x, d, decay = 1), "cannot take a penalty")
  expect_warning(
    fastglm_multinom(grade ~ x, d, maxit = 1, MaxNWts = 9), class = "fastirls_convergence"
  )
})
