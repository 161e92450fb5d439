# Random models with random features on untidy data, for the properties in invariants.R.
#
# A problem has a `model` from invariant_models, `data`, the `terms` of its formula, the `columns`
# that play each part, and the `arguments` of its fit. A new model joins by a row of that list.

draw_counts <- function(signal, size = 3) rnbinom(length(signal), size, mu = exp(1 + signal / 2))

draw_amounts <- function(signal) rgamma(length(signal), 4, 4 / exp(1 + signal / 3))

draw_grades <- function(signal) {
  cut(signal + rlogis(length(signal)), c(-Inf, -0.7, 0.7, Inf), c("low", "mid", "high"))
}

draw_with_zeros <- function(signal) draw_counts(signal + 1.5, 50) * rbinom(length(signal), 1, 0.7)

glm_features <- c("offset", "absorb", "vcov", "source", "tables")
multi_features <- c("vcov", "source")
random_terms <- c("(1 | id)", "(u | id)", "(u || id)", "(1 | id / year)", "(u | id) + (1 | year)")

# `scales` says that the response has no unit of its own, and `frequencies` that weights are counts
# of rows. `arguments` is evaluated for each problem.
invariant_models <- list(
  binomial = list(
    fitter = "fastglm", features = c(glm_features, "path"), frequencies = TRUE,
    draw = function(signal) rbinom(length(signal), 1, plogis(signal)),
    arguments = quote(list(family = binomial(one_of(c("logit", "probit", "cloglog")))))
  ),
  poisson = list(
    fitter = "fastglm", features = c(glm_features, "path"), frequencies = TRUE,
    draw = function(signal) draw_counts(signal - 2) * one_of(c(1, 1, 1e4)),
    arguments = quote(list(family = poisson()))
  ),
  amounts = list(
    fitter = "fastglm", features = c(glm_features, "path"), scales = TRUE, draw = draw_amounts,
    arguments = quote(list(family = one_of(list(gaussian(), Gamma("log"), quasipoisson()))))
  ),
  firth = list(
    fitter = "fastglm", features = c("offset", "source"), frequencies = TRUE,
    draw = function(signal) rbinom(length(signal), 1, plogis(signal)),
    arguments = quote(list(family = binomial(), firth = TRUE))
  ),
  negbin = list(
    fitter = "fastglm_nb", features = glm_features, frequencies = TRUE, draw = draw_counts
  ),
  tweedie = list(
    fitter = "fastglm_tweedie", features = glm_features, scales = TRUE,
    draw = function(signal) rgamma(length(signal), 2 * rpois(length(signal), exp(signal / 3)))
  ),
  path = list(
    fitter = "fastglm_path", features = c("offset", "source"), frequencies = TRUE,
    draw = draw_counts,
    arguments = quote(list(
      family = poisson(), alpha = one_of(c(0.3, 1)), grouped = runif(1) < 0.5, lambda = c(0.1, 0.02)
    ))
  ),
  class_path = list(
    fitter = "fastglm_path", features = "source", frequencies = TRUE, draw = draw_grades,
    arguments = quote(list(
      family = "multinomial", alpha = one_of(c(0.3, 1)), grouped = runif(1) < 0.5, lambda = 0.01
    ))
  ),
  multinom = list(
    fitter = "fastglm_multinom", features = multi_features, frequencies = TRUE, draw = draw_grades
  ),
  ordinal = list(
    fitter = "fastglm_ordinal", features = c(multi_features, "offset"), frequencies = TRUE,
    draw = draw_grades
  ),
  hurdle = list(
    fitter = "fastglm_hurdle", features = c(multi_features, "offset"), frequencies = TRUE,
    draw = draw_with_zeros
  ),
  zeroinfl = list(
    fitter = "fastglm_zeroinfl", features = multi_features, frequencies = TRUE,
    draw = draw_with_zeros
  ),
  conditional = list(
    fitter = "fastglm_conditional", features = c("vcov", "offset", "groups"), frequencies = TRUE,
    draw = function(signal) rbinom(length(signal), 1, plogis(signal))
  ),
  gee = list(
    fitter = "fastglm_gee", features = c("offset", "groups"), draw = draw_counts,
    arguments = quote(list(
      family = poisson(), id = quote(id), waves = quote(wave),
      corstr = one_of(c("independence", "exchangeable", "ar1")),
      std.err = one_of(c("san.se", "md", "kc"))
    ))
  ),
  mixed = list(
    fitter = "fastglm_mixed", features = c("offset", "source", "random"), frequencies = TRUE,
    draw = draw_counts, arguments = quote(list(family = one_of(list(poisson(), "negbin"))))
  ),
  linear_mixed = list(
    fitter = "fastglm_mixed", features = c("offset", "source", "random"),
    draw = function(signal) rnorm(length(signal), signal),
    arguments = quote(list(REML = runif(1) < 0.5))
  )
)

draw_problem <- function(seed) {
  set.seed(seed)
  name <- names(invariant_models)[[seed %% length(invariant_models) + 1L]]
  model <- invariant_models[[name]]
  has <- function(feature, chance) feature %in% model$features && runif(1) < chance
  n <- one_of(c(150, 300, 600))
  effect <- function(x) rnorm(1, sd = 0.6) * pmin(pmax((x - median(x)) / sd(x), -3), 3)
  d <- data.frame(
    x = messy_predictor(n), z = messy_predictor(n), id = sample(one_of(c(6, 15)), n, TRUE),
    g = factor(c(1:4, sample(4, n - 4, TRUE, c(10, 8, 4, one_of(c(0.3, 3)))))[sample(n)])
  )
  d$y <- model$draw(effect(d$x) + effect(d$z) + rnorm(4, sd = 0.4)[d$g] + rnorm(15, sd = 0.3)[d$id])
  d$w <- if (runif(1) < 0.5) sample(3, n, TRUE) else 1
  d$o <- runif(n, -0.3, 0.3)
  d$g <- switch(sample(3, 1), d$g, as.ordered(d$g), paste0("level ", d$g))
  if (runif(1) < 0.3) d$z <- as.POSIXct("2024-01-01", tz = "UTC") + 1e6 * d$z / sd(d$z)
  d$u <- runif(n)
  d$year <- sample(2001:2008, n, TRUE)
  d$twin <- 2 * d$x + 1
  is_glm <- "tables" %in% model$features
  terms <- c(
    "x", "z", "g", if (is_glm && runif(1) < 0.3) "g:z", if (is_glm && runif(1) < 0.2) "twin",
    if (has("offset", 0.4)) "offset(o)"
  )
  if (is_glm && runif(1) < 0.2) terms <- c(terms, one_of(c("poly(u, 2)", "I(u > 0.5)", "scale(u)")))
  arguments <- c(eval(model$arguments), list(weights = quote(w)))
  if (is_glm && runif(1) < 0.2) arguments$model <- FALSE
  if (runif(1) < 0.2) arguments$na.action <- "na.exclude"
  if (runif(1) < 0.3) arguments$contrasts <- list(g = one_of(c("contr.sum", "contr.helmert")))
  absorbed <- alist(~id, ~ year + id, ~ id[year], ~ year + id[year])
  if (has("absorb", 0.4)) arguments$absorb <- one_of(absorbed)
  kinds <- c(alist("HC0", "HC1"), if (is_glm) "HC3", alist(~id, ~ id:year))
  if (has("vcov", 0.5)) arguments$vcov <- one_of(kinds)
  if (is_glm && !is.null(arguments$vcov) && runif(1) < 0.5) arguments$small_sample <- TRUE
  if ("random" %in% model$features) terms <- c(terms, one_of(random_terms))
  problem <- list(name = name, model = model, data = d, terms = terms, arguments = arguments)
  if ("groups" %in% model$features) with_whole_groups(problem) else problem
}

# A stratum has one weight, and is in one cluster.
with_whole_groups <- function(problem) {
  d <- problem$data
  problem$data$wave <- ave(d$id, d$id, FUN = seq_along)
  if (problem$name == "conditional") {
    problem$data$w <- d$w[match(d$id, d$id)]
    problem$terms <- c(problem$terms, "strata(id)")
    if (is.call(problem$arguments$vcov)) problem$arguments$vcov <- quote(~id)
  }
  problem
}

# Each row some number of `times`. In a model of whole groups, a group's copies are new groups.
repeated_rows <- function(problem, times) {
  times <- rep_len(times, nrow(problem$data))
  d <- list2DF(lapply(problem$data, rep, times))
  if ("groups" %in% problem$model$features) d$id <- d$id + 100L * sequence(times)
  d
}

# Its warnings, as of separation, are no fault. An error is.
fit_problem <- function(problem, data = problem$data, ...) {
  formula <- problem[["formula"]] %||%
    reformulate(problem$terms, problem$response %||% quote(y), env = globalenv())
  arguments <- c(list(formula, data = quote(data)), problem$arguments, list(epsilon = 1e-12, ...))
  fitter <- call("::", quote(fastirls), as.name(problem$model$fitter))
  suppressMessages(suppressWarnings(eval(as.call(c(fitter, arguments)))))
}

`%||%` <- function(x, y) if (is.null(x)) y else x

means_of <- function(fit, rows) {
  type <- if (inherits(fit, c("multinom", "polr"))) "probs" else "response"
  c(suppressWarnings(predict(fit, rows, type = type)))
}

# What no way of writing the model may change: the `means` of some rows, the `deviance`, and the
# `slope` of the first term with its standard `error`. A path has neither of the last two, and they
# mean nothing if some estimates are infinite or the first term is aliased with a twin.
fit_facts <- function(fit, rows, first = "x") {
  facts <- list(
    means = unname(means_of(fit, rows)),
    deviance = fit[["deviance"]] %||% fit[["QIC"]][["QIC"]] %||% (-2 * as.double(logLik(fit)))
  )
  # A restricted likelihood depends on the columns' units.
  if (isTRUE(fit$engine[["options"]][["restricted"]])) facts$deviance <- NULL
  if (inherits(fit, "fastirls_path") || length(fit$engine$infinite) > 0L) {
    return(facts)
  }
  variances <- diag(suppressWarnings(vcov(fit)))
  own <- endsWith(names(variances), first) & !is.na(variances)
  estimates <- fit$engine[["parameters"]][names(variances)]
  if (inherits(fit, c("fastirls", "fastirls_gee"))) estimates <- coef(fit)
  if (inherits(fit, "fastirls_mixed")) estimates <- fastirls::fixef(fit)
  c(facts, list(slope = unname(estimates[own]), error = unname(sqrt(variances[own]))))
}

# NULL, or how some facts differ from those expected. Only those that both have are compared.
differences <- function(found, expected, tolerance = 1e-4) {
  unlist(lapply(intersect(names(expected), names(found)), function(name) {
    a <- as.vector(found[[name]])
    b <- as.vector(expected[[name]])
    if (length(a) != length(b) || !identical(is.na(a), is.na(b))) {
      return(paste(name, "of another shape"))
    }
    floor <- if (name == "slope") expected$error else mean(abs(b), na.rm = TRUE) / 10
    error <- max(0, abs(a - b) / pmax(abs(b), floor, 1e-300), na.rm = TRUE)
    if (error > tolerance) paste(name, "off by", signif(error, 2))
  }))
}
