# Copies of environments that hold only what some code uses, for saving or for sending to a worker.

# The names that code, or a function, may take from outside: as `functions` and as `variables`. A
# name is its own only after an assignment that is sure to have run. A string may name a function.
free_names <- function(code, known = character()) {
  functions <- variables <- character()
  visit <- function(x, own) {
    if (is.name(x)) {
      variables <<- c(variables, setdiff(sub("^[.][.][0-9]+$", "...", as.character(x)), c(own, "")))
    }
    if (is_string(x) && nchar(x, "bytes") %in% 1:256) functions <<- c(functions, x)
    if (!is.call(x)) {
      return()
    }
    name <- if (is.name(x[[1L]])) as.character(x[[1L]]) else ""
    if (nzchar(name)) functions <<- c(functions, name) else visit(x[[1L]], own)
    parts <- as.list(x)[-1L]
    if (name %in% c("get", "get0", "exists", "mget", "as.name", "as.symbol")) {
      parts <- c(parts, lapply(Filter(function(x) is_string(x) && nzchar(x), parts), as.name))
    }
    if (name == "function") own <- c(own, names(parts[[1L]]))
    if (name == "for") own <- c(own, setdiff(all.vars(parts[[1L]]), all.vars(parts[[2L]])))
    if (name %in% c("<-", "=", "<<-")) functions <<- c(functions, paste0(all.names(x[[2L]]), "<-"))
    parts <- switch(name,
      `::` = , `:::` = NULL,
      `$` = , `@` = parts[1L],
      `function` = c(as.list(parts[[1L]]), parts[2L]),
      if (length(assigned_name(x)) > 0L) parts[2L] else parts
    )
    for (k in seq_along(parts)) {
      visit(parts[[k]], own)
      if (name == "{") own <- c(own, assigned_name(parts[[k]]))
    }
  }
  visit(if (is.function(code)) call("function", formals(code), body(code)) else code, known)
  list(functions = unique(functions), variables = unique(variables))
}

assigned_name <- function(x) {
  if ((is_call_to(x, "<-") || is_call_to(x, "=")) && is.name(x[[2L]])) as.character(x[[2L]])
}

# Whether another process has this environment too. Without `portable`, the global environment and
# the attached packages count as shared, as they do for any saved model.
is_shared <- function(env, portable) {
  is.null(env) || isNamespace(env) || identical(env, baseenv()) || identical(env, emptyenv()) ||
    (!portable && identical(env, topenv(env, NULL)))
}

# A value for which is_data(name, value) holds leaves NULL behind, so that nothing further out is
# found in its place. The copy lists those names as `dropped`.
pruned_environment <- function(env, used, is_data = NULL, portable = FALSE, depth = 0L) {
  kept <- list()
  dropped <- NULL
  while (!is_shared(env, portable)) {
    for (name in setdiff(intersect(unlist(used), names(env)), names(kept))) {
      value <- enclosed_value(name, env)
      if (is.function(value)) {
        kept[[name]] <- pruned_function(value, portable, depth)
      } else if (name %in% used$variables) {
        if (!is.null(is_data) && is_data(name, value)) dropped <- c(dropped, name)
        kept[name] <- list(if (!name %in% dropped) value)
      }
    }
    env <- parent.env(env)
  }
  if (portable && identical(env, baseenv())) env <- globalenv()
  if (length(kept) == 0L && !portable) {
    return(env)
  }
  structure(list2env(kept[names(kept) != "..."], with_dots(kept[["..."]], env)), dropped = dropped)
}

# NULL if it has none. That of `...` is a list.
enclosed_value <- function(name, env) {
  code <- if (name == "...") quote(list(...)) else as.name(name)
  tryCatch(eval(code, env), error = function(e) NULL)
}

# A new environment, with these values as its `...` if there are any.
with_dots <- function(values, parent) {
  if (is.null(values)) {
    return(new.env(parent = parent))
  }
  frame <- function(...) {
    list(...)
    environment()
  }
  `parent.env<-`(do.call(frame, values, quote = TRUE), parent)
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

# Called by its own name, `environment<-` would change its argument in place.
with_environment <- function(x, env) {
  environment(x) <- env
  x
}
