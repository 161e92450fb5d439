# Looking at expressions and terms.

is_call_to <- function(x, name) is.call(x) && identical(x[[1L]], as.name(name))

function_name <- function(call) {
  head <- call[[1L]]
  if (is.call(head) && deparse1(head[[1L]]) %in% c("::", ":::")) head <- head[[3L]]
  deparse1(head)
}

# all.vars(), whose own search for repeats is slow among thousands.
variable_names <- function(code) {
  names <- all.vars(code, unique = FALSE)
  names[match(names, names) == seq_along(names)]
}

names_in <- function(expressions) variable_names(as.call(c(quote(list), expressions)))

# The name of each expression that is one, and NA for the others. as.character() would deparse them.
plain_names <- function(expressions) {
  is_name <- vapply(expressions, is.name, NA, USE.NAMES = FALSE)
  names <- all.names(as.call(c(quote(list), expressions[is_name])))[-1L]
  replace(rep(NA_character_, length(is_name)), is_name, names)
}

with_right_side <- function(formula, right) {
  formula <- formula(formula)
  formula[[length(formula)]] <- right
  formula
}

term_variables <- function(terms) as.list(attr(terms, "variables"))[-1L]

# NULL if the expression cannot be evaluated on these rows, which proves nothing.
try_on <- function(expression, data, env) {
  tryCatch(suppressWarnings(eval(expression, data, env)), error = function(e) NULL)
}
