# Cross-validation by another measure than the deviance, from the folds' held-out predictions.

measure_names <- c(
  deviance = "deviance", auc = "AUC", class = "misclassification", mse = "mean squared error",
  mae = "mean absolute error"
)

path_measure <- function(path) engine_of(path)[["measure"]] %||% "deviance"

validation_scores <- function(path) path$cv[["score"]] %||% path$cv$deviance

# What the rows need to score their predictions, as plain data. `given` is the environment of a
# method of fastglm_path().
describe_scoring <- function(given, family) {
  measure <- check_choice(given$measure, names(measure_names), "measure")
  keep <- check_flag(given$keep, "keep")
  if (measure %in% c("auc", "class") && !family$proportions) {
    abort_input(
      "`measure = \"", measure, "\"` needs a binomial family. Choose \"deviance\", \"mse\" or ",
      "\"mae\"."
    )
  }
  if (measure != "deviance" || keep) {
    list(
      measure = measure, keep = keep, both_classes = identical(given$family, "binomial"),
      linkinv = pruned_function(family$object$linkinv, portable = TRUE)
    )
  }
}

check_scoring <- function(scoring, folds, task) {
  if (is.null(folds) && !is.null(scoring)) {
    abort_input("`measure` and `keep` are for cross-validation. Add `folds = 10`.")
  }
  check_features("fastglm_path", list(
    source = !is.null(task[["chunks"]]), auc = identical(scoring$measure, "auc"),
    held_out = scoring$keep
  ))
}

# The weighted share of the pairs of a failure and a success in which the success has the higher
# mean. A tie counts as a half.
area_under_curve <- function(mu, y, weights) {
  order <- order(mu, method = "radix")
  mu <- mu[order]
  last_of_ties <- c(mu[-1L] != mu[-length(mu)], TRUE)
  successes <- c(0, cumsum((weights * y)[order])[last_of_ties])
  failures <- c(0, cumsum((weights * (1 - y))[order])[last_of_ties])
  count <- length(failures)
  sum(diff(successes) * (failures[-1L] + failures[-count])) /
    (2 * successes[[count]] * failures[[count]])
}

# The mean score of some rows.
mean_score <- function(scoring, mu, y, weights) {
  if (scoring$measure == "auc") {
    return(area_under_curve(mu, y, weights))
  }
  losses <- switch(scoring$measure,
    class = y + (mu > 0.5) * (1 - 2 * y),
    mse = (1 + scoring$both_classes) * (y - mu)^2,
    mae = (1 + scoring$both_classes) * abs(y - mu)
  )
  sum(weights * losses) / sum(weights)
}

# The same design on some of its rows.
design_rows <- function(design, rows) {
  cut <- function(x) {
    if (is.list(x)) replace(x, "codes", list(x$codes[rows])) else used_rows(unclass(x), rows)
  }
  if (!is.null(design[["sparse"]])) design$sparse <- design$sparse[rows, , drop = FALSE]
  design$terms <- lapply(design$terms, function(x) if (is.list(x)) lapply(x, cut) else cut(x))
  replace(design, "rows", length(rows))
}

# One fold's `weight`, the `sums` of its score times that for each of `count` solutions, and with
# `keep` its `links`. coefficients(k) has a column for each of the solutions k.
score_fold <- function(task, rows, coefficients, count, scoring) {
  response <- task$response
  weights <- response$weights[rows] %||% rep(1, length(rows))
  used <- which(weights > 0)
  weights <- weights[used]
  y <- response$y[rows[used]]
  # As in glmnet, a fold's AUC is weighted by its rows, not by their trials.
  trials <- if (scoring$measure == "auc") response[["trials"]][rows[used]]
  weight <- sum(weights / (trials %||% 1))
  # A link that R evaluates may hold a value for each row.
  is_cut <- task$family$native && is.null(task$design[["absorbed"]])
  design <- in_user_units(if (is_cut) design_rows(task$design, rows) else task$design)
  offset <- used_rows(response[["offset"]], if (is_cut) rows) %||% 0
  if (is_cut) rows <- seq_along(rows)
  sums <- numeric(count)
  links <- if (scoring$keep) matrix(NA_real_, length(rows), count)
  at_once <- max(1, 4e6 %/% max(design$rows, length(design$assign)))
  for (block in split(seq_len(count), (seq_len(count) - 1L) %/% at_once)) {
    eta <- design_multiply(design, coefficients(block), task$threads) + offset
    dim(eta) <- c(design$rows, length(block))
    if (scoring$keep) links[, block] <- eta[rows, ]
    if (scoring$measure == "deviance" || weight == 0) next
    sums[block] <- weight * vapply(seq_along(block), FUN.VALUE = 0, function(k) {
      mean_score(scoring, scoring$linkinv(eta[, k])[rows[used]], y, weights)
    })
  }
  list(weight = weight, sums = sums, links = links)
}

# With `sums` by lambda and fold, `weights` by fold, and `links` by row and lambda.
no_scores <- function(rows, count, folds, scoring) {
  list(
    sums = matrix(0, count, folds), weights = numeric(folds),
    links = if (isTRUE(scoring$keep)) matrix(NA_real_, rows, count)
  )
}

with_fold_scores <- function(scores, fold, rows, own) {
  solved <- seq_along(own$sums)
  scores$sums[solved, fold] <- own$sums
  scores$weights[[fold]] <- own$weight
  if (!is.null(own$links)) scores$links[rows, solved] <- own$links
  scores
}

# For reduce_rows(). `paths` has each fold's solutions, as the engine gives them.
score_folds <- function(task, paths, count, scoring) {
  scores <- no_scores(task$design$rows, count, length(paths), scoring)
  for (fold in seq_along(paths)) {
    rows <- which(task$response$folds == fold)
    if (length(rows) == 0L) next
    path <- paths[[fold]]
    coefficients <- function(block) {
      own <- which(path$solution >= block[[1L]] & path$solution <= max(block))
      out <- matrix(0, length(task$design$assign), length(block))
      replace(out, cbind(path$column[own], path$solution[own] - block[[1L]] + 1L), path$value[own])
    }
    own <- score_fold(task, rows, coefficients, length(path$deviance), scoring)
    scores <- with_fold_scores(scores, fold, rows, own)
  }
  scores
}

merge_scores <- function(a, b) {
  list(sums = add_sums(a$sums, b$sums), weights = add_sums(a$weights, b$weights))
}

# A fold of one class has no AUC.
without_undefined_scores <- function(scores, labels) {
  undefined <- which(is.nan(scores$sums[1L, ]))
  scores$weights[undefined] <- 0
  if (sum(scores$weights > 0) < 2L) {
    abort_input("An AUC needs both classes in a fold. Use fewer `folds`, or another `measure`.")
  }
  if (length(undefined) > 0L) {
    warning(
      "The AUC leaves out ", ngettext(length(undefined), "fold ", "folds "),
      toString(labels[undefined], width = 200), ", whose rows are of one class. Use fewer `folds`.",
      call. = FALSE
    )
  }
  scores
}

# What predict(type = "class") gives for a failure and a success; or NULL if there are no two.
binary_classes <- function(y) {
  if (is.factor(y)) {
    present <- c(TRUE, (levels_present(y, nlevels(y)) | length(y) == 0L)[-1L])
    labels <- levels(y)[present]
    return(if (length(labels) == 2L) factor(labels, labels, ordered = is.ordered(y)))
  }
  names <- if (NCOL(y) == 2L) rev(colnames(y))
  if (length(unique(names[nzchar(names)])) == 2L) {
    return(factor(names, names))
  }
  if (is.logical(y)) c(FALSE, TRUE) else c(0, 1)
}

path_classes <- function(path) {
  engine_of(path)[["classes"]] %||% abort_input(
    "`type = \"class\"` needs a path of a binomial response with two classes, from this version ",
    "of fastirls. Refit it, or use `type = \"response\"`."
  )
}

# The labels of class numbers, in their shape. A factor cannot be a matrix.
labelled_classes <- function(numbers, classes) {
  labels <- if (is.matrix(numbers)) as.vector(classes)[numbers] else classes[numbers]
  attributes(labels)[names(attributes(numbers))] <- attributes(numbers)
  labels
}
