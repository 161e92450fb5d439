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

# f(frame, designs) for the fit's own rows if `newdata` is NULL, or as in predict_new_rows().
predict_parts <- function(fit, newdata, na_action, new_levels, f,
                          is_deficient = has_aliased_parameters(engine_of(fit))) {
  on_frame <- function(fit, frame) f(frame, part_designs(fit, frame))
  if (is.null(newdata)) {
    need_rows(fit, "predict() without `newdata`")
    return(on_frame(fit, fit_frame(fit)))
  }
  if (is_deficient) {
    warning("prediction from a rank-deficient fit may be misleading", call. = FALSE)
  }
  predict_new_rows(fit, newdata, na_action, new_levels, on_frame)
}

# probabilities(frame, design, threads) gives a column for each of the `levels`.
predict_categories <- function(fit, newdata, type, new_levels, levels, probabilities) {
  new_levels <- check_new_levels(new_levels)
  # marginaleffects asks a class that it does not know for its "response".
  if (identical(type, "response")) type <- "probs"
  type <- check_choice(type, c("class", "probs"), "type")
  newdata <- checked_data(newdata, "newdata")
  if (type == "class" && !is.null(spark_origin(newdata))) {
    return(predict_source(fit, newdata, list(type = type), new_levels, levels))
  }
  if (is_source(newdata)) {
    found <- predict_source(fit, newdata, list(type = "probs"), new_levels)
    if (type == "probs") {
      return(found)
    }
    if (!is.matrix(found)) found <- cbind(1 - found, found)
  } else {
    found <- predict_parts(fit, newdata, na.pass, new_levels, function(frame, designs) {
      own <- probabilities(frame, designs[[1L]], fit_threads(fit))
      `dimnames<-`(own, list(frame_row_names(frame), levels))
    })
    if (is.null(newdata)) found <- napredict(fit$na.action, found)
  }
  if (type == "class") {
    return(recode_factor(max.col(found, "first"), seq_along(levels), levels))
  }
  if (inherits(fit, "multinom") && length(fit$lev) == 2L) found <- found[, 2L, drop = FALSE]
  drop(one_column_as_vector(found))
}
