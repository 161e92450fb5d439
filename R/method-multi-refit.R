# A fit of several predictors on its own rows again, or on new ones.

multi_frame <- function(fit, what) {
  need_rows(fit, what)
  fit_frame(fit)
}

# The NA estimates of a zero part that is certain are not aliased, and count as parameters.
has_aliased_parameters <- function(engine) {
  anyNA(engine$parameters) && engine$df < length(engine$parameters)
}

part_terms <- function(fit) {
  if (is_two_part(fit)) fit$terms[c("count", "zero")] else list(fit$terms)
}

# The designs of a fit's parts on some frame.
part_designs <- function(fit, frame) {
  has_response <- attr(attr(frame, "terms"), "response") > 0L
  Map(part_terms(fit), engine_of(fit)$codings, f = function(terms, coding) {
    own <- part_frame(frame, if (has_response) terms else delete.response(terms))
    term_design(with_fitted_text(own, coding$xlevels), coding$contrasts)
  })
}

# The task of a fit, with its `frame`. One on a cached source lasts until the call of `caller` ends.
multi_task <- function(fit, what, caller = parent.frame()) {
  engine <- engine_of(fit)
  if (is_cached(fit)) {
    task <- cached_task(fit, engine$terms, caller)
    if (task$totals$rows != engine$rows) abort_changed(NULL, "Refit it.")
    return(c(task, list(frame = task$prototype)))
  }
  frame <- with_fitted_text(multi_frame(fit, what), fitted_levels(fit))
  setup <- refit_setup(fit, engine$terms)
  design <- model_design(setup$family, frame, setup$contrasts)
  task <- frame_task(frame, design, setup$family, fit_threads(fit))
  c(with_fixed_scaling(task), list(frame = frame))
}

# The description of a fit's model on such a task, with only the terms whose numbers are `kept` in
# each part.
describe_again <- function(fit, task, kept = NULL) {
  engine <- engine_of(fit)
  for (k in seq_along(kept)) {
    part <- task$design$parts[[k]]
    is_kept <- part$numbers %in% c(0L, kept[[k]])
    task$design$parts[[k]] <- lapply(part[c("ids", "numbers")], `[`, is_kept)
  }
  control <- replace(engine$control, "trace", FALSE)
  suppressWarnings(describe_multi(engine$kind, task$frame, task, engine$options, control))
}

# The frame on which to predict, with its parts' `designs`. `newdata` may be NULL.
prediction_frame <- function(fit, newdata, na_action) {
  engine <- engine_of(fit)
  frame <- if (is.null(newdata)) {
    multi_frame(fit, "predict() without `newdata`")
  } else {
    if (has_aliased_parameters(engine)) {
      warning("prediction from a rank-deficient fit may be misleading", call. = FALSE)
    }
    levels <- fitted_levels(fit)
    coding <- list(terms = engine$terms, call = fit$call, xlevels = levels, engine = engine)
    new_frame(coding, newdata, na_action)
  }
  list(frame = frame, designs = part_designs(fit, frame), names = frame_row_names(frame))
}
