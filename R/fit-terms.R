# The terms of a fit, part by part. A GLM has one part.

# The terms of a fit's model frame. A model of two parts has others as its `terms`.
whole_terms <- function(fit) .subset2(fit, "engine")[["terms"]] %||% .subset2(fit, "terms")

is_multi <- function(fit) inherits(fit, "fastirls_joint")

is_mixed <- function(fit) inherits(fit, "fastirls_mixed")

# Only a model of more than one part lists them in its options.
listed_terms <- function(fit) .subset2(fit, "engine")$options[["terms"]]

part_terms <- function(fit) listed_terms(fit) %||% list(fit$terms)

# The fit with these as the terms of its model frame. Those of any parts get their environment.
with_whole_terms <- function(fit, terms) {
  moved <- function(x) with_environment(x, environment(terms))
  if (!is.null(fit$engine[["terms"]])) fit$engine$terms <- terms
  if (!is.null(fit$engine[["random"]])) {
    fit$engine$parts <- lapply(fit$engine$parts, with_frame_bases, terms)
    fit[c("terms", "formula")] <- list(fit$engine$parts[[1L]], moved(fit$formula))
    return(fit)
  }
  if (is.null(listed_terms(fit))) {
    return(replace(fit, "terms", list(terms)))
  }
  fit$engine$options$terms <- lapply(listed_terms(fit), moved)
  fit$terms <- c(fit$engine$options$terms, list(full = terms))
  fit$formula <- moved(fit$formula)
  fit
}

fitted_levels <- function(fit) {
  has_parts <- is_multi(fit) || is_mixed(fit)
  if (has_parts) merged_codings(engine_of(fit)$codings, "xlevels") else fit$xlevels
}

# Names for terms that do not depend on the order of their variables.
term_keys <- function(terms) {
  pattern <- attr(terms, "factors")
  vapply(seq_along(attr(terms, "term.labels")), function(term) {
    paste(sort(rownames(pattern)[pattern[, term] > 0L]), collapse = "\n")
  }, "")
}

# The labels of some terms as the fit first spells them, so that `z:x` in one part is the `x:z` of
# another.
spelled_as_in <- function(terms, fit) {
  keys <- unlist(lapply(part_terms(fit), term_keys))
  labels <- unlist(lapply(part_terms(fit), attr, "term.labels"), use.names = FALSE)
  known <- labels[match(term_keys(terms), keys)]
  c(character(), ifelse(is.na(known), attr(terms, "term.labels"), known))
}

term_labels <- function(fit, parts = TRUE) {
  unique(unlist(lapply(part_terms(fit)[parts], spelled_as_in, fit)))
}
