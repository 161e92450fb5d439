# Groups of rows, for `absorb` and for clusters: a formula's terms, and a code for each row.

# The `variables` of a one-sided formula, and for each of its `terms` the positions of its own.
group_terms <- function(formula, name) {
  example <- "a one-sided formula of variables, such as `~ firm + state:year`"
  is_one_sided <- is.call(formula) && identical(formula[[1L]], quote(`~`)) && length(formula) == 2L
  is_plain <- is_one_sided && !any(c(".", "|", "^") %in% all.names(formula))
  operators <- if (is_one_sided && !is_plain) operators_of(formula)
  check_argument(is_one_sided && !any(c(".", "|") %in% operators), name, example)
  if ("^" %in% operators) {
    check_argument(FALSE, name, paste0(example, ": for fixest's `a^b`, write `a:b`"))
  }
  terms <- with_input_errors(
    terms(as.formula(formula), keep.order = TRUE), paste(ticked(name), "is not valid")
  )
  pattern <- attr(terms, "factors")
  check_argument(length(pattern) > 0L && is.null(attr(terms, "offset")), name, example)
  used <- rowSums(pattern) > 0
  found <- list(
    variables = setNames(as.list(attr(terms, "variables"))[-1L], rownames(pattern))[used],
    terms = apply(pattern[used, , drop = FALSE] > 0L, 2L, which, simplify = FALSE)
  )
  marked <- attr(formula, "slopes")
  if (name == "absorb" && !is.null(marked)) split_slopes(found, marked) else found
}

# The same, where the variables with the `marked` labels are as in `firm[year]`. Each term also has
# the positions of its `slopes`, and terms of the same groups become one.
split_slopes <- function(found, marked) {
  parts <- Map(found$variables, names(found$variables), f = function(x, label) {
    if (!label %in% marked) {
      return(setNames(list(x), label))
    }
    own <- as.list(x)[-1L]
    setNames(own, vapply(own, deparse1, "", backtick = TRUE))
  })
  variables <- unlist(unname(c(lapply(parts, `[`, 1L), parts)), recursive = FALSE)
  variables <- variables[!duplicated(names(variables))]
  positions <- function(used, which) {
    unique(match(unlist(lapply(parts[used], function(x) names(x)[which])), names(variables)))
  }
  groups <- lapply(found$terms, function(used) sort(positions(used, 1L)))
  labels <- vapply(groups, function(own) paste(names(variables)[own], collapse = ":"), "")
  is_bare <- names(parts) %in% marked & vapply(found$variables, is_call_to, NA, "[[")
  merged <- split(found$terms, factor(labels, unique(labels)))
  for (own in merged) {
    if (all(vapply(own, function(used) any(is_bare[used]), NA))) {
      abort_input(
        "In `absorb`, ", ticked(names(own)[[1L]]), " asks for slopes without the levels' own ",
        "effects, which cannot be absorbed. For both, use single brackets; for the slopes alone, ",
        "put a term such as `factor(firm):year` in the formula."
      )
    }
  }
  list(
    variables = variables, terms = setNames(groups, labels)[names(merged)],
    slopes = lapply(merged, function(own) positions(unlist(own), -1L))
  )
}

# The values of its variables: from the data, or else from where the formula was made. `env` is the
# model's environment, which stands in for data that were not given.
group_values <- function(formula, name, data, env) {
  own <- environment(formula) %||% env
  scope <- if (identical(data, env)) own else data
  found <- group_terms(formula, name)
  is_slope <- seq_along(found$variables) %in% unlist(found$slopes)
  Map(group_value, found$variables, names(found$variables), is_slope = is_slope, MoreArgs = list(
    name = name, data = scope, env = own
  ))
}

# The model frame holds a call's `id` and `waves`, and the variables that it lists as `.strata`.
group_extras <- function(arguments, data, env) {
  strata <- arguments[[".strata"]]
  if (is.null(strata) && is.null(arguments[["id"]])) {
    return(NULL)
  }
  value_of <- function(x, name) group_value(x, deparse(x, nlines = 1L), name, data, env)
  waves <- arguments[["waves"]]
  has_waves <- !tryCatch(is.null(eval(waves, data, env)), error = function(e) FALSE)
  c(
    if (is.null(strata)) list(id = value_of(arguments[["id"]], "id")),
    if (has_waves) list(waves = value_of(waves, "waves")),
    setNames(lapply(strata, value_of, "strata()"), sprintf("strata %d", seq_along(strata)))
  )
}

group_value <- function(variable, label, name, data, env, is_slope = FALSE) {
  x <- with_input_errors(
    eval(variable, data, env), paste(ticked(label), "in", ticked(name), "could not be evaluated")
  )
  if (is_slope && !is.null(dim(x))) {
    abort_input(
      slope_name(label), " is a matrix. Give each column on its own, as in `firm[year, year^2]`; ",
      "they need no centring."
    )
  }
  if (NCOL(x) != 1L || !typeof(x) %in% c("logical", "integer", "double", "character")) {
    abort_input(
      ticked(label), " in ", ticked(name), " must be a vector of groups, such as a factor."
    )
  }
  if (inherits(x, "integer64")) as_distinct_values(x) else x
}

# Doubles would merge identifiers beyond 2^53, and factor() merges those of over 15 digits.
as_distinct_values <- function(x, limit = 2^53) {
  values <- without_integer64(x)
  if (!any(abs(values) >= limit, na.rm = TRUE)) {
    return(values)
  }
  need_package("bit64", "Grouping by 64-bit integers")
  as.character(x)
}

# The names in a formula, but for those inside its variables.
operators_of <- function(x) {
  name <- if (is.call(x)) function_name(x) else as.character(x)
  inner <- if (is.call(x) && name %in% c("~", "+", "-", ":", "*", "/", "(")) as.list(x)[-1L]
  c(name, unlist(lapply(inner, operators_of)))
}

check_group_variable <- function(x, what, row_names, remedy) {
  if (has_own_missing(x)) x <- plain_values(x)
  if (anyNA(x) && (!is.factor(x) || anyNA(unclass(x)))) {
    check_rows(is.na(x), x, what, row_names, remedy)
  }
}

# `codes` numbers the distinct rows of some vectors from 1, in their order; `first` has the first
# row of each. None may be NA.
group_codes <- function(columns) {
  is_pair <- length(columns) == 2L && !any(vapply(columns, is.character, NA))
  found <- if (is_pair) dense_codes(columns[[2L]], columns[[1L]])
  found %||% Reduce(x = lapply(columns, value_codes), function(outer, inner) {
    dense_codes(inner$codes, outer$codes) %||% sorted_pair_codes(outer$codes, inner$codes)
  })
}

# For codes that have too many possible pairs for a table.
sorted_pair_codes <- function(outer, inner) {
  rows <- order(unclass(outer), unclass(inner), method = "radix")
  is_new <- function(x) x[-1L] != x[-length(x)]
  starts <- c(TRUE, is_new(.subset(outer, rows)) | is_new(.subset(inner, rows)))
  list(codes = replace(rows, rows, cumsum(starts)), first = rows[starts])
}

# Text is in the order of its bytes, which is quick and the same in every locale.
value_codes <- function(x) {
  if (is.character(x)) {
    found <- distinct_strings(x)
    values <- enc2utf8(found$values)
    return(dense_codes(match(values, sort(unique(values), method = "radix"))[found$places]))
  }
  dense_codes(x) %||% dense_codes(match(c(unclass(x)), sort(unique(c(unclass(x))))))
}

# For each row of `new`, the row of `known` that equals it, or NA. Both are lists of vectors.
match_groups <- function(new, known) {
  count <- length(known[[1L]])
  keys <- Map(new, known, f = function(x, values) {
    is_text <- function(x) is.factor(x) || is.character(x)
    # A number is compared as a number, since 1e5 and 100000L are not written alike.
    plain <- function(own, other) {
      if (!is_text(own)) {
        return(c(unclass(own)))
      }
      if (inherits(other, "Date")) {
        return(c(unclass(as.Date(as.character(own), optional = TRUE))))
      }
      if (is.numeric(other)) suppressWarnings(as.double(as.character(own))) else as.character(own)
    }
    both <- c(plain(values, x), plain(x, values))
    match(both, both[seq_len(count)], count + 1L, incomparables = if (is.numeric(both)) NA)
  })
  codes <- group_codes(keys)$codes
  match(codes[-seq_len(count)], codes[seq_len(count)])
}

# `argument` is "vcov" or "folds".
check_groups_given <- function(columns, argument, row_names) {
  kind <- if (argument == "vcov") "cluster" else "fold"
  for (name in names(columns)) {
    check_group_variable(
      columns[[name]], paste("The", kind, "variable", ticked(name)), row_names,
      paste0("Every row needs a ", kind, ": fill it in, or leave that row out.")
    )
  }
}

# The number of clusters, excluding those that have only `zero_weight` rows. As in sandwich, a
# factor's unused levels count.
cluster_count <- function(groups, zero_weight) {
  sizes <- tabulate(groups, if (is.factor(groups)) nlevels(groups) else max(groups))
  sum(sizes > tabulate(.subset(groups, zero_weight), length(sizes)) | sizes == 0L)
}

check_cluster_count <- function(count, label) {
  if (count < 2L) {
    abort_input(
      "The rows that are fitted are all in one cluster of ", ticked(label), ", which gives no ",
      "covariance. Cluster by a finer variable, or use `vcov = \"HC0\"`."
    )
  }
}
