# Small fits come by the thousand, and R would spend longer around the engine than the engine takes.
# So one call of C++ checks an ordinary small problem, fits it and fills in its components. It gives
# NULL if there is anything to convert, warn of or refuse, and the usual way then has its say.

# The components of some fit made the usual way, which give their order and the constant fields.
blank_components <- function() {
  design <- matrix_design(matrix(1, 2L))
  family <- describe_family(gaussian())
  task <- new_task(design, prepare_response(list(y = 0:1), family, "y", NULL, design), family, 1L)
  settings <- engine_control(the$control)
  result <- run_engine(task, settings, keep_rows = TRUE)
  result$separation <- named_separation(result, task, the$control)
  components <- fit_components(task, result, the$control, TRUE)
  the$blank <- list(
    terms = components, matrix = as_matrix_fit(components, NULL), settings = settings
  )
}

# `model` is from fit_formula(). With an offset or without an intercept, the null model is a fit.
shortcut_fit <- function(model, family, control) {
  design <- model[["design"]]
  if (is.null(design) || !design$centred || model$has_offset || !identical(control, the$control)) {
    return(NULL)
  }
  given <- model$given
  if (is.null(the$blank)) blank_components()
  components <- if (is.null(c(model[["start"]], given$etastart, given$mustart))) {
    shortcut_terms(design, given$y, given$weights, family, frame_row_names(model$frame), the$blank)
  }
  if (!is.null(components)) with_model_parts(components, model, design, NULL)
}
