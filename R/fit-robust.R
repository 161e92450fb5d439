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

# `argument` is "vcov" or "folds".
check_groups_given <- function(columns, argument, row_names) {
  kind <- if (argument == "vcov") "cluster" else "fold"
  for (name in names(columns)) {
    check_group_variable(
      columns[[name]], paste("The", kind, "variable", ticked(name)), row_names,
      paste0("Every row needs a ", kind, ": fill it in, or leave that row out.")
    )
  }
}

check_cluster_count <- function(count, label) {
  if (count < 2L) {
    abort_input(
      "The rows that are fitted are all in one cluster of ", ticked(label), ", which gives no ",
      "covariance. Cluster by a finer variable, or use `vcov = \"HC0\"`."
    )
  }
}

# For each term of the formula, the clusters of the model's rows.
formula_clusters <- function(formula, model, task) {
  ways <- group_terms(formula, "vcov")$terms
  check_groups_given(model$clusters, "vcov", attr(model$frame, "row.names"))
  Map(ways, names(ways), f = function(used, label) {
    found <- group_codes(.subset(model$clusters, used))
    groups <- found$codes
    # The codes may be a factor's own, whose last levels are unused.
    if (nlevels(groups) > length(found$first)) groups <- as.integer(groups)
    check_cluster_count(cluster_count(groups, zero_weight_rows(task)), label)
    groups
  })
}

# A function that gives a fit its robust covariance. In memory, bad clusters are found before the
# fit is made.
robust_finisher <- function(vcov, model, task) {
  if (!is.null(task[["chunks"]])) {
    return(function(fit) with_robust_part(fit, vcov, source_meat(fit, vcov, task)))
  }
  clusters <- if (!is.character(vcov)) formula_clusters(vcov, model, task)
  zero_weight <- zero_weight_rows(task)
  function(fit) {
    design <- score_design(fit, task$design)
    meat <- robust_meat(fit, clusters %||% vcov, unname(leverages(fit, design)), zero_weight)
    fit <- with_robust_part(fit, vcov, list(
      meat = meat(in_fit_units(design, fit)),
      counts = vapply(clusters, cluster_count, 0, zero_weight)
    ))
    # The effects' errors are found when they are asked for, and the data may have changed by then.
    if (is_absorbed(fit)) {
      fit$engine$robust$kind <- if (is.null(clusters)) vcov else lapply(clusters, own_copy, 1L)
    }
    fit
  }
}

# `found` has the `meat`, and the `counts` of any clusters.
with_robust_part <- function(fit, vcov, found) {
  bread <- standardised_inverse(fit)
  # Under another class, the stored triangle would give the model's covariance in silence.
  fit["qr"] <- list(NULL)
  fit$engine$robust <- list(
    covariance = sandwiched(found$meat, bread, fit_threads(fit)),
    label = if (is.character(vcov)) {
      paste0("robust (", vcov, ")")
    } else {
      counts <- vapply(found$counts, with_commas, "")
      paste("clustered by", paste0(names(counts), " (", counts, " clusters)", collapse = " and "))
    }
  )
  if (length(found$counts) > 1L) without_negative_variances(fit, bread) else fit
}

# A function that gives the meat for any design on the fit's rows. `kind` is a type or a list of
# clusters, and `hat` is evaluated only for the types that need it.
robust_meat <- function(fit, kind, hat, zero_weight) {
  scores <- working_scores(fit)
  threads <- fit_threads(fit)
  if (is.list(kind)) {
    return(function(x) clustered_meat(x, scores, kind, 1, TRUE, FALSE, threads, zero_weight))
  }
  variances <- score_variances(kind, scores, hat, fit, nobs(fit))
  function(design) design_gram(design, variances, threads)
}

# A multi-way covariance is a difference, and can give some contrast a negative variance. Its
# negative eigenvalues are then set to zero (Cameron, Gelbach and Miller). They are those in the
# user's units, as in sandwich and fixest, unless these are too unequal for the small ones to show.
without_negative_variances <- function(fit, bread) {
  engine <- engine_of(fit)
  estimable <- !is.na(fit$coefficients)
  if (!any(estimable) || !all(is.finite(engine$robust$covariance))) {
    return(fit)
  }
  errors <- sqrt(diag(bread))[estimable]
  relative <- engine$robust$covariance[estimable, estimable, drop = FALSE] / outer(errors, errors)
  values <- eigen(relative, TRUE, only.values = TRUE)$values
  if (min(values) >= -1e-9 * max(abs(values))) {
    return(fit)
  }
  if (!is.null(engine[["absorbed"]])) fit$engine$robust$unmended <- engine$robust$covariance
  map <- unstandardise_columns(diag(length(estimable)), engine$scaling)
  map <- map[estimable, estimable, drop = FALSE]
  is_well_scaled <- rcond(unscaled_covariance(fit)) > 1e-9
  fit$engine$robust$covariance[estimable, estimable] <- if (is_well_scaled) {
    solve(map, t(solve(map, without_negative_part(unname(robust_covariance(fit))))))
  } else {
    without_negative_part(relative) * outer(errors, errors)
  }
  fit$engine$robust$label <- paste0(engine$robust$label, ", with negative eigenvalues set to zero")
  warning(
    "The multi-way covariance gives some contrasts a negative variance, as it can with few ",
    "clusters, so its negative eigenvalues were set to zero. It is now singular, and joint tests ",
    "may not hold. Cluster in fewer ways.",
    call. = FALSE
  )
  fit
}

# The fit's `robust` field, unless the caller has asked for the model's covariance by giving a
# dispersion.
robust_part <- function(fit, dispersion = NULL) {
  if (is.list(fit) && is.null(dispersion)) .subset2(fit, "engine")[["robust"]]
}

# For the estimable coefficients, in the user's units.
robust_covariance <- function(fit) {
  engine <- engine_of(fit)
  half <- unstandardise_columns(engine$robust$covariance, engine$scaling)
  covariance <- unstandardise_columns(t(half), engine$scaling)
  dimnames(covariance) <- rep(list(names(fit$coefficients)), 2L)
  estimable <- !is.na(fit$coefficients)
  ((covariance + t(covariance)) / 2)[estimable, estimable, drop = FALSE]
}

# The scores of separated rows vanish, so the robust variance of an infinite estimate is tiny.
infinite_under_robust <- function(fit) {
  if (!is.null(robust_part(fit))) names(engine_of(fit)$infinite)
}

warn_of_infinite_variances <- function(fit) {
  infinite <- infinite_under_robust(fit)
  if (length(infinite) > 0L) {
    warn(
      "fastirls_separation", "The estimates of ", toString(ticked(infinite), width = 400), " are ",
      "infinite, so the robust variances of them, and of what depends on them, are far too small."
    )
  }
}

# Wald intervals. An infinite estimate has no bound on its own side, and none is known on the other.
robust_intervals <- function(fit, parm, level) {
  engine <- engine_of(fit)
  fit$engine$infinite <- NULL
  limits <- confint.default(fit, parm, level)
  for (name in intersect(rownames(limits), names(engine$infinite))) {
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
      ". For a test that uses them, see summary() or lmtest::waldtest().",
      call. = FALSE
    )
  }
}
