#' @export
predict.fastirls <- function(object, newdata = NULL, type = c("link", "response", "terms"),
                             se.fit = FALSE, dispersion = NULL, terms = NULL, na.action = na.pass,
                             ..., new_levels = NULL) {
  warn_unused(...)("predict()")
  new_levels <- check_new_levels(new_levels)
  type <- check_choice(type, c("link", "response", "terms"), "type")
  if (type == "terms") refuse_absorbed(object, "predict(type = \"terms\")")
  se.fit <- check_flag(se.fit, "se.fit")
  newdata <- checked_data(newdata, "newdata")
  action <- if (!is.null(newdata)) as_na_action(na.action, parent.frame())
  if (is_source(newdata)) {
    arguments <- list(type = type, se.fit = se.fit, dispersion = dispersion, na.action = action)
    return(predict_source(object, newdata, arguments, new_levels))
  }
  if (is.null(newdata)) need_rows(object, "predict() without `newdata`")
  if (isTRUE(dispersion == 0)) dispersion <- NULL
  if (se.fit) scale <- sqrt(fit_dispersion(object, dispersion)$value)
  if (se.fit && is.null(dispersion)) warn_of_infinite_variances(object)
  on_frame <- function(fit, frame) {
    rows <- if (is_absorbed(fit)) absorbed_rows(fit, frame) else predicted_rows(fit, frame)
    if (type == "terms") {
      predict_terms(fit, rows, terms, se.fit, dispersion)
    } else {
      predict_rows(fit, rows, is.null(frame), type, se.fit, dispersion)
    }
  }
  parts <- if (is.null(newdata)) {
    lapply(on_frame(object, NULL), napredict, omit = object$na.action)
  } else {
    predict_new_rows(object, newdata, action, new_levels, on_frame, type != "terms")
  }
  if (se.fit) c(parts, residual.scale = as.vector(scale)) else parts$fit
}

# The rows of a new frame, or for NULL the fit's own: their `names`, and functions that give their
# `design`, their linear predictor `eta`, its `variances` and its `means`.
predicted_rows <- function(fit, frame) {
  delayedAssign("whole", if (is.null(frame)) fit_design(fit) else term_design(frame, fit$contrasts))
  delayedAssign("design", without_aliased_values(whole, is.na(fit$coefficients)))
  names <- if (is.null(frame)) names(fit$linear.predictors) else frame_row_names(frame)
  doubtful <- if (!is.null(frame) && anyNA(fit$coefficients)) non_estimable_rows(fit, whole, names)
  list(
    names = names, design = function() design, means = fit$family$linkinv,
    eta = function() {
      eta <- nan_to_na(linear_predictor(design, fit$coefficients, fit_threads(fit)))
      offset <- frame_offset(frame)
      structure(if (is.null(offset)) eta else eta + offset, names = names, `non-estim` = doubtful)
    },
    variances = function(eta, dispersion) {
      robust <- robust_part(fit, dispersion)
      variances <- nan_to_na(row_variances(fit, design, robust))
      if (is.null(robust)) fit_dispersion(fit, dispersion)$value * abs(variances) else variances
    }
  )
}

# A variable's column that enters only aliased columns of the design plays no part in a prediction,
# so a missing value there must not spread. Such columns are filled in.
without_aliased_values <- function(design, aliased) {
  affected <- which(design$ids %in% design$assign[aliased])
  if (length(affected) == 0L) {
    return(design)
  }
  by_term <- split(aliased, match(design$assign, design$ids))
  # A path can have thousands of terms that are one column of numbers.
  is_plain <- lengths(by_term[affected]) == 1L & !vapply(design$terms[affected], is.list, NA)
  design$terms[affected[is_plain]] <- list(numeric(design$rows))
  for (k in affected[!is_plain]) {
    term <- design$terms[[k]]
    parts <- if (is.list(term)) term else list(term)
    widths <- vapply(parts, function(x) if (is.list(x)) x$width else NCOL(x), 0)
    unused <- array(by_term[[k]], c(widths, 1L))
    for (v in seq_along(parts)) {
      if (!is.list(parts[[v]])) {
        parts[[v]] <- matrix(as.double(parts[[v]]), ncol = widths[[v]])
        parts[[v]][, apply(unused, v, all)] <- 0
      } else if (all(unused)) {
        parts[[v]]$codes <- rep(1L, design$rows)
      }
    }
    design$terms[[k]] <- parts
  }
  design
}

predict_rows <- function(fit, rows, is_own, type, se_fit, dispersion) {
  delayedAssign("eta", if (is_own) row_part(fit, "linear.predictors") else rows$eta())
  to_means <- type == "response" && (is_own || length(eta) > 0L)
  values <- if (!to_means) eta else if (is_own) row_part(fit, "fitted.values") else rows$means(eta)
  if (!se_fit) {
    return(list(fit = values))
  }
  error <- sqrt(rows$variances(eta, dispersion))
  # stats leaves a single standard error without its name.
  if (length(eta) > 1L) names(error) <- names(eta)
  if (to_means) error <- error * abs(fit$family$mu.eta(eta))
  list(fit = values, se.fit = error)
}

# Each term's contribution to the linear predictor, measured from its mean in the fitted data if the
# model has an intercept. In standardised units, subtracting that mean loses no digits.
predict_terms <- function(fit, rows, chosen, se_fit, dispersion) {
  need_rows(fit, "predict(type = \"terms\")")
  threads <- fit_threads(fit)
  design <- rows$design()
  fitted <- fit_design(fit)
  design$scaling <- fitted$scaling <- design_scaling(fitted, NULL)
  scale <- design$scaling$scale
  slopes <- replace(fit$coefficients, is.na(fit$coefficients), 0) / scale
  means <- if (fitted$centred) design_gram(fitted, rep(1, fitted$rows), threads)[, 1L] / fitted$rows
  is_robust <- !is.null(robust_part(fit, dispersion))
  if (se_fit) covariance <- vcov(fit, dispersion = if (!is_robust) 1) / outer(scale, scale)

  labels <- attr(fit$terms, "term.labels")
  ids <- setNames(seq_along(labels), labels)
  if (!is.null(chosen)) ids <- ids[chosen]
  check_argument(!anyNA(ids), "terms", paste("among", ticked(labels)))
  values <- matrix(0, design$rows, length(ids), dimnames = list(rows$names, names(ids)))
  parts <- list(fit = values, se.fit = values)
  for (k in seq_along(ids)) {
    columns <- which(design$assign == ids[[k]])
    term <- subset_design(design, c(0L, ids[[k]]))
    # The rows of this map turn the term's coefficients into those of the intercept and the term.
    map <- rbind(if (fitted$centred) -means[columns], diag(length(columns)))
    parts$fit[, k] <- design_multiply(term, map %*% slopes[columns], threads)
    if (se_fit) {
      block <- covariance[columns, columns, drop = FALSE]
      block <- map %*% replace(block, is.na(block), 0) %*% t(map)
      parts$se.fit[, k] <- sqrt(abs(design_row_variances(term, block, threads)))
    }
  }
  parts <- lapply(parts, nan_to_na)
  if (se_fit && !is_robust) {
    parts$se.fit <- parts$se.fit * sqrt(fit_dispersion(fit, dispersion)$value)
  }
  centres <- means / scale + design$scaling$centre
  attr(parts$fit, "constant") <- sum(centres * fit$coefficients, na.rm = TRUE)
  parts
}

# Before R 4.3, stats warns of any prediction from a fit with aliased columns; from then on, only of
# the rows whose prediction depends on which columns were dropped.
non_estimable_rows <- function(fit, design, row_names, by_row = getRversion() >= "4.3.0") {
  direction <- if (by_row) engine_of(fit)$null_direction %||% null_direction_from_rows(fit)
  if (is.null(direction)) {
    warning("prediction from a rank-deficient fit may be misleading", call. = FALSE)
    return(NULL)
  }
  moved <- design_multiply(in_fit_units(design, fit), as.matrix(direction), fit_threads(fit))
  doubtful <- which(setNames(abs(moved) > 1e-6, row_names))
  if (length(doubtful) > 0L) {
    warning(
      "prediction from rank-deficient fit; attr(*, \"non-estim\") has doubtful cases", call. = FALSE
    )
    doubtful
  }
}

# For a saved fit that lacks the engine's null direction. NULL if it lacks its rows too.
null_direction_from_rows <- function(fit) {
  tryCatch(fastirls_no_rows = function(e) NULL, {
    weights <- row_part(fit, "weights")
    gram <- design_gram(in_fit_units(fit_design(fit), fit), weights, fit_threads(fit))
    aliased <- is.na(fit$coefficients)
    direction <- aliased * sqrt(1 + seq_along(aliased) / pi)
    moved <- (gram %*% direction)[!aliased]
    replace(direction, !aliased, -unscaled_covariance(fit, scaling = NULL) %*% moved)
  })
}

# The model frame of new data, coded as the fitted data were. See with_fitted_levels() for
# `allows_new`.
new_frame <- function(fit, newdata, na_action, with_offset = TRUE, allows_new = FALSE) {
  terms <- without_response(whole_terms(fit))
  classes <- attr(terms, "dataClasses")
  # Absorbed levels are matched by their values, whatever their type.
  classes <- classes[!startsWith(as.character(names(classes)), "(absorb ")]
  offset <- if (with_offset) fit$call[["offset"]]
  newdata <- with_fitted_readings(newdata, engine_of(fit)[["readings"]])
  check_dropped_variables(terms, c(offset, fit$call[["absorb"]]), names(newdata))
  frame <- evaluate_frame(terms, newdata, c(
    if (!is.null(offset)) list(offset = offset),
    absorb_extras(fit$call[["absorb"]], newdata, environment(terms))
  ))
  if (is.data.frame(newdata) && nrow(frame) != nrow(newdata)) {
    count <- function(n) paste(n, ngettext(n, "row", "rows"))
    warning(
      "'newdata' had ", count(nrow(newdata)), " but variables found have ", count(nrow(frame)),
      call. = FALSE
    )
  }
  frame <- apply_na_action(frame, na_action, fit_threads(fit))
  levels <- fitted_levels(fit)
  for (name in intersect(names(levels), names(frame))) {
    frame[[name]] <- with_fitted_levels(frame[[name]], levels[[name]], name, frame, allows_new)
  }
  units <- engine_of(fit)$time_units
  for (name in intersect(names(units), names(frame))) {
    frame[[name]] <- with_fitted_unit(frame[[name]], units[[name]], name)
  }
  if (!is.null(classes)) {
    with_input_errors(.checkMFClasses(classes, frame), "`newdata` does not match the fitted data")
  }
  frame
}

with_fitted_unit <- function(x, unit, name) {
  if (inherits(x, "difftime") && !unit %in% c("Date", "POSIXct")) units(x) <- unit
  if (!is.na(time_unit(x)) && time_unit(x) != unit) {
    abort_input(
      ticked(name), " was ", unit, " in the fit, but is ", time_unit(x),
      " in `newdata`. Convert it."
    )
  }
  x
}
