# What the data are, and how their columns are kept.

arrow_streams <- c(
  "Dataset", "arrow_dplyr_query", "Scanner", "RecordBatchReader", "nanoarrow_array_stream",
  "DBIResultArrow"
)

# An Arrow table is in memory already.
without_arrow_table <- function(x) if (inherits(x, "ArrowTabular")) as.data.frame(x) else x

is_source <- function(x) inherits(x, "fastirls_source")

# Variables from an environment or a list may be columns of a data.table too.
changes_by_reference <- function(data) {
  if (is.data.frame(data)) inherits(data, "data.table") else isNamespaceLoaded("data.table")
}

# A matrix is never a column of a data.table, and stays as it is.
with_own_columns <- function(frame, positions, threads) {
  columns <- unclass(frame)
  for (j in positions) {
    if (is.null(dim(columns[[j]]))) columns[[j]] <- own_copy(columns[[j]], threads)
  }
  structure(columns, class = class(frame))
}

time_unit <- function(x) {
  if (inherits(x, "difftime")) units(x) else intersect(c("Date", "POSIXct"), class(x))[1L]
}

# The meaning of the numbers in date and time variables, which new data must share.
time_units <- function(frame, terms) {
  other <- attr(terms, "dataClasses") == "other"
  if (any(other)) {
    units <- vapply(.subset(frame, which(other)), time_unit, "")
    units[!is.na(units)]
  }
}

# If it `allows_new` levels, their rows have no code, and are listed in the attribute "new_rows".
with_fitted_levels <- function(x, levels, name, frame, allows_new = FALSE) {
  if (is.character(x)) {
    found <- distinct_strings(x)
    x <- recode_factor(found$places, seq_along(found$values), found$values)
  }
  if (!is.factor(x)) {
    abort_input(
      ticked(name), " was a factor in the fit, but is ", class(x)[[1L]],
      " in `newdata`. Make it one."
    )
  }
  if (identical(levels(x), levels) && !anyNA(levels)) {
    return(x)
  }
  map <- match(levels(x), levels)
  # factor() calls the double 100000 "1e+05", and the integer "100000".
  if (anyNA(map)) map[is.na(map)] <- match(in_full(levels(x)[is.na(map)]), in_full(levels))
  unseen <- is.na(map) & !is.na(levels(x)) & levels_present(x, nlevels(x))
  if (any(unseen) && !allows_new) {
    row <- which(unseen[x])[[1L]]
    abort_input(
      "factor ", name, " has new level ", levels(x)[x[row]], " in ",
      row_label(row, attr(frame, "row.names")),
      " of `newdata`. Use one of the fitted levels: ", toString(levels, width = 200), ". Or ",
      "give predict() `new_levels`."
    )
  }
  codes <- map[x]
  if (anyNA(levels)) codes[is.na(codes)] <- which(is.na(levels))
  new_rows <- if (any(unseen)) which(unseen[x])
  if (any(unseen)) codes[new_rows] <- NA
  structure(recode_factor(codes, seq_along(levels), levels), new_rows = new_rows)
}

in_full <- function(labels) {
  is_short <- grepl("^-?[1-9]([.][0-9]+)?e[+](0[5-9]|1[0-4])$", labels, perl = TRUE)
  replace(labels, is_short, sprintf("%.0f", as.double(labels[is_short])))
}

# Text is coded by the fit's own levels, since another locale may sort it differently.
with_fitted_text <- function(frame, xlevels) {
  for (name in intersect(names(xlevels), names(frame)[column_kinds(frame) == "character"])) {
    frame[[name]] <- with_fitted_levels(frame[[name]], xlevels[[name]], name, frame)
  }
  frame
}

# The column types that a text file does not show: 01 may be text, and 100000 may be a double, which
# factor() labels 1e+05.
column_types <- function(columns, terms, absorb = NULL) {
  used <- names_in(c(terms, absorb))
  used <- used[used %in% names(columns)]
  columns <- .subset(columns, used)
  kinds <- column_kinds(columns)
  is_text <- kinds %in% c("character", "factor", "ordered")
  is_number <- vapply(columns, is.double, NA) & !vapply(columns, is.object, NA)
  types <- setNames(c("number", "text")[1L + is_text], used)[is_text | is_number]
  if (length(types) > 0L) types
}
