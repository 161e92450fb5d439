#' Coefficients, predictions and plots of a penalised path
#'
#' Between two values of `lambda` on the path, coefficients are interpolated linearly, as in
#' glmnet. For exact ones, refit with that `lambda`. Beyond the path they are those of its nearer
#' end, with a warning; but above the `lambda` at which the first column enters, they are exact and
#' there is none. A path has no standard errors: the usual ones do not hold for penalised estimates.
#'
#' With `absorb`, the coefficients are those of the columns alone, and `predict()` adds the absorbed
#' effects for each `lambda`. As for [fastglm()], a prediction is `NA`, with a warning, for a new
#' level or for levels that the fitted rows do not connect; and its link is infinite in a group that
#' was fitted perfectly.
#'
#' broom's `tidy()` gives a row for each coefficient that is not zero at each `lambda`, or for all
#' with `return_zeros = TRUE`, and takes `exponentiate`; with `conf.int` its limits are `NA`.
#' `glance()` gives one row.
#'
#' @param object,x A path from [fastglm_path()].
#' @param lambda A numeric vector of penalties; after cross-validation, `"min"` or `"1se"`; or
#'   `NULL` for the whole path.
#' @param newdata For a path from a formula, a data frame, or with one `lambda` a
#'   [source][file_source]. For one from a matrix, a matrix with the same columns.
#' @param type A string: `"link"`, `"response"`, or `"class"` for the most probable class, in the
#'   response's own labels.
#' @param offset A numeric vector with a value for each row of `newdata`, for a path from a matrix
#'   that had an offset. With a formula it comes from `newdata`.
#' @param na.action A function, or its name, that deals with missing values in a data frame.
#' @param new_levels `NULL`, `"error"`, `"na"`, `"reference"` or `"average"`: see [new_levels].
#' @param which Strings: `"path"` for the coefficients and `"cv"` for the validation curve. By
#'   default, all that the path has.
#' @param labels A whole number: how many of the columns or terms that enter first are labelled.
#' @param digits A whole number of significant digits.
#' @param ... For `plot()`, arguments of [graphics::plot.default()]. Otherwise not used.
#' @return `coef()` and `predict()` give a matrix with a column for each `lambda`, or a vector for
#'   a single one. For a multinomial path they give an array by row, class and `lambda`, or a matrix
#'   for a single one. Predicted classes are a factor, or a matrix of text for several values of
#'   `lambda`; a numeric or logical response of two classes keeps its type. `print()` and `plot()`
#'   return the path invisibly.
#' @seealso [fastglm_path()]
#' @examples
#' set.seed(1)
#' path <- fastglm_path(case ~ age + spontaneous + induced, binomial(), infert, folds = 5)
#' coef(path, lambda = c(0.05, 0.01))
#' predict(path, infert[1:3, ], lambda = "min", type = "response")
#' plot(path)
#' @name fastirls-path-methods
NULL

#' @rdname fastirls-path-methods
#' @export
coef.fastirls_path <- function(object, lambda = NULL, ...) {
  refuse_glmnet_names(...names())
  warn_unused(...)("coef()")
  lambda <- path_lambda(object, lambda)
  by_class_and_lambda(path_coefficients(object, lambda), object, lambda, engine_of(object)$names)
}

path_lambda <- function(path, lambda) {
  if (is.null(lambda)) {
    return(path$lambda)
  }
  if (is.character(lambda)) {
    chosen <- unname(c(min = "lambda_min", `1se` = "lambda_1se")[sub("^lambda[._]", "", lambda)])
    check_argument(length(chosen) > 0L && !anyNA(chosen), "lambda", "numbers, \"min\" or \"1se\"")
    if (identical(path$lambda_min, NA_real_)) {
      abort_input("No lambda could be validated in every fold. Give `lambda` as a number.")
    }
    if (is.null(path$lambda_min)) {
      abort_input(
        "`lambda = \"", lambda[[1L]], "\"` needs cross-validation. Refit with `folds = 10`."
      )
    }
    return(unlist(path[chosen], use.names = FALSE))
  }
  ok <- is.numeric(lambda) && length(lambda) > 0L && !anyNA(lambda) && all(lambda >= 0)
  check_argument(ok, "lambda", "numbers that are not negative, \"min\" or \"1se\"")
  check_on_path(path, lambda)
  as.double(lambda)
}

check_on_path <- function(path, lambda) {
  ends <- range(path$lambda) * (1 + c(-1e-9, 1e-9))
  number <- function(x) format(x[[1L]], digits = 4)
  below <- lambda < ends[[1L]]
  if (any(below) && length(path$unconverged) > 0L) {
    abort_input(
      "The path did not converge at lambda = ", number(path$unconverged), ", so it has no fit at ",
      number(lambda[below]), ". Choose a `lambda` of at least ", number(ends), "."
    )
  }
  outside <- below | (lambda > ends[[2L]] & ends[[2L]] < engine_of(path)$null_above)
  if (any(outside)) {
    warning(
      "lambda = ", number(lambda[outside]), " is outside the path, from ", number(ends[[2L]]),
      " to ", number(ends), ", so the nearer end is used. For that value itself, refit with it as ",
      "`lambda`.",
      call. = FALSE
    )
  }
}

# For each lambda, the solutions on either side of it, and the `share` of the one `below`.
interpolation <- function(path, lambda) {
  known <- path$lambda
  within <- pmin(pmax(lambda, min(known)), max(known))
  above <- pmax(findInterval(-within, -known), 1L)
  below <- pmin(above + 1L, length(known))
  share <- ifelse(above == below, 0, (known[above] - within) / (known[above] - known[below]))
  list(above = above, below = below, share = share)
}

# A matrix by column and lambda, for the `rows` that are wanted.
path_coefficients <- function(path, lambda, rows = seq_along(names)) {
  engine <- engine_of(path)
  names <- path_columns_of(path)$name
  ends <- interpolation(path, lambda)
  out <- matrix(
    0, length(rows), length(lambda), dimnames = list(names[rows], signif(lambda, 4))
  )
  row <- match(engine$column, rows)
  wanted <- which(!is.na(row))
  entries <- split(wanted, factor(engine$solution[wanted], seq_along(path$lambda)))
  for (k in seq_along(lambda)) {
    own <- entries[[ends$above[[k]]]]
    out[row[own], k] <- (1 - ends$share[[k]]) * engine$value[own]
    own <- entries[[ends$below[[k]]]]
    out[row[own], k] <- out[row[own], k] + ends$share[[k]] * engine$value[own]
  }
  out
}

#' @rdname fastirls-path-methods
#' @export
predict.fastirls_path <- function(object, newdata, lambda = NULL,
                                  type = c("link", "response", "class"), ..., offset = NULL,
                                  na.action = na.pass, new_levels = NULL) {
  refuse_glmnet_names(...names())
  if (isTRUE(list(...)$se.fit)) vcov(object)
  warn_unused(...)("predict()", "se.fit")
  check_argument(!missing(newdata) && !is.null(newdata), "newdata", "given: a path keeps no rows")
  type <- check_choice(type, c("link", "response", "class"), "type")
  classes <- if (type == "class") path_classes(object)
  if (type == "class" && is.null(spark_origin(as_data(newdata)))) {
    means <- predict(
      object, newdata, lambda, "response",
      offset = offset, na.action = as_na_action(na.action, parent.frame()), new_levels = new_levels
    )
    return(labelled_classes(likeliest_classes(means, object), classes))
  }
  lambda <- path_lambda(object, lambda)
  action <- as_na_action(na.action, parent.frame())
  new_levels <- check_new_levels(new_levels)
  if (is.null(object[["terms"]])) {
    check_argument(is.null(new_levels), "new_levels", "left out: a matrix has no levels")
    rows <- new_matrix_rows(object, newdata, offset)
    return(by_class_and_lambda(path_predictions(object, rows, lambda, type), object, lambda))
  }
  check_argument(is.null(offset), "offset", "left out: with a formula it comes from `newdata`")
  newdata <- checked_data(newdata, "newdata")
  if (is_source(newdata)) {
    check_argument(length(lambda) == 1L, "lambda", "one value when `newdata` is a source")
    lambda <- min(max(lambda, min(object$lambda)), max(object$lambda))
    arguments <- list(lambda = lambda, type = type, se.fit = FALSE, na.action = action)
    return(predict_source(object, newdata, arguments, new_levels, classes))
  }
  old <- options(fastirls.max_columns = max(column_limit(), length(engine_of(object)$names)))
  on.exit(options(old))
  found <- predict_new_rows(object, newdata, action, new_levels, function(path, frame) {
    path_predictions(path, new_frame_rows(path, frame, lambda), lambda, type)
  })
  by_class_and_lambda(found, object, lambda)
}

# A matrix by row and lambda. `rows` has a `design`, and any `offset` and `names`.
path_predictions <- function(path, rows, lambda, type) {
  classes <- class_count(path)
  labels <- rep(signif(lambda, 4), each = classes)
  coefficients <- matrix(path_coefficients(path, lambda), ncol = length(labels))
  design <- without_aliased_values(rows$design, rowSums(coefficients != 0) == 0)
  eta <- design_multiply(in_user_units(design), coefficients, fit_threads(path))
  eta <- nan_to_na(eta + c(rows$offset %||% 0))
  attributes(eta) <- list(dim = c(design$rows, length(labels)), dimnames = list(rows$names, labels))
  if (type == "response" && design$rows > 0L) {
    means <- path$family$linkinv
    if (is_absorbed(path)) means <- function(eta) limiting_means(path$family, eta)
    if (classes > 1L) means <- function(eta) nan_to_na(softmax(matrix(eta, ncol = classes)))
    for (k in split(seq_along(labels), rep(seq_along(lambda), each = classes))) {
      eta[, k] <- means(eta[, k])
    }
  }
  eta
}

new_frame_rows <- function(path, frame, lambda) {
  rows <- list(
    design = term_design(frame, path$contrasts), offset = frame_offset(frame),
    names = frame_row_names(frame)
  )
  if (is_absorbed(path)) {
    rows$design <- without_intercept(rows$design)
    rows$offset <- new_path_effects(path, frame, lambda) + (rows$offset %||% 0)
  }
  rows
}

new_matrix_rows <- function(path, x, offset) {
  engine <- engine_of(path)
  names <- engine$names[-1L]
  check_argument(!is_source(x), "newdata", "a matrix, since the path is from one")
  if (is.numeric(x) && is.null(dim(x)) && length(x) == length(names)) x <- t(x)
  if (engine$named && !is.null(colnames(x)) && !identical(colnames(x), names)) {
    check_argument(
      all(names %in% colnames(x)) && !anyDuplicated(names), "newdata",
      paste("a matrix with the columns", toString(paste0("`", names, "`"), width = 200))
    )
    x <- x[, names, drop = FALSE]
  }
  x <- as_design_matrix(x)
  check_argument(
    ncol(x) == length(names), "newdata", paste("a matrix of", length(names), "columns")
  )
  check_argument(!engine$has_offset || !is.null(offset), "offset", "given, since the path had one")
  design <- path_design(x, seq_along(names))
  design$ids <- integer()
  list(design = design, offset = plain_numbers(offset, "The offset", nrow(x)), names = rownames(x))
}

#' @export
vcov.fastirls_path <- function(object, ...) {
  abort_input(
    "A penalised path has no standard errors or intervals: its estimates are shrunken and ",
    "selected, so the usual ones do not hold. For inference on a chosen model, use fastglm() ",
    "on other data."
  )
}

#' @export
fitted.fastirls_path <- function(object, ...) {
  abort_no_rows("A path keeps no rows. Use predict(), with the data as `newdata`.")
}

#' @export
residuals.fastirls_path <- fitted.fastirls_path

#' @export
nobs.fastirls_path <- function(object, ...) object$nobs

#' @rdname fastirls-path-methods
#' @export
print.fastirls_path <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  engine <- engine_of(x)
  kinds <- c("lasso", "ridge", paste0("elastic net (alpha = ", x$alpha, ")"))
  kind <- kinds[[match(x$alpha, c(1, 0), 3L)]]
  count <- length(x$lambda)
  cat(
    "Path of the ", if (x$grouped) "group ", kind, ": ", x$family$family, " family, ",
    if (class_count(x) > 1L) paste(class_count(x), "classes") else paste(x$family$link, "link"),
    "\n", with_commas(x$nobs), " rows, ", with_commas(sum(engine$assign > 0L)),
    " columns, ", count, ngettext(count, " value", " values"), " of lambda\n\n",
    sep = ""
  )
  chosen <- match(c(`1se` = x$lambda_1se, min = x$lambda_min), x$lambda, 0L)
  shown <- sort(unique(c(round(seq(1, count, length.out = 10L)), chosen[chosen > 0L])))
  number <- function(values) formatC(values[shown], digits = digits, format = "g", flag = "#")
  table <- data.frame(
    lambda = number(x$lambda), `non-zero` = x$df[shown],
    `% deviance` = sprintf("%.2f", 100 * x$dev_ratio[shown]), row.names = shown, check.names = FALSE
  )
  if (!is.null(x$cv)) {
    marks <- trimws(
      paste(ifelse(shown == chosen[[1L]], "1se", ""), ifelse(shown == chosen[[2L]], "min", ""))
    )
    label <- paste("CV", measure_names[[path_measure(x)]])
    table[c(label, "s.e.", " ")] <- list(number(validation_scores(x)), number(x$cv$se), marks)
  }
  print(table)
  notes <- c(
    if (!is.null(engine[["folds"]])) paste("Cross-validated in", engine$folds, "folds."),
    if (is_absorbed(x)) absorbed_notes(engine),
    if (isTRUE(engine$omitted > 0)) {
      paste("Rows left out for missing values:", with_commas(engine$omitted))
    },
    if (length(x$constant) > 0L) {
      what <- if (is_absorbed(x)) "Explained by the absorbed effects," else "Constant,"
      paste(what, "and so at zero:", toString(x$constant, width = 200))
    },
    if (length(x$unconverged) > 0L) {
      paste(
        "The path ends early: it did not converge at lambda =",
        format(x$unconverged[[1L]], digits = digits)
      )
    }
  )
  if (length(notes) > 0L) cat("", notes, sep = "\n")
  invisible(x)
}
