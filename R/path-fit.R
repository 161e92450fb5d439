#' Lasso, ridge and elastic net
#'
#' Fits a generalized linear model of any family and link for a falling sequence of
#' penalties, and can choose among them by cross-validation. The problem is glmnet's, so
#' a `lambda` means the same in both. `vignette("penalties", package = "fastirls")` is a tour.
#'
#' @section The problem:
#' With deviance \eqn{D} and total prior weight \eqn{W}, the fit minimises
#' \deqn{\frac{D}{2W} + \lambda \sum_j f_j \left(\alpha |s_j \beta_j| +
#'   \frac{1 - \alpha}{2} (s_j \beta_j)^2\right).}{D / (2 W) +
#'   lambda sum f_j (alpha |s_j b_j| + (1 - alpha) / 2 (s_j b_j)^2).}
#' Here \eqn{s_j} is the weighted standard deviation of column \eqn{j}, with divisor \eqn{W},
#' or 1 without `standardize`; and \eqn{f_j} is its penalty factor. The intercept has no penalty.
#' From a formula the columns are those of [stats::model.matrix()].
#'
#' A constant column stays at zero. In a sparse matrix, or in a model without an intercept, a column
#' counts as constant if its standard deviation is below 3e-7 of its mean.
#'
#' As in glmnet, `family = "gaussian"`, which is the default, also divides the ridge term by the
#' standard deviation of the response, and `family = gaussian()` does not. For the lasso the two are
#' the same.
#'
#' The default sequence has `nlambda` values, evenly spaced in logarithm. It starts at the least
#' `lambda` at which all penalised coefficients are zero; an `alpha` below 0.001 starts where 0.001
#' would. It falls to 0.0001 of that, or to 0.01 if there are more columns than rows. It ends early
#' by glmnet's rules, once 99.9% of the deviance is explained or the gains are negligible.
#'
#' @section Groups:
#' With `grouped = TRUE`, each term is one group. In the penalty, \eqn{|s_j \beta_j|} becomes the
#' standard deviation of the term's contribution to the linear predictor, and \eqn{f_j} is
#' multiplied by the square root of the term's degrees of freedom. With `alpha = 1` this is grpreg's
#' group lasso.
#'
#' An interaction is penalised only for the part of its contribution that its margins in the model
#' cannot fit, so the fitted values do not depend on the contrasts or the reference levels. When an
#' interaction enters, its margins' coefficients can therefore leave zero too.
#'
#' @section Several classes:
#' `family = "multinomial"` takes a factor, or a matrix of counts with a column for each class. As
#' in glmnet there is no reference class: each has its own coefficients, whose penalties add up.
#' Adding one number to a column's coefficient in all the classes changes no probability, so the
#' intercepts, and columns without a penalty, are given a mean of zero, and the lasso's coefficients
#' a median of zero. `df` counts the columns that any class uses. With `grouped = TRUE` a term
#' enters for all the classes at once, as with glmnet's `type.multinomial = "grouped"`.
#'
#' In cross-validation, its deviance keeps probabilities 1e-5 from 0 and 1, and `"mse"` and `"mae"`
#' sum over the classes, as glmnet's do. It takes no offset, `absorb`, `lower`, `upper` or `"auc"`.
#'
#' @section Bands and levels:
#' `fuse = ~ age` codes the factor `age` by its steps: a coefficient such as `age30-39 vs 18-29` is
#' the change from one level to the next. The lasso sets steps to zero, which merges neighbouring
#' bands. `lower = c(age = 0)` makes the bands rise, and `upper = c(age = 0)` fall.
#' [relativities()] adds the steps up by level. The steps are columns like any other, so
#' `standardize` and `penalty_factor` apply to each. Levels without rows are dropped first. A fused
#' factor needs the intercept, and its interactions their margins; those are coded by its steps
#' too, and have limits of their own.
#'
#' With the usual contrasts, a penalty draws each level towards the reference level.
#' `contrasts = list(region = "indicators")` gives every level a column, so that none is special.
#' With `alpha = 0` and `standardize = FALSE`, a ridge then draws the levels towards their common
#' mean, and those with least data furthest, as credibility or a random effect does.
#'
#' @section Absorbed effects:
#' `absorb = ~ firm + year` fits an effect without a penalty for every level, at each `lambda`. The
#' effects replace the intercept and have no columns, so there can be very many. The data must be in
#' memory. As in [fastglm()], groups that their effects fit perfectly are left out, with a message;
#' \eqn{W} and \eqn{s_j} are those of the other rows. See [fixed_effects()] for that, and for the
#' bias in short panels.
#'
#' The solutions are those of the path that has the factors as columns with a `penalty_factor` of 0.
#' So \eqn{s_j} is a column's overall standard deviation, not that within the groups, and the null
#' deviance is that of the intercept and the offset. There are three differences:
#'
#' * The levels do not count when the penalty factors are rescaled to a mean of 1. With \eqn{p}
#'   columns in the formula and \eqn{m} dummy columns, `lambda` here is `lambda * p / (p + m)` in
#'   the path with dummies, or in glmnet. With `grouped`, \eqn{p} and \eqn{m} count terms.
#' * The default sequence ends early by the share explained of the deviance that the effects leave.
#' * A column that the effects explain, such as a constant of each firm, stays at zero.
#'
#' @section Cross-validation:
#' For each fold, a path is standardised and fitted on the other rows, at the same values of
#' `lambda`, and predicts the fold. The curve is the `measure` of all the predictions for each unit
#' of weight. Its standard error comes from the spread of the folds' own means. `"min"` is the
#' `lambda` at which the curve is best, and `"1se"` the largest within one standard error of that.
#'
#' | `measure` | What it is |
#' |---|---|
#' | `"deviance"` | The family's deviance |
#' | `"mse"`, `"mae"` | The squared or the absolute error of the predicted mean |
#' | `"class"` | The share that is not of the most probable class |
#' | `"auc"` | For two classes, the area under each fold's ROC curve; ties count as a half |
#'
#' These are the curves of `glmnet::cv.glmnet()` when that is given the same `lambda`; without it,
#' glmnet interpolates each fold's fits. As there, `family = "binomial"` sums the errors of both
#' classes, so its `"mse"` and `"mae"` are twice those of `family = binomial()`; and with under 3
#' rows in a fold the standard error comes from the rows. `"auc"` and `keep` need the data in
#' memory. There are two differences from glmnet:
#'
#' * Except in a multinomial path, the deviance does not keep probabilities 1e-5 from 0 and 1, and
#'   its standard error always comes from the folds.
#' * The AUC is not replaced by the deviance when a fold has under 10 rows. A fold of one class is
#'   left out of it, with a warning.
#'
#' With `absorb`, a held-out row has no finite prediction unless the other folds can estimate
#' the sum of its effects. They cannot if they lack one of its
#' levels, or fit one perfectly. Such rows are left out of the curve at
#' every `lambda`, and a message counts them. So each level should be spread over several folds:
#' folds that hold out whole firms cannot validate a path that absorbs the firms.
#'
#' In `y ~ .`, the dot leaves out the columns that `folds` and `absorb` name.
#' In memory, `set.seed()` gives the folds that `glmnet::cv.glmnet()` would draw. On a source it
#' gives other folds, which depend on the order of the rows but not on their chunks.
#'
#' @section Convergence:
#' A solution has converged when a further step would lower the objective by less than `epsilon`
#' times its value. If that takes more than `maxit` steps, here 1,000 by default, the path ends at
#' the `lambda` before, with a warning of class `fastirls_convergence`. That happens where the
#' optimum is on the boundary of the family's range, as it can be for a log-binomial model. Of the
#' other settings of [fastglm_control()], `threads`, `progress` and `trace` apply.
#'
#' R's binomial family keeps each probability at least `2e-16` from 0 and 1. The reported deviances
#' do the same, in cross-validation too. The objective does not: for the logit, probit and cloglog
#' links it uses the exact tails.
#'
#' @param x A numeric matrix, or a sparse one of the Matrix package, without a column for the
#'   intercept, which is always fitted.
#' @param y The response: see [fastglm_fit()].
#' @param family A family, its function or its name, as for [fastglm()]; or `"multinomial"`.
#' @param data A data frame, Arrow table, list or environment, or a [source][file_source].
#' @param weights,offset Numeric vectors with a value for each row. With a formula they are looked
#'   up in `data` first.
#' @param absorb A one-sided formula of factors whose effects have no penalty, such as
#'   `~ firm + year`, or `NULL`. It needs a formula, and data in memory.
#' @param fuse A one-sided sum of factors of the formula, such as `~ age + power`, whose steps from
#'   level to level are penalised; or `NULL`. A name can stand for the one variable that uses it, as
#'   `age` for `cut(age, breaks)`, here and then in `lower`, `upper` and `penalty_factor`.
#' @param alpha A number from 0, for ridge, to 1, for the lasso.
#' @param lambda A numeric vector of penalties, or `NULL` for the default sequence.
#' @param nlambda A whole number: the most values in the default sequence. `NULL` means 100.
#' @param penalty_factor A numeric vector with a value for each column but the intercept, or with
#'   `grouped` for each term; or one that names some columns or terms, when the others have 1. Zero
#'   means no penalty, and `Inf` leaves the column out. They are rescaled to a mean of 1.
#' @param standardize `TRUE` or `FALSE`: whether the penalty is on standardised columns. The
#'   coefficients are always in the columns' own units.
#' @param lower,upper Limits for the coefficients, which must allow zero: one number for all, or
#'   vectors as for `penalty_factor`. With `grouped`, only a term of one column that is in no
#'   interaction with a factor can have them.
#' @param grouped `TRUE` or `FALSE`: whether a term enters or leaves whole. A matrix then needs the
#'   `"assign"` attribute of [stats::model.matrix()], with the columns of a term side by side.
#' @param folds `NULL` for no cross-validation; a whole number of folds; or a vector with each
#'   row's fold, which is looked up in `data` first.
#' @param measure A string: what cross-validation measures. See that section.
#' @param keep `TRUE` or `FALSE`: whether to keep the held-out predictions.
#' @inheritParams fastglm
#' @return An object of class `"fastirls_path"`, which holds no rows unless `keep` is `TRUE`.
#'
#'   | Component | Content |
#'   |---|---|
#'   | `lambda` | The penalties that were solved for, falling |
#'   | `df` | For each, the number of coefficients that are not zero, without the intercept |
#'   | `deviance`, `dev_ratio` | For each, the deviance, and `1 - deviance / null_deviance` |
#'   | `null_deviance` | The deviance of the intercept and the offset |
#'   | `cv` | With `folds`, `lambda`, the `deviance`, and the measure's `score` and its `se` |
#'   | `lambda_min`, `lambda_1se` | With `folds`, the two choices |
#'   | `held_out`, `folds` | With `keep`, links by row, class if any, and `lambda`; the folds |
#'   | `unconverged` | The first penalty that did not converge, and those after it |
#'   | `constant` | The columns or terms that do not vary, or that absorbed effects explain |
#'   | `nobs`, `alpha`, `grouped`, `family`, `call` | What was fitted |
#'   | `terms`, `contrasts`, `xlevels` | From a formula, what codes new data |
#'   | `engine` | What the package's own methods use |
#' @seealso [fastirls-path-methods] for the coefficients, predictions and plots.
#' @references
#' Friedman, J., Hastie, T. and Tibshirani, R. (2010). Regularization paths for generalized linear
#' models via coordinate descent. *Journal of Statistical Software* 33(1).
#' \doi{10.18637/jss.v033.i01}
#'
#' Breheny, P. and Huang, J. (2015). Group descent algorithms for nonconvex penalized linear and
#' logistic regression models with grouped predictors. *Statistics and Computing* 25, 173--187.
#' \doi{10.1007/s11222-013-9424-2}
#' @examples
#' set.seed(1)
#' path <- fastglm_path(stations ~ ., poisson(), quakes, folds = 10)
#' path
#' coef(path, lambda = "1se")
#'
#' model <- mpg ~ factor(cyl) + poly(hp, 3) + wt
#' plot(fastglm_path(model, Gamma("log"), mtcars, grouped = TRUE))
#'
#' within <- fastglm_path(weight ~ Time * Diet, Gamma("log"), ChickWeight, absorb = ~Chick)
#' coef(within, lambda = 0.01)
#'
#' species <- fastglm_path(Species ~ ., "multinomial", iris, folds = 5, measure = "class")
#' predict(species, iris[c(1, 51, 101), ], lambda = "1se", type = "class")
#'
#' ridge <- fastglm_path(as.matrix(mtcars[-1]), mtcars$mpg, alpha = 0)
#' coef(ridge, lambda = 1)
#' @export
fastglm_path <- function(x, ...) {
  named <- "formula" %in% names(match.call())
  check_argument(named || !missing(x), "formula", "given, as in `y ~ x`; or else `x` and `y`")
  if (named || is_string(x)) UseMethod("fastglm_path", ~1) else UseMethod("fastglm_path")
}

#' @rdname fastglm_path
#' @export
fastglm_path.formula <- function(formula, family = "gaussian", data, ..., weights, offset, subset,
                                 na.action, contrasts = NULL, absorb = NULL, alpha = 1,
                                 lambda = NULL, penalty_factor = NULL, standardize = TRUE,
                                 lower = -Inf, upper = Inf, grouped = FALSE, folds = NULL,
                                 measure = "deviance", keep = FALSE, nlambda = NULL,
                                 fuse = NULL, control = list()) {
  call <- match.call()
  env <- parent.frame()
  formula <- as_model_formula(formula, env)
  if (missing(data)) data <- environment(formula) %||% env
  data <- checked_data(data, "data")
  settings <- path_settings(environment(), env, model_dots("fastglm_path", ...))
  check_multinomial(settings, absorb)
  contrasts <- path_contrasts(contrasts, fuse, formula, settings$grouped)
  settings <- with_fused_labels(settings, fuse, formula)
  written <- substitute(folds)
  folds <- find_folds(written, function() folds, data, env)
  if (!is_source(data)) {
    check_formula_width(formula, data, path_column_limit())
    old <- options(fastirls.max_columns = path_column_limit())
    on.exit(options(old))
    if (!is.null(folds$beside)) {
      others <- c(fold_columns(data, written, folds$beside[[1L]]), all.vars(absorb))
      formula <- dot_without(formula, data, others)
    }
  }
  # terms() would make a list into a data frame, and so copy a matrix in it.
  if (!is.object(data) && !"." %in% all.vars(formula)) formula <- formula_terms(formula, NULL)
  setup <- model_setup(
    "fastglm_path", call, env, formula, data,
    family = settings$family, contrasts = contrasts, control = settings$control,
    keep = list(x = FALSE), absorb = absorb, groups = folds$beside, drops_rows = TRUE,
    settle = if (is_source(data) && !is.null(folds$beside)) without_source_folds
  )
  fit_model(setup, function(model, task) {
    check_folds_name(folds, model[["columns"]])
    check_fused(model)
    if (!is.null(absorb)) task <- with_intercept_column(task)
    settings$absorbing <- function(task) absorbing(task, model$frame, absorb)
    settings$folds <- assign_folds(task, folds, model$clusters[[1L]])
    if (is_multinomial(settings$family$object)) {
      offsets <- c(attr(model$terms, "offset"), which(names(model$frame) == "(offset)"))
      check_multinomial(settings, offset = length(offsets) > 0L)
      warn_of_unused_categories(model)
    }
    task <- with_classes(task, model$frame)
    pattern <- attr(model$terms, "factors")
    settings$labels <- labels(model$terms)
    # Beside an intercept, a main effect has no margin among the terms.
    has_margins <- any(attr(model$terms, "order") > 1L) || !0L %in% task$design$assign
    if (settings$grouped && has_margins) {
      settings$margins <- term_margins(pattern, model$frame, task$design)
    }
    with_model_coding(run_path(task, settings, model$call), model, task$design)
  })
}

# Nothing in memory needs a square matrix of all the columns.
path_column_limit <- function() {
  if (is.null(getOption("fastirls.max_columns"))) 1e6 else column_limit()
}

# As in glm(), but glmnet would take the classes for a multinomial response.
warn_of_merged_classes <- function(y, label) {
  classes <- if (is.factor(y)) levels(y)[levels_present(y, nlevels(y)) | length(y) == 0L]
  if (length(classes) > 2L) {
    warning(
      "The response ", ticked(label), " has ", with_commas(length(classes)), " classes, and \"",
      levels(y)[[1L]], "\" is fitted against all the others. If that is meant, give a logical; ",
      "or else use `family = \"multinomial\"`.",
      call. = FALSE
    )
  }
}

#' @rdname fastglm_path
#' @export
fastglm_path.default <- function(x, y, family = "gaussian", ..., weights = NULL, offset = NULL,
                                 subset = NULL, alpha = 1, lambda = NULL, penalty_factor = NULL,
                                 standardize = TRUE, lower = -Inf, upper = Inf, grouped = FALSE,
                                 folds = NULL, measure = "deviance", keep = FALSE, nlambda = NULL,
                                 absorb = NULL, fuse = NULL, control = list()) {
  check_argument(
    !missing(y) && !is.null(y) && !is_source(x) && !inherits(y, "formula"), "x` and `y",
    "a matrix and its response. With a data frame or a source, start with a formula"
  )
  check_features("fastglm_path", list(absorb = absorb, steps = fuse, matrix = TRUE))
  settings <- path_settings(environment(), parent.frame(), model_dots("fastglm_path", ...))
  check_multinomial(settings, offset = offset)
  x <- as_design_matrix(x)
  assign <- matrix_groups(x, settings$grouped)
  folds <- find_folds(NULL, function() folds, x, NULL)
  given <- list(y = without_integer64(y), weights = weights, offset = offset)
  given$fold <- folds$beside[[1L]]
  row_names <- NULL
  if (!is.null(subset)) {
    row_names <- chosen_rows(subset, nrow(x), given)
    given <- lapply(given, used_rows, row_names)
    x <- x[row_names, , drop = FALSE]
  }
  design <- path_design(x, assign)
  response <- if (is_multinomial(settings$family$object)) {
    read_response(settings$family, response_frame(given, nrow(x)), design, row_names)
  } else {
    prepare_response(given, settings$family, "y", row_names, design)
  }
  task <- new_task(design, response, settings$family, resolve_threads(settings$control$threads))
  task <- with_classes(task, given["y"])
  task$response$row_names <- rownames(x) %||% row_names
  task$check_data <- function() check_matrix_finite(x, response$used)
  settings$folds <- assign_folds(task, folds, given$fold)
  settings$labels <- design$names[match(seq_len(max(assign, 0L)), design$assign)]
  path <- run_path(task, settings, match.call())
  path$engine$has_offset <- !is.null(offset)
  path$engine$named <- !is.null(colnames(x))
  path
}

# The checked arguments of either method, whose own environment is `given`.
path_settings <- function(given, env, dots) {
  settings <- mget(c("alpha", "lambda", "penalty_factor", "lower", "upper"), given)
  alpha <- settings$alpha
  lambda <- settings$lambda
  check_argument(is_number(alpha) && alpha >= 0 && alpha <= 1, "alpha", "one number from 0 to 1")
  check_argument(
    is.null(lambda) || (
      is.numeric(lambda) && length(lambda) > 0L && all(is.finite(lambda) & lambda >= 0)
    ),
    "lambda", "NULL, or finite numbers that are not negative"
  )
  settings["lambda"] <- list(sort(unique(as.double(lambda)), decreasing = TRUE))
  check_argument(
    is.null(given$nlambda) || (is.null(lambda) && is_count(given$nlambda) && given$nlambda <= 1e4),
    "nlambda", "a whole number from 1 to 10,000, and left out if `lambda` is given"
  )
  settings$nlambda <- given$nlambda %||% 100L
  settings$standardize <- check_flag(given$standardize, "standardize")
  settings$grouped <- check_flag(given$grouped, "grouped")
  check_argument(
    settings$standardize || !settings$grouped, "standardize",
    "TRUE with `grouped`, or the fit would depend on the coding of each term"
  )
  refuse_glmnet_names(names(dots))
  control <- model_control("fastglm_path", given$control, dots)
  # Where the deviance is not convex, the steps are short.
  if (!"maxit" %in% c(names(given$control), names(dots))) control$maxit <- 1000
  family <- if (identical(given$family, "multinomial")) {
    multinomial_family()
  } else {
    describe_family(as_family(given$family, env))
  }
  family$has_likelihood <- FALSE
  c(settings, list(
    family = family, scoring = describe_scoring(given, family),
    relative_ridge = identical(given$family, "gaussian"),
    control = control
  ))
}

glmnet_names <- c(
  penalty.factor = "penalty_factor", lower.limits = "lower", upper.limits = "upper",
  exclude = "penalty_factor", nfolds = "folds", foldid = "folds", thresh = "epsilon",
  type.measure = "measure", type.multinomial = "grouped",
  lambda.min.ratio = "lambda", s = "lambda", newx = "newdata",
  newoffset = "offset"
)

refuse_glmnet_names <- function(names) {
  if ("intercept" %in% names) abort_input("To leave out the intercept, write `0 +` in a formula.")
  for (name in intersect(names, names(glmnet_names))) {
    abort_input(ticked(name), " is glmnet's name. Here, give ", ticked(glmnet_names[[name]]), ".")
  }
}

chosen_rows <- function(subset, rows, given) {
  for (name in names(Filter(length, given))) {
    check_argument(NROW(given[[name]]) == rows, name, "as long as `x` has rows")
  }
  ok <- is.numeric(subset) || (is.logical(subset) && length(subset) == rows)
  chosen <- if (ok) with_input_errors(seq_len(rows)[subset], "`subset` is not valid")
  check_argument(
    ok && !anyNA(chosen), "subset", "a logical or index vector of rows of `x`, without NA"
  )
  chosen
}

# The term of each column, numbered from 1.
matrix_groups <- function(x, grouped) {
  if (!grouped) {
    return(seq_len(ncol(x)))
  }
  assign <- attr(x, "assign")
  if (length(assign) != ncol(x) || anyNA(assign) || anyDuplicated(rle(as.vector(assign))$values)) {
    abort_input(
      "With `grouped`, `x` needs an \"assign\" attribute that gives each column's group, and the ",
      "columns of a group side by side. Set it, or use a formula."
    )
  }
  match(assign, unique(assign))
}

path_design <- function(x, assign) {
  names <- c("(Intercept)", colnames(x) %||% paste0("V", seq_len(ncol(x)), recycle0 = TRUE))
  if (isS4(x)) {
    return(new_design(NULL, nrow(x), names, c(0L, assign), FALSE, sparse = Matrix::cbind2(1, x)))
  }
  new_design(list(list(), list(x)), nrow(x), names, c(0L, assign), TRUE)
}
