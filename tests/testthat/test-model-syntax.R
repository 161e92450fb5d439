d <- transform(mixed_data(), firm = rep(1:30, 10), t = rep(1:10, each = 30), a = x > 0.5, b = z > 0)

test_that("a random effect is fitted as glm does, with a warning, in every kind of model", {
  formula <- count ~ x + (1 | firm)
  expect_warning(fit <- fastglm(formula, poisson, d), "`1 \\| firm` .* not a random effect")
  expect_same_fit(fit, glm(formula, poisson, d))
  calls <- alist(
    fastglm(count ~ x + (x || firm), poisson, d), fastglm(count ~ (1 | g), poisson, d),
    fastglm(formula, poisson, chunks_of(d, 2)), fastglm_nb(spread ~ x + (1 + x | firm), d),
    fastglm_path(formula, poisson, d), fastglm_multinom(g ~ x + (1 | firm), d),
    fastglm_ordinal(g ~ x + (1 | firm), d), fastglm_hurdle(count ~ x + (1 | firm) | z, d),
    fastglm("count ~ x + (1 | firm)", poisson, d)
  )
  for (call in calls) {
    said <- tryCatch(with_conditions(eval(call))$messages, fastirls_input = conditionMessage)
    expect_match(said, "not a random effect. .* fastglm_mixed", all = FALSE, label = deparse1(call))
  }
})

test_that("a logical or, and the user's own functions, draw no warning", {
  cluster <- s <- function(x) x > 0.5
  for (formula in c(count ~ a | b, count ~ x + (a | z > 1), count ~ I(x | 0), (a | binary) ~ o)) {
    expect_silent(fastglm(formula, poisson, d))
  }
  expect_silent(fastglm(count ~ cluster(x) + s(z), poisson, d))
})

test_that("the special terms of other packages say what to write", {
  need("mgcv", "survival")
  strata <- survival::strata
  warned <- list(
    clogit = binary ~ x + strata(k), `vcov = ~ id` = count ~ x + survival::cluster(firm),
    `does not shift` = count ~ lag(x), `not shift` = count ~ z + offset(log(lag(x))),
    `cbind` = binary | w ~ x,
    `no penalty` = count ~ survival::ridge(x, z, theta = 1)
  )
  for (advice in names(warned)) {
    family <- if (advice == "clogit") binomial() else poisson()
    expect_warning(fit <- fastglm(warned[[advice]], family, d), advice)
    expect_equal(coef(fit), coef(glm(warned[[advice]], family, d)), tolerance = 1e-7)
  }
  expect_warning(fastglm(survival::Surv(t, binary) ~ x, binomial, d), "rate model")
  refused <- list(
    ns = count ~ s(x), ns = count ~ mgcv::te(x, z), fixest = count ~ i(firm, x),
    lagged = count ~ l(x, 1), vcov = count ~ x + cluster(firm), absorb = count ~ x + Error(firm)
  )
  for (k in seq_along(refused)) {
    expect_input_error(fastglm(refused[[k]], poisson, d), names(refused)[[k]])
  }
})

test_that("fixest's slopes and combinations are not taken for R's operators", {
  fit_with <- function(...) fastglm(count ~ x, poisson, d, ...)
  expected <- coef(glm(count ~ x + factor(firm) / t, poisson, d))["x"]
  for (absorb in c(~ firm[t], ~ factor(firm)[t])) {
    expect_close(coef(fit_with(absorb = absorb)), expected)
  }
  expect_input_error(fit_with(absorb = ~ firm^t), "write `a:b`")
  expect_input_error(fit_with(vcov = ~ firm^t), "write `a:b`")
  expect_warning(fastglm(count ~ x + g[t], poisson, d), "slopes by level")
  order <- 300:1
  sorted <- rev(d$firm)
  expect_close(vcov(fit_with(vcov = ~ sorted[order])), vcov(fit_with(vcov = ~firm)))
  state_of <- rep(1:3, 100)
  expected <- coef(fit_with(absorb = ~ I((firm - 1) %% 3)))
  expect_close(coef(fit_with(absorb = ~ state_of[firm])), expected)
  expect_close(coef(fit_with(absorb = ~ d[["g"]])), coef(fit_with(absorb = ~ d[, "g"])))
})

test_that("a family whose parameters another package estimates is refused, with ours", {
  need("mgcv")
  families <- list(
    fastglm_nb = mgcv::nb, fastglm_nb = "negbin", fastglm_tweedie = mgcv::tw(),
    fastglm_zeroinfl = mgcv::ziP(), fastglm_ordinal = mgcv::ocat(R = 3),
    fastglm_multinom = "multinomial", `\\?family` = mgcv::scat(), `\\?family` = "cox"
  )
  for (k in seq_along(families)) {
    said <- paste0("not supported here.*", names(families)[[k]])
    expect_input_error(fastglm(count ~ x, families[[k]], d), said)
    if (!identical(families[[k]], "multinomial")) {
      expect_input_error(fastglm_path(count ~ x + z, families[[k]], d), said)
    }
  }
  known <- expect_like_glm(glm(count ~ x, mgcv::negbin(2), d))
  fit <- fastglm(count ~ x, mgcv::nb(theta = 2), d)
  expect_close(c(coef(fit), AIC(fit)), c(coef(known$reference), AIC(known$reference)), 1e-6)
})

test_that("terms serve as a formula, whatever their variables are called", {
  named <- transform(d, d = x, s = z)
  for (formula in list(terms(count ~ d + s), terms(glm(count ~ d * s, poisson, named)))) {
    expect_silent(fit <- fastglm(formula, poisson, named))
    expect_same_fit(fit, glm(formula, poisson, named))
    expect_close(coef(fastglm_path(formula, poisson, named, lambda = 0)), coef(fit), 1e-5)
  }
  expect_warning(add1(fit, ~ . + (1 | firm)), "not a random effect")
})
