# The model frame: stats::model.frame's result, without its copies.

# The arguments of a call that are evaluated in the data, in the order of the frame's columns.
frame_extras <- function(arguments) {
  arguments[match(c("subset", "weights", "etastart", "mustart", "offset"), names(arguments), 0L)]
}

without_integer64 <- function(x) {
  if (!inherits(x, "integer64")) {
    return(x)
  }
  values <- integer64_values(x)
  kept <- attributes(x)
  attributes(values) <- kept[names(kept) %in% c("names", "dim", "dimnames")]
  values
}

is_integer64 <- function(columns) column_kinds(columns) == "integer64"

# Makes 64-bit integers doubles before the formula computes with them, since functions that do not
# know them read their bits, and those that do round their results.
with_doubles <- function(data, variables, env) {
  present <- if (is.list(data)) names(data)
  elsewhere <- variables[!variables %in% present & nzchar(variables)]
  scope <- if (is.environment(data)) data else env
  outside <- if (length(elsewhere) > 0L) {
    found <- lapply(elsewhere, function(name) tryCatch(get0(name, scope), error = function(e) NULL))
    setNames(found, elsewhere)[is_integer64(found)]
  }
  if (length(outside) > 0L) {
    scope <- list2env(lapply(outside, without_integer64), parent = scope)
    if (is.environment(data)) data <- scope else env <- scope
  }
  wide <- if (is.list(data)) which(is_integer64(data))
  if (length(wide) > 0L) {
    if (is.data.frame(data)) data <- as.data.frame(data)
    for (j in wide) data[[j]] <- without_integer64(data[[j]])
  }
  list(data = data, env = env)
}

simple_kinds <- c("numeric", "factor", "ordered", "character", "logical")

# The frame of terms whose variables are all simple columns of a data frame, or NULL. For a small
# fit, stats::model.frame would take longer than all the rest.
plain_frame <- function(terms, data) {
  variables <- attr(terms, "variables")
  names <- all.names(variables)[-1L]
  if (length(names) != length(variables) - 1L) {
    return(NULL)
  }
  columns <- .subset(data, names)
  kinds <- column_kinds(columns)
  rows <- .row_names_info(data, 2L)
  if (length(names) == 0L || !all(kinds %in% simple_kinds & lengths(columns, FALSE) == rows)) {
    return(NULL)
  }
  names(kinds) <- names
  attr(terms, "predvars") <- variables
  attr(terms, "dataClasses") <- kinds # nolint: object_name_linter.
  attributes(columns) <- list(
    names = names, terms = terms, row.names = .row_names_info(data, 0L), class = "data.frame"
  )
  columns
}

# The same for a long sum, of which only the other variables and the `extras` are evaluated.
long_frame <- function(terms, data, extras) {
  variables <- term_variables(terms)
  names <- plain_names(variables)
  columns <- .subset(data, match(names, names(data), incomparables = NA))
  kinds <- column_kinds(columns)
  is_simple <- kinds %in% simple_kinds & lengths(columns, FALSE) == nrow(data)
  if (!any(is_simple)) {
    return(NULL)
  }
  # The first gives the frame its row names, and a simple one the length that all must have.
  others <- sort(union(c(1L, which.max(is_simple)), which(!is_simple)))
  short <- `attr<-`(terms, "variables", as.call(c(quote(list), variables[others])))
  # The last column tells which rows are in the subset.
  frame <- general_frame(short, data, c(extras, list(rows = seq_len(nrow(data)))))
  if (!is.null(extras[["subset"]])) {
    columns[is_simple] <- lapply(columns[is_simple], `[`, .subset2(frame, "(rows)"))
  }
  frame <- without_last_column(frame)
  found <- attr(frame, "terms")
  places <- c(others, length(variables) + seq_len(length(frame) - length(others)))
  columns[places] <- frame
  names[places] <- names(frame)
  kinds[places] <- attr(found, "dataClasses")
  variables[others] <- as.list(attr(found, "predvars"))[-1L]
  attr(terms, "predvars") <- as.call(c(quote(list), variables))
  attr(terms, "dataClasses") <- setNames(kinds, names) # nolint: object_name_linter.
  `attributes<-`(columns, replace(attributes(frame), c("names", "terms"), list(names, terms)))
}

# In `y ~ .`, the dot leaves out variables that have another job, such as the absorbed ones.
dot_without <- function(formula, data, variables) {
  has_names <- is.list(data) && !is_source(data)
  if (length(variables) == 0L || !has_names || !"." %in% all.vars(formula)) {
    return(formula)
  }
  others <- setdiff(names(data), variables)
  # terms() warns in vain if the formula itself names one of those that are left out.
  formula(suppressWarnings(formula_terms(formula, list2DF(Map(function(name) NA, others)))))
}

# As stats::model.frame with no action on NA. `extras` are unevaluated, and named as in glm().
evaluate_frame <- function(formula, data, extras) {
  if (is.null(extras[["subset"]])) check_dotted_factors(formula, data)
  frame <- NULL
  is_wide <- length(data) > long_sum
  if ((is_wide || length(extras) == 0L) && is.data.frame(data) && !inherits(formula, "terms")) {
    formula <- formula_terms(formula, data)
    if (length(extras) == 0L) frame <- plain_frame(formula, data)
    if (is.null(frame) && length(attr(formula, "order")) > long_sum) {
      frame <- long_frame(formula, data, extras)
    }
  }
  frame %||% general_frame(formula, data, extras)
}

general_frame <- function(formula, data, extras) {
  check_formula_width(formula, data)
  env <- environment(formula) %||% globalenv()
  variables <- names_in(c(formula, extras))
  scope <- with_doubles(data, variables[variables != "."], env)
  if (!identical(scope$env, env)) environment(formula) <- scope$env
  call <- as.call(c(
    quote(stats::model.frame),
    list(formula = quote(formula), data = quote(data), na.action = NULL), extras
  ))
  frame <- with_input_errors(
    eval(call, list(formula = formula, data = scope$data), baseenv()),
    "The model's variables could not be evaluated",
    " Each must exist, and be a vector or a matrix with one row for each row of the data."
  )
  if (!identical(scope$env, env)) environment(attr(frame, "terms")) <- env
  kinds <- column_kinds(frame)
  for (j in which(kinds == "integer64")) frame[[j]] <- without_integer64(frame[[j]])
  for (j in which(kinds == "invalid")) {
    abort_input(
      "The variable ", ticked(names(frame)[[j]]), " is of type ", typeof(frame[[j]]),
      ". Convert it to numbers or a factor."
    )
  }
  frame
}

as_model_formula <- function(formula, env) {
  if (inherits(formula, "formula")) {
    return(formula)
  }
  remedy <- " Give one such as `y ~ x`."
  with_input_errors(as.formula(formula, env), "`formula` is not a formula", remedy)
}

# `call` is a matched call of fastglm(), evaluated in `env`; `data` is already evaluated.
model_frame <- function(...) scanned_frame(...)$frame

# The `frame`; the `checksums` of its variables before any row was omitted; and which of its columns
# are `borrowed`, so that they may still be the data's own vectors. Values `beside`, one
# for each row of the data, come back for the frame's rows, and their NA omit none.
scanned_frame <- function(call, formula, data, env, threads, beside = NULL) {
  arguments <- as.vector(call, "list")
  if (inherits(formula, "data.frame") && is.null(arguments[["data"]])) data <- formula
  data <- without_arrow_table(data)
  if (is_source(data) || inherits(data, arrow_streams)) {
    abort_input("A source has no model frame in memory. Leave out `method`.")
  }
  formula <- as_model_formula(formula, env)
  numbers <- if (!is.null(beside)) list(clusters = seq_along(beside[[1L]]))
  variables <- evaluate_frame(formula, data, c(
    frame_extras(arguments), absorb_extras(arguments[["absorb"]], data, environment(formula)),
    group_extras(arguments, data, environment(formula)),
    numbers
  ))
  # To scan or compare the rows' numbers would write them all out.
  has_all_rows <- !is.null(beside) && is.null(arguments[["subset"]])
  scan <- scan_frame(if (has_all_rows) without_last_column(variables) else variables, threads)
  action <- find_na_action(arguments, data, env)
  frame <- apply_na_action(variables, action, threads, scan$incomplete, scan$checksums)
  frame <- drop_unused_levels(frame)
  if (!is.null(beside)) {
    rows <- .subset2(frame, "(clusters)")
    if (!identical(rows, numbers$clusters)) beside <- lapply(beside, `[`, rows)
    frame <- without_last_column(frame)
    scan$checksums <- utils::head(scan$checksums, length(frame))
  }
  borrowed <- shared_elements(variables, frame)
  if (changes_by_reference(data)) {
    frame <- with_own_columns(frame, borrowed, threads)
    borrowed <- shared_elements(variables, frame)
  }
  list(frame = frame, checksums = scan$checksums, borrowed = borrowed, beside = beside)
}

without_last_column <- function(frame) {
  terms <- attr(frame, "terms")
  frame[[length(frame)]] <- NULL
  classes <- utils::head(attr(terms, "dataClasses"), -1L)
  attr(frame, "terms") <- structure(terms, dataClasses = classes)
  frame
}

drop_unused_levels <- function(frame) {
  kinds <- column_kinds(frame)
  # The waves' unused levels are gaps in time.
  is_dropped <- (kinds == "factor" | kinds == "ordered") & attr(frame, "names") != "(waves)"
  for (j in seq_along(kinds)[is_dropped]) {
    x <- .subset2(frame, j)
    present <- levels_present(x, nlevels(x))
    if (all(present)) next
    if (summarise_values(x, length(x))[["low"]] < 1) {
      abort_input(
        "The factor ", ticked(names(frame)[[j]]), " has invalid codes. Make it again with factor()."
      )
    }
    if (!is.null(attr(x, "contrasts"))) {
      warning(
        "contrasts dropped from factor ", names(frame)[[j]], " due to missing levels", call. = FALSE
      )
    }
    frame[[j]] <- recode_factor(x, cumsum(present), levels(x)[present], is.ordered(x))
  }
  frame
}

# A factor with these levels, whose codes are map[codes].
recode_factor <- function(codes, map, levels, ordered = FALSE) {
  structure(map[codes], levels = levels, class = c(if (ordered) "ordered", "factor"))
}

frame_row_names <- function(frame) as.character(attr(frame, "row.names"))

check_has_response <- function(terms) {
  if (attr(terms, "response") == 0L) {
    abort_input("The formula has no response. Write it as `y ~ x`.")
  }
}

# The response as the data have it, before any row or level was dropped; or NULL.
given_response <- function(terms, data) {
  response <- attr(terms, "variables")[[2L]]
  column <- if (is.name(response) && is.list(data)) .subset2(data, as.character(response))
  column %||% try_on(response, data, environment(terms))
}

# The response and what goes with it, for prepare_response().
frame_response <- function(frame) {
  check_has_response(attr(frame, "terms"))
  list(
    y = .subset2(frame, 1L), weights = .subset2(frame, "(weights)"), offset = frame_offset(frame),
    etastart = .subset2(frame, "(etastart)"), mustart = .subset2(frame, "(mustart)")
  )
}

frame_offset <- function(frame) {
  total <- NULL
  in_formula <- .subset(frame, attr(attr(frame, "terms"), "offset"))
  for (part in c(list(.subset2(frame, "(offset)")), in_formula)) {
    if (is.null(part)) next
    part <- plain_numbers(part, "The offset", .row_names_info(frame, 2L))
    total <- if (is.null(total)) part else total + part
  }
  if (!is.null(names(total))) unname(total) else total
}

# A setup from model_setup(), completed now that the data's columns are known.
settled <- function(setup, data) {
  absorbed <- all.vars(setup$call[["absorb"]])
  if (length(absorbed) > 0L) {
    setup$formula <- dot_without(as_model_formula(setup$formula, setup$env), data, absorbed)
  }
  if (is.null(setup$settle)) setup else setup$settle(setup, data)
}
