# From the argument of fastglm_many() that varies to the members of R/fit-members.R.

# Checks what varies, and has the rows' numbers go beside the frame as the last of its `groups`.
settle_members <- function(setup, data) {
  kind <- setup$kind
  formula <- as_model_formula(setup$formula, setup$env)
  data <- setup$data <- without_arrow_table(data)
  if (kind == "by") {
    formula <- dot_without(formula, data, all.vars(setup$varied))
    setup$varied <- group_values(setup$varied, "by", data, environment(formula) %||% setup$env)
    heights <- lengths(setup$varied)
  } else {
    if (kind == "replicates" && is_column_names(setup$varied)) {
      formula <- dot_without(formula, data, setup$varied)
      absent <- setdiff(setup$varied, names(data))
      check_argument(length(absent) == 0L, kind, paste("columns of `data`, unlike", ticked(absent)))
      setup$varied <- list2DF(lapply(setNames(nm = setup$varied), function(name) data[[name]]))
    }
    setup$varied <- member_matrix(setup$varied, kind)
    heights <- nrow(setup$varied)
  }
  rows <- data_height(formula, data) %||% heights[[1L]]
  if (any(heights != rows)) {
    abort_input(
      ticked(kind), " has ", with_commas(heights[heights != rows][[1L]]), " rows but the data ",
      "have ", with_commas(rows), ". Give one for each row, even those that are left out."
    )
  }
  setup$original <- list(data = data, env = environment(formula) %||% setup$env)
  if (kind == "responses") {
    check_argument(length(formula) == 2L, "formula", "one-sided with `responses`, as in `~ x`")
    formula <- as.formula(call("~", quote(.response), formula[[2L]]), setup$original$env)
    scope <- with_variables(formula, data, list(.response = rep(1, rows)))
    formula <- scope$formula
    setup$data <- scope$data
  }
  setup$formula <- formula
  setup$groups <- c(setup$groups, list(.row = seq_len(rows)))
  setup
}

data_height <- function(formula, data) {
  if (is.data.frame(data)) {
    return(nrow(data))
  }
  first <- if (length(formula) == 3L) formula[[2L]] else as.name(c(all.vars(formula), ".")[[1L]])
  values <- try_on(first, data, environment(formula))
  if (!is.null(values)) NROW(values)
}

member_matrix <- function(x, name) {
  is_numbers <- function(x) is.numeric(x) || is.logical(x)
  ok <- if (is.data.frame(x)) all(vapply(x, is_numbers, NA)) else is_numbers(x)
  ok <- (ok || inherits(x, "Matrix")) && length(dim(x)) <= 2L && NCOL(x) > 0L
  check_argument(ok, name, "a numeric matrix with a column for each fit")
  as_design_matrix(x)
}

# A `formula` and `data` in which these values are found too.
with_variables <- function(formula, data, values) {
  scope <- list2env(values, parent = if (is.environment(data)) data else environment(formula))
  environment(formula) <- scope
  if (is.list(data) && any(names(values) %in% names(data))) data[names(values)] <- NULL
  list(formula = formula, data = if (is.environment(data)) scope else data)
}

# The rows of the data that the frame has, or NULL if it has them all in their order.
frame_rows <- function(model) {
  rows <- model$clusters[[length(model$clusters)]]
  if (!identical(rows, model$groups[[length(model$groups)]])) rows
}

column_members <- function(model) {
  values <- model$varied
  list(
    kind = model$kind, count = ncol(values), values = values, rows = frame_rows(model),
    names = colnames(values) %||% as.character(seq_len(ncol(values)))
  )
}

# A group that is in the subset has a fit, even if all its rows are incomplete. `values` has the
# codes of all the rows of the data.
group_members <- function(model) {
  columns <- model$varied
  height <- length(columns[[1L]])
  is_missing <- function(x) is.na(if (has_own_missing(x)) plain_values(x) else x)
  has_missing <- function(x) anyNA(if (is.factor(x)) bare_codes(x) else x)
  rows <- frame_rows(model)
  chosen <- NULL
  if (!is.null(model$call[["subset"]]) || any(vapply(columns, has_missing, NA))) {
    chosen <- seq_len(height)
    subset <- eval(model$call[["subset"]], model$data, environment(model$formula))
    if (is.character(subset)) names(chosen) <- row.names(model$data)
    if (!is.null(subset)) chosen <- sort(union(chosen[subset], rows))
    chosen <- setdiff(chosen, which(Reduce(`|`, lapply(columns, is_missing))))
    if (length(chosen) == 0L) abort_input("`by` is NA in all the rows used. Fill it in.")
    columns <- lapply(columns, `[`, chosen)
  }
  found <- group_codes(columns)
  codes <- bare_codes(found$codes)
  if (!is.null(chosen)) codes <- replace(rep(NA_integer_, height), chosen, codes)
  list(
    kind = "by", count = length(found$first), codes = used_rows(codes, rows), values = codes,
    names = group_names(lapply(columns, `[`, found$first))
  )
}

# Unlike as.integer(), this makes no copy.
bare_codes <- function(x) `attributes<-`(x, NULL)

group_names <- function(keys) {
  do.call(paste, c(lapply(unname(keys), function(x) in_full(as.character(x))), sep = ":"))
}
