new_condition <- function(classes, message, ...) {
  structure(class = c(classes, "condition"), list(message = message, call = NULL, ...))
}

abort_input <- function(...) stop(new_condition(c("fastirls_input", "error"), paste0(...)))

abort_limit <- function(...) stop(new_condition(c("fastirls_limit", "error"), paste0(...)))

warn <- function(class, ...) warning(new_condition(c(class, "warning"), paste0(...)))

is_own_error <- function(condition) inherits(condition, c("fastirls_input", "fastirls_limit"))

# Evaluates `code`, and gives any error from other code a context and the class of bad input.
with_input_errors <- function(code, context, remedy = "") {
  withCallingHandlers(code, error = function(e) {
    if (!is_own_error(e)) {
      abort_input(context, ": ", sub("[.\n]*$", ".", conditionMessage(e)), remedy)
    }
  })
}

ticked <- function(names) paste0("`", names, "`", collapse = ", ")

with_commas <- function(x) format(x, big.mark = ",", scientific = FALSE, trim = TRUE)

# The row as the user knows it: by its name, which for most data is its original number.
row_label <- function(index, row_names) {
  name <- if (is.null(row_names)) index else row_names[[index]]
  if (grepl("^[0-9]+$", name)) paste("row", name) else paste0("row \"", name, "\"")
}

# Stops at the first row where `bad` holds, if there is one. `values` may be a matrix.
check_rows <- function(bad, values, what, row_names, remedy) {
  cells <- which(bad)
  if (length(cells) == 0L) {
    return(invisible())
  }
  rows <- (cells - 1) %% NROW(values) + 1
  value <- unclass(values)[[cells[which.min(rows)]]]
  abort_input(what, " is ", format(value), " in ", row_label(min(rows), row_names), ". ", remedy)
}

# `used` is from rows_with_weight().
check_finite <- function(values, what, row_names, used = NULL) {
  if (summarise_values(values, length(values))[["finite"]] == 0) {
    values <- used_rows(values, used)
    check_rows(
      !is.finite(unclass(values)), values, what, used_row_names(row_names, used),
      "Every value must be finite: correct that row, or leave it out."
    )
  }
}

is_number <- function(x) is.numeric(x) && length(x) == 1L && is.finite(x)

is_count <- function(x) is_number(x) && x >= 1 && x == floor(x) && x <= .Machine$integer.max

is_string <- function(x) is.character(x) && length(x) == 1L && !is.na(x)

check_argument <- function(ok, name, expected) {
  if (is.na(ok) || !ok) abort_input("`", name, "` must be ", expected, ".")
}

check_flag <- function(x, name) {
  if (!(is.logical(x) || is.numeric(x)) || length(x) != 1L || is.na(x)) {
    check_argument(FALSE, name, "TRUE or FALSE")
  }
  as.logical(x)
}

# Like match.arg(), with a classed error.
check_choice <- function(x, choices, name) {
  if (is.null(x) || identical(x, choices)) {
    return(choices[[1L]])
  }
  found <- if (is_string(x)) pmatch(x, choices) else NA
  check_argument(!is.na(found), name, paste("one of", toString(dQuote(choices, FALSE))))
  choices[[found]]
}

# warn_unused(...)(what, known) warns of the arguments in a method's `...` that are not `known`. It
# takes two calls so that no name in `...` can be taken for one of its own. Other packages pass
# their arguments down to any method in case it knows them, so only a user's own call is warned of.
warn_unused <- function(...) {
  if (...length() == 0L) {
    return(ignore_arguments)
  }
  given <- names(match.call(expand.dots = FALSE)$...) %||% character(...length())
  caller <- baseenv()
  for (generation in 2:20) {
    if (environmentName(caller) %in% forwarding_packages) caller <- topenv(parent.frame(generation))
  }
  function(what, known = NULL) {
    unused <- given[is.na(pmatch(given, known))]
    if (length(unused) > 0L && (!isNamespace(caller) || environmentName(caller) == "fastirls")) {
      warning(
        what, " does not use ",
        toString(ifelse(nzchar(unused), paste0("`", unused, "`"), "an argument without a name")),
        ". Check the spelling, or leave it out.",
        call. = FALSE
      )
    }
  }
}

# These pass on only their caller's arguments, as lapply() and coeftest() do.
forwarding_packages <- c("base", "parallel", "purrr", "lmtest")

ignore_arguments <- function(...) NULL

abort_no_rows <- function(...) {
  stop(new_condition(c("fastirls_no_rows", "fastirls_input", "error"), paste0(...)))
}

tell_wald <- function(reason) {
  text <- paste0("These are Wald limits: ", reason, ".\n")
  message(new_condition(c("fastirls_wald", "message"), text))
}
