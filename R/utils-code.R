# Looking at expressions and terms.

is_call_to <- function(x, name) is.call(x) && identical(x[[1L]], as.name(name))

function_name <- function(call) {
  head <- call[[1L]]
  if (is.call(head) && deparse1(head[[1L]]) %in% c("::", ":::")) head <- head[[3L]]
  deparse1(head)
}

names_in <- function(expressions) all.vars(as.call(c(quote(list), expressions)))

term_variables <- function(terms) as.list(attr(terms, "variables"))[-1L]

# NULL if the expression cannot be evaluated on these rows, which proves nothing.
try_on <- function(expression, data, env) {
  tryCatch(suppressWarnings(eval(expression, data, env)), error = function(e) NULL)
}
