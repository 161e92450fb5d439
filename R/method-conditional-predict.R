# The predictions of a conditional fit.

conditional_types <- c(
  lp = "lp", risk = "risk", expected = "probs", terms = "terms", link = "lp", response = "probs",
  probs = "probs", probabilities = "probs"
)

#' @rdname fastirls-conditional
#' @export
predict.fastirls_conditional <- function(object, newdata = NULL,
                                         type = c("lp", "risk", "expected", "terms"),
                                         se.fit = FALSE, ...,
                                         reference = c("strata", "sample", "zero"),
                                         new_levels = NULL) {
  warn_unused(...)("predict()")
  # As in survival, the terms are by default measured from the whole sample.
  type <- conditional_types[[check_choice(type[1L], names(conditional_types), "type")]]
  if (missing(reference) && type == "terms") reference <- "sample"
  reference <- check_choice(reference, c("strata", "sample", "zero"), "reference")
  se.fit <- check_flag(se.fit, "se.fit")
  check_argument(!se.fit || type != "probs", "se.fit", "FALSE for probabilities")
  newdata <- checked_data(newdata, "newdata")
  check_argument(!is_source(newdata), "newdata", "in memory, where its strata are whole")
  if (type == "probs" && is.null(newdata)) {
    return(fitted(object))
  }
  # Without standard errors, the columns can be summed before they are centred.
  in_columns <- se.fit || type == "terms"
  on_frame <- function(frame, designs) {
    list(
      x = predictor_columns(object, designs[[1L]], frame, in_columns),
      offset = frame_offset(frame) %||% numeric(nrow(frame))
    )
  }
  new_levels <- check_new_levels(new_levels)
  rows <- predict_parts(object, newdata, na.pass, new_levels, on_frame, has_dependence(object))
  if (type == "probs") {
    return(new_probabilities(object, newdata, rowSums(rows$x) + rows$offset))
  }
  x <- rows$x - reference_values(object, newdata, rows$x, reference, in_columns)
  found <- if (in_columns) column_predictions(object, x, type) else list(fit = rowSums(x))
  if (type != "terms") found$fit <- found$fit + rows$offset - engine_of(object)$mean_offset
  if (type == "risk") found$fit <- exp(found$fit)
  if (type == "risk" && se.fit) found$se.fit <- found$fit * found$se.fit
  if (is.null(newdata)) found <- lapply(found, napredict, omit = object$na.action)
  if (se.fit) found else found$fit
}

# Whether a column is aliased for another reason than that it is constant within the strata.
has_dependence <- function(fit) {
  direction <- engine_of(fit)[["null_direction"]] %||% numeric(length(fit$coefficients))
  any(abs(direction[!is.na(fit$coefficients)]) > 1e-6)
}

# The model matrix, or its product with the coefficients as one column.
predictor_columns <- function(fit, design, frame, in_columns) {
  threads <- fit_threads(fit)
  x <- if (in_columns) {
    expand_design(without_intercept(design), threads = threads)
  } else {
    matrix(linear_predictor(design, c(0, fit$coefficients), threads))
  }
  `rownames<-`(nan_to_na(x), frame_row_names(frame))
}

column_predictions <- function(fit, x, type) {
  known <- !is.na(fit$coefficients)
  covariance <- vcov(fit)
  part <- function(own) {
    columns <- x[, own, drop = FALSE]
    variances <- rowSums(columns %*% covariance[own, own, drop = FALSE] * columns)
    list(fit = rowSums(columns %*% fit$coefficients[own]), se.fit = sqrt(abs(variances)))
  }
  if (type != "terms") {
    return(part(known))
  }
  terms <- coefficient_terms(fit)
  parts <- lapply(setNames(nm = term_labels(fit)), function(label) part(known & terms == label))
  joined <- function(name) do.call(cbind, c(list(x[, 0L, drop = FALSE]), lapply(parts, `[[`, name)))
  list(fit = joined("fit"), se.fit = joined("se.fit"))
}

new_strata <- function(fit, newdata, remedy) {
  variables <- engine_of(fit)$options$strata
  for (x in if (is.list(newdata)) variables) {
    if (!any(all.vars(x) %in% names(newdata))) {
      abort_input("`newdata` lacks the strata ", ticked(deparse1(x)), ". Add them", remedy, ".")
    }
  }
  group_extras(list(.strata = variables), newdata, environment(fit$terms))
}

# What to subtract from each row of `x`, which is from predictor_columns().
reference_values <- function(fit, newdata, x, reference, in_columns) {
  if (reference == "zero") {
    return(0)
  }
  delayedAssign("frame", fit_frame(fit))
  delayedAssign("used", rows_with_weight(fit$weights))
  fitted <- function(in_columns) {
    used_rows(predictor_columns(fit, part_designs(fit, frame)[[1L]], frame, in_columns), used)
  }
  if (reference == "sample" || length(engine_of(fit)$options$strata) == 0L) {
    need_rows(fit, "Any `reference` but \"zero\"")
    columns <- fitted(TRUE)
    weights <- used_rows(fit$weights, used) %||% rep(1, nrow(columns))
    means <- colSums(weights * columns) / sum(weights)
    means[colSums(columns != 0 & abs(columns) != 1) == 0] <- 0
    if (!in_columns) means <- sum(means * fit$coefficients, na.rm = TRUE)
    return(rep(means, each = nrow(x)))
  }
  own <- if (is.null(newdata)) {
    frame_strata(frame)
  } else {
    new_strata(fit, newdata, ", or use `reference = \"zero\"`")
  }
  centres <- x * NA
  if (!is_slim(fit)) {
    centres <- stratum_means(fitted(in_columns), lapply(frame_strata(frame), used_rows, used), own)
  }
  is_new <- is.na(rowSums(centres)) & !is.na(rowSums(x)) & !Reduce(`|`, lapply(own, is.na))
  if (any(is_new)) {
    own <- lapply(own, `[`, is_new)
    centres[is_new, ] <- stratum_means(x[is_new, , drop = FALSE], own, own)
  }
  if (any(is_new) && !is.null(newdata)) {
    message(new_condition(c("fastirls_new_strata", "message"), paste(
      "Strata that the fit does not have are measured from their means in `newdata`. To compare",
      "predictions from different `newdata`, use `reference = \"zero\"`.\n"
    )))
  }
  unname(centres)
}

# For each row of the strata `at`, the mean of x in that one of the `strata`; or NA.
stratum_means <- function(x, strata, at) {
  groups <- group_codes(strata)
  codes <- as.integer(groups$codes)
  places <- match_groups(at, lapply(strata, `[`, groups$first))
  (rowsum(x, codes) / tabulate(codes))[places, , drop = FALSE]
}

new_probabilities <- function(fit, newdata, eta) {
  engine <- engine_of(fit)
  columns <- new_strata(fit, newdata, NULL)
  response <- fit$terms[[2L]]
  has_response <- is.environment(newdata) || any(all.vars(response) %in% names(newdata))
  y <- if (has_response) given_response(fit$terms, newdata)
  if (!is.null(y)) y <- case_indicator(y, engine$outcomes, deparse1(response), names(eta))
  if (all(is.na(y))) y <- NULL
  if (is.null(y) && engine$most_events > 1) {
    abort_input(
      "The probabilities depend on each stratum's number of events. Give `newdata` the response ",
      ticked(deparse1(response)), "."
    )
  }
  used <- which(!Reduce(`|`, lapply(c(list(y %||% 0), columns), is.na), !is.finite(eta)))
  found <- replace(eta, TRUE, NA)
  if (length(used) > 0L) {
    codes <- stratum_codes(lapply(columns, `[`, used), length(used))
    y <- y[used] %||% as.double(!duplicated(codes))
    strata <- counted_strata(codes, y, NULL, function(row) row_label(used[[row]], names(eta)))
    found[used] <- stratum_probabilities(unname(eta[used]), y, strata, fit_threads(fit))
  }
  found
}
