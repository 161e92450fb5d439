# Reading and replacing a fit's components, some of which are made or checked when asked for.

#' @export
`$.fastirls` <- function(x, name) {
  value <- .subset2(x, name, exact = FALSE)
  if (is_on_demand(name, value)) component_on_demand(x, name) else value
}

#' @export
`[[.fastirls` <- function(x, i, ...) {
  value <- NextMethod()
  if (is_string(i) && is_on_demand(i, value)) component_on_demand(x, i) else value
}

is_on_demand <- function(name, value) {
  is.null(value) || name == "model" || name == "call" ||
    (name == "qr" && inherits(value, "fastirls_stored_qr"))
}

#' @export
`$.fastirls_fit` <- `$.fastirls`

#' @export
`[[.fastirls_fit` <- `[[.fastirls`

#' @export
`$.fastirls_components` <- `$.fastirls`

#' @export
`[[.fastirls_components` <- `[[.fastirls`

component_on_demand <- function(fit, name) {
  if (name == "model") {
    return(kept_frame(fit))
  }
  if (name == "call") {
    return(callable(.subset2(fit, "call")))
  }
  if (!name %in% qr_components || is.null(.subset2(fit, "engine")) || is_slim(fit)) {
    return(NULL)
  }
  if (name != "qr") {
    return(decompose_fit(fit, name == "effects")[[name]])
  }
  tryCatch(decompose_fit(fit, FALSE)$qr, fastirls_no_rows = function(e) lost_qr(fit, e))
}

# A call that refits even where this package is not attached, or is masked by CRAN's fastglm.
callable <- function(call) {
  name <- if (is.call(call) && is.name(call[[1L]])) as.character(call[[1L]]) else ""
  is_ours <- startsWith(name, "fastglm") && name %in% getNamespaceExports(topenv())
  if (is_ours && !identical(get0(name, globalenv()), get(name))) {
    call[[1L]] <- base::call("::", quote(fastirls), call[[1L]])
  }
  call
}

#' @export
`[[<-.fastirls` <- function(x, i, value) {
  fit <- unclass(x)
  fit[[i]] <- value
  # A frame that the user has replaced is the user's to vouch for.
  if (identical(i, "model") && !is.null(fit[["engine"]])) fit$engine$borrowed <- NULL
  if (is_being_converted(x, i, value)) fit[qr_components] <- decompose_fit(x)
  class(fit) <- class(x)
  fit
}

#' @export
`$<-.fastirls` <- function(x, name, value) { # nolint: object_name_linter.
  `[[<-.fastirls`(x, name, value)
}

# MASS::glm.convert() makes the call one of glm(), and then sets a class of its own. Without our
# class nothing can be made on demand, so the decomposition is stored first.
is_being_converted <- function(fit, name, value) {
  identical(name, "call") && is.call(value) && function_name(value) == "glm" && !is_slim(fit) &&
    !identical(counterpart(fit)$fitter, quote(glm))
}
