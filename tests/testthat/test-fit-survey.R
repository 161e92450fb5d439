d <- transform(mixed_data(240), stratum = rep(1:6, each = 40), psu = rep(1:24, each = 10))
d <- transform(d, pw = 5 * w + 20 * x, psus = 10, size2 = 40, row = 1:240, twin = 2 * x)
# svyglm() fails on replicates if a variable is called `g`.
names(d)[names(d) == "g"] <- "f"
d$gap <- replace(d$z, c(3, 50, 51:60), NA)

linearised_designs <- function() {
  clustered <- survey::svydesign(~psu, strata = ~stratum, weights = ~pw, data = d)
  shares <- data.frame(h = c("left", "right"), Freq = c(2000, 3000))
  phases <- function(method) {
    survey::twophase(
      list(~1, ~1), strata = list(NULL, ~h), subset = ~ I(k > 2), data = d, method = method
    )
  }
  list(
    clustered = clustered,
    stages = survey::svydesign(~ psu + row, strata = ~stratum, fpc = ~ psus + size2, data = d),
    calibrated = survey::calibrate(clustered, ~x, c(5000, 2800)),
    post = survey::postStratify(clustered, ~h, shares),
    domain = subset(survey::postStratify(clustered, ~h, shares), f != "b"),
    zeros = survey::svydesign(~psu, weights = ~ I(pw * (psu > 1 & k > 1)), data = d),
    brewer = survey::svydesign(~1, fpc = ~ I(1 / pw), data = d, pps = "brewer"),
    overton = survey::svydesign(~row, fpc = ~ I(1 / pw), data = d, pps = "overton"),
    full = phases("full"), approximate = phases("approx")
  )
}

replicate_designs <- function() {
  withr::local_seed(1)
  clustered <- survey::svydesign(~psu, strata = ~stratum, weights = ~pw, data = d)
  paired <- survey::svydesign(~psu, strata = ~ I((psu + 1) %/% 2), weights = ~pw, data = d)
  bootstrap <- survey::as.svrepdesign(clustered, "bootstrap", replicates = 20)
  list(
    jk1 = survey::as.svrepdesign(survey::svydesign(~psu, weights = ~pw, data = d), "JK1"),
    jkn = survey::as.svrepdesign(clustered, "JKn", mse = TRUE, compress = FALSE),
    brr = survey::as.svrepdesign(paired, "BRR"),
    fay = survey::as.svrepdesign(paired, "Fay", fay.rho = 0.3), bootstrap = bootstrap,
    calibrated = survey::calibrate(bootstrap, ~x, c(5000, 2800), calfun = "raking"),
    combined = survey::svrepdesign(
      data = d, weights = ~pw, type = "bootstrap", combined.weights = TRUE,
      repweights = as.data.frame(weights(bootstrap, "analysis"))
    )
  )
}

survey_numbers <- function(fit) {
  list(
    coef(fit), c(vcov(fit)), c(fit$naive.cov), fit$df.residual, deviance(fit), nobs(fit),
    length(weights(fit$survey.design, "sampling")), survey::degf(fit$survey.design)
  )
}

# svyglm() warns of any zero weight.
expect_like_svyglm <- function(call, label, tolerance = 1e-6) {
  call <- substitute(call)
  fit <- eval(call, parent.frame())
  call[[1L]] <- quote(svyglm)
  reference <- suppressWarnings(eval(call, list(svyglm = survey::svyglm), parent.frame()))
  expect_close(survey_numbers(fit), survey_numbers(reference), tolerance, label)
}

test_that("linearisation gives svyglm's results for each kind of design", {
  need("survey")
  designs <- linearised_designs()
  for (name in names(designs)) {
    design <- designs[[name]]
    expect_like_svyglm(fastglm_survey(size ~ x + twin + f, design), name)
    if (name %in% c("overton", "full")) {
      # svyglm() cannot omit rows from these, but it can take a subset.
      expected <- suppressWarnings(survey::svyglm(size ~ z, design, !is.na(gap)))
      fit <- fastglm_survey(size ~ gap, design)
      expect_close(c(coef(summary(fit))), c(suppressWarnings(coef(summary(expected)))))
    } else {
      expect_like_svyglm(fastglm_survey(binary ~ gap * h, design, family = quasibinomial()), name)
    }
    expect_like_svyglm(
      fastglm_survey(count ~ x + offset(o), design, z > -1, quasipoisson(), rescale = FALSE), name
    )
  }
  design <- designs$clustered
  expect_like_svyglm(
    fastglm_survey(
      cbind(hits, 12 - hits) ~ gap + f, design, family = quasibinomial("probit"), weights = k,
      offset = o, na.action = na.exclude, contrasts = list(f = "contr.sum")
    ),
    "arguments"
  )
  fit <- fastglm_survey(size ~ x, design, deff = TRUE, influence = TRUE)
  expect_close(c(attr(fit, "deff")), c(attr(survey::svyglm(size ~ x, design, deff = TRUE), "deff")))
  x <- cbind(1, d$x)
  expect_close(
    unname(attr(fit, "influence")),
    unname(d$pw * residuals(fit, "response")) * x %*% solve(crossprod(x, d$pw * x))
  )
})

test_that("a lonely PSU follows survey's option, and a row of no weight may hold anything", {
  need("survey")
  design <- survey::svydesign(~psu, strata = ~ I(pmin(psu, 2)), weights = ~pw, data = d)
  expect_input_error(fastglm_survey(size ~ x, design), "only one PSU")
  for (rule in c("adjust", "average", "certainty")) {
    withr::local_options(survey.lonely.psu = rule)
    expect_like_svyglm(fastglm_survey(size ~ x, design), rule)
  }
  design <- linearised_designs()$domain
  expect_close(
    vcov(fastglm_survey(size ~ u, update(design, u = ifelse(f == "b", Inf, x)))),
    vcov(fastglm_survey(size ~ u, update(design, u = x)))
  )
})

test_that("replicate weights give svyglm's results", {
  need("survey")
  designs <- replicate_designs()
  for (name in names(designs)) {
    design <- designs[[name]]
    expect_like_svyglm(fastglm_survey(size ~ x + f, design, z > -1), name)
    expect_like_svyglm(
      fastglm_survey(binary ~ gap + offset(o), design, family = quasibinomial(), epsilon = 1e-12),
      name
    )
  }
  design <- designs$jkn
  expect_close(
    fastglm_survey(size ~ x, design, return.replicates = TRUE)$replicates,
    survey::svyglm(size ~ x, design, return.replicates = TRUE)$replicates
  )
  expect_close(
    c(vcov(fastglm_survey(size ~ x + twin, design))), c(vcov(survey::svyglm(size ~ x, design)))
  )
  # A replicate without the only PSU of a level is left out.
  expect_warning(
    expect_warning(fit <- fastglm_survey(size ~ x + I(psu > 1), design), "1 replicates gave NA"),
    class = "fastirls_status"
  )
  expect_close(c(vcov(fit)), c(vcov(suppressWarnings(survey::svyglm(formula(fit), design)))), 1e-6)
})

test_that("replicates keep the numbers of trials", {
  need("survey")
  design <- replicate_designs()$jkn
  formula <- cbind(hits, k) ~ x
  expected <- survey::withReplicates(design, function(weight, data) {
    coef(glm(cbind(hits, k) ~ x, quasibinomial, data, weight, epsilon = 1e-12))
  })
  fit <- fastglm_survey(formula, design, family = quasibinomial)
  expect_close(c(vcov(fit)), c(vcov(expected)), 1e-5)
})

test_that("the methods give svyglm's results", {
  need("survey", "broom", "emmeans")
  uses <- alist(
    coef(summary(m)), c(summary(m)$dispersion), confint(m), AIC(m), residuals(m, "pearson"),
    survey::regTermTest(m, ~f)$p, survey::regTermTest(m, ~f, method = "LRT")$p,
    sapply(anova(m), `[[`, "p"), anova(m, update(m, . ~ . - f), method = "Wald")$p,
    unclass(predict(m, d[1:3, ], type = "response")), unclass(predict(m)),
    unclass(predict(m, d[1:3, ], vcov = TRUE, total = 2)),
    predict(m, type = "terms"), broom::tidy(m, conf.int = TRUE),
    as.data.frame(emmeans::emmeans(m, "f", data = d))[2:4]
  )
  # survey refits a model where it finds only global variables.
  # survey would leave the packages that it depends on attached.
  for (name in c("grid", "Matrix", "survival", "survey")) withr::local_package(name)
  withr::defer(rm("sample_design", envir = globalenv()))
  for (design in list(linearised_designs()$stages, replicate_designs()$jkn)) {
    assign("sample_design", design, globalenv())
    fit <- fastglm_survey(count ~ x + f, sample_design, family = quasipoisson())
    reference <- svyglm(count ~ x + f, design = sample_design, family = quasipoisson())
    for (use in uses) {
      expect_close(eval(use, list(m = fit)), eval(use, list(m = reference)), 1e-5, deparse1(use))
    }
    expect_close(drop1(fit)["f", "Pr(>F)"], c(regTermTest(reference, ~f)$p), 1e-5)
  }
})

test_that("predictions have the offset and the fitted basis, also from a slim fit", {
  need("survey", "broom")
  design <- linearised_designs()$clustered
  formula <- count ~ poly(x, 2) + offset(o)
  fit <- fastglm_survey(formula, design, family = quasipoisson)
  expected <- predict(glm(formula, quasipoisson, d, pw), d[1:5, ])
  expect_close(coef(predict(fit, d[1:5, ])), expected, 1e-6)
  small <- slim(fit)
  uses <- alist(
    coef(summary(m)), vcov(m), confint(m), nobs(m), predict(m, d[1:5, ]), broom::tidy(m, TRUE)
  )
  for (use in uses) expect_identical(eval(use, list(m = small)), eval(use, list(m = fit)))
  expect_output(print(small), "Std. Error")
  expect_lt(length(serialize(small, NULL)), length(serialize(design, NULL)))
  for (f in list(residuals, fitted, predict, AIC, drop1)) expect_input_error(f(small), "slim fit")
})

test_that("what would ignore the design is refused, and separation is never silent", {
  need("survey", "sandwich", "lmtest", "MASS")
  design <- linearised_designs()$clustered
  fit <- fastglm_survey(size ~ x + f, design)
  uses <- alist(
    add1(fit, ~ . + z), step(fit, trace = 0), drop1(fit, test = "Chisq"), profile(fit),
    simulate(fit), rstandard(fit), sandwich::vcovHC(fit), sandwich::vcovCL(fit, d$psu),
    sandwich::vcovBS(fit), lmtest::lrtest(fit), MASS::dropterm(fit)
  )
  for (use in uses) expect_input_error(eval(use), "would treat a survey's rows as independent")
  expect_input_error(as_glm(fit), "`fit` must be")
  expect_warning(
    fit <- fastglm_survey(binary * (f != "c") ~ f, design, family = quasibinomial),
    class = "fastirls_separation"
  )
  expect_warning(summary(fit), "`fc` are infinite")
  expect_identical(unname(suppressWarnings(confint(fit))["fc", ]), c(-Inf, NA))
})

test_that("bad designs and arguments are named", {
  need("survey")
  design <- linearised_designs()$clustered
  expect_input_error(fastglm_survey(size ~ x, d), "`design` of class data.frame")
  expect_input_error(fastglm_survey(size ~ x, design, gap > 0), "`subset` is NA in row 3")
  expect_input_error(fastglm_survey(size ~ x, design, x > 2), "No rows")
  expect_input_error(fastglm_survey(size ~ x, design, return.replicates = TRUE), "without repl")
  expect_input_error(fastglm_survey(size ~ x, design, std.errors = "Bell-McCaffrey"), "svyglm")
  negative <- survey::calibrate(design, ~x, c(5000, 4900))
  expect_input_error(fastglm_survey(size ~ x, negative), "sampling weight is -.* in row")
  design <- replicate_designs()$combined
  design$repweights[5, 2] <- Inf
  expect_input_error(fastglm_survey(size ~ x, design), "replicate weight is Inf in row 5")
})
