# Recognising a family object as one of the engine's links and distributions, which hold its traits.

probability_links <- c("logit", "probit", "cloglog", "cauchit")
named_links <- c("identity", "log", "inverse", "1/mu^2", "sqrt", probability_links)
link_parts <- c("linkfun", "linkinv", "mu.eta", "valideta")
distribution_parts <- c("variance", "dev.resids", "aic", "validmu", "initialize")
family_parts <- c(link_parts, distribution_parts)

as_family <- function(family, env) {
  remedy <- " Give a family such as `binomial()`: see ?family."
  if (is_string(family)) {
    is_unknown <- !nzchar(family) || !exists(family, env, mode = "function")
    if (is_unknown && length(advice_for_family(family)) > 0L) abort_unsupported_family(family)
    family <- with_input_errors(get(family, env, mode = "function"), "Unknown `family`", remedy)
  }
  if (is.function(family)) family <- with_input_errors(family(), "`family` failed", remedy)
  if (!is.list(family) || !is_string(.subset2(family, "family"))) {
    abort_input("'family' not recognized.", remedy)
  }
  without_mgcv_theta(family)
}

remembered <- function(key, value) the$remembered[[key]] %||% assign(key, value, the$remembered)

# A family whose functions enclose only what they use. Finding that out takes longer than a small
# fit, so it is remembered for those of stats that enclose nothing.
pruned_family <- function(family) {
  homes <- function(x) lapply(Filter(is.function, unclass(x)), environment)
  stats <- asNamespace("stats")
  is_standard <- all(vapply(homes(family), FUN.VALUE = NA, function(env) {
    identical(env, stats) || (is.environment(env) && identical(parent.env(env), stats))
  }))
  key <- paste("pruned", toString(c(family$family, family$link)))
  known <- if (is_standard) the$remembered[[key]]
  if (identical(family, known$given, ignore.environment = TRUE)) {
    return(known$pruned)
  }
  pruned <- replace(family, TRUE, lapply(family, pruned_function))
  if (is_standard && all(vapply(homes(pruned), identical, NA, stats))) {
    given <- lapply(family, function(x) if (is.function(x)) with_environment(x, stats) else x)
    remembered(key, list(given = replace(family, TRUE, given), pruned = pruned))
  }
  pruned
}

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

# The engine's names for the families of stats, and for the variances of quasi().
standard_distributions <- c(
  gaussian = "gaussian", binomial = "binomial", quasibinomial = "binomial", poisson = "poisson",
  quasipoisson = "poisson", Gamma = "gamma", inverse.gaussian = "inverse_gaussian"
)
standard_labels <- names(standard_distributions)
quasi_distributions <- c(
  constant = "gaussian", `mu(1-mu)` = "quasi_mu_1_mu", mu = "quasi_mu",
  `mu^2` = "quasi_mu_squared", `mu^3` = "inverse_gaussian"
)

native_distribution <- function(family) {
  label <- family[["family"]]
  is_like <- function(key, reference) has_code_of(family, distribution_parts, key, reference)
  found <- function(name, parameter = 0, has_likelihood = !startsWith(label, "quasi")) {
    list(name = name, parameter = parameter, has_likelihood = has_likelihood)
  }
  if (label %in% standard_labels) {
    if (is_like(label, getExportedValue("stats", label)())) found(standard_distributions[[label]])
  } else if (label == "quasi") {
    variance <- family[["varfun"]]
    known <- is_string(variance) && variance %in% names(quasi_distributions)
    if (known && is_like(variance, do.call(quasi, list(variance = variance)))) {
      found(quasi_distributions[[variance]])
    }
  } else if (startsWith(label, "Negative Binomial") && requireNamespace("MASS", quietly = TRUE)) {
    theta <- enclosed_number(family, distribution_parts[1:3], ".Theta")
    if (isTRUE(theta > 0) && is_like("negative binomial", MASS::negative.binomial(1))) {
      found(if (is.finite(theta)) "negative_binomial" else "poisson", theta)
    }
  } else if (is_tweedie(family)) {
    power <- enclosed_number(family, distribution_parts[1:2], "p")
    if (!is.null(power) && is_like(paste("tweedie", sign(power)), statmod::tweedie(power, 0))) {
      found(if (power == 0) "tweedie_gaussian" else "tweedie", power, FALSE)
    }
  } else {
    mgcv_tweedie(family)
  }
}

# Its AIC is a series, which is left to its own function. At a power of 2 it has a deviance of its
# own for zeros.
mgcv_tweedie <- function(family) {
  if (!startsWith(family[["family"]], "Tweedie(") || !requireNamespace("mgcv", quietly = TRUE)) {
    return(NULL)
  }
  power <- enclosed_number(family, distribution_parts[1:3], "p")
  standard <- has_code_of(family, distribution_parts, "mgcv's tweedie", mgcv::Tweedie(1.5))
  if (standard && isTRUE(power > 1 && power < 2)) {
    list(name = "tweedie", parameter = power, has_likelihood = FALSE, has_own_aic = TRUE)
  }
}

describe_native <- function(link, distribution) {
  named <- c(distribution, list(native = TRUE, link = link$name, link_parameter = link$parameter))
  c(named, family_traits(named))
}

describe_any <- function(family) {
  check_family_is_whole(family)
  # Without its class, looking inside the family costs no search for methods.
  parts <- unclass(family)
  distribution <- native_distribution(parts)
  link <- if (!is.null(distribution)) native_link(parts)
  if (is.null(link)) describe_foreign(family) else describe_native(link, distribution)
}

# A family object as the engine needs it. The object itself is kept as `object`.
describe_family <- function(family) {
  known <- standard_description(family, the$remembered)
  label <- .subset2(family, "family")
  link <- .subset2(family, "link")
  if (is.null(known) && label %in% standard_labels && is_string(link) && link %in% named_links) {
    # Small fits come by the thousand, so the families of stats are described once.
    remembered(paste(label, link), {
      own <- getExportedValue("stats", label)(make.link(link))
      list(code = .subset(own, family_parts), described = c(describe_any(own), is_standard = TRUE))
    })
    known <- standard_description(family, the$remembered)
  }
  c(known %||% describe_any(family), list(object = family))
}

# The dispersion that the family fixes, or NULL if it is estimated.
fixed_dispersion <- function(family) {
  given <- if (remembered("R 4.3", getRversion() >= "4.3.0")) family[["dispersion"]]
  if (is_number(given)) given else if (family$family %in% c("poisson", "binomial")) 1
}

has_fractional_counts <- function(family, totals) {
  family$name == "poisson" && family$has_likelihood && totals$fractional > 0
}

count_family <- function(theta, link) {
  if (is.finite(theta)) MASS::negative.binomial(theta, link) else poisson(link)
}
