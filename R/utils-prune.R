# Copies of environments that hold only what some code uses, for saving or for sending to a worker.

# all.vars() passes over a call that gives a function, as in ecdf(sample)(x).
variables_in <- function(code) {
  in_heads <- function(x) {
    if (is.call(x)) {
      gives_function <- is.call(x[[1L]]) && !function_name(x[[1L]]) %in% c("::", ":::")
      c(if (gives_function) variables_in(x[[1L]]), unlist(lapply(as.list(x)[-1L], in_heads)))
    }
  }
  union(all.vars(code), in_heads(code))
}

# The names that code takes from outside, as functions and as variables.
free_names <- function(code, known = character()) {
  if (is.function(code) && requireNamespace("codetools", quietly = TRUE)) {
    return(suppressWarnings(codetools::findGlobals(code, merge = FALSE)))
  }
  if (is.function(code)) {
    return(free_names(as.call(c(quote(list), body(code), formals(code))), names(formals(code))))
  }
  variables <- setdiff(variables_in(code), known)
  list(functions = setdiff(all.names(code), variables), variables = variables)
}

# Whether another process has this environment too. Without `portable`, the global environment and
# the attached packages count as shared, as they do for any saved model.
is_shared <- function(env, portable) {
  is.null(env) || isNamespace(env) || identical(env, baseenv()) || identical(env, emptyenv()) ||
    (!portable && identical(env, topenv(env, NULL)))
}

# A value for which is_data(name, value) holds leaves NULL behind, so that nothing further out is
# found in its place.
pruned_environment <- function(env, used, is_data = NULL, portable = FALSE, depth = 0L) {
  kept <- list()
  while (!is_shared(env, portable)) {
    for (name in setdiff(intersect(unlist(used), names(env)), c(names(kept), "..."))) {
      value <- tryCatch(env[[name]], error = function(e) NULL)
      if (is.function(value)) {
        kept[[name]] <- pruned_function(value, portable, depth)
      } else if (name %in% used$variables) {
        kept[name] <- list(if (is.null(is_data) || !is_data(name, value)) value)
      }
    }
    env <- parent.env(env)
  }
  if (portable && identical(env, baseenv())) env <- globalenv()
  if (length(kept) == 0L && !portable) env else list2env(kept, parent = env)
}

# What a function encloses is part of it, however large. The depth ends recursive definitions.
pruned_function <- function(f, portable = FALSE, depth = 0L) {
  if (!is.function(f) || is_shared(environment(f), portable) || depth > 6L) {
    return(f)
  }
  f <- utils::removeSource(f)
  environment(f) <- pruned_environment(environment(f), free_names(f), NULL, portable, depth + 1L)
  f
}
