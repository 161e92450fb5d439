#' The effect of each level of each factor
#'
#' Gives a tariff's table: for each level, how much of the data it has, and how it compares with the
#' factor's reference level. The table is the same whatever the contrasts, with an intercept or
#' without. `vignette("pricing", package = "fastirls")` is a tour.
#'
#' | Link | `estimate` | At the reference |
#' |---|---|---|
#' | log | The ratio of the means | 1 |
#' | logit | The ratio of the odds | 1 |
#' | cloglog | The ratio of the hazards | 1 |
#' | identity | The difference of the means | 0 |
#' | any other | The difference of the linear predictors, with a message | 0 |
#'
#' An ordinal fit compares the chances of a higher grade. Text and logical variables count as
#' factors. Absorbed factors are left to [fixed_effects()].
#'
#' The reference is the level that the contrasts code as all zeros, or else the first; to change it,
#' [stats::relevel()] the data. A level's weight is the sum of its prior weights, which for binomial
#' data count the trials. Under a log link each is multiplied by `exp(offset)`, so that the sum
#' is the exposure, whether that was given as an offset or as the weight of a rate. The weights are
#' `NA` for a slim fit or a path that an earlier version saved without them.
#'
#' The limits are Wald's, on the scale of the link, from [stats::vcov()]; so they are robust if the
#' fit is. They use the normal distribution, or with `small_sample` the fit's t. A path has none.
#' For a Firth fit, [confint()][fastirls-methods] has better limits, from the penalised profile.
#'
#' @section Interactions:
#' An interaction of factors has a row for each cell, with the further effect of being in that cell.
#' A factor's own rows are then for the reference levels of the others. So a prediction is the one
#' at all the references, times one estimate from each term. The slopes of numeric variables are not
#' in the table; a factor that interacts with one is compared where its columns are zero.
#'
#' @section Random effects:
#' A mixed model's grouping factors follow its fixed factors. Each level is compared with the
#' typical one, whose effect is zero. The estimate is its conditional mode, which an actuary calls a
#' credibility estimate: the less weight a level has, the more it is shrunk. The limits come from
#' the conditional variances of [ranef()][fastirls-mixed]. A random slope is the term `x | g`.
#'
#' @section Hard cases:
#' An estimate is `NA` if the data cannot give it, as for a level that is aliased or has no weight;
#' but a path's estimates are always those of its predictions.
#' A level that is fitted perfectly, such as one without any claims, has a ratio of 0 or `Inf` and
#' no limits; if it was the reference, the first other level takes its place. Under any other
#' separation, the estimates that involve an infinite coefficient are `NA`. A multinomial, ordinal,
#' hurdle or zero-inflated fit is refused if the part that is asked for has an aliased coefficient.
#'
#' @param fit A fit from [fastglm()] or another of the package's functions that take a formula. It
#'   may be [slim()], or from a [source][file_source].
#' @param level A number: the confidence level.
#' @param lambda For a path, one number, `"min"` or `"1se"`, which is the default after
#'   cross-validation.
#' @param model A string. For a hurdle or zero-inflated fit, `"count"` or `"zero"`: the estimates
#'   are for that part, since the response's mean has no constant ratios. For a multinomial fit, the
#'   category whose odds against the first are compared. `NULL` takes the first choice, and says so.
#' @param x A table from `relativities()`.
#' @param terms Strings: the terms to plot, each in a panel. Points and lines are the estimates and
#'   their limits, and bars the weights.
#' @param ... For `plot()`, arguments of [graphics::plot.default()]. Otherwise not used.
#' @return A data frame of class `"fastirls_relativities"`, with the columns `term`, `level`,
#'   `weight`, `estimate`, `conf.low` and `conf.high`. Its attribute `measure` names the estimate.
#'   `plot()` returns it invisibly.
#' @seealso [new_levels] for levels that the fit has not seen.
#' @examplesIf requireNamespace("MASS", quietly = TRUE)
#' fit <- fastglm(Claims ~ District + Group + Age + offset(log(Holders)), poisson, MASS::Insurance)
#' relativities(fit)
#' plot(relativities(fit))
#' @export
relativities <- function(fit, ..., level = 0.95, lambda = NULL, model = NULL) {
  warn_unused(...)("relativities()")
  classes <- paste0("fastirls", c("", "_joint", "_path", "_gee", "_mixed"))
  check_argument(
    !missing(fit) && inherits(fit, classes), "fit",
    "a fit made by fastglm() or another of the package's functions that take a formula"
  )
  check_argument(is_number(level) && level > 0 && level < 1, "level", "one number between 0 and 1")
  check_argument(
    is.null(lambda) || inherits(fit, "fastirls_path"), "lambda", "left out, but for a path"
  )
  predictor <- linear_part(fit, lambda = lambda, model = model)
  check_argument(is.null(model) || !is.null(predictor$model), "model", "left out for this fit")
  measure <- link_measure(predictor$link)
  old <- options(fastirls.max_columns = max(column_limit(), length(predictor$coefficients) + 1))
  on.exit(options(old))
  grid <- level_grid(fit, predictor)
  tables <- lapply(seq_along(grid$tabled), function(k) term_relativities(grid, k, predictor))
  table <- do.call(rbind, c(tables, if (is_mixed(fit)) random_relativities(fit, grid)))
  spread <- qt((1 + level) / 2, small_sample_df(fit) %||% Inf) * table$error
  shown <- if (is_ratio_measure(measure)) exp else identity
  tell_relativities(fit, grid, table, predictor$link)
  structure(
    data.frame(
      table[c("term", "level", "weight")], estimate = shown(table$estimate),
      conf.low = shown(table$estimate - spread), conf.high = shown(table$estimate + spread)
    ),
    class = c("fastirls_relativities", "data.frame"), measure = measure
  )
}

link_measures <- c(
  log = "Ratio", logit = "Odds ratio", cloglog = "Hazard ratio", identity = "Difference"
)

link_measure <- function(link) {
  if (link %in% names(link_measures)) link_measures[[link]] else paste0("Difference (", link, ")")
}

is_ratio_measure <- function(measure) endsWith(tolower(measure), "ratio")

# One linear predictor of a fit: its `terms`, `contrasts` and `link`; its `coefficients`, with their
# `covariance`; which are `infinite`; and any `null_direction`, which changes no fitted row. An
# intercept that the fit lacks may be left out. If the fit has several, `model` names this one.
linear_part <- function(fit, ...) UseMethod("linear_part")

#' @export
linear_part.fastirls <- function(fit, ...) {
  engine <- engine_of(fit)
  own <- seq_along(fit$coefficients)
  direction <- if (anyNA(fit$coefficients)) engine$null_direction %||% null_direction_from_rows(fit)
  if (anyNA(fit$coefficients) && is.null(direction)) {
    abort_no_rows(
      "relativities() cannot tell which levels are aliased in this fit, which an earlier version ",
      "of fastirls saved without its rows. Fit it again."
    )
  }
  list(
    terms = fit$terms, contrasts = fit$contrasts, link = link_name(fit$family),
    coefficients = fit$coefficients,
    covariance = suppressWarnings(vcov(fit), "fastirls_separation"),
    infinite = names(fit$coefficients) %in% names(engine$infinite),
    null_direction = if (!is.null(direction)) direction[own] * engine$scaling$scale[own]
  )
}

#' @export
linear_part.fastirls_mixed <- function(fit, ...) {
  replace(linear_part.fastirls(fit), "covariance", list(vcov(fit, complete = TRUE)))
}

# As term_relativities(), for each column of each grouping factor.
random_relativities <- function(fit, grid) {
  factors <- lapply(ranef(fit), effect_matrices)
  weights <- grid$weights$absorbed[match(names(factors), names(engine_of(fit)$random$factors))]
  unname(Map(factors, names(factors), weights %||% NA, f = function(own, name, weight) {
    terms <- paste(sub("^\\(Intercept\\)$", "1", colnames(own$modes)), "|", name)
    if (!name %in% names(grid$tabled)) terms[terms == paste("1 |", name)] <- name
    data.frame(
      term = terms[col(own$modes)], level = rownames(own$modes), weight = weight,
      estimate = c(own$modes), error = c(own$deviations)
    )
  }))
}

#' @export
linear_part.fastirls_joint <- function(fit, model, ...) {
  engine <- engine_of(fit)
  k <- 1L
  link <- "logit"
  if (engine$kind == "multinom") {
    model <- chosen_category(model, fit$lab)
    own <- which(rep(fit$lab[-1L], each = length(fit$coefnames)) == model)
  } else if (engine$kind == "ordinal") {
    if (engine$options$link != "logit") link <- paste("ordinal", engine$options$link)
    model <- NULL
    own <- seq_along(fit$coefficients)
  } else {
    model <- chosen_model(model, c("count", "zero"), "the count part, not of the response's mean")
    k <- match(model, c("count", "zero"))
    link <- (if (model == "zero") fit[["link"]]) %||% "log"
    own <- which(rep(names(fit$coefficients), lengths(fit$coefficients)) == model)
  }
  estimates <- engine$parameters[own]
  if (!all(is.finite(estimates))) {
    abort_input(
      "relativities() needs every coefficient of this model, and ",
      ticked(names(estimates)[!is.finite(estimates)][[1L]]), " has no estimate. Merge its level ",
      "with another, or leave out its term."
    )
  }
  list(
    terms = part_terms(fit)[[k]], contrasts = engine$codings[[k]]$contrasts, link = link,
    coefficients = estimates, covariance = multi_covariance(fit)[own, own, drop = FALSE],
    infinite = names(estimates) %in% names(engine$infinite), model = model
  )
}

# `first` says what the first of the `choices` is.
chosen_model <- function(model, choices, first) {
  listed <- toString(dQuote(choices, FALSE), width = 200)
  if (is.null(model) && length(choices) > 1L) {
    message("These are the relativities of ", first, ". `model` chooses among ", listed, ".")
  }
  model <- model %||% choices[[1L]]
  check_argument(is_string(model) && model %in% choices, "model", paste("one of", listed))
  model
}

chosen_category <- function(model, labels) {
  odds <- paste("the odds of", dQuote(labels[[2L]], FALSE), "against", dQuote(labels[[1L]], FALSE))
  chosen_model(model, labels[-1L], odds)
}

# A model frame without rows, whose factors have the fitted levels.
empty_frame <- function(terms, xlevels) {
  classes <- attr(terms, "dataClasses")
  columns <- Map(names(classes), classes, f = function(name, class) {
    if (name %in% names(xlevels)) {
      recode_factor(integer(), integer(), xlevels[[name]])
    } else if (startsWith(class, "nmatrix.")) {
      matrix(0, 0L, as.integer(sub("nmatrix.", "", class, fixed = TRUE)))
    } else {
      vector(if (class == "logical") class else "numeric")
    }
  })
  `attr<-`(as_rows(columns, integer()), "terms", terms)
}

# stats needs only the levels from the frame.
#' @export
dummy.coef.fastirls <- function(object, ...) {
  if (is_slim(object)) {
    class(object) <- plain_classes(object)
    object$model <- empty_frame(object$terms, object$xlevels)
  }
  utils::getS3method("dummy.coef", "lm")(object, ...)
}

tell_relativities <- function(fit, grid, table, link) {
  if (!link %in% names(link_measures)) {
    message(
      "The estimates are differences of the linear predictor: under the ", link, " link a level ",
      "has no constant effect on the response. For ratios, use a log or logit link."
    )
  }
  if (is_firth(fit)) tell_wald("for the penalised profile's, use confint()")
  if (anyNA(table$weight)) message("The weights are NA: ", lacks_level_weights)
  if (is_absorbed(fit)) message("The absorbed factors are not in the table: see ?fixed_effects.")
  if (length(grid$with_slopes) > 0L) {
    message(
      "The levels of ", ticked(grid$with_slopes), " are compared where the numeric variables that ",
      "they interact with are zero."
    )
  }
  if (anyNA(table$estimate)) {
    message(
      "Some estimates of ", ticked(unique(table$term[is.na(table$estimate)])), " are NA, since ",
      "aliasing, empty cells or separation leave them undetermined."
    )
  }
}

#' @rdname relativities
#' @export
plot.fastirls_relativities <- function(x, terms = unique(x$term), ...) {
  ok <- is.character(terms) && length(terms) > 0L && all(terms %in% x$term)
  check_argument(ok, "terms", paste("among", ticked(unique(x$term))))
  if (length(terms) > 1L) {
    columns <- min(ceiling(sqrt(length(terms))), 3)
    old <- graphics::par(mfrow = c(min(ceiling(length(terms) / columns), 3), columns))
    on.exit(graphics::par(old))
  }
  for (term in terms) plot_levels(x[x$term == term, ], attr(x, "measure") %||% "Estimate", ...)
  invisible(x)
}

plot_levels <- function(.rows, .measure, ...) {
  at <- seq_len(nrow(.rows))
  is_ratio <- is_ratio_measure(.measure)
  values <- c(.rows$estimate, .rows$conf.low, .rows$conf.high, as.double(is_ratio))
  ends <- range(values[is.finite(values) & (values > 0 | !is_ratio)])
  # The bars have the lowest quarter.
  ends[[1L]] <- if (is_ratio) ends[[1L]]^1.4 / ends[[2L]]^0.4 else ends[[1L]] - 0.4 * diff(ends)
  defaults <- list(
    x = range(at) + c(-0.5, 0.5), y = ends, type = "n", xaxt = "n", xlab = .rows$term[[1L]],
    ylab = .measure, log = if (is_ratio) "y" else ""
  )
  do.call(graphics::plot.default, utils::modifyList(defaults, list(...)))
  height <- function(share) graphics::grconvertY(share, "npc")
  tops <- height(0.25 * .rows$weight / max(.rows$weight))
  graphics::rect(at - 0.35, height(0), at + 0.35, tops, col = "grey85", border = NA)
  graphics::abline(h = as.double(is_ratio), lty = 3)
  graphics::axis(1L, at, .rows$level)
  graphics::segments(at, .rows$conf.low, at, .rows$conf.high)
  graphics::points(at, .rows$estimate, pch = 19)
}
