d <- grouped_data()

# clogit() finds its own functions only if survival is attached.
clogit <- function(formula, ..., data = d) {
  scope <- list2env(list(data = data), parent = asNamespace("survival"))
  environment(formula) <- scope
  call <- as.call(c(quote(clogit), formula, data = quote(data), substitute(...()), eps = 1e-11))
  suppressWarnings(eval(call, scope))
}

expect_like_clogit <- function(fit, reference, tolerance = 1e-7) {
  numbers <- function(x) {
    known <- !is.na(coef(x))
    list(
      coef(x), unname(vcov(x)[known, known]), x$loglik, x$score, unname(x$wald.test), AIC(x),
      BIC(x),
      as.double(c(x$n, x$nevent, nobs(x)))
    )
  }
  expect_close(numbers(fit), numbers(reference), tolerance, deparse1(formula(fit)))
}

# One stratum's likelihood and probabilities, from all the ways to place its events.
enumerated <- function(eta, y) {
  ways <- utils::combn(length(y), sum(y))
  logs <- apply(ways, 2L, function(rows) sum(eta[rows]))
  chances <- proportions(exp(logs - max(logs)))
  list(
    likelihood = sum(eta * y) - max(logs) - log(sum(exp(logs - max(logs)))),
    fitted = vapply(seq_along(y), function(i) sum(chances[colSums(ways == i) > 0]), 0)
  )
}

test_that("one event or many, in any order of the rows, gives clogit's exact fit", {
  need("survival")
  formulas <- c(
    case ~ x + g + strata(id), y ~ x * g + offset(o) + strata(id),
    y ~ strata(site) + x + poly(z, 2),
    y ~ x + strata(site, g), y ~ x + strata(site) + strata(g), y ~ x + g - 1 + strata(id),
    I(y + 1) ~ x + strata(id), y == 0 ~ x:g + strata(id), y ~ x + z
  )
  for (formula in formulas) {
    expect_like_clogit(fastglm_conditional(formula, shuffled(d)), clogit(formula))
  }
  for_each_target(function(target) {
    expect_like_clogit(fastglm_conditional(formulas[[3]], d), clogit(formulas[[3]]))
  })
  gaps <- transform(d, x = replace(x, 3:4, NA), id = replace(paste("set", id), c(9, 30), NA))
  fit <- fastglm_conditional(y ~ x + strata(id), gaps, subset = z > 0.1, na.action = na.exclude)
  expect_like_clogit(fit, clogit(y ~ x + strata(id), subset = z > 0.1, data = gaps))
  expect_length(residuals(fit), sum(d$z > 0.1))
  formula <- y ~ x + survival::strata(id, na.group = TRUE)
  expect_identical(fastglm_conditional(formula, gaps)$n, nrow(d) - 2L)
  expect_named(coef(fastglm_conditional(y ~ . + strata(id), d[c("y", "x", "id")])), "x")
  expect_equal(
    logLik(fastglm_conditional(y ~ strata(id), d))[[1]], clogit(y ~ x + strata(id))$loglik[1]
  )
})

test_that("long strata and extreme predictors keep their digits", {
  # With a binary predictor, the exposed events are noncentral hypergeometric.
  long <- data.frame(
    set = 1, x = rep(1:0, c(700, 1100)), y = rep(c(1, 0, 1, 0), c(650, 50, 150, 950))
  )
  fit <- fastglm_conditional(y ~ x + strata(set), long)
  exposed <- 0:700
  logs <- dhyper(exposed, 700, 1100, 800, log = TRUE) + coef(fit) * exposed
  chances <- proportions(exp(logs - max(logs)))
  expect_close(sum(chances * exposed), 650, 1e-10)
  expect_close(1 / vcov(fit)[[1]], sum(chances * (exposed - 650)^2), 1e-9)

  wild <- data.frame(
    set = 1, y = c(1, 0, 1, 0, 1, 0, 0, 0), o = c(0, 1, 900, 2, 3, -4000, 2, -1500)
  )
  fit <- fastglm_conditional(y ~ offset(o) + strata(set), wild)
  expect_close(
    list(likelihood = fit$loglik[[2]], fitted = unname(fitted(fit))), enumerated(wild$o, wild$y)
  )

  plain <- fastglm_conditional(y ~ x + strata(id), d)
  far <- fastglm_conditional(y ~ I(x + 1e6 * id) + strata(id), d)
  expect_close(unname(c(coef(far), vcov(far))), unname(c(coef(plain), vcov(plain))), 1e-6)
  near <- fastglm_conditional(y ~ x + I(x + z / 1e6) + strata(id), d)
  apart <- fastglm_conditional(y ~ x + z + strata(id), d)
  expect_close(
    c(coef(near)[[2]] / 1e6, vcov(near)[[4]] / 1e12), c(coef(apart)[[2]], vcov(apart)[[4]]), 1e-6
  )
})

test_that("a stratum that is too large is refused, unless it has one event", {
  large <- data.frame(set = 1, x = sin(1:4000), y = 0:1)
  expect_error(
    fastglm_conditional(y ~ x + strata(set), large), "4,000 rows and 2,000 events.*absorb",
    class = "fastirls_limit"
  )
  fit <- fastglm_conditional(seq_along(x) != 3 ~ x + strata(set), large)
  expect_close(unname(1 - fitted(fit)), proportions(exp(-coef(fit) * large$x)))
})

test_that("strata without information are counted, and what is constant within strata is NA", {
  fit <- fastglm_conditional(y ~ age + x + poly(age, 2) + I(x + age) + x:age + strata(id), d)
  shares <- tapply(d$y, d$id, mean)
  expect_identical(unname(fit$strata), c(sum(shares %% 1 > 0), sum(shares %% 1 == 0)))
  expect_output(print(fit), paste(fit$strata[[2]], "without information"))
  expect_close(coef(fit)[!is.na(coef(fit))], {
    kept <- d[shares[d$id] %% 1 > 0, ]
    setNames(coef(fastglm_conditional(y ~ x + x:age + strata(id), kept)), c("x", "age:x"))
  })
  expect_identical(coef(fastglm_conditional(y ~ age + strata(id), d)), c(age = NA_real_))
  expect_input_error(fastglm_conditional(y ~ x + strata(id, y), d), "no stratum has both")
})

test_that("separation is named, and the other estimates are those of the rows that overlap", {
  d$rare <- d$id <= 8 & d$y == 1
  expect_warning(
    fit <- fastglm_conditional(y ~ x + rare + strata(id), d), "`rareTRUE` \\(\\+Inf\\)",
    class = "fastirls_separation"
  )
  expect_named(fit$engine$infinite, "rareTRUE")
  rest <- fastglm_conditional(y ~ x + strata(id), d, subset = id > 8)
  expect_close(c(coef(fit)[[1]], vcov(fit)[[1]]), c(coef(rest)[[1]], vcov(rest)[[1]]), 1e-6)
  expect_identical(is.finite(unname(confint(fit)[2, ])), c(TRUE, FALSE))
  expect_warning(fastglm_conditional(y ~ I(y + age) + strata(id), d), class = "fastirls_separation")
})

test_that("weights count whole strata, and a row of zero weight is left out", {
  d$times <- d$id %% 3
  copies <- transform(d[rep(seq_len(nrow(d)), d$times), ], copy = sequence(d$times))
  fit <- fastglm_conditional(y ~ x + g + strata(id), d, weights = times)
  same <- fastglm_conditional(y ~ x + g + strata(id, copy), copies)
  expect_close(fit[c("coefficients", "var", "loglik")], same[c("coefficients", "var", "loglik")])
  d$x[d$wave == 2] <- Inf
  fit <- fastglm_conditional(y ~ x + strata(id), d, weights = as.numeric(wave != 2))
  expect_close(vcov(fit), vcov(fastglm_conditional(y ~ x + strata(id), d, subset = wave != 2)))
  expect_input_error(fastglm_conditional(y ~ z + strata(id), d, weights = w), "vary within.*row 2")
  expect_input_error(fastglm_conditional(y ~ x + strata(id), d), "`x` is Inf in row 2")
})

test_that("robust errors take strata as the units, and cluster() gives survival's", {
  need("survival", "sandwich")
  d <- d[ave(d$id, d$id, FUN = length) > 1, ]
  formula <- case ~ x + g + strata(id) + cluster(site)
  reference <- clogit(formula, method = "efron", data = d)
  fit <- fastglm_conditional(formula, d, method = "efron")
  expect_close(coef(summary(fit)), coef(summary(reference)))
  plain <- fastglm_conditional(case ~ x + g + strata(id), d)
  expect_close(vcov(update(plain, cluster = site)), vcov(fit))
  expect_close(vcov(update(plain, vcov = ~site)), vcov(fit) * 12 / 11)
  expect_close(sandwich::vcovCL(plain, d$site), vcov(fit) * 12 / 11)

  several <- fastglm_conditional(y ~ x + z + strata(id), d, vcov = "HC0")
  informative <- Filter(function(own) var(own$y) > 0, split(d, d$id))
  scores <- t(sapply(informative, function(own) {
    x <- cbind(own$x, own$z)
    crossprod(x, own$y - enumerated(x %*% coef(several), own$y)$fitted)
  }))
  expected <- crossprod(scores %*% several$naive.var)
  count <- length(informative)
  expect_close(vcov(several), expected)
  expect_close(sandwich::sandwich(several), expected)
  expect_close(vcov(update(several, vcov = "HC1")), expected * count / (count - 2))
  expect_close(vcov(update(several, vcov = ~id)), expected * count / (count - 1))
  expect_input_error(update(several, vcov = ~g), "`g` varies within the stratum")
  expect_input_error(update(fit, vcov = ~id), "more than once")
})

test_that("each of clogit's other arguments works, or is refused by name", {
  need("survival")
  fit <- fastglm_conditional(y ~ x + strata(id), d)
  same <- update(fit, init = 1, model = FALSE, x = TRUE, control = survival::coxph.control())
  expect_close(coef(same), coef(fit))
  expect_identical(same$x, model.matrix(fit))
  expect_warning(update(fit, iter.max = 1), class = "fastirls_convergence")
  expect_input_error(update(fit, ties = "breslow"), "cannot take `method = \"breslow\"`")
  expect_input_error(update(fit, robust = TRUE), "cannot take `robust`")
  expect_input_error(update(fit, id = id), "cannot take `id`")
  expect_input_error(update(fit, . ~ . + age, singular.ok = FALSE), "singular")
  expect_input_error(update(fit, . ~ . + x:strata(g)), "a term of its own")
  expect_input_error(update(fit, count ~ .), "`count` is [2-9] in row")
  expect_input_error(update(fit, g ~ .), "must tell the events")
  expect_close(coef(update(fit, factor(y, 1:0) ~ .)), -coef(fit))
})

test_that("tests and summaries are survival's, and refits keep the strata", {
  need("survival")
  formula <- y ~ x + g + z + strata(id)
  fit <- fastglm_conditional(formula, d)
  reference <- clogit(formula)
  parts <- c("coefficients", "conf.int", "logtest", "sctest", "rsq")
  expect_close(summary(fit, 0.9)[parts], summary(reference, 0.9)[parts])
  expect_close(unname(as.matrix(anova(fit))), unname(as.matrix(anova(reference))))
  smaller <- update(fit, . ~ . - g)
  ratio <- 2 * (reference$loglik[[2]] - clogit(y ~ x + z + strata(id))$loglik[[2]])
  expect_close(
    c(
      anova(smaller, fit)$Chisq[[2]], drop1(fit, test = "Chisq")["g", "LRT"],
      add1(smaller, ~ . + g, test = "Chisq")$LRT[[2]]
    ),
    rep(ratio, 3)
  )
  expect_input_error(
    anova(fit, fastglm_conditional(y ~ x + strata(site), d)), "different rows or strata"
  )
  for (chosen in list(step(fit, trace = 0), step(update(fit, . ~ x + strata(id)), trace = 0))) {
    expect_identical(update(chosen)$strata, fit$strata)
  }
  aliased <- slim(update(fit, . ~ . + age))
  expect_close(drop1(aliased, test = "Wald")["x", "Chisq"], coef(summary(fit))[["x", "z"]]^2)
  for (limit in confint(fit, "x", 0.9)) {
    d$held <- limit * d$x
    held <- clogit(y ~ g + z + offset(held) + strata(id), data = d)
    expect_close(2 * (fit$loglik[[2]] - held$loglik[[2]]), qchisq(0.9, 1), 1e-5)
  }
})

test_that("predictions are survival's, and probabilities are those within a stratum", {
  need("survival")
  fit <- fastglm_conditional(case ~ x + g + offset(o) + strata(id), d)
  reference <- clogit(case ~ x + g + offset(o) + strata(id), model = TRUE)
  plain <- function(x) unname(unlist(x))
  for (origin in c("strata", "sample", "zero")) {
    for (type in c("lp", "terms")) {
      both <- lapply(
        list(fit, reference), predict, d[c(2, 9, 40), ], type, TRUE, reference = origin
      )
      expect_close(plain(both[[1]]), plain(both[[2]]))
    }
  }
  expect_close(plain(predict(fit, type = "risk")), plain(predict(reference, type = "risk")))
  expect_close(plain(predict(fit, type = "expected")), plain(predict(reference, type = "expected")))
  expect_close(plain(residuals(fit, "deviance")), plain(residuals(reference, "deviance")), 1e-6)

  choices <- data.frame(id = "new", x = c(0, 1, NA, 2), g = "a", o = 0)
  odds <- exp(coef(fit)[["x"]] * choices$x)
  expect_close(plain(predict(slim(fit), choices, "expected")), odds / sum(odds, na.rm = TRUE))
  expect_message(predict(fit, choices), class = "fastirls_new_strata")
  expect_input_error(predict(fit, choices[-1]), "lacks the strata `id`")

  several <- fastglm_conditional(y ~ x + strata(id), d)
  expected <- lapply(split(d, d$id), function(own) {
    if (sum(own$y) == 0) own$y else enumerated(coef(several) * own$x, own$y)$fitted
  })
  expect_close(plain(fitted(several)), plain(expected))
  expect_close(predict(slim(several), shuffled(d), "response")[rownames(d)], fitted(several))
  expect_input_error(predict(several, choices, "expected"), "Give `newdata` the response `y`")
})

test_that("the concordance is survival's, within the strata", {
  need("survival")
  fit <- fastglm_conditional(y ~ x + g + strata(id), shuffled(d), weights = as.numeric(z > 0.1))
  expected <- clogit(y ~ x + g + strata(id), data = d[d$z > 0.1, ])$concordance
  found <- survival::concordance(fit)
  expect_close(unname(c(found$count, found$concordance, sqrt(found$var))), unname(expected))
  expect_input_error(survival::concordance(fit, newdata = d), "takes one fit")
})

test_that("broom, emmeans, car and relativities() read a fit, beside a term that is NA", {
  need("broom", "emmeans", "car")
  fit <- fastglm_conditional(y ~ x + g + age + strata(id), d)
  table <- broom::tidy(fit, conf.int = TRUE, exponentiate = TRUE)
  expect_close(table$conf.low, unname(exp(confint(fit)[, 1])))
  expect_identical(broom::glance(fit)$statistic.sc, fit$score)
  expect_identical(broom::augment(fit, d)$.resid, unname(residuals(fit)))
  for (own in list(fit, slim(fit))) {
    found <- summary(emmeans::contrast(emmeans::emmeans(own, ~g, data = d), "trt.vs.ctrl"))
    expect_close(c(found$estimate, found$SE), unname(c(coef(fit)[2:3], sqrt(diag(vcov(fit)))[2:3])))
    expect_close(relativities(own)$estimate, unname(exp(c(0, coef(fit)[2:3]))))
  }
  fit <- update(fit, . ~ . - age)
  expect_close(car::Anova(fit)$Chisq, drop1(fit, test = "Wald")$Chisq)
})

test_that("an absorbed logit with short groups points here", {
  said <- function(...) with_conditions(fastglm(..., data = d))$classes
  expect_true("fastirls_short_groups" %in% said(case ~ x, binomial, absorb = ~id))
  expect_false("fastirls_short_groups" %in% said(case ~ x, binomial, absorb = ~g))
  expect_false("fastirls_short_groups" %in% said(count ~ x, poisson, absorb = ~id))
})

test_that("fits of whole groups that were saved in format 1 still open", {
  saved <- readRDS(test_path("fixtures", "groups-1.rds"))
  expect_close(predict(saved$conditional, infert, "expected"), saved$probabilities)
  expect_close(
    coef(summary(saved$conditional))[1:2, 1], c(spontaneous = 1.98588, induced = 1.40901), 1e-5
  )
  expect_close(predict(saved$gee, ChickWeight[1:3, ], se.fit = TRUE), saved$means)
  expect_output(print(summary(saved$gee)), "50 clusters of up to 12")
})
