#' Predictions and simulations from a mixed model
#'
#' `predict()` adds the chosen random effects' conditional modes to the fixed part and any offset.
#' `simulate()` draws responses given the chosen effects, and draws the other effects anew.
#'
#' A standard error is that of the prediction's error, as in glmmTMB: it includes the effects'
#' conditional variance, and the estimation of all the parameters. For a new level it includes the
#' whole variance of that level's effects. Without random effects, a prediction is for a typical
#' level; except under the identity link, that is not the mean over the levels.
#'
#' `simulate()` takes weights as a binomial response's trials, and as a linear model's precisions.
#' Other families ignore them, with a warning.
#'
#' @param object A fit from [fastglm_mixed()].
#' @param newdata A data frame, or `NULL` for the fitted rows. `predict()` also takes a
#'   [source][file_source]. It needs only the variables of the terms that are used.
#' @param re.form The random effects to include: `NULL` for all, `NA` or `~ 0` for none, or a
#'   formula of some, such as `~ (1 | g)`.
#' @param type A string: `"link"`, or `"response"`, which is also called `"conditional"`.
#' @param se.fit A flag: whether to give standard errors.
#' @param allow.new.levels A flag: whether a new or missing level of a grouping factor has effects
#'   of zero. Otherwise a missing one gives `NA`, and a new one goes by `new_levels`.
#' @param new_levels `NULL` or a string: see [new_levels]. For a grouping factor, both `"average"`
#'   and `"reference"` give effects of zero.
#' @param random.only A flag: whether to leave out the fixed part and any offset.
#' @param na.action A function, for the missing values in `newdata`. `na.exclude` keeps their rows.
#' @param nsim,seed As in [stats::simulate()].
#' @param use.u A flag: `TRUE` is the same as `re.form = NULL`.
#' @param weights A numeric vector with a value for each row of `newdata`. By default, the trials
#'   and weights are found there as they were for the fit.
#' @param ... Not used.
#' @return `predict()` returns a vector, or with `se.fit` a list of `fit` and `se.fit`. `simulate()`
#'   returns a data frame of `nsim` responses, each in the form of the fitted one.
#' @examples
#' fit <- fastglm_mixed(weight ~ Time + (Time | Chick), ChickWeight)
#' chicks <- data.frame(Time = 21, Chick = c("1", "2", "new"))
#' predict(fit, chicks, allow.new.levels = TRUE, se.fit = TRUE)
#' predict(fit, data.frame(Time = 21), re.form = NA)
#' head(simulate(fit, 2, seed = 1))
#' @export
predict.fastirls_mixed <- function(object, newdata = NULL, re.form = NULL,
                                   type = c("link", "response"), se.fit = FALSE,
                                   allow.new.levels = FALSE, na.action = na.pass, ...,
                                   random.only = FALSE, new_levels = NULL) {
  warn_unused(...)("predict()")
  refuse_new_parameters(...)
  if (identical(type, "conditional")) type <- "response"
  asked <- list(
    type = check_choice(type, c("link", "response"), "type"), se.fit = check_flag(se.fit, "se.fit"),
    allow.new.levels = check_flag(allow.new.levels, "allow.new.levels"),
    random.only = check_flag(random.only, "random.only")
  )
  new_levels <- check_new_levels(new_levels)
  newdata <- checked_data(newdata, "newdata")
  if (is.null(newdata)) {
    need_rows(object, "predict() without `newdata`")
    found <- if (is.null(re.form) && !se.fit && !random.only) {
      kept <- c(link = "linear.predictors", response = "fitted.values")
      list(fit = row_part(object, kept[[asked$type]]))
    } else {
      predict_mixed(with_effects_of(object, re.form), fit_frame(object), asked, NULL)
    }
    found <- lapply(found, napredict, omit = object$na.action)
    return(if (se.fit) found else found$fit)
  }
  action <- as_na_action(na.action, parent.frame())
  if (identical(action, na.exclude)) action <- na.pass
  if (identical(new_levels, "average")) object$engine$level_weights <- level_weights_of(object)
  if (is_source(newdata)) {
    fit <- with_effects_of(without_rows_of(object, weighs = FALSE), re.form)
    found <- predict_source(fit, newdata, c(asked, na.action = action), new_levels)
    return(if (se.fit && !is.object(found)) found[c("fit", "se.fit")] else found)
  }
  fit <- with_effects_of(object, re.form)
  found <- predict_new_rows(
    fit, newdata, action, new_levels, function(fit, x) predict_mixed(fit, x, asked, new_levels),
    also_new = function(frame) if (!allow.new.levels) new_groups(random_rows(fit, frame))
  )
  if (se.fit) found else found$fit
}

refuse_new_parameters <- function(..., newparams = NULL) {
  check_argument(is.null(newparams), "newparams", "left out. For other values, use as_mermod()")
}

# A fit for prediction only. Each random term says which of its columns `is_left_out`, and the terms
# of the frame have only the variables that are still needed. Groups are matched by value, so their
# classes are not checked.
with_effects_of <- function(fit, re_form) {
  engine <- engine_of(fit)
  factors <- engine$random$factors
  if (!is.null(re_form)) factors <- marked_factors(engine, chosen_terms(re_form))
  is_used <- function(term) !all(term$is_left_out %||% FALSE)
  used <- Filter(function(own) any(vapply(own$terms, is_used, NA)), factors)
  terms <- do.call(c, lapply(unname(factors), `[[`, "terms"))
  unused <- setdiff(seq_along(engine$parts)[-1L], unlist(lapply(terms, `[[`, "part")))
  engine$parts[unused] <- engine$parts[1L]
  engine$codings[unused] <- engine$codings[1L]
  formula <- mixed_frame_formula(list(fixed = fit$formula, random = unname(used)), engine$parts)
  whole <- with_frame_bases(formula_terms(formula, NULL), engine$terms)
  checked <- sort(unique(unlist(lapply(engine$parts, variable_places, whole))))
  engine$terms <- `attr<-`(whole, "dataClasses", attr(whole, "dataClasses")[checked])
  engine$random$factors <- factors
  replace(fit, "engine", list(engine))
}

chosen_terms <- function(re_form) {
  is_formula <- inherits(re_form, "formula")
  right <- if (is_formula) re_form[[length(re_form)]]
  if (identical(right, 0) || (!is_formula && length(re_form) == 1L && is.na(re_form))) {
    return(list())
  }
  bars <- if (is_formula) split_bars(right)$bars
  check_argument(length(bars) > 0L, "re.form", "NULL, NA, or a formula such as `~ (1 | g)`")
  parse_mixed(call("~", 0, call("(", right)))$random
}

# The factors, with all but the columns of the `chosen` terms left out.
marked_factors <- function(engine, chosen) {
  keys_of <- function(terms) c(if (attr(terms, "intercept") > 0L) "1", term_keys(terms))
  group_of <- function(own) paste(sort(names(own$variables)), collapse = ":")
  wanted <- unlist(lapply(chosen, function(own) {
    paste(keys_of(terms(as.formula(call("~", own$left)))), "|", group_of(own))
  }))
  absent <- wanted
  factors <- lapply(engine$random$factors, function(factor) {
    factor$terms <- lapply(factor$terms, function(term) {
      part <- term[["part"]]
      keys <- "1"
      if (!is.null(part)) {
        keys <- c("1", term_keys(engine$parts[[part]]))[engine$codings[[part]]$assign + 1L]
      }
      labels <- paste(keys, "|", group_of(factor))
      absent <<- setdiff(absent, labels)
      term$is_left_out <- !labels %in% wanted
      if (all(term$is_left_out | keys == "1")) term$part <- NULL
      term
    })
    factor
  })
  if (length(absent) > 0L) {
    abort_input(
      "`re.form` has ", ticked(gsub("\n", ":", absent)), ", which the model lacks. Choose among ",
      "the terms of formula(fit)."
    )
  }
  factors
}

# For each grouping factor that is used: the rows' orthonormal `columns`, their `codes` of fitted
# levels, and the rows whose level `is_missing`.
random_rows <- function(fit, frame) {
  rows <- .row_names_info(frame, 2L)
  lapply(engine_of(fit)$random$factors, function(factor) {
    if (all(unlist(lapply(factor$terms, function(term) term$is_left_out %||% FALSE)))) {
      return(NULL)
    }
    columns <- lapply(factor$terms, function(term) {
      basis <- term_basis(term)
      basis[term$is_left_out, ] <- 0
      if (is.null(term[["part"]])) {
        return(matrix(rep(basis[1L, ], each = rows), rows, ncol(basis)))
      }
      design <- mixed_design(fit, frame, term$part)
      product <- function(j) linear_predictor(design, basis[, j], fit_threads(fit))
      do.call(cbind, lapply(seq_len(ncol(basis)), product))
    })
    is_missing <- function(x) if (is.factor(x)) is.na(unclass(x)) else is.na(x)
    list(
      columns = do.call(cbind, columns), codes = level_codes(frame, factor),
      is_missing = Reduce(`|`, lapply(grouping_columns(frame, factor$variables), is_missing))
    )
  })
}

# As new_factor_levels(), without a reference. A level that is new as a fixed factor is missing.
new_groups <- function(random) {
  rows <- lapply(Filter(length, random), function(own) which(is.na(own$codes) & !own$is_missing))
  unname(Map(list, name = names(rows), rows = rows)[lengths(rows) > 0L])
}

# The sum of z'b, for some `effects` of each factor. Those of a new level are zero.
random_sums <- function(random, effects) {
  sums <- Map(random, effects, f = function(own, b) {
    if (is.null(own)) 0 else rowSums(own$columns * rows_or_zeros(b, own$codes))
  })
  Reduce(`+`, sums)
}

rows_or_zeros <- function(x, rows) {
  x <- x[rows, , drop = FALSE]
  x[is.na(rows), ] <- 0
  x
}

predict_mixed <- function(fit, frame, asked, new_levels) {
  engine <- engine_of(fit)
  names <- frame_row_names(frame)
  random <- random_rows(fit, frame)
  unknown <- if (!asked$allow.new.levels) unknown_rows(random, frame, new_levels %||% "error")
  eta <- random_sums(random, lapply(engine$random$factors, `[[`, "effects"))
  eta <- rep_len(eta, length(names))
  design <- doubtful <- NULL
  if (!asked$random.only) {
    whole <- mixed_design(fit, frame)
    design <- without_aliased_values(whole, is.na(fit$coefficients))
    if (anyNA(fit$coefficients)) doubtful <- non_estimable_rows(fit, whole, names, by_row = TRUE)
    offset <- frame_offset(part_frame(frame, delete.response(fit$terms))) %||% 0
    eta <- eta + linear_predictor(design, fit$coefficients, fit_threads(fit)) + offset
  }
  eta <- replace(nan_to_na(eta), unknown, NA)
  to_means <- asked$type == "response" && length(eta) > 0L
  values <- if (to_means) fit$family$linkinv(eta) else eta
  found <- list(fit = structure(values, names = names, `non-estim` = doubtful))
  if (asked$se.fit) {
    errors <- sqrt(pmax(prediction_variances(fit, design, random, length(eta)), 0))
    if (to_means) errors <- errors * abs(fit$family$mu.eta(eta))
    found$se.fit <- setNames(replace(errors, is.na(eta), NA), names)
  }
  found
}

# The rows that have no prediction because of their levels.
unknown_rows <- function(random, frame, new_levels) {
  new <- new_groups(random)
  if (length(new) > 0L && new_levels == "error") {
    abort_input(
      "The grouping factor ", ticked(new[[1L]]$name), " has a new level in ",
      row_label(new[[1L]]$rows[[1L]], attr(frame, "row.names")), " of `newdata`. To give new ",
      "levels effects of zero, use `allow.new.levels = TRUE`."
    )
  }
  missing <- lapply(random, function(own) if (!is.null(own)) which(own$is_missing))
  unlist(c(missing, if (new_levels == "na") lapply(new, `[[`, "rows")), use.names = FALSE)
}

# g'Vg + z'Cz, where V is the covariance of the `varied` parameters, C is the effects' conditional
# covariance, and g = x + J'z for the effects' derivatives J.
prediction_variances <- function(fit, design, random, count, varied = TRUE) {
  engine <- engine_of(fit)
  covariance <- replace(engine$covariance, is.na(engine$covariance), 0)
  covariance[!varied, ] <- covariance[, !varied] <- 0
  factors <- engine$random$factors
  firsts <- cumsum(c(0, vapply(factors, function(own) length(own$effects), 0)))
  blocks <- split(seq_len(count), as.integer(seq_len(count) * (ncol(covariance) / 1e6)))
  variances <- lapply(blocks, function(rows) {
    g <- matrix(0, length(rows), ncol(covariance))
    if (length(design$names) > 0L) {
      g[, seq_along(design$names)] <- expand_design(design_on_rows(design, rows))
    }
    for (k in which(lengths(random) > 0L)) {
      for (j in seq_len(ncol(random[[k]]$columns))) {
        places <- firsts[[k]] + (j - 1) * factors[[k]]$count + random[[k]]$codes[rows]
        g <- g + random[[k]]$columns[rows, j] * rows_or_zeros(engine$random$slopes, places)
      }
    }
    rowSums(g %*% covariance * g)
  })
  c(numeric(), unlist(variances, use.names = FALSE)) + conditional_variances(fit, random)
}

# z'Cz. A pair of levels that no fitted row has becomes a cell without information.
conditional_variances <- function(fit, random) {
  if (all(lengths(random) == 0L)) {
    return(0)
  }
  layout <- engine_of(fit)$random
  information <- split_cells(layout, layout$information)
  blocks <- lapply(seq_along(random), function(k) list(a = k, b = k, cells = random[[k]]$codes))
  for (k in seq_along(layout$pairs)) {
    pair <- layout$pairs[[k]]
    count <- as.double(layout$factors[[pair$a]]$count)
    keys <- random[[pair$a]]$codes + count * (random[[pair$b]]$codes - 1)
    known <- unique(c(pair$levels_a + count * (pair$levels_b - 1), keys[!is.na(keys)]))
    layout$pairs[[k]]$levels_a <- as.integer((known - 1) %% count + 1)
    layout$pairs[[k]]$levels_b <- as.integer((known - 1) %/% count + 1)
    own <- length(random) + k
    zeros <- matrix(0, length(known) - length(pair$levels_a), ncol(information[[own]]))
    information[[own]] <- rbind(information[[own]], zeros)
    blocks[[own]] <- list(a = pair$a, b = pair$b, cells = match(keys, known))
  }
  layout$information <- unlist(information, use.names = FALSE)
  covariances <- effect_covariances(layout, fit_threads(fit))
  total <- 0
  for (k in which(vapply(blocks, function(own) length(own$cells) > 0L, NA))) {
    block <- blocks[[k]]
    a <- random[[block$a]]$columns
    b <- random[[block$b]]$columns
    for (i in seq_len(ncol(a))) {
      entries <- covariances[[k]][, (i - 1L) * ncol(b) + seq_len(ncol(b)), drop = FALSE]
      products <- a[, i] * rowSums(b * rows_or_zeros(entries, block$cells))
      total <- total + if (block$a == block$b) products else 2 * products
    }
    if (block$a == block$b) {
      new <- which(is.na(block$cells))
      total[new] <- total[new] + rowSums((a[new, , drop = FALSE] %*% layout$factors[[k]]$root)^2)
    }
  }
  total
}

#' @export
hatvalues.fastirls_mixed <- function(model, ...) {
  warn_unused(...)("hatvalues()")
  if (!is_linear(model$family)) {
    abort_input("Only a linear mixed model has a hat matrix. Look at ranef() and residuals().")
  }
  need_rows(model, "hatvalues()")
  engine <- engine_of(model)
  frame <- fit_frame(model)
  is_fixed <- seq_along(engine$parameters) <= length(model$coefficients)
  design <- mixed_design(model, frame)
  variances <- prediction_variances(model, design, random_rows(model, frame), engine$rows, is_fixed)
  values <- times_weights(mixed_weights(model), variances / engine$dispersion)
  naresid(model$na.action, setNames(values, frame_row_names(frame)))
}

#' @export
rstudent.fastirls_mixed <- function(model, ...) {
  residuals(model, "pearson", scaled = TRUE) / sqrt(1 - hatvalues(model, ...))
}

#' @export
cooks.distance.fastirls_mixed <- function(model, ...) {
  hat <- hatvalues(model, ...)
  (residuals(model, "pearson", scaled = TRUE) / (1 - hat))^2 * hat / length(fixef(model))
}
