#' Methods for a mixed model
#'
#' A fit from [fastglm_mixed()] has the methods of an lme4 fit, with their arguments and the shapes
#' of their results. None needs lme4. `fixef()`, `ranef()` and `VarCorr()` are nlme's generics,
#' which lme4 and glmmTMB share.
#'
#' | Method | Result |
#' |---|---|
#' | `fixef()`, `vcov()` | The fixed effects that are not aliased, and their covariance |
#' | `ranef()` | For each grouping factor, a data frame of the effects' conditional modes |
#' | `coef()` | The same, plus the fixed effects |
#' | `VarCorr()` | For each random term, the covariance of its effects |
#' | `sigma()` | The root of the dispersion; but as in glmmTMB, theta or the Tweedie dispersion |
#' | `deviance()` | The deviance at the modes; for a linear model, minus twice `logLik()` |
#' | `nobs()` | The number of rows that have weight |
#' | `fitted()`, `residuals()` | Values that include the random effects |
#' | `hatvalues()`, `rstudent()`, `cooks.distance()` | For a linear model, at the fitted variances |
#' | `plot()` | Pearson residuals against fitted values |
#'
#' The results of `ranef()` and `VarCorr()` have `as.data.frame()` methods. `plot(ranef(fit))` shows
#' the effects in order, each with an interval from its conditional variance. As in lme4, that
#' variance takes the fixed effects and the variances as known.
#'
#' A [slim()] fit, or one to a [source][file_source], has all the methods but those with a value for
#' each fitted row.
#'
#' @param object,x A fit from [fastglm_mixed()]; for the second `plot()`, a result of `ranef()`.
#' @param add.dropped,complete A flag: whether aliased coefficients are included, as `NA`.
#' @param condVar A flag: whether each data frame has the attribute `postVar`. That is an array of
#'   the levels' conditional covariances, or for a factor with several terms a list of arrays.
#' @param drop A flag: whether a data frame of one column becomes a named vector.
#' @param whichel Strings: the grouping factors to include. `NULL` is all.
#' @param sigma Not used.
#' @param REML A flag: whether a linear model's likelihood is the restricted one. `NULL` is as
#'   fitted. As in lme4, the model is not fitted again: the variances keep their ratios.
#' @param type A string: `"deviance"`, `"pearson"`, `"working"`, `"response"` or `"anscombe"`.
#'   `NULL` is `"response"` for a linear model, and otherwise `"deviance"`.
#' @param scaled A flag: whether to divide by the root of the dispersion.
#' @param fixed.only,random.only Flags: whether to keep only that part of the model.
#' @param level A number: the intervals' probability.
#' @param ... For `plot()`, arguments of [graphics::plot.default()]. Otherwise not used.
#' @return See the table. `summary()` returns a list with lme4's `coefficients`, `varcor`, `ngrps`,
#'   `sigma`, `logLik` and `AICtab`.
#' @seealso [predict.fastirls_mixed()], [relativities()], and [fastirls-packages].
#' @examples
#' fit <- fastglm_mixed(weight ~ Time + (Time | Chick), ChickWeight)
#' summary(fit)
#' fixef(fit)
#' as.data.frame(VarCorr(fit))
#' head(coef(fit)$Chick)
#' plot(ranef(fit))
#' @name fastirls-mixed
NULL

#' @rawNamespace S3method(fitted,fastirls_mixed,fitted.fastirls)
#' @rawNamespace S3method(nobs,fastirls_mixed,nobs.fastirls)
NULL

#' @rdname fastirls-mixed
#' @export
fixef.fastirls_mixed <- function(object, add.dropped = FALSE, ...) {
  warn_unused(...)("fixef()")
  object$coefficients[check_flag(add.dropped, "add.dropped") | !is.na(object$coefficients)]
}

#' @rdname fastirls-mixed
#' @export
vcov.fastirls_mixed <- function(object, complete = FALSE, ...) {
  warn_unused(...)("vcov()", "correlation")
  own <- which(check_flag(complete, "complete") | !is.na(object$coefficients))
  covariance <- engine_of(object)$covariance[own, own, drop = FALSE]
  `dimnames<-`(covariance, list(names(own), names(own)))
}

mixed_scale <- function(fit) sqrt(engine_of(fit)$dispersion)

#' @export
sigma.fastirls_mixed <- function(object, ...) {
  family <- describe_family(object$family)
  object[["theta"]] %||% switch(family$name,
    negative_binomial = family$parameter,
    tweedie = engine_of(object)$dispersion,
    mixed_scale(object)
  )
}

#' @rdname fastirls-mixed
#' @export
logLik.fastirls_mixed <- function(object, REML = NULL, ...) {
  value <- logLik.fastirls_joint(object)
  restricted <- is_restricted(object)
  if (check_flag(REML %||% restricted, "REML") == restricted || !is_linear(object$family)) {
    return(value)
  }
  phi <- engine_of(object)$dispersion
  counts <- nobs(object) - c(0, length(fixef(object)))
  squares <- phi * counts[[1L + restricted]]
  profiled <- counts * (1 + log(2 * pi * squares / counts))
  # The restricted deviance less the full one.
  gap <- diff(profiled) - c(determinant(vcov(object) / phi)$modulus)
  value + if (restricted) gap / 2 else -gap / 2
}

#' @rdname fastirls-mixed
#' @export
deviance.fastirls_mixed <- function(object, REML = NULL, ...) {
  warn_unused(...)("deviance()")
  if (is_linear(object$family)) {
    -2 * c(logLik(object, REML))
  } else {
    engine_of(object)$residual_deviance
  }
}

#' @export
df.residual.fastirls_mixed <- function(object, ...) nobs(object) - engine_of(object)$df

#' @export
family.fastirls_mixed <- function(object, ...) object$family

#' @rdname fastirls-mixed
#' @export
formula.fastirls_mixed <- function(x, fixed.only = FALSE, random.only = FALSE, ...) {
  check_argument(!(fixed.only && random.only), "fixed.only", "FALSE with `random.only`")
  if (fixed.only) {
    return(formula(x$terms))
  }
  if (!random.only) {
    return(x$formula)
  }
  bars <- lapply(split_bars(x$formula[[3L]])$bars, function(bar) call("(", bar))
  with_right_side(x$formula, join_calls(bars, "+"))
}

#' @rdname fastirls-mixed
#' @export
terms.fastirls_mixed <- function(x, fixed.only = TRUE, ...) {
  warn_unused(...)("terms()")
  if (fixed.only) x$terms else whole_terms(x)
}

#' @export
model.frame.fastirls_mixed <- function(formula, fixed.only = FALSE, ...) {
  frame <- model.frame.fastirls(formula, ...)
  if (fixed.only) part_frame(frame, formula$terms, FALSE) else frame
}

# The design of the k-th of the engine's `parts`, on a frame that has its variables.
mixed_design <- function(fit, frame, k = 1L) {
  engine <- engine_of(fit)
  coding <- engine$codings[[k]]
  own <- part_frame(frame, delete.response(engine$parts[[k]]))
  term_design(with_fitted_text(own, coding$xlevels), coding$contrasts)
}

#' @export
model.matrix.fastirls_mixed <- function(object, type = "fixed", ...) {
  warn_unused(...)("model.matrix()")
  check_argument(identical(type, "fixed"), "type", "\"fixed\"; for the others, use as_mermod()")
  need_rows(object, "model.matrix()")
  frame <- fit_frame(object)
  coding <- engine_of(object)$codings[[1L]]
  x <- part_matrix(mixed_design(object, frame), coding, frame, fit_threads(object))
  aliased <- is.na(object$coefficients)
  if (!any(aliased)) {
    return(x)
  }
  structure(
    x[, !aliased, drop = FALSE], assign = coding$assign[!aliased], contrasts = coding$contrasts,
    col.dropped = which(aliased)
  )
}

mixed_weights <- function(fit) unname(fit[["prior.weights"]]) %||% rep(1, engine_of(fit)$rows)

#' @export
weights.fastirls_mixed <- function(object, type = c("prior", "working"), ...) {
  warn_unused(...)("weights()")
  need_rows(object, "weights()")
  weights <- mixed_weights(object)
  if (check_choice(type, c("prior", "working"), "type") == "working") {
    slopes <- object$family$mu.eta(unname(row_part(object, "linear.predictors")))
    variances <- object$family$variance(unname(row_part(object, "fitted.values")))
    weights <- times_weights(weights, slopes^2 / variances)
  }
  naresid(object$na.action, weights)
}

#' @rdname fastirls-mixed
#' @export
residuals.fastirls_mixed <- function(object, type = NULL, scaled = FALSE, ...) {
  warn_unused(...)("residuals()")
  need_rows(object, "residuals()")
  type <- type %||% if (is_linear(object$family)) "response" else "deviance"
  type <- check_choice(type, setdiff(residual_types, "partial"), "type")
  found <- if (type == "working") {
    row_residuals(object, "response") / object$family$mu.eta(row_part(object, "linear.predictors"))
  } else {
    object[c("prior.weights", "df.residual")] <- list(mixed_weights(object), Inf)
    object$engine$weighted <- TRUE
    row_residuals(object, type)
  }
  names(found) <- names(object$fitted.values)
  if (check_flag(scaled, "scaled")) found <- found / mixed_scale(object)
  naresid(object$na.action, found)
}

#' @rdname fastirls-mixed
#' @export
plot.fastirls_mixed <- function(x, ...) {
  if (inherits(if (...length() > 0L) ..1, "formula")) {
    abort_input("plot() takes no formula here. For lme4's plots, use plot(as_mermod(fit), ...).")
  }
  plot_with(list(...), fitted(x), residuals(x, "pearson"), "Fitted value", "Pearson residual")
  graphics::abline(h = 0, lty = 3)
  invisible(x)
}

# The user's arguments, `given`, replace the others.
plot_with <- function(given, x, y, xlab, ylab, ...) {
  defaults <- list(x = quote(x), y = quote(y), xlab = xlab, ylab = ylab, ...)
  do.call(graphics::plot.default, utils::modifyList(defaults, given))
}

#' @export
summary.fastirls_mixed <- function(object, ...) {
  warn_unused(...)("summary()", "correlation")
  engine <- engine_of(object)
  covariance <- vcov(object)
  table <- coefficient_table(c(object, rank = 1L), diag(covariance, names = FALSE), NULL)
  if (is_linear(object$family)) {
    table <- `colnames<-`(table[, 1:3, drop = FALSE], c("Estimate", "Std. Error", "t value"))
  }
  criteria <- c(
    AIC = AIC(object), BIC = BIC(object), logLik = engine$likelihood,
    deviance = -2 * engine$likelihood, df.resid = df.residual(object)
  )
  aliased <- names(which(is.na(object$coefficients)))
  structure(class = "summary.fastirls_mixed", list(
    methTitle = mixed_title(object), call = object$call, formula = formula(object),
    family = object$family$family, link = object$family$link, logLik = logLik(object),
    AICtab = if (is_restricted(object)) c(REML = criteria[["deviance"]]) else criteria,
    coefficients = table, vcov = covariance, varcor = VarCorr(object), sigma = sigma(object),
    ngrps = level_counts(object), nobs = nobs(object), theta = object[["theta"]],
    power = object[["power"]], dispersion = engine$dispersion, omitted = engine$omitted,
    separation = engine[intersect(c("infinite", "either_sign", "undecided"), names(engine))],
    notes = unname(c(
      if (length(aliased) > 0L) paste0("Aliased, and left out: ", ticked(aliased), "."),
      if (object$converged) mixed_remarks(object) else "The fit did not converge."
    ))
  ))
}

mixed_title <- function(fit) {
  if (is_linear(fit$family)) {
    return(paste("Linear mixed model by", if (is_restricted(fit)) "REML" else "maximum likelihood"))
  }
  nodes <- engine_of(fit)$options$nodes
  method <- if (nodes == 1L) "Laplace's approximation" else paste("quadrature with", nodes, "nodes")
  paste("Generalized linear mixed model by", method)
}

#' @export
print.fastirls_mixed <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  print_mixed(summary(x), "Std.Dev.", digits, function() print(fixef(x), digits = digits))
  invisible(x)
}

#' @export
print.summary.fastirls_mixed <- function(x, digits = max(3L, getOption("digits") - 3L),
                                         correlation = FALSE, ...) {
  print_mixed(x, c("Variance", "Std.Dev."), digits, function() {
    printCoefmat(x$coefficients, digits = digits, ...)
    if (isTRUE(correlation)) {
      cat("\nCorrelation of fixed effects:\n")
      print(round(cov2cor(x$vcov), 3L))
    }
  })
  invisible(x)
}

print_mixed <- function(x, comp, digits, print_fixed) {
  cat(x$methTitle, "\nFamily: ", x$family, ", link: ", x$link, "\n", sep = "")
  cat("Formula: ", deparse1(x$formula), "\n\n", sep = "")
  criteria <- format(round(x$AICtab, 1L), scientific = FALSE, drop0trailing = TRUE, trim = TRUE)
  if (length(criteria) == 1L) cat("REML criterion:", criteria, "\n") else print(noquote(criteria))
  cat("\nRandom effects:\n")
  print(x$varcor, digits = digits, comp = comp)
  groups <- paste(names(x$ngrps), with_commas(x$ngrps), sep = ", ", collapse = "; ")
  cat("Number of obs: ", with_commas(x$nobs), ", groups: ", groups, "\n", sep = "")
  shown <- c(
    Theta = x$theta, Power = x$power,
    Dispersion = if (!attr(x$varcor, "useSc") && x$dispersion != 1) x$dispersion
  )
  writeLines(sprintf("%s: %s", names(shown), vapply(shown, format, "", digits = digits)))
  if (nrow(x$coefficients) > 0L) {
    cat("\nFixed effects:\n")
    print_fixed()
  }
  print_notes(x$separation, x$omitted, NULL)
  writeLines(strwrap(x$notes))
}
