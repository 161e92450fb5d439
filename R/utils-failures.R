# For a worker, Spark or a stored file that has failed, through no fault of the model.
abort_failure <- function(..., class = NULL) {
  stop(new_condition(c(class, "fastirls_failure", "fastirls_input", "error"), paste0(...)))
}

# The value of one fit among several, or otherwise(error) if its input is bad. A failure says
# nothing of that fit, so it stops them all.
try_fit <- function(code, otherwise = function(error) NULL) {
  tryCatch(code, fastirls_input = function(error) {
    if (inherits(error, "fastirls_failure")) stop(error) else otherwise(error)
  })
}
