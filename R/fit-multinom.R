#' Multinomial logit
#'
#' Takes the arguments of [nnet::multinom()] and gives its results, at the exact maximum. The
#' first category is the reference. `vignette("outcomes", package = "fastirls")` helps to
#' choose among the models.
#'
#' @inheritSection fastirls-outcomes Hard cases
#' @param formula A formula. The response is a factor, or something that [factor()] accepts; or a
#'   matrix of counts with a column for each category. An offset is a matrix with a column for each
#'   category, or with two categories a vector.
#' @param weights A numeric vector of case weights, looked up in `data` first.
#' @param offset A numeric offset, looked up in `data` first, as an alternative to one in the
#'   formula.
#' @param Hess,summ Not used: the Hessian is always kept, and rows need no summarising.
#' @param censored `FALSE`: censored categories are not supported.
#' @param model `TRUE` or `FALSE`: whether the fit keeps the model frame.
#' @param ... Settings of [fastglm_control()], by name. Those that tune the optimiser of nnet, MASS
#'   or pscl, such as `reltol`, are accepted and have no effect.
#' @param vcov `NULL` for the model's covariance; or for a robust one, `"HC0"`, `"HC1"` or a
#'   one-sided formula of clusters, such as `~ firm + year`. See [fastirls-outcomes].
#' @inheritParams fastglm
#' @return An object of class `"fastirls_multinom"`, which inherits from `"multinom"`. It has
#'   `coefficients`, `fitted.values`, `residuals`, `deviance`, `AIC`, `edf`, `lev` and `lab` as
#'   from nnet, and `converged`.
#' @seealso [fastirls-outcomes] for the methods.
#' @examples
#' fit <- fastglm_multinom(factor(gear) ~ mpg, mtcars)
#' summary(fit)
#' predict(fit, data.frame(mpg = c(15, 30)), type = "probs")
#' @export
fastglm_multinom <- function(formula, data, weights, subset, na.action, contrasts = NULL,
                             Hess = FALSE, summ = 0, censored = FALSE, model = TRUE, ...,
                             offset, control = list(), vcov = NULL) {
  check_argument(
    !check_flag(censored, "censored"), "censored", "FALSE: that model is not supported"
  )
  setup <- model_setup(
    "fastglm_multinom", match.call(), parent.frame(), formula, data,
    family = outcome_family("multinom"), contrasts = contrasts, vcov = vcov,
    control = multi_control("fastglm_multinom", control, model_dots("fastglm_multinom", ...)),
    keep = list(model = check_flag(model, "model"))
  )
  fit_multi("multinom", setup, list(), c("multinom", "nnet"))
}

multinom_model <- function(frame, task, options, control) {
  categories <- category_rows(task, frame)
  levels <- categories$levels
  count <- length(levels)
  contrast <- offset_contrast(category_offsets(frame), categories$kept)
  rows <- with_view(categories$task, list(contrast = contrast))
  part <- new_part(rows, task$design$parts[[1L]])
  whole <- likelihood_task(rows, rep(list(part), count - 1L), new_likelihood("multinomial", count))
  shifts <- if (is.null(contrast)) 0 else response_summary(rows)$mean[-1L]
  first <- outer(part$assign == 0L, log(categories$counts[-1L] / categories$counts[[1L]]) - shifts)
  prefixes <- if (count == 2L) "" else paste0(levels[-1L], ":")
  list(
    names = paste0(rep(prefixes, each = length(part$names)), part$names),
    parts = list(part), whole = whole, blocks = function(parameters) list(new_block(whole)),
    estimate = function(start = NULL, ...) best_maximum(whole, list(c(first)), control, ...),
    components = function(found, model) multinom_components(found, model, part, categories)
  )
}

multinom_components <- function(found, model, part, categories) {
  levels <- categories$levels
  has_shares <- NCOL(.subset2(model$frame, 1L)) > 1L
  is_binary <- length(levels) == 2L && !has_shares
  beta <- t(matrix(found$parameters, length(part$names), dimnames = list(part$names, levels[-1L])))
  edf <- sum(!is.na(beta))
  coding <- model$design$parts[[1L]]
  fit <- list(
    coefficients = if (is_binary) setNames(beta[1L, ], part$names) else beta,
    deviance = -2 * found$likelihood, AIC = 2 * (edf - found$likelihood), edf = edf,
    rank = edf / nrow(beta), lev = if (!has_shares) levels, lab = levels, kept = categories$kept,
    coefnames = part$names, vcoefnames = part$names, terms = model$terms,
    contrasts = coding$contrasts, xlevels = coding$xlevels
  )
  response <- part$task[["response"]]
  if (is.null(response)) {
    return(fit)
  }
  fitted <- category_probabilities(part$task$design, beta, response[["offsets"]], part$task$threads)
  dimnames(fitted) <- list(response$row_names, levels)
  residuals <- (response[["shares"]] %||% 0) - fitted
  if (!has_shares) {
    seen <- seq_len(nrow(fitted)) + nrow(fitted) * (response$y - 1)
    residuals[seen] <- residuals[seen] + 1
  }
  dimnames(residuals) <- dimnames(fitted)
  shown <- function(x) if (is_binary) `colnames<-`(x[, 2L, drop = FALSE], NULL) else x
  c(fit, list(
    fitted.values = shown(fitted), residuals = shown(residuals),
    weights = response$weights %||% rep(1, nrow(fitted))
  ))
}

# `beta` has a row for each category but the first.
category_probabilities <- function(design, beta, offset, threads) {
  eta <- design_multiply(in_user_units(design), t(replace(beta, is.na(beta), 0)), threads)
  dim(eta) <- c(design$rows, nrow(beta))
  if (!is.null(offset)) eta <- eta + offset
  may_overflow <- !isTRUE(max(0, eta) < 700)
  top <- if (may_overflow) pmax(0, eta[cbind(seq_len(nrow(eta)), max.col(eta, "first"))]) else 0
  odds <- cbind(rep_len(exp(-top), nrow(eta)), exp(eta - top))
  nan_to_na(odds / rowSums(odds))
}
