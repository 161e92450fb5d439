# Small fits come by the thousand, and R would spend longer around the engine than the engine takes.
# So one call of C++ checks an ordinary small problem, fits it and builds its components. It gives
# NULL if there is anything to convert, warn of or refuse, and the fit is then made the usual way.

# Beyond this many entries the engine takes most of the time anyway, and threads may help.
shortcut_entries <- 2e4

# `model` is from fit_glm(). With an offset or without an intercept, the null model is a fit.
shortcut_fit <- function(model, family, control) {
  design <- model[["design"]]
  given <- model$given
  ordinary <- !is.null(design) && design$centred && !model$has_offset &&
    identical(control, the$control) && is.null(c(model[["start"]], given$etastart, given$mustart))
  if (ordinary) shortcut_model(model, family)
}

shortcut_model <- function(model, family) {
  given <- model$given
  components <- shortcut_terms(
    model$design, given$y, given$weights, family, attr(model$frame, "row.names"), the$shortcut
  )
  if (!is.null(components)) with_model_parts(components, model, model$design, NULL)
}

# The call of most simulations has only these arguments, and a sum of complete numeric columns. Its
# model needs no settings, no threads and no coding of terms.
shortcut_regression <- function(call, family, formula, data) {
  described <- standard_description(family, the$remembered)
  usual <- identical(
    list(class(formula), class(data), attr(data, "na.action"), getOption("na.action")),
    list("formula", "data.frame", NULL, "na.omit")
  )
  rows <- if (usual && !is.null(described)) .row_names_info(data, 2L) else Inf
  frame <- if (rows <= shortcut_entries) plain_frame(formula_terms(formula, data), data)
  design <- if (!is.null(frame)) sum_design(frame, attr(frame, "terms"))
  scan <- if (!is.null(design)) scan_columns(frame, rows, 1L)
  if (is.null(scan) || length(scan$incomplete) > 0L) {
    return(NULL)
  }
  model <- list(
    call = call, formula = formula, data = data, frame = frame, terms = attr(frame, "terms"),
    design = design, given = list(y = .subset2(frame, 1L)), omitted = 0L,
    checksums = scan$checksums, borrowed = seq_along(frame),
    keep = list(model = TRUE, x = FALSE, y = TRUE)
  )
  shortcut_model(model, c(described, list(object = family)))
}
