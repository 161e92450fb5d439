# The argument `vcov`: a robust covariance that is part of the fit.

robust_types <- c("HC0", "HC1", "HC2", "HC3")

# Checks the argument, and gives its variables for all the rows of the data; or NULL if it has none.
# A source is given the formula.
cluster_values <- function(vcov, data, env) {
  if (!inherits(vcov, "formula")) {
    return(check_argument(
      is_string(vcov) && vcov %in% robust_types, "vcov",
      "NULL, one of \"HC0\" to \"HC3\", or a formula of clusters such as `~ firm`"
    ))
  }
  if (is_source(data)) {
    return(vcov)
  }
  values <- group_values(vcov, "vcov", data, env)
  check_argument(length(unique(lengths(values))) == 1L, "vcov", "of variables of one length")
  values
}

# For each term of the formula, the clusters of the model's rows. The list has their `counts`.
formula_clusters <- function(formula, model, task) {
  ways <- group_terms(formula, "vcov")$terms
  check_groups_given(model$clusters, "vcov", attr(model$frame, "row.names"))
  found <- lapply(ways, function(used) {
    columns <- .subset(model$clusters, used)
    absorbed_clusters(columns, model, task) %||% new_clusters(columns, task)
  })
  counts <- vapply(found, `[[`, 0, "count")
  for (k in seq_along(ways)) check_cluster_count(counts[[k]], names(ways)[[k]])
  structure(lapply(found, `[[`, "codes"), counts = counts)
}

new_clusters <- function(columns, task) {
  found <- group_codes(columns)
  codes <- found$codes
  # The codes may be a factor's own, whose last levels are unused.
  if (nlevels(codes) > length(found$first)) codes <- as.integer(codes)
  list(codes = codes, count = cluster_count(codes, zero_weight_rows(task)))
}

# The same from an absorbed factor that is made of these columns, or NULL if there is none.
absorbed_clusters <- function(columns, model, task) {
  factors <- task$design[["absorbed"]]$factors
  terms <- if (!is.null(factors)) absorbed_columns(model$frame, model$absorb)
  k <- Position(function(own) identical(terms[[own$position]], columns), factors)
  if (!is.na(k)) {
    has_weight <- task$connections$identified[level_places(factors)[[k]]]
    list(codes = factors[[k]]$codes, count = sum(has_weight))
  }
}

# A function of a scorer that gives the `robust` field of a fit. In memory, bad clusters are found
# before the fit is made.
#
# A scorer has a `plan` for scored_rows(), and the `task` that it is for; the `bread`, which is the
# model's covariance of the standardised parameters; their `scaling`; and which are `estimable`.
robust_estimator <- function(vcov, model, task) {
  is_type <- is.character(vcov)
  clusters <- if (!is_type && is.null(task[["chunks"]])) formula_clusters(vcov, model, task)
  is_small <- isTRUE(model[["small_sample"]])
  function(scorer) {
    found <- if (!is_type && is.null(clusters)) source_cluster_meat(scorer, vcov, !is_small)
    counts <- found$counts %||% attr(clusters, "counts")
    small <- if (is_small) {
      small_sample_correction(vcov, task, sum(scorer$estimable), found$keys %||% clusters, counts)
    }
    kind <- structure(clusters %||% vcov, correction = small$factor)
    meat <- if (is_type) {
      function(map) reduce_rows(scorer$task, rows_meat, add_sums, scorer$plan, kind, map)
    } else if (is.null(clusters)) {
      function(map) (small$factor %||% 1) * found$meat(map)
    } else {
      function(map) rows_meat(task, scorer$plan, kind, map, zero_weight_rows(task))
    }
    robust <- list(covariance = sandwiched(meat, scorer$bread, task$threads))
    robust$counts <- small$counts %||% counts
    robust$df <- small$df
    robust$label <- robust_label(vcov, robust$counts, small$df)
    if (length(counts) > 1L) robust <- without_negative_variances(robust, scorer)
    if (is.null(model$absorb)) {
      return(robust[names(robust) != "unmended"])
    }
    # The effects' errors are found when they are asked for, and the data may have changed by then.
    if (!is.null(clusters)) {
      kind <- structure(lapply(clusters, own_copy, 1L), correction = small$factor)
    }
    c(robust, list(kind = kind))
  }
}

robust_label <- function(vcov, counts, df) {
  ways <- paste0(names(counts), " (", vapply(counts, with_commas, ""), " clusters)")
  paste0(
    if (is.character(vcov)) paste0("robust (", vcov, ")"),
    if (!is.character(vcov)) paste("clustered by", paste(ways, collapse = " and ")),
    if (!is.null(df)) ", with small-sample corrections"
  )
}

with_robust_errors <- function(fit, model, task) {
  engine <- engine_of(fit)
  plan <- fit
  if (!is.null(task[["chunks"]])) {
    task$family <- portable_family(describe_family(fit$family))
    plan <- list(
      coefficients = fit$coefficients, previous = engine$previous, rank = fit$rank,
      engine = engine[c("format", "layout", "scaling", "factor", "rows_with_weight")]
    )
    if (is_absorbed(fit)) plan <- with_plan_effects(plan, engine$absorbed, task, model$vcov)
  }
  fit$engine$robust <- model$robust(list(
    plan = plan, task = task, bread = standardised_inverse(fit), scaling = engine$scaling,
    estimable = !is.na(fit$coefficients)
  ))
  # Under another class, the stored triangle would give the model's covariance in silence.
  fit["qr"] <- list(NULL)
  fit
}

# A multi-way covariance is a difference, and can give some contrast a negative variance. Its
# negative eigenvalues are then set to zero (Cameron, Gelbach and Miller). They are those in the
# user's units, as in sandwich and fixest, unless these are too unequal for the small ones to show.
without_negative_variances <- function(robust, scorer) {
  estimable <- scorer$estimable
  if (!any(estimable) || !all(is.finite(robust$covariance))) {
    return(robust)
  }
  own <- function(x) x[estimable, estimable, drop = FALSE]
  errors <- sqrt(diag(scorer$bread))[estimable]
  relative <- own(robust$covariance) / outer(errors, errors)
  values <- eigen(relative, TRUE, only.values = TRUE)$values
  if (min(values) >= -1e-9 * max(abs(values))) {
    return(robust)
  }
  robust$unmended <- robust$covariance
  map <- own(unstandardise_columns(diag(length(estimable)), scorer$scaling))
  in_units <- function(x) own(unstandardised_covariance(x, scorer$scaling))
  robust$covariance[estimable, estimable] <- if (rcond(in_units(scorer$bread)) > 1e-9) {
    solve(map, t(solve(map, without_negative_part(in_units(robust$covariance)))))
  } else {
    without_negative_part(relative) * outer(errors, errors)
  }
  robust$label <- paste0(robust$label, ", with negative eigenvalues set to zero")
  warning(
    "The multi-way covariance gives some contrasts a negative variance, as it can with few ",
    "clusters, so its negative eigenvalues were set to zero. It is now singular, and joint tests ",
    "may not hold. Cluster in fewer ways.",
    call. = FALSE
  )
  robust
}

unstandardised_covariance <- function(covariance, scaling) {
  covariance <- unstandardise_columns(t(unstandardise_columns(covariance, scaling)), scaling)
  (covariance + t(covariance)) / 2
}

# The fit's `robust` field, unless the caller has asked for the model's covariance by giving a
# dispersion.
robust_part <- function(fit, dispersion = NULL) {
  if (is.list(fit) && is.null(dispersion)) .subset2(fit, "engine")[["robust"]]
}

# For the estimable coefficients, in the user's units.
robust_covariance <- function(fit) {
  engine <- engine_of(fit)
  covariance <- unstandardised_covariance(engine$robust$covariance, engine$scaling)
  dimnames(covariance) <- rep(list(names(fit$coefficients)), 2L)
  estimable <- !is.na(fit$coefficients)
  covariance[estimable, estimable, drop = FALSE]
}

# The scores of separated rows vanish, so the robust variance of an infinite estimate is tiny.
infinite_under_robust <- function(fit) {
  if (!is.null(robust_part(fit))) names(engine_of(fit)$infinite)
}

warn_of_infinite_variances <- function(fit, infinite = infinite_under_robust(fit)) {
  if (length(infinite) > 0L) {
    warn(
      "fastirls_separation", "The estimates of ", toString(ticked(infinite), width = 400), " are ",
      "infinite, so the robust variances of them, and of what depends on them, are far too small."
    )
  }
}

robust_intervals <- function(fit, parm, level) {
  finite <- fit
  finite$engine$infinite <- NULL
  errors <- sqrt(diag(vcov(finite)))
  limits <- wald_intervals(coef(fit)[parm], errors[parm], level, small_sample_df(fit) %||% Inf)
  with_open_limits(limits, fit)
}

wald_intervals <- function(estimates, errors, level, df = Inf) {
  tails <- (1 + c(-1, 1) * level) / 2
  labels <- paste(format(100 * tails, trim = TRUE, digits = 3, scientific = FALSE), "%")
  `dimnames<-`(estimates + outer(errors, qt(tails, df)), list(names(estimates), labels))
}

# With robust errors, an infinite estimate has no bound on its own side, and none is known on the
# other.
with_open_limits <- function(limits, fit, infinite = infinite_under_robust(fit)) {
  engine <- engine_of(fit)
  for (name in intersect(rownames(limits), infinite)) {
    open <- c(-Inf, Inf) == engine$infinite[[name]] | name %in% engine$either_sign
    limits[name, ] <- ifelse(open, c(-Inf, Inf), NA)
  }
  limits
}

robust_among <- function(fits) Find(function(fit) !is.null(robust_part(fit)), fits)

warn_model_variance <- function(fit, what) {
  robust <- robust_part(fit)
  if (!is.null(robust)) {
    warning(
      what, " assumes the model's variance, although this fit's standard errors are ", robust$label,
      ". For a test that uses them, give anova() or drop1() `test = \"Wald\"`.",
      call. = FALSE
    )
  }
}
