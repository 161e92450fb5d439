with_pscl <- function(call, env = parent.frame()) {
  call[[1L]] <- call("::", quote(pscl), as.name(sub("fastglm_", "", call[[1L]])))
  call$reltol <- 1e-16
  eval(call, env)
}

test_that("fits and predictions are pscl's on real data", {
  papers <- package_data("bioChemists", "pscl")
  visits <- package_data("NMES1988", "AER")
  d <- graded_data()
  calls <- alist(
    fastglm_hurdle(art ~ ., papers, dist = "negbin"),
    fastglm_zeroinfl(art ~ . | ., papers, dist = "negbin"),
    fastglm_zeroinfl(art ~ fem + ment | 1, papers),
    fastglm_hurdle(art ~ fem + kid5 | phd, papers, dist = "geometric", zero.dist = "poisson"),
    fastglm_hurdle(
      visits ~ health + chronic + insurance | chronic + gender, visits, link = "probit"
    ),
    fastglm_zeroinfl(
      visits ~ health + chronic + insurance | chronic + gender, visits, dist = "negbin"
    ),
    fastglm_zeroinfl(visits ~ chronic | insurance, visits, link = "cloglog"),
    fastglm_zeroinfl(
      zeros ~ poly(x, 2) + offset(o) | z + offset(x), d, k > 1, weights = w, offset = z / 9
    ),
    fastglm_hurdle(zeros ~ 0 + h | h, d, weights = w, link = "log")
  )
  for (call in calls) {
    fit <- eval(call)
    # pscl's Hessian is by differences, by default of 0.001 whatever a column's scale.
    call$ndeps <- rep(1e-6, attr(logLik(fit), "df"))
    if (inherits(fit, "hurdle")) call$separate <- FALSE
    # Under the log link, its trial steps pass a probability of 1.
    reference <- suppressWarnings(with_pscl(call))
    expect_like_reference(fit, reference)
    shared <- c("theta", "SE.logtheta", "n", "df.residual", "dist", "link", "fitted.values", "y")
    expect_equal(
      unclass(fit)[shared], unclass(reference)[shared], tolerance = 1e-4, ignore_attr = TRUE
    )
    expect_equal(coef(summary(fit)), coef(summary(reference)), tolerance = 1e-5)
    expect_equal(residuals(fit), residuals(reference), tolerance = 1e-5)
    expect_equal(vcov(fit, "count"), vcov(reference, "count"), tolerance = 1e-5)
    for (type in c("response", "prob", "count", "zero")) {
      expected <- predict(reference, type = type)
      expect_equal(predict(fit, type = type), expected, tolerance = 1e-5, ignore_attr = TRUE)
      new <- eval(call[[3L]])[names(fitted(fit))[3:1], ]
      expect_equal(
        c(predict(fit, new, type)), c(as.matrix(expected)[3:1, ]), tolerance = 1e-5,
        ignore_attr = TRUE
      )
    }
  }
})

test_that("the covariances are the inverse Hessians of the likelihoods, for large counts too", {
  d <- transform(graded_data(), zeros = zeros * ifelse(h == "left", 1, 300))
  x <- model.matrix(~ x + h, d)
  density <- function(y, p) dnbinom(y, exp(p[[6L]]), mu = exp(drop(x %*% p[1:3])))
  for (link in c("logit", "cauchit")) {
    share <- function(p) make.link(link)$linkinv(p[[4L]] + p[[5L]] * d$z)
    likelihoods <- list(
      function(p) {
        ifelse(d$zeros > 0, share(p) * density(d$zeros, p) / (1 - density(0, p)), 1 - share(p))
      },
      function(p) (d$zeros == 0) * share(p) + (1 - share(p)) * density(d$zeros, p)
    )
    for (k in 1:2) {
      fit <- c(fastglm_hurdle, fastglm_zeroinfl)[[k]](
        zeros ~ x + h | z, d, weights = w, dist = "negbin", link = link
      )
      total <- function(p) sum(d$w * log(likelihoods[[k]](p)))
      at <- c(coef(fit), log(fit$theta))
      errors <- c(sqrt(diag(vcov(fit))), fit$SE.logtheta)
      expect_close(c(logLik(fit)), total(at), 1e-11)
      expect_close(unname(errors), sqrt(diag(numerical_covariance(total, at, errors))), 1e-6)
    }
  }
})

test_that("the limits of the models are the plain ones, with one message", {
  d <- transform(mixed_data(), few = pmin(hits, 6) %/% 2, positive = spread + 1)
  for (dist in c("poisson", "negbin")) {
    found <- with_conditions(fastglm_zeroinfl(few ~ x | 1, d, dist = dist))
    expect_length(found$messages, 1L)
    expect_match(found$messages, "no excess zeros")
    fit <- found$value
    reference <- glm(few ~ x, poisson, d, epsilon = 1e-12)
    expect_close(
      list(coef(fit, "count"), vcov(fit, "count"), fitted(fit)),
      list(coef(reference), vcov(reference), fitted(reference)), 1e-6
    )
    expect_identical(unname(c(coef(fit, "zero"), fit$theta)), c(-Inf, if (dist == "negbin") Inf))
    expect_output(print(summary(fit)), "-Inf")
    expect_close(
      unname(predict(fit, d[1L, ], "prob", at = 0:2)[1L, ]), dpois(0:2, fitted(reference)[[1L]]),
      1e-6
    )
  }
  expect_message(fit <- fastglm_zeroinfl(positive ~ x, d, dist = "negbin"), "no excess zeros")
  expect_close(fit$theta, fastglm_nb(positive ~ x, d)$theta, 1e-6)
  expect_message(fit <- fastglm_hurdle(positive ~ 1 | x, d), "no zeros")
  mu <- exp(coef(fit)[[1L]])
  expect_close(c(mu / (1 - exp(-mu)), fitted(fit)[[1L]]), rep(mean(d$positive), 2L))
  expect_identical(coef(fit, "zero"), c(`(Intercept)` = Inf, x = NA))
})

test_that("aliased columns are NA in their own part, and separation is named", {
  d <- transform(graded_data(), twice = 2 * x)
  for (f in c(fastglm_hurdle, fastglm_zeroinfl)) {
    fit <- f(zeros ~ x + twice | twice + x, d)
    expect_identical(names(which(is.na(coef(fit)))), c("count_twice", "zero_x"))
    expect_close(logLik(fit), logLik(f(zeros ~ x, d)))
  }
  d$zeros[d$g == "e"] <- 0
  found <- with_conditions(fastglm_hurdle(zeros ~ g, d))
  expect_match(found$messages, "estimates of `zero_ge` \\(-Inf\\) are infinite")
  expect_identical(names(which(is.na(coef(found$value)))), "count_ge")
})

test_that("bad counts are refused by row", {
  d <- graded_data()
  expect_input_error(fastglm_hurdle(size ~ x, d), "in row 1. Counts must be whole")
  expect_input_error(fastglm_zeroinfl(I(hits - 1) ~ x, d), "is -1 in row")
  expect_input_error(fastglm_zeroinfl(I(0 * hits) ~ x, d), "zero in all the rows")
  expect_input_error(fastglm_hurdle(zeros ~ x | z | h, d), "two parts")
  expect_input_error(fastglm_hurdle(zeros ~ x, d, start = list(count = 1)), "2 numbers")
  expect_input_error(fastglm_hurdle(zeros ~ x, d, dist = "gamma"), "`dist`")
})

test_that("on a population of small problems the references seldom find a higher likelihood", {
  need("nnet", "ordinal", "pscl", "statmod", "tweedie")
  withr::local_preserve_seed()
  source(system.file("bench", "outcome-problems.R", package = "fastirls"), local = TRUE)
  counts <- sapply(outcome_problems, higher_counts, 1:12)
  expect_true(all(counts["ours_failed", ] == 0))
  # A zero-inflated likelihood can be higher at infinity, where pscl sometimes strays.
  expect_true(all(counts["reference_higher", ] <= (colnames(counts) == "zeroinfl")))
})
