# The codings that only a penalty gives a meaning to: a factor's steps, and all of its indicators.
# Both are contrasts, so everything else in a path is as for any factor.

# The `contrasts` of a path, with those that `fuse` asks for.
path_contrasts <- function(contrasts, fuse, formula, grouped) {
  is_indicators <- is.list(contrasts) & vapply(contrasts, identical, NA, "indicators")
  check_features(
    "fastglm_path", list(steps = fuse, indicators = any(is_indicators), whole_terms = grouped)
  )
  if (any(is_indicators)) contrasts[is_indicators] <- indicator_coding
  if (is.null(fuse)) {
    return(contrasts)
  }
  fused <- unique(vapply(fused_variables(fuse, formula), frame_name, ""))
  check_argument(is.null(contrasts) || is.list(contrasts), "contrasts", "a named list")
  for (name in intersect(fused, names(contrasts))) {
    abort_input(ticked(name), " is in both `fuse` and `contrasts`. Leave it out of one.")
  }
  c(contrasts, sapply(fused, function(name) step_coding, simplify = FALSE))
}

frame_name <- function(x) if (is.name(x)) as.character(x) else deparse1(x, width.cutoff = 500L)

# `lower`, `upper` and `penalty_factor` may name a term as `fuse` does.
with_fused_labels <- function(settings, fuse, formula) {
  fused <- if (!is.null(fuse)) fused_variables(fuse, formula)
  labels <- vapply(fused, deparse1, "", backtick = TRUE)
  for (name in c("lower", "upper", "penalty_factor")) {
    given <- names(settings[[name]])
    is_fused <- given %in% names(labels)
    if (any(is_fused)) names(settings[[name]])[is_fused] <- labels[given[is_fused]]
  }
  settings
}

# By their names in `fuse`. `age` stands for `cut(age, breaks)` if no other variable uses it.
fused_variables <- function(fuse, formula) {
  is_sum <- inherits(fuse, "formula") && length(fuse) == 2L && !"." %in% all.vars(fuse)
  given <- if (is_sum) terms(fuse)
  check_argument(
    length(attr(given, "order")) > 0L && all(attr(given, "order") == 1L), "fuse",
    "a one-sided sum of factors, such as `~ age + power`"
  )
  variables <- term_variables(terms(formula, allowDotAsName = TRUE))[-1L]
  named <- term_variables(given)
  lapply(setNames(named, vapply(named, frame_name, "")), function(x) {
    users <- if (is.name(x)) Filter(function(own) as.character(x) %in% all.vars(own), variables)
    if (length(users) == 1L && !"." %in% all.vars(formula)) users[[1L]] else x
  })
}

# Each fused factor must have an order, and be coded by its steps in every term.
check_fused <- function(model) {
  fused <- names(Filter(function(x) identical(x, step_coding), model$contrasts))
  terms <- if (length(fused) > 0L) factor_terms(model$design, model$terms)
  for (name in fused) {
    own <- Filter(function(term) name %in% names(term$parts), terms)
    if (length(own) == 0L) abort_not_fusable(name)
    if (attr(model$terms, "dataClasses")[[name]] == "character") {
      abort_input(
        ticked(name), " in `fuse` is text, whose levels have no order. Give it one, as in ",
        "`factor(", name, ", levels = )`."
      )
    }
    for (term in own) {
      parts <- model$design$terms[[match(term$id, model$design$ids)]]
      if (is.null(parts[[term$parts[[name]]]]$contrast)) {
        abort_input(
          "The term ", ticked(labels(model$terms)[[term$id]]), " has a column for every level of ",
          ticked(name), ", and so no steps to fuse. Keep the intercept, and the margins of any ",
          "interaction."
        )
      }
    }
  }
}
