# A fit's hold on its data.
#
# The model frame borrows the columns of a plain data frame, which R itself never changes in place.
# data.table does, so its columns are copied. A checksum of each variable guards the rest: columns
# changed in place after all, and frames that are made again because the fit kept none.

need_rows <- function(fit, what) {
  if (is_slim(fit)) {
    abort_no_rows(
      what, " needs the rows of the data, which a slim fit does not keep. Fit data that is in ",
      "memory, or use the fit that slim() was given. See ?slim for what a slim fit can do, and ",
      "?cache_source for refits on a source."
    )
  }
}

# A component with a value for each row, which people delete to save space.
row_part <- function(fit, name) {
  .subset2(fit, name) %||% abort_no_rows(
    "This needs the fit's component ", ticked(name), ", which was removed. Use the whole fit."
  )
}

abort_changed <- function(variables, remedy) {
  abort_no_rows(
    "The data have changed since this fit was made",
    if (length(variables) > 0L) paste0(" (", toString(ticked(variables), width = 200), ")"), ". ",
    remedy
  )
}

# The frame that the fit keeps, or NULL. With `all = FALSE`, only its predictors are vouched for.
kept_frame <- function(fit, all = TRUE) {
  frame <- .subset2(fit, "model")
  engine <- .subset2(fit, "engine")
  checked <- engine$borrowed
  if (!all) checked <- checked[checked > 1L & checked < length(attr(fit$terms, "variables"))]
  # A column that was left in place, and has changed since, reads as NA.
  is_lost <- function(x) is.double(x) && is.na(x[1L]) && all(is.na(x))
  changed <- if (isTRUE(engine$omitted > 0)) which(vapply(frame, is_lost, NA))
  if (!is.null(frame) && length(checked) > 0L) {
    now <- scan_columns(.subset(frame, checked), engine$rows, fit_threads(fit))$checksums
    changed <- checked[now != engine$checksums[checked]]
  }
  if (length(changed) > 0L) {
    abort_changed(names(frame)[changed], paste(
      "The fit shares the columns of a plain data frame, and they were modified in place, as by",
      "data.table's setorder(), set() or `:=`. Refit it; a fit to a data.table has its own copy."
    ))
  }
  # glm(method = fastglm_fit) makes its own frame, for which there are no checksums.
  unguarded <- !all && !is.null(frame) && engine$layout == "matrix" &&
    !is.null(fit[["linear.predictors"]]) && isNamespaceLoaded("data.table")
  if (unguarded && !reproduces_fit(fit, frame)) abort_changed(NULL, "Refit it with fastglm().")
  frame
}

fit_frame <- function(fit, all = TRUE) {
  kept_frame(fit, all) %||% fitted_data(fit)$frame %||%
    abort_changed(NULL, "Restore them, or refit with `model = TRUE`.")
}

# The `data` from which the fit was made, and their `frame`; or NULL. They are sought in the fit and
# under their name. For further `columns` the name comes first, since those may have been added or
# recoded after the fit.
fitted_data <- function(fit, columns = character()) {
  env <- environment(whole_terms(fit)) %||% globalenv()
  # As at first, so that a basis such as poly() is computed to the same bits.
  terms <- structure(whole_terms(fit), predvars = NULL, dataClasses = NULL)
  places <- alist(fit[["data"]], eval(fit$call[["data"]], env) %||% env)
  found <- NULL
  for (where in if (length(columns) > 0L) rev(places) else places) {
    scanned <- tryCatch(error = function(e) NULL, suppressWarnings({
      data <- eval(where)
      if (!is.null(data)) scanned_frame(fit$call, terms, data, env, fit_threads(fit))
    }))
    if (is.null(scanned) || !is_fitted_frame(fit, scanned)) next
    attr(scanned$frame, "terms") <- whole_terms(fit)
    found <- list(data = data, frame = scanned$frame)
    if (all(columns %in% names(data))) break
  }
  found
}

# A computed variable may differ in its last bits on another machine, and some fits have no
# checksums. Those are judged by what they predict.
is_fitted_frame <- function(fit, scanned) {
  engine <- engine_of(fit)
  if (nrow(scanned$frame) != engine$rows) {
    return(FALSE)
  }
  if (!is.null(engine$checksums)) {
    differs <- scanned$checksums != engine$checksums
    plain <- vapply(term_variables(whole_terms(fit)), is.name, NA)
    if (!any(differs) || any(differs[which(plain)])) {
      return(!any(differs))
    }
  }
  isTRUE(tryCatch(reproduces_fit(fit, scanned$frame), error = function(e) FALSE))
}

reproduces_fit <- function(fit, frame) {
  design <- term_design(frame, fit$contrasts, fit$terms)
  task <- task_with(fit, design, frame_response(frame)[c("y", "weights", "offset")])
  used <- task$response$used
  agree <- function(a, b) {
    a <- used_rows(a, used)
    all(abs(a - used_rows(b, used)) <= 1e-7 * (abs(a) + mean(abs(a))))
  }
  eta <- linear_predictor(design, fit$coefficients, task$threads) + (task$response$offset %||% 0)
  identical(design$names, names(fit$coefficients) %||% character()) &&
    agree(row_part(fit, "linear.predictors"), eta) && agree(task$response$y, fit_response(fit)) &&
    isTRUE(all.equal(
      rep_len(task$response$weights %||% 1, design$rows),
      rep_len(fit_weights(fit) %||% 1, design$rows)
    ))
}

#' @export
model.frame.fastirls <- function(formula, ...) {
  need_rows(formula, "model.frame()")
  warn_unused(...)("model.frame()", c("data", "na.action", "subset", "xlev"))
  changes <- list(...)
  changes <- changes[names(changes) %in% c("data", "na.action", "subset")]
  # MASS::addterm() calls this with only a call and terms.
  is_whole <- !is.null(.subset2(formula, "engine"))
  if (length(changes) == 0L && is_whole) {
    return(fit_frame(formula))
  }
  call <- formula$call
  call[names(changes)] <- changes
  threads <- if (is_whole) fit_threads(formula) else resolve_threads()
  frame_by_call(call, whole_terms(formula), threads)
}

# The frame of some terms, from the data that a call names unless `data` are given.
frame_by_call <- function(call, terms, threads, data = NULL) {
  env <- environment(terms) %||% globalenv()
  data <- data %||% with_input_errors(
    eval(call[["data"]], env), "The fit's data could not be found", " Refit it where they are."
  )
  attr(terms, "dataClasses") <- NULL # nolint: object_name_linter.
  model_frame(call, terms, data %||% env, env, threads)
}

fit_design <- function(fit) {
  frame <- with_fitted_text(fit_frame(fit, all = is_absorbed(fit)), fit$xlevels)
  design <- term_design(frame, fit$contrasts, fit$terms)
  if (!is_absorbed(fit)) {
    return(design)
  }
  check_same_columns(fit, design)
  factors <- absorbed_factors(frame, fit$call$absorb)
  factors <- with_slope_bases(factors, fit_weights(fit), fit_threads(fit))
  with_absorbed(design, factors, engine_of(fit)$absorbed$rank)
}

# The response, recovered from the residuals if the fit did not keep it.
fit_response <- function(fit) {
  y <- .subset2(fit, "y")
  if (is.null(y)) {
    mu <- row_part(fit, "fitted.values")
    y <- mu + row_part(fit, "residuals") * fit$family$mu.eta(row_part(fit, "linear.predictors"))
    whole <- which(abs(y - round(y)) < 8 * .Machine$double.eps * pmax(abs(mu), abs(y)))
    y[whole] <- round(y[whole])
  }
  y
}

# The rows that were set aside have no weight.
fit_weights <- function(fit) {
  engine <- engine_of(fit)
  weights <- if (engine$weighted) row_part(fit, "prior.weights")
  perfect <- engine$absorbed[["aside"]]
  if (length(perfect) > 0L) replace(weights, perfect, 0L) else weights
}
