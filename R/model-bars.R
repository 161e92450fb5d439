# lme4's formulas: a fixed part, and terms such as `(x | g)`.

is_bar <- function(x) is_call_to(x, "|") || is_call_to(x, "||")

# The terms of glmmTMB and lme4 that give a covariance a structure.
structured_terms <- c(
  "us", "diag", "homdiag", "cs", "homcs", "ar1", "hetar1", "ou", "exp", "gau", "mat", "toep",
  "homtoep", "rr", "propto", "equalto"
)

without_brackets <- function(x) {
  while (is_call_to(x, "(")) x <- x[[2L]]
  x
}

# The `fixed` right side, or NULL if nothing is left of it, and the `bars`.
split_bars <- function(x) {
  if (!is.call(x)) {
    return(list(fixed = x))
  }
  inner <- without_brackets(x)
  if (is_bar(inner)) {
    return(list(bars = list(inner)))
  }
  is_sum <- is_call_to(inner, "+")
  if (!(is_sum || is_call_to(inner, "-")) || !any(c("|", "||") %in% all.names(inner))) {
    check_no_bar_within(inner)
    return(list(fixed = x))
  }
  last <- inner[[length(inner)]]
  if (!is_sum) check_no_bar_within(last)
  left <- if (length(inner) == 3L) split_bars(inner[[2L]])
  right <- if (is_sum) split_bars(last) else list(fixed = last)
  sides <- c(left$fixed, right$fixed)
  fixed <- if (length(sides) == 2L || !is_sum) as.call(c(inner[[1L]], sides)) else sides[[1L]]
  list(fixed = fixed, bars = c(left$bars, right$bars))
}

check_no_bar_within <- function(x) {
  if (!is.call(x) || !any(c("|", "||") %in% all.names(x))) {
    return(invisible())
  }
  if (function_name(x) %in% structured_terms && is_bar(x[[2L]])) {
    abort_input(
      "fastglm_mixed() cannot take ", ticked(deparse1(x)), ": a term's effects are either freely ",
      "correlated, as in `(x | g)`, or independent, as in `(x || g)`. For others, use glmmTMB."
    )
  }
  if (is_bar(x)) {
    abort_input(
      ticked(deparse1(x)), " is part of another term. Add each random term on its own, as in ",
      "`y ~ x + (1 | g)`; for a logical or, write I()."
    )
  }
  if (function_name(x) %in% c("(", "+", "-", "*", "/", ":", "^", "%in%")) {
    lapply(as.list(x)[-1L], check_no_bar_within)
  }
}

# The left sides of a bar. `||` gives one for each of its terms.
bar_sides <- function(bar) {
  left <- bar[[2L]]
  if (is.name(left) || is.call(left)) check_no_bar_within(left)
  if (any(c(".", "offset") %in% all.names(left))) {
    abort_input(ticked(deparse1(bar)), " has a dot or an offset. Name the slopes' variables.")
  }
  if (is_call_to(bar, "|")) {
    return(list(left))
  }
  terms <- formula_terms(as.formula(call("~", left), baseenv()), NULL)
  variables <- term_variables(terms)
  slopes <- lapply(term_positions(terms), function(own) {
    call("+", 0, join_calls(variables[own], ":"))
  })
  if (length(slopes) == 0L) list(left) else c(if (attr(terms, "intercept") > 0L) 1, slopes)
}

join_calls <- function(parts, operator) Reduce(function(a, b) call(operator, a, b), parts)

# The grouping factors of a bar, each as a named list of the variables that it crosses. As in lme4,
# `a/b` gives `b:a` and `a`.
bar_groups <- function(x) {
  x <- without_brackets(x)
  if (is.name(x)) {
    return(setNames(list(setNames(list(x), as.character(x))), as.character(x)))
  }
  if (is_call_to(x, "/") && !is_call_to(without_brackets(x[[3L]]), "/")) {
    outer <- bar_groups(x[[2L]])
    inner <- lapply(bar_groups(x[[3L]]), c, outer[[1L]])
    label <- names(outer)[[1L]]
    if (length(outer[[1L]]) > 1L && is_lme4_before("1.1.36")) label <- paste0("(", label, ")")
    names(inner) <- paste0(names(inner), ":", label)
    return(c(inner, outer))
  }
  terms <- if (is.call(x) && !"." %in% all.names(x)) {
    formula_terms(as.formula(call("~", x), baseenv()), NULL)
  }
  if (length(attr(terms, "term.labels")) == 0L || !is.null(attr(terms, "offset"))) {
    abort_input(
      ticked(deparse1(x)), " is no grouping factor. After the bar, write one such as `g`, `a:b` ",
      "or `a/b`."
    )
  }
  variables <- term_variables(terms)
  names(variables) <- vapply(variables, deparse1, "")
  groups <- lapply(term_positions(terms), function(own) variables[own])
  setNames(groups, vapply(groups, function(own) paste(names(own), collapse = ":"), ""))
}

# The `fixed` formula, and the `random` terms, each with its `left` side, the `variables` of its
# grouping factor, and that one's `name`.
parse_mixed <- function(formula) {
  check_argument(length(formula) == 3L, "formula", "one with a response, such as `y ~ x + (1 | g)`")
  if (is_bar(formula[[3L]])) {
    abort_input("Put each random term in brackets, as in `y ~ x + (1 | g)`.")
  }
  found <- split_bars(formula[[3L]])
  if (length(found$bars) == 0L) {
    abort_input("The formula has no random term, such as `(1 | g)`. Add one, or use fastglm().")
  }
  random <- list()
  for (bar in found$bars) {
    groups <- bar_groups(bar[[3L]])
    for (left in bar_sides(bar)) {
      for (name in names(groups)) {
        random[[length(random) + 1L]] <- list(left = left, variables = groups[[name]], name = name)
      }
    }
  }
  fixed <- formula
  attributes(fixed) <- attributes(formula)[c("class", ".Environment")]
  fixed[[3L]] <- found$fixed %||% 1
  list(fixed = fixed, random = random)
}

grouping_variables <- function(random) {
  variables <- do.call(c, lapply(random, `[[`, "variables"))
  variables[!duplicated(names(variables))]
}

# The terms of the fixed part, and then those of each random term that is more than an intercept.
# A dot leaves out the grouping variables.
mixed_parts <- function(parsed, data) {
  fixed <- dot_without(parsed$fixed, data, names_in(grouping_variables(parsed$random)))
  sides <- lapply(parsed$random, `[[`, "left")
  formulas <- lapply(sides[!vapply(sides, identical, NA, 1)], with_right_side, formula = fixed)
  lapply(c(list(fixed), formulas), formula_terms, if (is.data.frame(data)) data)
}

# The formula of the frame. The grouping variables are in no term, so that they are never coded.
mixed_frame_formula <- function(parsed, parts) {
  used <- lapply(parts, function(terms) {
    term_variables(terms)[sort(c(predictor_positions(terms), attr(terms, "offset")))]
  })
  used <- unique(do.call(c, used))
  others <- c(term_variables(parts[[1L]])[-1L], unname(grouping_variables(parsed$random)))
  right <- join_calls(c(1, used), "+")
  for (x in unique(others[!others %in% used])) right <- call("-", call("+", right, x), x)
  with_right_side(parsed$fixed, right)
}

# A family whose design has the terms of all these `parts`: see R/model-parts.R.
with_mixed_parts <- function(family, parts) {
  family$parts <- lapply(parts, with_environment, NULL)
  `class<-`(family, "fastirls_mixed_family")
}

#' @export
model_design.fastirls_mixed_family <- function(family, frame, contrasts) {
  design <- model_design.fastirls_multi_family(family, frame, contrasts)
  design$centred <- 0L %in% design$parts[[1L]]$ids
  design
}
