# What the predictions of the models of several predictors share.

# The NA estimates of a zero part that is certain are not aliased, and count as parameters.
has_aliased_parameters <- function(engine) {
  anyNA(engine$parameters) && engine$df < length(engine$parameters)
}

# The designs of a fit's parts on some frame.
part_designs <- function(fit, frame) {
  has_response <- attr(attr(frame, "terms"), "response") > 0L
  Map(part_terms(fit), engine_of(fit)$codings, f = function(terms, coding) {
    own <- part_frame(frame, if (has_response) terms else delete.response(terms))
    term_design(with_fitted_text(own, coding$xlevels), coding$contrasts)
  })
}

# The frame on which to predict, with its parts' `designs`. `newdata` may be NULL.
prediction_frame <- function(fit, newdata, na_action) {
  frame <- if (is.null(newdata)) {
    need_rows(fit, "predict() without `newdata`")
    fit_frame(fit)
  } else {
    if (has_aliased_parameters(engine_of(fit))) {
      warning("prediction from a rank-deficient fit may be misleading", call. = FALSE)
    }
    new_frame(fit, newdata, na_action)
  }
  list(frame = frame, designs = part_designs(fit, frame), names = frame_row_names(frame))
}

# probabilities(frame, design, threads) gives a column for each of the `levels`.
predict_categories <- function(fit, newdata, type, levels, probabilities) {
  # marginaleffects asks a class that it does not know for its "response".
  if (identical(type, "response")) type <- "probs"
  type <- check_choice(type, c("class", "probs"), "type")
  newdata <- checked_data(newdata, "newdata")
  if (is_source(newdata)) {
    found <- predict_source(slim(fit), newdata, list(type = "probs"))
    if (type == "probs") {
      return(found)
    }
    if (!is.matrix(found)) found <- cbind(1 - found, found)
  } else {
    new <- prediction_frame(fit, newdata, na.pass)
    found <- probabilities(new$frame, new$designs[[1L]], fit_threads(fit))
    dimnames(found) <- list(new$names, levels)
    if (is.null(newdata)) found <- napredict(fit$na.action, found)
  }
  if (type == "class") {
    return(recode_factor(max.col(found, "first"), seq_along(levels), levels))
  }
  if (inherits(fit, "multinom") && length(fit$lev) == 2L) found <- found[, 2L, drop = FALSE]
  drop(one_column_as_vector(found))
}
