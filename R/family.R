# These follow the enumerations in src/family/family.h.
native_links <- c(
  "identity", "log", "inverse", "1/mu^2", "sqrt", "power", "unclamped_power", "box_cox",
  "logit", "probit", "cloglog", "cauchit"
)
native_distributions <- c(
  "gaussian", "binomial", "poisson", "gamma", "quasi_gamma", "inverse_gaussian",
  "negative_binomial", "tweedie"
)
start_rules <- c("response", "shifted", "zeros_replaced", "binomial", "clamped")

probability_links <- c("logit", "probit", "cloglog", "cauchit")
named_links <- c("identity", "log", "inverse", "1/mu^2", "sqrt", probability_links)
link_parts <- c("linkfun", "linkinv", "mu.eta", "valideta")
distribution_parts <- c("variance", "dev.resids", "aic", "validmu", "initialize")

as_family <- function(family, env) {
  remedy <- " Give a family such as `binomial()`: see ?family."
  if (is_string(family)) {
    family <- with_input_errors(get(family, env, mode = "function"), "Unknown `family`", remedy)
  }
  if (is.function(family)) family <- with_input_errors(family(), "`family` failed", remedy)
  if (!is.list(family) || !is_string(.subset2(family, "family"))) {
    abort_input("'family' not recognized.", remedy)
  }
  family
}

remembered <- function(key, value) the$families[[key]] %||% assign(key, value, the$families)

# A function is the standard one only if its code is, whatever the family calls itself.
has_code_of <- function(family, parts, key, reference) {
  reference <- remembered(key, unclass(reference)[parts])
  own <- .subset(family, parts)
  # Setting source references aside is slow, and seldom needed.
  identical(own, reference, ignore.environment = TRUE, ignore.srcref = FALSE) ||
    identical(own, reference, ignore.environment = TRUE)
}

# The number that all of these closures hold under `name`, or NULL.
enclosed_number <- function(family, parts, name) {
  values <- lapply(.subset(family, parts), function(f) {
    if (is.function(f) && !is.primitive(f)) get0(name, environment(f))
  })
  value <- values[[1L]]
  known <- is_number(value) || identical(value, Inf)
  if (known && length(unique(values)) == 1L) as.double(value)
}

is_tweedie <- function(family) {
  family[["family"]] == "Tweedie" && requireNamespace("statmod", quietly = TRUE)
}

native_link <- function(family) {
  is_named <- function(name) has_code_of(family, link_parts, name, make.link(name))
  label <- family[["link"]]
  if (is_string(label) && label %in% named_links && is_named(label)) {
    return(list(name = label, parameter = 0))
  }
  with_parameter <- function(name, enclosed, key, reference) {
    value <- if (has_code_of(family, link_parts, key, reference)) {
      enclosed_number(family, link_parts[1:3], enclosed)
    }
    if (!is.null(value)) list(name = name, parameter = value)
  }
  link <- with_parameter("power", "lambda", "power", power(0.3)) %||%
    with_parameter("box_cox", "alpha", "box_cox", box_cox(0.3))
  if (is.null(link) && is_tweedie(family)) {
    link <- with_parameter("unclamped_power", "lambda", "tweedie power", statmod::tweedie(1.5, 1))
    if (isTRUE(abs(link$parameter %||% 0) == 1)) {
      link$name <- if (link$parameter == 1) "identity" else "inverse"
    }
    if (has_code_of(family, link_parts, "tweedie log", statmod::tweedie(1.5, 0))) {
      link <- list(name = "log", parameter = 0)
    }
  }
  link %||% if (is_named("log")) list(name = "log", parameter = 0)
}

# `y` is the response's range: "any", "unit", "non-negative" or "positive".
distribution <- function(name, y, start_rule, start_value = 0, likelihood = FALSE, parameter = 0) {
  list(
    name = name, y = y, start_rule = start_rule, start_value = start_value,
    likelihood = likelihood, parameter = parameter
  )
}

standard_distributions <- list(
  gaussian = distribution("gaussian", "any", "response", likelihood = TRUE),
  binomial = distribution("binomial", "unit", "binomial", likelihood = TRUE),
  quasibinomial = distribution("binomial", "unit", "binomial"),
  poisson = distribution("poisson", "non-negative", "shifted", 0.1, likelihood = TRUE),
  quasipoisson = distribution("poisson", "non-negative", "shifted", 0.1),
  Gamma = distribution("gamma", "positive", "response", likelihood = TRUE),
  inverse.gaussian = distribution("inverse_gaussian", "positive", "response", likelihood = TRUE)
)

quasi_distributions <- list(
  constant = distribution("gaussian", "any", "response"),
  `mu(1-mu)` = distribution("binomial", "unit", "clamped", 0.001),
  mu = distribution("poisson", "non-negative", "zeros_replaced", 0.1),
  `mu^2` = distribution("quasi_gamma", "non-negative", "zeros_replaced", 0.1),
  `mu^3` = distribution("inverse_gaussian", "positive", "zeros_replaced", 0.1)
)

native_distribution <- function(family) {
  name <- family[["family"]]
  is_like <- function(key, reference) has_code_of(family, distribution_parts, key, reference)
  if (name %in% names(standard_distributions)) {
    if (is_like(name, getExportedValue("stats", name)())) standard_distributions[[name]]
  } else if (name == "quasi") {
    variance <- family[["varfun"]]
    known <- is_string(variance) && variance %in% names(quasi_distributions)
    if (known && is_like(variance, do.call(quasi, list(variance = variance)))) {
      quasi_distributions[[variance]]
    }
  } else if (startsWith(name, "Negative Binomial") && requireNamespace("MASS", quietly = TRUE)) {
    theta <- enclosed_number(family, distribution_parts[1:3], ".Theta")
    if (isTRUE(theta > 0) && is_like("negative binomial", MASS::negative.binomial(1))) {
      limit <- if (is.finite(theta)) "negative_binomial" else "poisson"
      distribution(limit, "non-negative", "zeros_replaced", 1 / 6, TRUE, theta)
    }
  } else if (is_tweedie(family)) {
    tweedie_distribution(enclosed_number(family, distribution_parts[1:2], "p"), is_like)
  }
}

tweedie_distribution <- function(power, is_like) {
  if (is.null(power) || !is_like(paste("tweedie", sign(power)), statmod::tweedie(power, 0))) {
    return(NULL)
  }
  range <- if (power == 0) "any" else if (power > 2) "positive" else "non-negative"
  distribution(
    if (power == 0) "gaussian" else "tweedie", range, "zeros_replaced", 0.1, FALSE, power
  )
}

convex_links <- list(
  gaussian = "identity", binomial = c("logit", "probit", "cloglog", "log", "identity"),
  poisson = c("log", "identity", "sqrt"), gamma = c("log", "inverse"),
  inverse_gaussian = c("1/mu^2", "inverse"), negative_binomial = "log"
)
constant_weight_links <- list(
  gaussian = "identity", gamma = "log", quasi_gamma = "log", poisson = "sqrt"
)

# Where each link's mean reaches the machine epsilon, or 1 less than it.
unclamped_etas <- local({
  limits <- c(.Machine$double.eps, 1 - .Machine$double.eps)
  list(
    logit = qlogis(limits), probit = qnorm(limits), cloglog = log(-log1p(-limits)),
    log = c(log(limits[[1L]]), Inf)
  )
})

infinite_side <- function(eta) if (is.infinite(eta)) as.integer(sign(eta)) else 0L

describe_native <- function(family, link, model) {
  name <- model$name
  proportions <- name == "binomial"
  counts <- name %in% c("poisson", "negative_binomial")
  zeros <- counts || (name == "tweedie" && model$parameter >= 1 && model$parameter < 2)
  highest <- if (proportions || link$name %in% probability_links) 1 else Inf
  unbounded <- name == "gaussian" && link$name %in% c("identity", "inverse")
  ends <- if (unbounded) c(-Inf, Inf) else family$linkfun(c(0, highest))
  list(
    native = TRUE, name = name, y = model$y,
    link = match(link$name, native_links), link_parameter = link$parameter,
    distribution = match(name, native_distributions), parameter = model$parameter,
    start_rule = match(model$start_rule, start_rules), start_value = model$start_value,
    eta_domain = range(ends), highest_mu = highest, true_deviance = name != "quasi_gamma",
    unclamped = (if (proportions || counts) unclamped_etas[[link$name]]) %||% c(-Inf, Inf),
    mu_domain = c(if (name == "gaussian") -Inf else 0, if (proportions) 1 else Inf),
    constant_weights = link$name %in% constant_weight_links[[name]],
    convex = link$name %in% convex_links[[name]] || (zeros && link$name == "log"),
    unit_scale = proportions || counts, proportions = proportions,
    has_likelihood = model$likelihood,
    zero_side = if (proportions || zeros) infinite_side(ends[[1L]]) else 0L,
    one_side = if (proportions) infinite_side(ends[[2L]]) else 0L
  )
}

# A family object as the engine needs it. The object itself is kept as `object`.
describe_family <- function(family) {
  # Without its class, looking inside the family costs no search for methods.
  parts <- unclass(family)
  model <- native_distribution(parts)
  link <- if (!is.null(model)) native_link(parts)
  description <- if (is.null(link)) {
    describe_foreign(family)
  } else if (link$parameter == 0 && model$parameter == 0) {
    key <- paste(parts$family, model$name, link$name)
    remembered(key, describe_native(family, link, model))
  } else {
    describe_native(family, link, model)
  }
  description$object <- family
  description
}

# The dispersion that the family fixes, or NULL if it is estimated.
fixed_dispersion <- function(family) {
  given <- if (getRversion() >= "4.3.0") family[["dispersion"]]
  if (is_number(given)) given else if (family$family %in% c("poisson", "binomial")) 1
}

# The family's share of the AIC, from the engine's statistics. For a family with a dispersion it is
# minus twice the log-likelihood at the dispersion that stats uses, plus 2 for that parameter.
native_aic <- function(family, statistics, totals) {
  if (!family$has_likelihood) {
    return(NA_real_)
  }
  deviance <- statistics[["deviance"]]
  term <- statistics[["likelihood"]]
  weight <- totals$weight
  switch(family$name,
    # stats sums the logarithms of all the weights, so one zero makes this infinite.
    gaussian = if (totals$rows_with_weight < totals$rows) {
      Inf
    } else {
      totals$rows * (log(2 * pi * deviance / totals$rows) + 1) - term + 2
    },
    inverse_gaussian = weight * (log(2 * pi * deviance / weight) + 1) + 3 * term + 2,
    gamma = {
      shape <- weight / max(deviance, 0)
      at_mean <- if (is.finite(shape)) dgamma(1, shape, shape, log = TRUE) else NaN
      weight * (1 - 2 * at_mean) + 2 * term + 2
    },
    poisson = if (totals$fractional > 0) Inf else -2 * term,
    -2 * term
  )
}
