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

# The path with what cross-validation gives. `held_out` has the `deviances` by lambda and fold, the
# folds' `weights`, and any `scores` from score_folds().
with_validation <- function(path, held_out, settings, row_names) {
  lambda <- path$lambda
  labels <- settings$folds$labels
  deviances <- matrix(held_out$deviances, length(lambda))
  deviances[, held_out$weights == 0] <- 0
  warn_of_failed_folds(lambda, deviances, labels)
  curve <- deviance <- fold_means(deviances, held_out$weights)
  measure <- settings$scoring$measure
  scores <- held_out$scores
  if (measure != "deviance" || class_count(path) > 1L) {
    if (measure == "auc") scores <- without_undefined_scores(scores, labels)
    curve <- fold_means(replace(scores$sums, !is.finite(deviances), NA), scores$weights)
    rows <- sum(scores$rows)
    # As in glmnet, folds this small leave the standard error to the rows.
    if (measure != "auc" && rows < 3 * sum(scores$rows > 0)) {
      spread <- rowSums(scores$squares) / sum(scores$weights) - curve$mean^2
      curve$se <- nan_to_na(sqrt(pmax(spread, 0) / (rows - 1)))
    }
  }
  path$cv <- data.frame(lambda, deviance = deviance$mean, se = curve$se, score = curve$mean)
  chosen <- chosen_lambdas(if (measure == "auc") -curve$mean else curve$mean, curve$se)
  path[c("lambda_min", "lambda_1se")] <- lambda[chosen]
  if (!is.null(scores$links)) {
    classes <- if (class_count(path) > 1L) list(as.character(path_classes(path)))
    path$held_out <- array(
      nan_to_na(scores$links), c(nrow(scores$links), lengths(classes), length(lambda)),
      c(list(row_names), classes, list(signif(lambda, 4)))
    )
    path$folds <- labels[settings$folds$codes]
  }
  path$engine[c("folds", "measure")] <- list(sum(held_out$weights > 0), measure)
  path$engine$unscored <- held_out$unscored
  path
}

# The `mean` for each unit of weight, and its `se`, from sums by lambda and fold.
fold_means <- function(sums, weights) {
  sums <- sums[, weights > 0, drop = FALSE]
  weights <- weights[weights > 0]
  mean <- rowSums(sums) / sum(weights)
  spread <- (sweep(sums, 2L, weights, "/") - mean)^2 %*% weights / sum(weights)
  list(mean = nan_to_na(mean), se = nan_to_na(sqrt(c(spread) / (length(weights) - 1))))
}

# The places of "min" and "1se". Counts of errors and of pairs can tie but for rounding.
chosen_lambdas <- function(loss, se) {
  if (!any(is.finite(loss))) {
    return(c(NA_integer_, NA_integer_))
  }
  first_within <- function(limit) which(loss <= limit + 1e-14 * abs(limit))[[1L]]
  best <- first_within(min(loss, na.rm = TRUE))
  c(best, first_within(loss[[best]] + se[[best]]))
}

warn_of_failed_folds <- function(lambda, deviances, labels) {
  first <- which(!is.finite(rowSums(deviances)))[1L]
  if (!is.na(first)) {
    fold <- which(!is.finite(deviances[first, ]))[[1L]]
    is_unconverged <- is.na(deviances[first, fold])
    warn(
      "fastirls_convergence", "At lambda = ", format(lambda[[first]], digits = 4),
      " the fit without fold ", labels[[fold]],
      if (is_unconverged) " did not converge" else " predicts outside the family's range",
      ". Only the values of lambda that work in every fold can be chosen."
    )
  }
}

# As naresid(), for an array of any shape.
padded_rows <- function(x, omitted) {
  if (length(dim(x)) < 3L) {
    return(naresid(omitted, x))
  }
  places <- naresid(omitted, setNames(seq_len(nrow(x)), rownames(x)))
  `rownames<-`(x[places, , , drop = FALSE], names(places))
}
