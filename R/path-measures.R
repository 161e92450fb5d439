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
  if (measure %in% c("auc", "class") && !family$proportions && !is_multinomial(family$object)) {
    abort_input(
      "`measure = \"", measure, "\"` needs a binomial family. Choose \"deviance\", \"mse\" or ",
      "\"mae\"."
    )
  }
  is_asked <- measure != "deviance" || keep
  list(
    measure = measure, keep = keep, is_asked = is_asked, classes = 1L,
    both_classes = identical(given$family, "binomial"),
    linkinv = if (is_asked) pruned_function(family$object$linkinv, portable = TRUE)
  )
}

check_scoring <- function(scoring, folds, task) {
  if (is.null(folds) && scoring$is_asked) {
    abort_input("`measure` and `keep` are for cross-validation. Add `folds = 10`.")
  }
  check_features("fastglm_path", list(
    source = !is.null(task[["chunks"]]), auc = scoring$measure == "auc",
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

# Each row's loss, given its mean.
row_losses <- function(scoring, mu, y) {
  switch(scoring$measure,
    class = y + (mu > 0.5) * (1 - 2 * y),
    mse = (1 + scoring$both_classes) * (y - mu)^2,
    mae = (1 + scoring$both_classes) * abs(y - mu)
  )
}

# One fold's `weight`, the `sums` of its score times that for each of `count` solutions, and with
# `keep` its `links`. coefficients(k) has a column for each class of each of the solutions k.
score_fold <- function(task, rows, coefficients, count, scoring) {
  response <- task$response
  weights <- response$weights[rows] %||% rep(1, length(rows))
  used <- which(weights > 0)
  weights <- weights[used]
  y <- response$y[rows[used]]
  if (scoring$classes > 1L) y <- class_shares(response, rows[used], scoring$classes)
  # As in glmnet, a fold's AUC is weighted by its rows, not by their trials.
  trials <- if (scoring$measure == "auc") response[["trials"]][rows[used]]
  weight <- sum(weights / (trials %||% 1))
  # A link that R evaluates may hold a value for each row.
  is_cut <- task$family$native && is.null(task$design[["absorbed"]])
  design <- in_user_units(if (is_cut) design_on_rows(task$design, rows) else task$design)
  offset <- used_rows(response[["offset"]], if (is_cut) rows) %||% 0
  if (is_cut) rows <- seq_along(rows)
  classes <- scoring$classes
  measure <- scoring$measure
  totals <- function(losses) c(sum(weights * losses), sum(weights * losses^2))
  # The sums of the score, of its square and, with classes, of the deviance.
  score <- function(eta) {
    if (classes > 1L) {
      p <- softmax(eta[used, , drop = FALSE])
      deviances <- class_losses("deviance", p, y)
      losses <- if (measure == "deviance") deviances else class_losses(measure, p, y)
      return(c(totals(losses), sum(weights * deviances)))
    }
    if (measure == "deviance" || weight == 0) {
      return(numeric(3L))
    }
    mu <- scoring$linkinv(c(eta))[rows[used]]
    if (measure == "auc") {
      return(c(weight * area_under_curve(mu, y, weights), 0, 0))
    }
    c(totals(row_losses(scoring, mu, y)), 0)
  }
  sums <- matrix(0, 3L, count)
  links <- if (scoring$keep) matrix(NA_real_, length(rows), classes * count)
  at_once <- max(1, 4e6 %/% (classes * max(design$rows, length(design$assign))))
  for (block in split(seq_len(count), (seq_len(count) - 1L) %/% at_once)) {
    eta <- design_multiply(design, coefficients(block), task$threads) + offset
    dim(eta) <- c(design$rows, classes * length(block))
    if (scoring$keep) links[, (block[[1L]] - 1L) * classes + seq_len(ncol(eta))] <- eta[rows, ]
    for (k in seq_along(block)) {
      sums[, block[[k]]] <- score(eta[, (k - 1L) * classes + seq_len(classes), drop = FALSE])
    }
  }
  list(
    weight = weight, rows = length(used), sums = sums[1L, ], squares = sums[2L, ],
    deviances = sums[3L, ], links = links
  )
}

# With `sums`, `squares` and `deviances` by lambda and fold, `weights` and `rows` by fold, and
# `links` by row.
no_scores <- function(rows, count, folds, scoring) {
  zeros <- matrix(0, count, folds)
  scores <- list(
    sums = zeros, squares = zeros, deviances = zeros, weights = numeric(folds),
    rows = numeric(folds)
  )
  if (scoring$keep) scores$links <- matrix(NA_real_, rows, scoring$classes * count)
  scores
}

with_fold_scores <- function(scores, fold, rows, own) {
  solved <- seq_along(own$sums)
  scores$sums[solved, fold] <- own$sums
  scores$squares[solved, fold] <- own$squares
  scores$deviances[, fold] <- c(own$deviances, rep(NaN, nrow(scores$sums) - length(solved)))
  scores$weights[[fold]] <- own$weight
  scores$rows[[fold]] <- own$rows
  if (!is.null(own$links)) scores$links[rows, seq_len(ncol(own$links))] <- own$links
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
      out <- matrix(0, length(task$design$assign) * scoring$classes, length(block))
      out[cbind(path$column[own], path$solution[own] - block[[1L]] + 1L)] <- path$value[own]
      `dim<-`(out, c(length(task$design$assign), scoring$classes * length(block)))
    }
    own <- score_fold(task, rows, coefficients, length(path$deviance), scoring)
    scores <- with_fold_scores(scores, fold, rows, own)
  }
  scores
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
    "`type = \"class\"` needs a binomial path of two classes or a multinomial one, from this ",
    "version of fastirls. Refit it, or use `type = \"response\"`."
  )
}

# The labels of class numbers, in their shape. A factor cannot be a matrix.
labelled_classes <- function(numbers, classes) {
  labels <- if (is.matrix(numbers)) as.vector(classes)[numbers] else classes[numbers]
  attributes(labels)[names(attributes(numbers))] <- attributes(numbers)
  labels
}
