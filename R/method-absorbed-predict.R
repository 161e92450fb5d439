# Predictions from a fit with absorbed effects. `places` are as from row_places().

# As predicted_rows().
absorbed_rows <- function(fit, frame) {
  if (is.null(frame)) delayedAssign("rows", own_absorbed_rows(fit))
  if (!is.null(frame)) rows <- new_absorbed_rows(fit, frame)
  list(
    eta = function() rows$eta,
    means = function(eta) setNames(limiting_means(fit$family, eta), names(eta)),
    variances = function(eta, dispersion) absorbed_row_variances(fit, rows, eta, dispersion)
  )
}

own_absorbed_rows <- function(fit) {
  design <- fit_design(fit)
  list(places = row_places(design$absorbed$factors), design = design[names(design) != "absorbed"])
}

new_absorbed_rows <- function(fit, frame) {
  absorbed <- engine_of(fit)$absorbed
  # Where other code has changed the coefficients, as for a derivative, the effects follow them.
  change <- fit$coefficients - absorbed$coefficients
  values <- absorbed$values - drop(absorbed$projections %*% replace(change, is.na(change), 0))
  effects <- new_row_effects(fit, frame, values)
  places <- effects$places
  whole <- without_intercept(check_same_columns(fit, term_design(frame, fit$contrasts)))
  warn_unless_estimable(fit, whole, places)
  design <- without_aliased_values(whole, is.na(fit$coefficients))
  eta <- linear_predictor(design, fit$coefficients, fit_threads(fit)) + effects$sums +
    (frame_offset(frame) %||% 0)
  list(eta = setNames(nan_to_na(eta), frame_row_names(frame)), places = places, design = design)
}

# The `places` of a new frame's rows, and the `sums` of these values of their effects.
new_row_effects <- function(fit, frame, values) {
  absorbed <- engine_of(fit)$absorbed
  terms <- absorbed_columns(frame, fit$call$absorb)
  places <- Map(absorbed$factors, level_places(absorbed$factors), f = function(factor, own) {
    own[match_groups(terms[[factor$position]], factor$levels)]
  })
  slopes <- if (has_slopes(absorbed$factors)) slope_columns(frame, fit$call$absorb)
  attr(places, "slopes") <- slopes[names(places)]
  sums <- sum_effects(absorbed, places, values)
  if (anyNA(sums)) {
    incomplete <- Reduce(`|`, lapply(unlist(c(terms, slopes), FALSE), is.na))
    warn_of_unknown_effects(is.na(sums) & !incomplete, places, attr(frame, "row.names"))
  }
  list(places = places, sums = sums)
}

warn_of_unknown_effects <- function(open, places, row_names) {
  report <- function(rows, reason) {
    if (any(rows)) {
      warning(new_condition(c("fastirls_unknown_effects", "warning"), reason = reason, paste0(
        "The prediction is NA in ", with_commas(sum(rows)), ngettext(sum(rows), " row", " rows"),
        " of `newdata` ", reason, ", first in ", row_label(which(rows)[[1L]], row_names), "."
      )))
    }
    open <<- open & !rows
  }
  for (name in names(places)) {
    report(open & is.na(places[[name]]), paste("with a level of", ticked(name), "that is new"))
  }
  report(open, if (is.null(attr(places, "slopes"))) {
    "whose absorbed levels the fitted rows do not connect"
  } else {
    "whose absorbed effects and slopes the fitted rows do not determine"
  })
}

# With an aliased regressor: a change of the `slopes` and the `effects` that moves no fitted row.
absorbed_null_direction <- function(fit) {
  engine <- engine_of(fit)
  direction <- engine$null_direction
  if (!is.null(direction)) {
    own <- seq_along(fit$coefficients)
    list(
      slopes = direction[own] * engine$scaling$scale,
      effects = replace(direction[-own], is.na(engine$absorbed$values), NA)
    )
  }
}

warn_unless_estimable <- function(fit, design, places) {
  direction <- absorbed_null_direction(fit)
  if (is.null(direction)) {
    return(invisible())
  }
  moved <- linear_predictor(design, direction$slopes, fit_threads(fit)) +
    sum_effects(engine_of(fit)$absorbed, places, direction$effects)
  if (any(is.finite(moved) & abs(moved) > 1e-6)) {
    warning("prediction from a rank-deficient fit may be misleading", call. = FALSE)
  }
}

# NA where eta is not finite. Rows with the same levels and slope variables share one sum.
absorbed_row_variances <- function(fit, rows, eta, dispersion) {
  need_rows(fit, "With `absorb`, predict(se.fit = TRUE)")
  variances <- rep(NA_real_, length(eta))
  finite <- which(is.finite(eta))
  if (length(finite) == 0L) {
    return(variances)
  }
  hidden <- hidden_effects(fit, dispersion)
  if (length(hidden) > 0L) {
    warn_of_unknown_errors(hiding_clusters(hidden))
    return(variances)
  }
  places <- some_places(rows$places, finite)
  entries <- row_entries(engine_of(fit)$absorbed$factors, places)
  cells <- group_codes(c(places, unlist(attr(places, "slopes"), recursive = FALSE)))
  count <- length(cells$first)
  if (count > column_limit()) {
    abort_limit(
      "Standard errors take a pass over the data for each combination of absorbed levels",
      if (length(entries) > length(places)) " and slope variables", ", and ",
      "these rows have ", with_commas(count), ", which is past the limit of ",
      with_commas(column_limit()), ". Give fewer rows as `newdata`, or raise ",
      "options(fastirls.max_columns)."
    )
  }
  effects <- effect_sums(fit, dispersion)
  # See with_mean_level().
  means <- engine_of(fit)$absorbed[["means"]]
  blocks <- split(seq_len(count), (seq_len(count) - 1L) %/% effects$block)
  progress <- engine_of(fit)$control$progress
  found <- lapply_with_progress(blocks, "Standard errors, block", progress, function(block) {
    sides <- matrix(0, effects$levels, length(block))
    first <- cells$first[block]
    for (own in entries) {
      sides[cbind(own$places[first], seq_along(block))] <- own$values[first] %||% 1
    }
    effects$covariance(Reduce(spread_mean_level, rev(means), sides))
  })
  found <- do.call(rbind, found)[cells$codes, , drop = FALSE]
  projections <- Reduce(at_mean_level, means, engine_of(fit)$absorbed$projections)
  x <- expand_design(rows$design, threads = fit_threads(fit))[finite, , drop = FALSE]
  replace(variances, finite, effects$variances(x - entry_sums(entries, projections), found))
}
