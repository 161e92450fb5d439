#' @export
predict.fastirls <- function(object, newdata = NULL, type = c("link", "response", "terms"),
                             se.fit = FALSE, dispersion = NULL, terms = NULL, na.action = na.pass,
                             ...) {
  warn_unused(...)("predict()")
  type <- check_choice(type, c("link", "response", "terms"), "type")
  se.fit <- check_flag(se.fit, "se.fit")
  newdata <- checked_data(newdata, "newdata")
  if (is_source(newdata)) {
    action <- as_na_action(na.action, parent.frame())
    arguments <- list(type = type, se.fit = se.fit, dispersion = dispersion, na.action = action)
    return(predict_source(slim(object), newdata, arguments))
  }
  if (is.null(newdata)) need_rows(object, "predict() without `newdata`")
  frame <- if (!is.null(newdata)) {
    new_frame(object, newdata, as_na_action(na.action, parent.frame()), type != "terms")
  }
  delayedAssign(
    "whole", if (is.null(frame)) fit_design(object) else term_design(frame, object$contrasts)
  )
  delayedAssign("design", without_aliased_values(whole, is.na(object$coefficients)))
  if (isTRUE(dispersion == 0)) dispersion <- NULL
  if (se.fit) scale <- sqrt(fit_dispersion(object, dispersion)$value)
  robust <- if (se.fit) robust_part(object, dispersion)
  if (!is.null(robust)) warn_of_infinite_variances(object)

  row_names <- if (is.null(frame)) names(object$linear.predictors) else frame_row_names(frame)
  doubtful <- if (!is.null(frame) && anyNA(object$coefficients)) {
    non_estimable_rows(object, whole, row_names)
  }
  parts <- if (type == "terms") {
    predict_terms(object, design, row_names, terms, se.fit, robust)
  } else {
    predict_rows(object, design, frame, row_names, type, se.fit, doubtful, robust)
  }
  if (is.null(frame)) parts <- lapply(parts, napredict, omit = object$na.action)
  if (!se.fit) {
    return(parts$fit)
  }
  error <- if (is.null(robust)) scale * parts$error else parts$error
  list(fit = parts$fit, se.fit = error, residual.scale = as.vector(scale))
}

# A variable's column that enters only aliased columns of the design plays no part in a prediction,
# so a missing value there must not spread. Such columns are filled in.
without_aliased_values <- function(design, aliased) {
  for (k in which(design$ids %in% design$assign[aliased])) {
    term <- design$terms[[k]]
    parts <- if (is.list(term)) term else list(term)
    widths <- vapply(parts, function(x) if (is.list(x)) x$width else NCOL(x), 0)
    unused <- array(aliased[design$assign == design$ids[[k]]], c(widths, 1L))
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

predict_rows <- function(fit, design, frame, row_names, type, se_fit, doubtful, robust) {
  if (is.null(frame)) {
    eta <- if (se_fit || type == "link") row_part(fit, "linear.predictors")
  } else {
    eta <- nan_to_na(linear_predictor(design, fit$coefficients, fit_threads(fit)))
    offset <- frame_offset(frame)
    if (!is.null(offset)) eta <- eta + offset
    names(eta) <- row_names
    if (!is.null(doubtful)) attr(eta, "non-estim") <- doubtful # nolint: object_name_linter.
  }
  parts <- list(fit = eta)
  if (se_fit) {
    variances <- nan_to_na(row_variances(fit, design, robust))
    parts$error <- sqrt(if (is.null(robust)) abs(variances) else variances)
    # stats leaves a single standard error without its name.
    if (length(eta) > 1L) names(parts$error) <- row_names
  }
  if (type == "response" && (is.null(frame) || length(eta) > 0L)) {
    parts$fit <- if (is.null(frame)) row_part(fit, "fitted.values") else fit$family$linkinv(eta)
    if (se_fit) parts$error <- parts$error * abs(fit$family$mu.eta(eta))
  }
  parts
}

# Each term's contribution to the linear predictor, measured from its mean in the fitted data if the
# model has an intercept. In standardised units, subtracting that mean loses no digits.
predict_terms <- function(fit, design, row_names, chosen, se_fit, robust) {
  need_rows(fit, "predict(type = \"terms\")")
  threads <- fit_threads(fit)
  fitted <- fit_design(fit)
  design$scaling <- fitted$scaling <- design_scaling(fitted, NULL)
  scale <- design$scaling$scale
  slopes <- replace(fit$coefficients, is.na(fit$coefficients), 0) / scale
  means <- if (fitted$centred) design_gram(fitted, rep(1, fitted$rows), threads)[, 1L] / fitted$rows
  if (se_fit) covariance <- vcov(fit, dispersion = if (is.null(robust)) 1) / outer(scale, scale)

  labels <- attr(fit$terms, "term.labels")
  ids <- setNames(seq_along(labels), labels)
  if (!is.null(chosen)) ids <- ids[chosen]
  check_argument(!anyNA(ids), "terms", paste("among", ticked(labels)))
  values <- matrix(0, design$rows, length(ids), dimnames = list(row_names, names(ids)))
  parts <- list(fit = values, error = values)
  for (k in seq_along(ids)) {
    columns <- which(design$assign == ids[[k]])
    term <- subset_design(design, c(0L, ids[[k]]))
    # The rows of this map turn the term's coefficients into those of the intercept and the term.
    map <- rbind(if (fitted$centred) -means[columns], diag(length(columns)))
    parts$fit[, k] <- design_multiply(term, map %*% slopes[columns], threads)
    if (se_fit) {
      block <- covariance[columns, columns, drop = FALSE]
      block <- map %*% replace(block, is.na(block), 0) %*% t(map)
      parts$error[, k] <- sqrt(abs(design_row_variances(term, block, threads)))
    }
  }
  parts <- lapply(parts, nan_to_na)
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

# The model frame of new data, coded as the fitted data were.
new_frame <- function(fit, newdata, na_action, with_offset = TRUE) {
  terms <- delete.response(fit$terms)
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
  for (name in intersect(names(fit$xlevels), names(frame))) {
    frame[[name]] <- with_fitted_levels(frame[[name]], fit$xlevels[[name]], name, frame)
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
