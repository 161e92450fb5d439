test_that("bases have the constants of all the rows, and predict as in memory", {
  need("splines")
  d <- transform(
    mixed_data(),
    gappy = replace(z, 1:40, NA), age = round(20 + 30 * size) %% 70, stamp = 1.6e9 + 1e6 * x,
    day = as.Date("2020-01-01") + round(400 * x)
  )
  d$count[5] <- NA
  ns <- splines::ns
  degree <- 3
  terms <- c(
    "poly(x, degree)", "poly(stamp, degree = 4)", "poly(x, z, degree = 2)", "poly(cbind(x, z), 2)",
    "poly(day, 2)", "scale(gappy)", "scale(x, FALSE)",
    "scale(cbind(x, z), scale = FALSE)", "scale(x, center = 1)", "ns(age, 4)", "ns(gappy, df = 3)",
    "ns(x)", "ns(day, 3)", "splines::bs(x, df = 7, degree = 2)", "splines::bs(x, knots = 0.5)",
    "ns(x, 4, Boundary.knots = c(0.1, 0.9))", "ns(log(size), 3):h", "0 + ns(x, 4, intercept = TRUE)"
  )
  for (term in terms) {
    formula <- reformulate(term, "count")
    reference <- glm(formula, poisson, d, subset = k > 1)
    for (chunks in list(list(d), c(list(d[1, ]), split(d[-1, ], ceiling(2:300 / 40))))) {
      fit <- fastglm(formula, poisson, source_of(chunks), subset = k > 1)
      expect_same_summary(fit, reference)
      expect_close(predict(fit, d[50:55, ]), predict(reference, d[50:55, ]), label = term)
    }
  }
  formula <- count ~ I(scale(x)^2) + poly(scale(z), 2) + polym(size, k, degree = 2)
  expect_same_summary(fastglm(formula, poisson, chunks_of(d, 4)), glm(formula, poisson, d))
})

test_that("a source's quantiles are exact, however its values lie", {
  withr::local_seed(130)
  columns <- list(
    rnorm(20000), rpois(20000, 2), c(runif(20000), 1e300, -1e12), 1 + 1e-15 * sample(9, 500, TRUE),
    exp(rnorm(20000, sd = 30)), c(3, 3), c(rep(0, 9000), runif(1000))
  )
  for (x in columns) {
    pass <- function(statistic, merge, ...) {
      Reduce(merge, lapply(split(x, x > x[[1L]]), statistic, ...))
    }
    shares <- c(0.1, 1 / 3, 0.5, 0.95)
    expect_identical(
      source_quantiles(pass, shares, c(length(x), range(x))), unname(quantile(x, shares))
    )
  }
})

test_that("a basis that cannot be made says why", {
  need("splines")
  d <- transform(mixed_data(), gappy = replace(z, 250, NA))
  faults <- c(
    "poly(gappy, 2)" = "missing values", "poly(w, 5)" = "number of unique points",
    "scale(h)" = "`h` is not numeric", "splines::ns(1 / (k - 1), 3)" = "finite"
  )
  for (term in names(faults)) {
    expect_input_error(
      fastglm(reformulate(term, "count"), poisson, chunks_of(d, 3)), faults[[term]]
    )
  }
  scale <- function(x) x / max(x)
  expect_input_error(fastglm(count ~ scale(x), poisson, chunks_of(d, 3)), "depends on all the data")
})

test_that("a basis in a grouping is refused, unless it has its constants", {
  d <- mixed_data()
  d <- d[order(d$x), ]
  fit_to <- function(data, ...) fastglm(count ~ z, poisson, data, ...)
  for (groups in c(~ round(scale(x)), ~ round(scale(x, TRUE, 0.3)))) {
    expect_input_error(fit_to(chunks_of(d, 3), absorb = groups), "depends on all the data")
    expect_input_error(fit_to(chunks_of(d, 3), vcov = groups), "depends on all the data")
  }
  groups <- ~ round(scale(x, 0.5, 0.3))
  expect_equal(vcov(fit_to(chunks_of(d, 3), vcov = groups)), vcov(fit_to(d, vcov = groups)))
})
