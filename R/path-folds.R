# Cross-validation: which fold each row is in, and the curve from the folds' deviances.

# The argument `folds` as a `count`, or as groups that go `beside` the rows. `value()`
# evaluates it as an ordinary argument, and `expression` is how it was written.
find_folds <- function(expression, value, data, env) {
  if (is_source(data)) {
    folds <- tryCatch(value(), error = function(e) list())
    if (length(folds) != 1L && !is.null(folds) || is.function(folds)) {
      formula <- as.formula(
        call("~", if (is.name(expression)) expression else call("I", expression)), env
      )
      return(list(beside = structure(formula, argument = "folds")))
    }
  } else {
    in_data <- is.list(data) && any(all.vars(expression) %in% names(data))
    folds <- with_input_errors(
      if (in_data) eval(expression, data, env) else value(), "`folds` could not be evaluated"
    )
  }
  expected <- "a whole number of at least 2, or a vector with the fold of each row of the data"
  if (length(folds) <= 1L) {
    check_argument(is.null(folds) || (is_count(folds) && folds >= 2), "folds", expected)
    return(list(count = folds, names = all.vars(expression)))
  }
  fits <- is.null(nrow(data)) || length(folds) == nrow(data)
  check_argument(is.atomic(folds) && NCOL(folds) == 1L && fits, "folds", expected)
  list(beside = list(without_integer64(folds)))
}

# The columns that `expression` names and that hold the `folds`, for the dot to leave out. A
# source's values are not known yet.
fold_columns <- function(data, expression, folds = NULL) {
  if (is_call_to(expression, "I")) expression <- expression[[2L]]
  is_folds <- function(name) {
    if (is.null(folds)) {
      return(identical(name, column_behind(expression)))
    }
    x <- data[[name]]
    is.atomic(x) && length(x) == length(folds) && isTRUE(all(as.vector(x) == as.vector(folds)))
  }
  Filter(is_folds, intersect(all.vars(expression), names(data)))
}

without_source_folds <- function(setup, schema) {
  setup$formula <- dot_without(setup$formula, schema, fold_columns(schema, setup$groups[[2L]]))
  setup
}

# A source's columns are known only once it has been read.
check_folds_name <- function(folds, columns) {
  for (name in intersect(folds$names, columns)) {
    abort_input(
      "`folds` uses ", ticked(name), ", which is both a column of the source and a variable. ",
      "For the column, remove the variable; otherwise give the number of folds itself."
    )
  }
}

# The folds' `labels`, with the `codes` of rows in memory or else after the chunk stores have been
# given theirs; or NULL. `folds` is from find_folds(), and `values` are for the task's rows.
assign_folds <- function(task, folds, values) {
  count <- folds$count
  if (is.null(count) && is.null(folds$beside)) {
    return(NULL)
  }
  rows <- task$totals$rows
  check_argument(
    is.null(count) || count <= rows, "folds", paste("at most the", with_commas(rows), "rows")
  )
  if (!is.null(task[["chunks"]])) {
    labels <- if (is.null(count)) sort(task$chunks("store_fold_labels", union)) else seq_len(count)
    task$chunks("store_folds", c, labels, seed = if (!is.null(count)) sample.int(2^30, 1L))
    return(list(labels = labels))
  }
  if (!is.null(count)) values <- sample(rep_len(seq_len(count), rows))
  check_groups_given(list(folds = values), "folds", task$response$row_names)
  labels <- sort(unique(as.vector(values)))
  list(labels = labels, codes = match(as.vector(values), labels))
}

store_fold_labels <- function(store) {
  fold_chunks(store, NULL, parts = "clusters", function(labels, chunk, path) {
    labels <- union(labels, as.vector(chunk$clusters[[1L]]))
    check_argument(length(labels) <= 1e4, "folds", "a column with at most 10,000 values")
    labels
  })
}

# With a `seed`, each run of as many rows of a shard as there are folds has every fold, starting
# from a random one.
store_folds <- function(store, labels, seed) {
  count <- length(labels)
  scrambled <- function(x) (x * (x %% 65521 + 48271) + seed) %% 2147483647
  passed <- c()
  fold_chunks(store, NULL, columns = character(), function(state, chunk, path) {
    shard <- as.character(chunk$shard %||% 0)
    rows <- sum(passed[shard], na.rm = TRUE) + seq_along(chunk$response$y) - 1
    passed[shard] <<- max(rows) + 1
    chunk$response$folds <- if (is.null(seed)) {
      match(as.vector(chunk$clusters[[1L]]), labels)
    } else {
      turn <- scrambled(scrambled((rows %/% count + 1e6 * as.double(shard) + seed) %% 2147483647))
      as.integer((rows + turn) %% count) + 1L
    }
    save_chunk(chunk, path, "folds", keep_unread = TRUE)
    NULL
  })
}

# Whether the rows of this mean response can only be fitted by an infinite intercept.
is_one_class <- function(family, mean) {
  (family$proportions && (mean <= 1e-14 || mean >= 1 - 1e-14)) ||
    (mean == 0 && isFALSE(family$admits_negatives))
}

# Each fold's weight, if the rows that each leaves can be fitted.
fold_weights <- function(task, labels) {
  own <- engine_fold_totals(connected(task), length(labels))
  check_argument(sum(own$weight > 0) >= 2L, "folds", "at least 2 among the rows that are fitted")
  for (k in seq_along(labels)) {
    mean <- sum(own$weighted_y[-k]) / sum(own$weight[-k])
    if (is_one_class(task$family, mean)) {
      abort_input(
        "Without the rows of fold ", labels[[k]], " the response is always ", round(mean), ", so ",
        "nothing can be fitted to predict them. Give `folds` that spread the other responses over ",
        "several folds."
      )
    }
  }
  own$weight
}

# The components of a path that cross-validation gives. `deviances` is by lambda and fold.
validation_curve <- function(lambda, deviances, weights, labels) {
  used <- weights > 0
  deviances <- matrix(deviances, length(lambda))[, used, drop = FALSE]
  weights <- weights[used]
  mean <- rowSums(deviances) / sum(weights)
  spread <- (sweep(deviances, 2L, weights, "/") - mean)^2 %*% weights / sum(weights)
  cv <- data.frame(
    lambda, deviance = nan_to_na(mean), se = nan_to_na(sqrt(c(spread) / (sum(used) - 1)))
  )
  first <- which(!is.finite(mean))[1L]
  if (!is.na(first)) {
    fold <- which(!is.finite(deviances[first, ]))[[1L]]
    is_unconverged <- is.na(deviances[first, fold])
    warn(
      "fastirls_convergence", "At lambda = ", format(lambda[[first]], digits = 4),
      " the fit without fold ", labels[used][[fold]],
      if (is_unconverged) " did not converge" else " predicts outside the family's range",
      ". Only the values of lambda that work in every fold can be chosen."
    )
  }
  if (!any(is.finite(mean))) {
    return(list(cv = cv, lambda_min = NA_real_, lambda_1se = NA_real_))
  }
  best <- which.min(mean)
  near <- which(mean <= mean[[best]] + cv$se[[best]])[[1L]]
  list(cv = cv, lambda_min = lambda[[best]], lambda_1se = lambda[[near]])
}
