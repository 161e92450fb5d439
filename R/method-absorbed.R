#' Absorbed fixed effects
#'
#' `absorb = ~ a + b:c` in [fastglm()] or [fastglm_nb()] fits an effect for every level of `a`, and
#' for every combination of `b` and `c`, without dummy columns. The variables may be factors, text
#' or numbers, with any number of levels; a numeric variable is always treated as a factor.
#' `fixed_effects()` returns the estimates.
#'
#' The fit is that of [stats::glm()] with the absorbed factors first in the formula. So there is no
#' intercept, and a regressor that is collinear with the effects gets `NA`. The fit's `rank`,
#' degrees of freedom and AIC count the effects. With three or more factors, finding the exact
#' number of redundant levels can take too long; the summary then says that the residual degrees of
#' freedom are a lower bound. In `y ~ .`, the dot leaves out the absorbed variables.
#'
#' A group of one row is fitted perfectly and still counted, in `nobs()` and among the clusters.
#' From version 0.13, fixest drops such singletons by default, so its robust errors can differ.
#' The corrections of `small_sample = TRUE` leave them out too.
#'
#' @section Slopes:
#' `absorb = ~ firm[year]` gives each firm an effect and a slope in `year`, as
#' `factor(firm) + factor(firm):year` does in a formula. As in fixest, `firm[year, x]` has two
#' slopes, `a:b[x]` has one for each combination, and any of the terms may have slopes. A slope
#' variable may be a number, a logical, a date or a time, and needs no centring. `firm[[year]]`, the
#' slopes alone, is refused unless `firm` is absorbed too. Slopes need data in memory, and are not
#' for paths. If what stands before the brackets is not a column of the data, they are R's indexing.
#'
#' A level whose rows do not determine a slope, such as a level of one row, spends no degree of
#' freedom on it. Its prediction at another value of the variable is `NA`. Redundancies between the
#' terms are counted too: `firm[year] + year` has two. If the terms besides the largest have over
#' 1,000 effects and slopes, that count is exact for whole numbers, twelfths and decimals of up to
#' four places. For other variables the summary calls it an upper bound.
#'
#' @section Perfect fits:
#' A group has an infinite effect if its responses are all zero (or, in a binomial model, all one).
#' It carries no information about the coefficients. Its rows are left out of the estimation. That
#' can create further such groups, which are left out too, and a message counts them all. The
#' deviances, degrees of freedom and `nobs()` are those of the remaining rows. The rows left out
#' still appear in `fitted()` and `residuals()`, as perfectly fitted.
#'
#' The same goes for rows that one slope separates: a group whose zeros all come before its ones, or
#' whose only positive count is in its last year. In that case the last row stays.
#'
#' Separation that involves regressors, or several effects or slopes together, gives the warning
#' described in [fastglm()]. It is common in Poisson models of trade.
#'
#' @section Short panels:
#' An effect with few rows is estimated poorly, and in most nonlinear models that biases the
#' coefficients, however many groups there are. This *incidental parameter bias* is of order `1 / T`
#' for groups of `T` rows. With two periods it doubles the coefficients of a logit, and with ten it
#' is still over a tenth of them. For short binary panels, prefer a conditional logit such as
#' [fastglm_conditional()]. Linear models, and Poisson models with one or two sets of effects, are
#' free of it. The negative binomial's `theta` is not: it comes out too large. Slopes add to the
#' bias.
#'
#' @section Methods:
#' `predict()` gives `NA`, with a warning, for a level that was not in the fitted data, and for a
#' combination of levels that the fitted rows do not connect. `anova()`, `drop1()`, `confint()` and
#' `update()` refit with the effects.
#'
#' sandwich's functions give the covariance of the coefficients only. `vcovCL()` does not count the
#' effects in its HC1 correction, and does count clusters whose rows were all left out. The argument
#' `vcov` and `vcovHC(fit, cluster = )` get both right.
#'
#' HC2, HC3 and the influence measures need leverages. Those require inverting a matrix with a row
#' for each level of all but the largest factor, and are refused if it exceeds the limit on columns
#' (see [fastirls-package]). A row of leverage 1, such as the only one of its level, adds nothing to
#' HC2 or HC3; with dummy columns, sandwich would divide zero by zero.
#'
#' The influence measures omit perfectly fitted groups, as they omit rows of zero weight.
#'
#' [fastirls-packages] describes marginaleffects, performance, the tables, and sandwich's jackknife
#' and bootstrap.
#'
#' `add1()` is refused, as is anything that needs the model matrix or its QR decomposition.
#' `vignette("outcomes", package = "fastirls")` says which models and features work with `absorb`.
#'
#' @section Sources:
#' Data in a [source][file_source] can have one absorbed term, which may be an interaction such as
#' `a:b`. Put any other factors in the formula. The fit is that of the same rows in memory, after
#' [slim()], and needs memory for a few numbers for each level and column.
#'
#' @section Errors of predictions:
#' `predict(se.fit = TRUE)` and emmeans include the effects' sampling error, which is robust or
#' clustered if the fit has `vcov`. They therefore need a fit that is not slim. Each combination of
#' levels among the predicted rows costs a few passes over the data, and more combinations than the
#' limit on columns are refused. emmeans averages with equal weights over the levels that have
#' fitted rows.
#'
#' Clusters that nest an absorbed factor, as states nest firms, hide the error of its effects: a
#' level's scores add up to zero in its cluster. That does no harm to the coefficients. But the
#' standard errors of predictions, of marginal means and of anything else that depends on the
#' effects are then `NA`, with a warning; sandwich, for a `glm` with dummies, gives numbers that are
#' too small. If the rows are independent given the effects, use `vcov = "HC1"` for these.
#'
#' A factor counts as nested if most rows are in levels that lie within one cluster. Where fewer
#' are, the errors are sandwich's, with a warning.
#'
#' @section Long fits:
#' In an interactive R, a fit that takes over two seconds shows its iterations; see `progress` in
#' [fastglm_control()]. It can be interrupted at any time. The effects are found iteratively, and if
#' that solver does not converge the fit warns and has `converged = FALSE`.
#'
#' @param fit A fit from [fastglm()], [fastglm_nb()] or [fastglm_tweedie()] with `absorb`.
#' @return A list with a named numeric vector for each absorbed term. A term is named as
#'   [stats::terms()] names it, with its variables in the order of their first appearance: in
#'   `~ year + firm:year` the second is `year:firm`. The first term's effects include the intercept.
#'   In each later term, the first level of each connected set of levels has the effect zero; only
#'   sums of connected effects are identified. An effect is infinite if its group is perfectly
#'   fitted, and `NA` if its level has no rows left.
#'
#'   A term with slopes is followed by a vector for each, named as in `firm[[year]]`, and its own
#'   effects are those where the variables are zero; in a later term, the first of them need not be
#'   zero. A slope is `NA` if its level's rows do not determine it. It is infinite if it separates
#'   them, and the level's other estimates are then `NA`. A trend that two terms share, as in
#'   `firm[year] + year`, is divided between them arbitrarily. Only the differences between
#'   the slopes then have a meaning, and only the departures of the years' effects from a line.
#' @seealso `vignette("panels", package = "fastirls")`; [fastglm()] for clustered errors.
#' @references
#' Neyman, J. and Scott, E. L. (1948). Consistent estimates based on partially
#' consistent observations. *Econometrica* 16, 1--32. \doi{10.2307/1914288}
#' @examples
#' fit <- fastglm(weight ~ Time, Gamma("log"), ChickWeight, absorb = ~Chick, vcov = ~Chick)
#' summary(fit)
#' head(fixed_effects(fit)$Chick)
#'
#' # A rate of growth for each chick.
#' growth <- fastglm(weight ~ I(Time^2), Gamma("log"), ChickWeight, absorb = ~ Chick[Time])
#' head(fixed_effects(growth)[["Chick[[Time]]"]])
#' @export
fixed_effects <- function(fit) {
  if (!missing(fit) && inherits(fit, "fastirls_path")) {
    abort_input(
      "A path's absorbed effects change with `lambda`. For their sums, give predict() a `lambda` ",
      "and rows whose regressors are zero; or refit the chosen terms with fastglm()."
    )
  }
  absorbed <- check_fit(fit)$absorbed
  if (is.null(absorbed)) {
    abort_input("This fit has no absorbed effects. Fit it with `absorb`, or use coef().")
  }
  factors <- absorbed$factors
  effects <- Map(factors, column_places(factors), names(factors), f = function(one, places, name) {
    labels <- do.call(paste, c(lapply(unname(one$levels), level_labels), sep = ":"))
    values <- level_estimates(absorbed, one, places)
    names <- c(name, sprintf("%s[[%s]]", name, names(one[["slopes"]])))
    setNames(lapply(seq_along(names), function(j) setNames(values[, j], labels)), names)
  })
  unlist(unname(effects[formula_order(factors)]), recursive = FALSE)
}

# A column for the effects, where the slope variables are zero, and one for each slope.
level_estimates <- function(absorbed, factor, places) {
  slopes <- factor[["slopes"]]
  lines <- slope_lines(factor, numeric(length(slopes)))
  values <- 0
  for (j in seq_along(lines)) values <- values + absorbed$values[places[, j]] * lines[[j]]
  for (j in seq_along(slopes)) values[slopes[[j]]$basis$scale == 0, j + 1L] <- NA
  rounds <- matrix(absorbed$rounds[c(places)], nrow(places))
  values[rowSums(rounds != 0L) > 0L, ] <- NA
  replace(values, rounds != 0L, rounds[rounds != 0L] * Inf)
}

# Numbers are written out, with all their digits if fewer would merge some.
level_labels <- function(x) {
  labels <- if (is.double(x) && !is.object(x)) sprintf("%.15g", x) else as.character(x)
  merged <- is.double(x) && length(unique(labels)) < length(unique(unclass(x)))
  if (merged) sprintf("%.17g", unclass(x)) else labels
}

#' @export
model.matrix.fastirls_absorbed <- function(object, ...) refuse_absorbed(object, "model.matrix()")

# lmtest's diagnostics look here for the model matrix, and otherwise make one without the effects.
#' @export
`$.fastirls_absorbed` <- function(x, name) {
  if (name == "x") refuse_absorbed(x, "The model matrix `x`") else `$.fastirls`(x, name)
}

# lmtest::waldtest() asks this whether any column is aliased.
#' @export
alias.fastirls_absorbed <- function(object, ...) {
  if (anyNA(object$coefficients)) refuse_absorbed(object, "With aliased regressors, this")
  structure(list(Model = formula(object)), class = "listof")
}

#' @export
dummy.coef.fastirls_absorbed <- function(object, ...) refuse_absorbed(object, "dummy.coef()")

#' @export
sigma.fastirls_absorbed <- function(object, ...) {
  if (getRversion() >= "4.3.0") NextMethod() else sqrt(per_residual_df(object$deviance, object))
}

# What a summary keeps of the engine's `absorbed`.
absorbed_facts <- function(absorbed) {
  factors <- absorbed$factors[formula_order(absorbed$factors)]
  list(
    levels = vapply(factors, `[[`, 0L, "count"), rank = absorbed$rank, exact = absorbed$exact,
    rows_aside = absorbed$rows_aside, groups_aside = sum(absorbed$rounds != 0L),
    slopes = lapply(factors, function(own) names(own[["slopes"]])),
    by_slopes = !is.null(absorbed[["splits"]])
  )
}

# The numbers of levels, with any slopes in their names.
labelled_levels <- function(facts) {
  counts <- facts$levels
  for (k in which(lengths(facts[["slopes"]]) > 0L)) {
    names(counts)[[k]] <- paste0(names(counts)[[k]], "[", toString(facts$slopes[[k]]), "]")
  }
  counts
}

describe_absorbed <- function(facts) {
  counts <- vapply(labelled_levels(facts), with_commas, "")
  c(
    paste0(
      "Absorbed: ", toString(paste0(names(counts), " (", counts, " levels)")), ", which take ",
      if (!facts$exact) "at most ", with_commas(facts$rank), " degrees of freedom.",
      if (!facts$exact) " So the residual degrees of freedom are a lower bound."
    ),
    if (facts$rows_aside > 0L) {
      describe_perfect_groups(facts$rows_aside, facts$groups_aside, isTRUE(facts[["by_slopes"]]))
    }
  )
}
