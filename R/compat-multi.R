# Other packages' generics, for the models of fit-multi.R. Most of what emmeans and marginaleffects
# need comes from their methods for the references' classes.

#' @exportS3Method sandwich::estfun
estfun.fastirls_joint <- function(x, ...) {
  need_rows(x, "estfun()")
  task <- fit_task(x)
  model <- describe_again(x, task)
  parameters <- engine_of(x)$parameters
  rows <- scored_rows(multi_plan(model$whole, model$blocks(parameters), parameters, NULL), task)
  names <- list(task$response$row_names, names(flat_coefficients(x)))
  scores <- design_expand(in_user_units(rows$design), rows$scores, names, task$threads)
  scores[, has_variance(x), drop = FALSE]
}

has_variance <- function(fit) {
  which(!is.na(diag(engine_of(fit)$covariance)[seq_along(flat_coefficients(fit))]))
}

#' @exportS3Method sandwich::bread
bread.fastirls_joint <- function(x, ...) {
  engine <- engine_of(x)
  engine$rows * engine$covariance[has_variance(x), has_variance(x), drop = FALSE]
}

# lmtest needs coef() to be one vector.
as_flat <- function(fit) {
  if (inherits(fit, "fastirls_multinom")) fit$coefficients <- flat_coefficients(fit)
  fit
}

#' @exportS3Method lmtest::coeftest
coeftest.fastirls_multinom <- function(x, vcov. = NULL, df = Inf, ...) {
  lmtest::coeftest.default(as_flat(x), vcov., df, ...)
}

#' @exportS3Method lmtest::coefci
coefci.fastirls_multinom <- function(x, ...) lmtest::coefci.default(as_flat(x), ...)

#' @exportS3Method lmtest::waldtest
waldtest.fastirls_joint <- function(object, ..., vcov = NULL, test = "Chisq") {
  # lmtest leaves out the aliased coefficients, and then goes by position.
  vcov <- vcov %||% function(fit) stats::vcov(fit, complete = FALSE)
  env <- parent.frame()
  fits <- list(object)
  for (other in if (...length() > 0L) list(...) else list(. ~ 1)) {
    last <- fits[[length(fits)]]
    if (is.numeric(other)) other <- term_labels(last)[other]
    if (is.character(other)) {
      dropped <- sprintf("(%s)", bracketed_labels(other, part_terms(last)))
      other <- reformulate(paste(c(".", dropped), collapse = " - "), ".")
    }
    if (inherits(other, "formula")) other <- eval(update(last, other, evaluate = FALSE), env)
    fits <- c(fits, list(other))
  }
  with_df <- function(fit) `[[<-`(as_flat(fit), "df.residual", total_df(fit) - engine_of(fit)$df)
  if (is_multi(object)) fits <- lapply(fits, with_df)
  do.call(lmtest::waldtest.default, c(fits, list(vcov = vcov, test = test)))
}

#' @exportS3Method generics::tidy
tidy.fastirls_joint <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  estimates <- flat_coefficients(x)
  table <- as.data.frame(unname(z_table(x)[seq_along(estimates), , drop = FALSE]))
  names(table) <- c("estimate", "std.error", "statistic", "p.value")
  if (conf.int) {
    limits <- wald_limits(x, conf.level)
    reason <- why_wald(x)
    if (is.null(reason)) limits[seq_along(x$coefficients), ] <- confint(x, level = conf.level)
    if (inherits(x, "polr")) limits[seq_len(nrow(limits)) > length(x$coefficients), ] <- NA
    if (!is.null(reason)) tell_wald(reason)
    table[c("conf.low", "conf.high")] <- unname(limits)
  }
  scaled <- intersect(c("estimate", "conf.low", "conf.high"), names(table))
  if (exponentiate) table[scaled] <- exp(table[scaled])
  as_table(if (inherits(x, "multinom")) {
    cbind(y.level = rep(x$lab[-1L], each = length(x$coefnames)), term = x$coefnames, table)
  } else if (inherits(x, "polr")) {
    type <- rep(c("coefficient", "scale"), lengths(list(x$coefficients, x$zeta)))
    cbind(
      term = names(estimates), table[names(table) != "p.value" | isTRUE(list(...)$p.values)],
      coef.type = type
    )
  } else if (!is_two_part(x)) {
    cbind(term = as.character(names(estimates)), table)
  } else {
    parts <- x$coefficients
    cbind(
      component = rep(names(parts), lengths(parts)),
      term = unlist(lapply(parts, names), use.names = FALSE), table
    )
  })
}

#' @exportS3Method generics::glance
glance.fastirls_joint <- function(x, ...) {
  likelihood <- logLik(x)
  as_table(data.frame(
    edf = attr(likelihood, "df"), logLik = c(likelihood), AIC = AIC(x), BIC = BIC(x),
    deviance = -2 * c(likelihood), df.residual = total_df(x) - attr(likelihood, "df"),
    nobs = nobs(x)
  ))
}

#' @exportS3Method emmeans::recover_data
recover_data.fastirls_joint <- function(object, data = NULL, ...) {
  method <- emmeans_method("recover_data", class(object)[[3L]])
  recover_rows(object, data, function(data) method(object, data = data, ...))
}

#' @exportS3Method emmeans::emm_basis
emm_basis.fastirls_joint <- function(object, trms, xlev, grid, ...) {
  engine <- engine_of(object)
  if (has_aliased_parameters(engine)) {
    abort_input(
      "emmeans needs a fit without aliased coefficients, and ",
      ticked(names(which(is.na(engine$parameters)))[[1L]]), " is one. Refit without its term."
    )
  }
  # A zero part that is certain has no error, and any large intercept serves.
  if (is_two_part(object)) {
    zero <- object$coefficients$zero
    zero[is.infinite(zero)] <- 40 * sign(zero[is.infinite(zero)])
    object$coefficients$zero <- replace(zero, is.na(zero), 0)
    object$vcov[is.na(object$vcov)] <- 0
  }
  if (engine$slim) check_grid(object, grid)
  emmeans_method("emm_basis", class(object)[[3L]])(object, trms, xlev, grid, ...)
}

#' @exportS3Method marginaleffects::set_coef
set_coef.fastirls_multinom <- function(model, coefs, ...) {
  model$coefficients[] <- t(matrix(coefs, length(model$coefnames)))
  model
}

#' @exportS3Method marginaleffects::get_coef
get_coef.fastirls_multinom <- function(model, ...) {
  setNames(c(t(model$coefficients)), rownames(vcov(model)))
}
