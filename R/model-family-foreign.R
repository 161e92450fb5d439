# Families that the engine does not know are evaluated by their own R functions.

# Calls one of a family's functions. Trial points may lie outside its domain, hence no warnings.
call_family <- function(family, part, ...) {
  with_input_errors(
    suppressWarnings(family[[part]](...)),
    paste0("The family's `", part, "` function failed"), " Correct that function."
  )
}

# One finite or infinite number from a family's function, or NA if it gives anything else.
probe_family <- function(family, part, ...) {
  value <- tryCatch(suppressWarnings(family[[part]](...)), error = function(e) NULL)
  if (is.numeric(value) && length(value) == 1L) as.vector(value) else NA_real_
}

infinite_side <- function(eta) if (is.infinite(eta)) as.integer(sign(eta)) else 0L

describe_foreign <- function(family) {
  required <- c("linkfun", "linkinv", "mu.eta", "variance", "dev.resids")
  absent <- required[!vapply(required, function(part) is.function(family[[part]]), NA)]
  if (length(absent) > 0L) {
    abort_input("The family has no function ", ticked(absent), ". See ?family for what it needs.")
  }
  # Whether a mean near this response fits it perfectly, and has no variance.
  attains <- function(y, mu) {
    isTRUE(probe_family(family, "variance", y) == 0) &&
      isTRUE(abs(probe_family(family, "dev.resids", y, mu, 1)) < 1e-3)
  }
  zeros <- attains(0, 1e-15)
  proportions <- zeros && attains(1, 1 - 1e-15)
  list(
    native = FALSE, name = "foreign", eta_domain = foreign_domain(family),
    unit_scale = zeros, proportions = proportions, variance_power = NaN,
    has_likelihood = FALSE, true_deviance = has_true_deviance(family),
    zero_side = if (zeros) infinite_side(probe_family(family, "linkfun", 0)) else 0L,
    one_side = if (proportions) infinite_side(probe_family(family, "linkfun", 1)) else 0L
  )
}

# Whether the deviance's derivative is proportional to the score, at a few points where both exist.
has_true_deviance <- function(family) {
  ratios <- mapply(y = c(0, 0.3, 0.8, 2, 7), mu = c(0.4, 0.5, 0.6, 3, 4), function(y, mu) {
    deviances <- vapply(
      mu + c(-1e-5, 1e-5), function(at) probe_family(family, "dev.resids", y, at, 1), 0
    )
    diff(deviances) * probe_family(family, "variance", mu) / (mu - y)
  })
  ratios <- ratios[is.finite(ratios)]
  all(abs(ratios - ratios[1L]) < 1e-4 * ratios[1L])
}

# The ends of eta's domain are sought where the mean is 0, 1 or infinite.
foreign_domain <- function(family) {
  is_valid <- function(eta) {
    mu <- probe_family(family, "linkinv", eta)
    accepts <- function(part, x) {
      !is.function(family[[part]]) || isTRUE(try(family[[part]](x), silent = TRUE))
    }
    is.finite(mu) && accepts("valideta", eta) && accepts("validmu", mu) &&
      isTRUE(probe_family(family, "variance", mu) > 0)
  }
  ends <- vapply(c(0, 1, Inf), function(mu) probe_family(family, "linkfun", mu), 0)
  ends <- ends[is.finite(ends)]
  above <- vapply(ends + 1e-6, is_valid, NA)
  below <- vapply(ends - 1e-6, is_valid, NA)
  domain <- c(max(-Inf, ends[above & !below]), min(Inf, ends[below & !above]))
  if (domain[[1L]] < domain[[2L]]) domain else c(-Inf, Inf)
}

# Runs the family's `initialize`, which may rewrite the response and the weights.
initialize_foreign <- function(family, response, label, design) {
  rows <- NROW(response$y)
  used <- response$used
  run <- function(mustart, y = response$y) {
    scope <- list2env(parent = asNamespace("stats"), list(
      y = y, weights = response$weights %||% rep(1, rows), nobs = rows, family = family,
      offset = response$offset %||% rep(0, rows), mustart = mustart, etastart = NULL, start = NULL,
      n = rep(1, rows), nvars = length(design$names), control = glm.control()
    ))
    delayedAssign("x", expand_design(design), assign.env = scope)
    eval(family[["initialize"]], scope)
    scope
  }
  # Some initialisers fail only over a row of zero weight, or for want of a start, which the engine
  # can find for itself.
  scope <- tryCatch(run(NULL), error = function(e) NULL)
  if (is.null(scope) && identical(used, integer())) {
    return(replace(response, c("y", "eta_start"), list(numeric(rows))))
  }
  if (is.null(scope)) {
    covered <- covered_rows(response$y, used)
    scope <- if (!is.null(used)) tryCatch(run(NULL, covered), error = function(e) NULL)
    scope <- scope %||% with_input_errors(
      run(rep(NA_real_, rows), covered), paste0("The family rejected the response `", label, "`"),
      " Check the response, or choose another family."
    )
    if (identical(scope$y, covered)) scope$y <- response$y
  }
  response$y <- plain_numbers(scope$y, paste0("The response `", label, "`"), rows)
  response$weights <- plain_numbers(scope$weights, "`weights`", rows)
  response["used"] <- list(rows_with_weight(response$weights))
  response$family_n <- scope$n
  mustart <- covered_rows(rep_len(as.double(scope$mustart %||% NA), rows), response$used)
  response$eta_start <- response$eta_start %||%
    if (all(is.finite(mustart))) start_from_means(family, mustart) else rep(NaN, rows)
  response
}

central_difference <- function(f, x, domain) {
  room <- pmin(x - domain[[1L]], domain[[2L]] - x, pmax(abs(x), 1))
  step <- 1e-5 * room
  (f(x + step) - f(x - step)) / ((x + step) - (x - step))
}

# The function that the engine calls with eta for all the rows. It returns NULL for an invalid eta,
# and keeps as `faults$last` any error or NaN from a point which the family did not call invalid.
foreign_evaluator <- function(description, response, faults) {
  family <- description$object
  rows <- length(response$y)
  weights <- response$weights %||% rep(1, rows)
  used <- response$used
  y <- covered_rows(response$y, used)
  values_of <- function(part, ...) {
    values <- call_family(family, part, ...)
    if (!is.numeric(values) || !length(values) %in% c(1L, rows)) {
      abort_input("The family's `", part, "` function must return one number for each row.")
    }
    covered_rows(rep_len(as.double(values), rows), used)
  }
  accepts <- function(part, x) !is.function(family[[part]]) || isTRUE(call_family(family, part, x))
  defined <- function(part, ...) {
    values <- values_of(part, ...)
    if (anyNA(values)) {
      abort_input(
        "The family's `", part, "` function returned NaN or NA in ",
        row_label(which(is.na(values) & weights != 0)[[1L]], response$row_names), ". Correct that ",
        "function, or make `valideta` and `validmu` reject the values at which it is undefined."
      )
    }
    values
  }

  evaluate <- function(eta, derivatives) {
    mu <- if (all(is.finite(eta)) && accepts("valideta", eta)) defined("linkinv", eta)
    deviance <- if (!is.null(mu) && accepts("validmu", mu)) defined("dev.resids", y, mu, weights)
    if (is.null(deviance) || !all(is.finite(deviance))) {
      return(NULL)
    }
    slope <- defined("mu.eta", eta)
    variance <- defined("variance", mu)
    if (!is.null(used)) deviance[-used] <- 0
    values <- list(mu = mu, slope = slope, variance = variance, deviance = deviance)
    if (derivatives) {
      # Both derivatives are taken along eta, whose domain is known.
      along <- function(f) {
        change <- central_difference(f, eta, description$eta_domain) / slope
        replace(change, !is.finite(change), 0)
      }
      values$curvature <- along(function(at) values_of("mu.eta", at))
      values$growth <- along(function(at) {
        values_of("variance", values_of("linkinv", at))
      }) / variance
    }
    if (all(variance > 0)) values
  }

  function(eta, derivatives) {
    if (identical(used, integer())) {
      return(NULL)
    }
    tryCatch(evaluate(covered_rows(eta, used), derivatives), fastirls_input = function(e) {
      faults$last <- e
      NULL
    })
  }
}

# The engine never shows a foreign family the rows of zero weight, so their means are made here.
with_zero_weight_means <- function(rows, task) {
  used <- task$response$used
  if (is.null(used)) {
    return(rows)
  }
  at_eta <- function(part) {
    values <- tryCatch(call_family(task$family$object, part, rows$eta), error = function(e) NaN)
    rep_len(values, length(rows$eta))[-used]
  }
  rows$mu[-used] <- at_eta("linkinv")
  rows$residuals[-used] <- (task$response$y - rows$mu)[-used] / at_eta("mu.eta")
  rows
}

# The null deviance at a constant mean, and the family's share of the AIC.
foreign_statistics <- function(family, response, mu, null_mean, deviance) {
  y <- covered_rows(response$y, response$used)
  weights <- response$weights %||% rep(1, length(mu))
  null_deviances <- call_family(family, "dev.resids", y, rep(null_mean, length(mu)), weights)
  c(null_deviance = sum(null_deviances), aic = own_aic(family, response, mu, deviance))
}

own_aic <- function(family, response, mu, deviance) {
  covered <- function(x) if (length(x) == length(mu)) covered_rows(x, response$used) else x
  aic <- if (is.function(family[["aic"]])) {
    call_family(
      family, "aic", covered(response$y), covered(response$family_n), covered(mu),
      response$weights %||% rep(1, length(mu)), deviance
    )
  }
  as.double(aic %||% NA)[[1L]]
}
