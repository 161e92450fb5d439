# What a path adds for a multinomial response. Every class has a copy of the columns, end to end.

is_multinomial <- function(family) identical(family[["family"]], "multinomial")

# It reads its response as fastglm_multinom() does, but has an ordinary design.
multinomial_family <- function() {
  family <- unclass(outcome_family("multinom"))
  family$object$family <- "multinomial"
  structure(family, class = "fastirls_multinom_family")
}

check_multinomial <- function(settings, absorb = NULL, offset = NULL) {
  check_features("fastglm_path", list(
    multinomial = is_multinomial(settings$family$object), absorb = absorb, offset = offset,
    limits = !isTRUE(all(settings$lower == -Inf) && all(settings$upper == Inf)),
    auc = settings$scoring$measure == "auc"
  ))
}

# The frame of a response that came with a matrix.
response_frame <- function(given, rows) {
  y <- given$y
  check_argument(
    is.atomic(y) && NROW(y) == rows, "y", "a factor or a matrix of counts, as long as `x` has rows"
  )
  if (NCOL(y) == 1L && !is.null(dim(y))) y <- c(y)
  as_rows(list(y = y, `(weights)` = given$weights), .set_row_names(rows))
}

# The task with the labels of any `classes`. A multinomial one has those with weight, from 1.
with_classes <- function(task, frame) {
  if (!is_multinomial(task$family$object)) {
    warn_of_merged_classes(frame[[1L]], names(frame)[[1L]])
    if (task$family$proportions) task$classes <- binary_classes(frame[[1L]])
    return(task)
  }
  found <- category_rows(task, frame)
  task <- found$task
  task$design$scaling <- task$design[["scaling"]] %||%
    design_scaling(task$design, task$response$weights)
  task$classes <- factor(found$levels, unique(found$levels), ordered = is.ordered(frame[[1L]]))
  check_argument(!anyDuplicated(task$classes), names(frame)[[1L]], "of classes whose names differ")
  task
}

# The task as the engine takes it, with a predictor for each class but the first.
with_class_predictors <- function(task) {
  others <- length(task$classes) - 1L
  columns <- seq_along(task$design$assign)
  if (!is.null(task[["chunks"]]) && others * length(columns) > column_limit()) {
    abort_too_wide("The model, in all its classes,", others * length(columns))
  }
  with_predictors(task, list(
    columns = rep(list(columns), others), auxiliary = 0L,
    scaling = lapply(task$design$scaling[c("centre", "scale")], rep, others)
  ))
}

x_log_x <- function(x) x * log(x + (x == 0))

# The log-likelihood of a perfect fit.
saturated_likelihood <- function(task) {
  shares <- task$response[["shares"]]
  if (is.null(shares)) 0 else sum(task$response$weights * x_log_x(shares))
}

# Each class's share of some rows.
class_shares <- function(response, rows, count) {
  response[["shares"]][rows, , drop = FALSE] %||% diag(count)[response$y[rows], , drop = FALSE]
}

class_fold_sums <- function(task, classes, folds) {
  response <- task$response
  weights <- response$weights %||% rep(1, task$design$rows)
  t(vapply(seq_len(folds), FUN.VALUE = numeric(classes), function(fold) {
    rows <- which(response$folds == fold & weights > 0)
    colSums(weights[rows] * class_shares(response, rows, classes))
  }))
}

check_class_folds <- function(task, labels) {
  has <- reduce_rows(task, class_fold_sums, add_sums, length(task$classes), length(labels)) > 0
  for (k in which(colSums(has) < 2L)) {
    abort_input(
      "Fold ", labels[has[, k]], " has all the rows of the class \"", as.character(task$classes[k]),
      "\", so nothing can be fitted to predict them. Give `folds` that spread each class over ",
      "several folds, or merge rare classes."
    )
  }
}

softmax <- function(eta) {
  odds <- exp(eta - eta[cbind(seq_len(nrow(eta)), max.col(eta, "first"))])
  odds / rowSums(odds)
}

# Each row's loss, given its probabilities and its `y` from class_shares(). The deviance has
# glmnet's limits.
class_losses <- function(measure, p, y) {
  switch(measure,
    deviance = {
      seen <- which(y > 0)
      y[seen] <- y[seen] * log(y[seen] / pmin(pmax(p[seen], 1e-5), 1 - 1e-5))
      2 * rowSums(y)
    },
    class = 1 - y[cbind(seq_len(nrow(p)), max.col(p, "first"))],
    mse = rowSums((y - p)^2),
    mae = rowSums(abs(y - p))
  )
}

class_count <- function(path) if (is_multinomial(path$family)) length(path_classes(path)) else 1L

# The `name` and `assign` of each coefficient of a path, with its `class` if it has one.
path_columns_of <- function(path) {
  engine <- engine_of(path)
  count <- class_count(path)
  list(
    name = rep(engine$names, count), assign = rep(engine$assign, count),
    class = if (count > 1L) rep(as.character(engine$classes), each = length(engine$names))
  )
}

# From values by row, class and lambda to what the methods return, which lacks the last dimension
# if there is one lambda. Without classes, `x` must be a matrix by row and lambda.
by_class_and_lambda <- function(x, path, lambda, names = rownames(x)) {
  count <- class_count(path)
  if (count == 1L) {
    return(one_column_as_vector(x))
  }
  labels <- list(names, as.character(path_classes(path)), signif(lambda, 4))
  shape <- c(length(x) / count / length(lambda), count, length(lambda))
  shown <- seq_len(2L + (length(lambda) > 1L))
  array(x, shape[shown], labels[shown])
}

# The number of the most probable class, from what predict() gives for the means.
likeliest_classes <- function(means, path) {
  if (class_count(path) == 1L) {
    return(1L + (means > 0.5))
  }
  if (is.matrix(means)) {
    return(setNames(max.col(means, "first"), rownames(means)))
  }
  rows <- matrix(aperm(means, c(1L, 3L, 2L)), ncol = ncol(means))
  array(max.col(rows, "first"), dim(means)[-2L], dimnames(means)[-2L])
}
