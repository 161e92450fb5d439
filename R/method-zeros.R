# The methods of hurdle and zero-inflated fits, as pscl defines them.

# The two classes share every method.
#' @evalNamespace sprintf("S3method(%1$s,fastirls_zeroinfl,%1$s.fastirls_hurdle)", c(
#'   "coef", "confint", "formula", "predict", "print", "residuals", "summary", "terms", "vcov"
#' ))
#' @rawNamespace S3method(print,summary.fastirls_zeroinfl,print.fastirls_hurdle)
NULL

# f(mixture), which has the `names` of its rows too. The other arguments are those of predict().
with_mixture <- function(fit, f, newdata = NULL, na_action = NULL, new_levels = NULL) {
  engine <- engine_of(fit)
  predict_parts(fit, newdata, na_action, new_levels, function(frame, designs) {
    offsets <- part_offsets(frame, lapply(part_terms(fit), delete.response))
    mixture <- zeros_mixture(engine$kind, fit, engine$options, designs, offsets, fit_threads(fit))
    f(c(mixture, list(names = frame_row_names(frame))))
  })
}

mixture_probabilities <- function(mixture, at) {
  result <- matrix(0, length(mixture$mu), length(at), dimnames = list(mixture$names, at))
  for (k in seq_along(at)) {
    own <- mixture$share * dnbinom(at[[k]], mixture$theta, mu = mixture$mu)
    result[, k] <- if (at[[k]] == 0) own + (1 - mixture$share) else own
  }
  result
}

#' @export
predict.fastirls_hurdle <- function(object, newdata = NULL,
                                    type = c("response", "prob", "count", "zero"),
                                    na.action = na.pass, at = NULL, ..., new_levels = NULL) {
  warn_unused(...)("predict()")
  type <- check_choice(type, c("response", "prob", "count", "zero"), "type")
  newdata <- checked_data(newdata, "newdata")
  action <- as_na_action(na.action, parent.frame())
  new_levels <- check_new_levels(new_levels)
  if (is_source(newdata)) {
    arguments <- list(type = type, na.action = action, at = at)
    return(predict_source(object, newdata, arguments, new_levels))
  }
  if (type == "prob") {
    at <- at %||% 0:engine_of(object)$options$largest
    check_argument(
      is.numeric(at) && all(at >= 0 & at == round(at)), "at", "whole numbers of zero or more"
    )
  }
  of_type <- function(mixture) {
    switch(type,
      response = setNames(mixture$share * mixture$mu, mixture$names),
      prob = mixture_probabilities(mixture, at),
      count = setNames(mixture$mu, mixture$names),
      zero = setNames(mixture$zero, mixture$names)
    )
  }
  result <- with_mixture(object, of_type, newdata, action, new_levels)
  if (is.null(newdata)) napredict(object$na.action, result) else result
}

#' @export
residuals.fastirls_hurdle <- function(object, type = c("pearson", "response"), ...) {
  warn_unused(...)("residuals()")
  need_rows(object, "residuals()")
  residuals <- row_part(object, "residuals")
  if (check_choice(type, c("pearson", "response"), "type") == "pearson") {
    mixture <- with_mixture(object, identity)
    mean <- mixture$share * mixture$mu
    variance <- mean * (1 + (1 + 1 / mixture$theta) * mixture$mu - mean)
    residuals <- sqrt(object$weights) * residuals / sqrt(variance)
  }
  naresid(object$na.action, residuals)
}

zeros_part <- function(model) check_choice(model, c("full", "count", "zero"), "model")

#' @export
coef.fastirls_hurdle <- function(object, model = c("full", "count", "zero"), ...) {
  model <- zeros_part(model)
  if (model != "full") {
    return(object$coefficients[[model]])
  }
  setNames(unlist(object$coefficients, use.names = FALSE), rownames(object$vcov))
}

#' @export
vcov.fastirls_hurdle <- function(object, model = c("full", "count", "zero"), complete = TRUE, ...) {
  model <- zeros_part(model)
  warn_of_infinite_variances(object)
  own <- model == "full" | startsWith(rownames(object$vcov), paste0(model, "_"))
  covariance <- object$vcov[own, own, drop = FALSE]
  dimnames(covariance) <- rep(list(names(coef(object, model))), 2L)
  known <- complete | !is.na(coef(object, model))
  covariance[known, known, drop = FALSE]
}

#' @export
confint.fastirls_hurdle <- function(object, parm, level = 0.95, ...) {
  if (is.null(robust_part(object))) {
    return(NextMethod())
  }
  wald_limits(object, level)[if (missing(parm)) TRUE else parm, , drop = FALSE]
}

#' @export
terms.fastirls_hurdle <- function(x, model = c("count", "zero", "full"), ...) {
  x$terms[[check_choice(model, c("count", "zero", "full"), "model")]]
}

#' @export
summary.fastirls_hurdle <- function(object, ...) {
  warn_unused(...)("summary()")
  engine <- engine_of(object)
  table <- z_table(object)
  tables <- lapply(c(count = "count_", zero = "zero_"), function(part) {
    own <- table[startsWith(rownames(table), part), , drop = FALSE]
    `rownames<-`(own, substring(rownames(own), nchar(part) + 1L))
  })
  residuals <- if (!engine$slim) tryCatch(residuals(object), fastirls_no_rows = function(e) NULL)
  multi_summary(object, list(coefficients = tables, residuals = residuals))
}

#' @export
print.fastirls_hurdle <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  engine <- engine_of(x)
  dist <- engine$options$dist
  is_hurdle <- engine$kind == "hurdle"
  link <- if (dist[["zero"]] == "binomial") x$link else "log"
  tables <- setNames(x$coefficients, c(
    paste0(
      "Count model coefficients (", if (is_hurdle) "truncated ", dist[["count"]], " with log link)"
    ),
    paste0(
      if (is_hurdle) "Zero hurdle" else "Zero-inflation", " model coefficients (",
      if (dist[["zero"]] != "binomial") "censored ", dist[["zero"]], " with ", link, " link)"
    )
  ))
  if (is.matrix(tables[[1L]]) && !is.null(x$residuals)) {
    spread <- setNames(quantile(x$residuals, na.rm = TRUE), c("Min", "1Q", "Median", "3Q", "Max"))
    tables <- c(list(`Pearson residuals` = spread), tables)
  }
  print_multi(x, tables, digits = digits, ..., lines = c(
    if (!is.null(x$theta)) {
      paste("Theta:", toString(trimws(paste(names(x$theta), signif(x$theta, digits + 1L)))))
    },
    paste("Log-likelihood:", format(x$loglik, nsmall = 2L), "on", engine$df, "Df")
  ))
}

#' @export
print.summary.fastirls_hurdle <- print.fastirls_hurdle

#' @export
formula.fastirls_hurdle <- function(x, ...) {
  if (inherits(x$formula, "terms")) changed_parts(x, . ~ .) else x$formula
}
