#' Methods for estimating equations
#'
#' A fit from [fastglm_gee()] has the `coef()`, `vcov()`, `summary()`, `residuals()`, `fitted()`,
#' `nobs()` and `update()` methods of a geeglm fit. `predict()` is that of [fastirls-methods], with
#' robust standard errors, and `confint()` gives Wald intervals. It works with [slim()],
#' [relativities()], broom, emmeans and marginaleffects. None of them needs geepack.
#'
#' All the tests are Wald's, by the covariance that `std.err` chose. As in geepack, `anova()` of one
#' fit adds the terms in turn, and tests each in the model that ends with it. `anova()` of several
#' fits tests the smaller of each pair within the larger, as a trend `age` within `factor(age)`.
#' `drop1()` tests each term given all the others, and needs no rows.
#'
#' There is no likelihood, so `logLik()`, `AIC()`, `step()` and `simulate()` are refused, as are the
#' measures of influence and the covariances that treat the rows as independent. To compare models,
#' read `fit$QIC`, which is also in `summary()` and broom's `glance()`, or call [geepack::QIC()].
#'
#' @param object A fit from [fastglm_gee()].
#' @param type A string: `"pearson"`, `"working"`, `"response"` or `"deviance"`.
#' @param test A string: `"Wald"`, or `"Chisq"`, which means the same.
#' @param scope A formula or a character vector of the terms to drop; by default, all that are in no
#'   interaction.
#' @param ... For `anova()`, further fits to the same rows. Otherwise not used.
#' @return `summary()` returns a list with geepack's tables `coefficients`, `dispersion` and `corr`,
#'   and in `geese` its `mean`, `scale` and `correlation`.
#'   `anova()` and `drop1()` return a data frame of class `"anova"`.
#' @examples
#' fit <- fastglm_gee(weight ~ Time * Diet, data = ChickWeight, id = Chick, corstr = "exchangeable")
#' anova(fit)
#' @name fastirls-gee
NULL

# The fit lacks the class "fastirls", so it has only those of that class's methods that are named.
#' @rawNamespace S3method(fitted,fastirls_gee,fitted.fastirls)
#' @rawNamespace S3method(model.frame,fastirls_gee,model.frame.fastirls)
#' @rawNamespace S3method(nobs,fastirls_gee,nobs.fastirls)
#' @rawNamespace S3method(predict,fastirls_gee,predict.fastirls)
#' @rawNamespace S3method(update,fastirls_gee,update.fastirls)
#' @rawNamespace S3method(confint,fastirls_gee,confint.fastirls)
#' @rawNamespace S3method(variable.names,fastirls_gee,variable.names.fastirls)
#' @rawNamespace S3method(linear_part,fastirls_gee,linear_part.fastirls)
#' @rawNamespace S3method(getCall,fastirls_gee,getCall.fastirls_joint)
NULL

#' @rawNamespace S3method(logLik,fastirls_gee,refuse_for_gee)
#' @rawNamespace S3method(extractAIC,fastirls_gee,refuse_for_gee)
#' @rawNamespace S3method(add1,fastirls_gee,refuse_for_gee)
#' @rawNamespace S3method(profile,fastirls_gee,refuse_for_gee)
#' @rawNamespace S3method(simulate,fastirls_gee,refuse_for_gee)
#' @rawNamespace S3method(influence,fastirls_gee,refuse_for_gee)
#' @rawNamespace S3method(hatvalues,fastirls_gee,refuse_for_gee)
#' @rawNamespace S3method(dfbeta,fastirls_gee,refuse_for_gee)
#' @rawNamespace S3method(dfbetas,fastirls_gee,refuse_for_gee)
#' @rawNamespace S3method(sandwich::estfun,fastirls_gee,refuse_for_gee)
#' @rawNamespace S3method(sandwich::bread,fastirls_gee,refuse_for_gee)
#' @rawNamespace S3method(sandwich::vcovHC,fastirls_gee,refuse_for_gee)
#' @rawNamespace S3method(sandwich::vcovBS,fastirls_gee,refuse_for_gee)
refuse_for_gee <- function(...) {
  abort_input(
    get(".Generic"), "() needs a likelihood of independent rows, which estimating equations do ",
    "not have. Use vcov(), anova() or drop1(), which are robust; to compare models, use `fit$QIC`."
  )
}

#' @export
vcov.fastirls_gee <- function(object, complete = TRUE, dispersion = NULL, ...) {
  warn_unused(...)("vcov()")
  vcov.fastirls(object, complete, dispersion)
}

#' @export
sigma.fastirls_gee <- function(object, ...) sqrt(known_dispersion(object))

#' @rdname fastirls-gee
#' @export
residuals.fastirls_gee <- function(object, type = c("pearson", "working", "response", "deviance"),
                                   ...) {
  residuals.fastirls(object, check_choice(type, eval(formals()$type), "type"), ...)
}

check_wald <- function(test) {
  check_argument(
    is.null(test) || is_wald(test) || identical(test, "Chisq"), "test",
    "\"Wald\": estimating equations have no likelihood"
  )
}

#' @rdname fastirls-gee
#' @export
drop1.fastirls_gee <- function(object, scope, test = "Wald", ...) {
  warn_unused(...)("drop1()")
  check_wald(test)
  wald_deletions(object, scope, TRUE)
}

#' @rdname fastirls-gee
#' @export
anova.fastirls_gee <- function(object, ..., test = "Wald") {
  check_wald(test)
  fits <- list(object, ...)
  check_argument(all(vapply(fits, inherits, NA, "fastirls_gee")), "...", "fits from fastglm_gee()")
  table <- if (length(fits) == 1L) refitted_wald(object) else nested_wald(fits, span_restrictions)
  heading <- attr(table, "heading")
  if (length(fits) > 1L) table <- `row.names<-`(table[-1L, ], NULL)
  structure(table, names = c("Df", "X2", "P(>|Chi|)"), heading = heading)
}

# The contrasts of the larger fit that the smaller one's columns cannot reach, as wald_parts(); or
# NULL unless those columns are combinations of the larger one's.
span_restrictions <- function(smaller, larger) {
  fits <- list(smaller, larger)
  if (any(vapply(fits, is_slim, NA)) || length(engine_of(larger)$infinite) > 0L) {
    return(NULL)
  }
  x <- lapply(fits, function(fit) {
    model.matrix(fit)[fit$prior.weights > 0, !is.na(fit$coefficients), drop = FALSE]
  })
  if (nrow(x[[1L]]) != nrow(x[[2L]])) {
    return(NULL)
  }
  whole <- qr(x[[2L]], tol = 0)
  if (any(colSums(qr.resid(whole, x[[1L]])^2) > 1e-20 * colSums(x[[1L]]^2))) {
    return(NULL)
  }
  inside <- qr.qty(whole, x[[1L]])[seq_len(larger$rank), , drop = FALSE]
  contrasts <- qr.qty(qr(inside, tol = 0), qr.R(whole))[-seq_len(smaller$rank), , drop = FALSE]
  known <- !is.na(larger$coefficients)
  parts <- wald_parts(larger)
  c(
    list(estimates = c(contrasts %*% parts$estimates[known]), df = parts$df),
    lapply(parts[c("covariance", "model")], function(v) {
      contrasts %*% tcrossprod(v[known, known], contrasts)
    })
  )
}

# Each term is tested in the model of it and the terms before it.
refitted_wald <- function(fit) {
  need_rows(fit, "anova() of a single fit, unlike drop1(),")
  engine <- engine_of(fit)
  labels <- term_labels(fit)
  task <- fit_task(fit)
  task$design$scaling <- engine$scaling
  clusters <- gee_clusters(fit_frame(fit), task$response, fit$corstr)
  control <- replace(engine$control, "trace", FALSE)
  if (engine$options$is_solved) control$maxit <- 0L
  tests <- lapply_with_progress(seq_along(labels), "Fitting model", control$progress, function(k) {
    own <- with_terms(task, 0:k)
    parts <- if (k == length(labels)) {
      wald_parts(fit)
    } else {
      start <- refit(own, the$control)$coefficients
      found <- solve_gee(own, start, clusters, with_gee_scale(engine$options, own, start), control)
      in_units <- function(x) unstandardised_covariance(x, own$design$scaling)
      list(
        estimates = found$coefficients, covariance = in_units(found$covariance),
        model = in_units(found$bread), df = Inf
      )
    }
    wald_test(fit, parts, ticked(labels[[k]]), which(own$design$assign == k))
  })
  title <- "Wald tests of terms added sequentially (first to last)\n"
  wald_table(tests, labels, c(title, model_lines(list(fit))), fit)
}

#' @rdname fastirls-gee
#' @export
summary.fastirls_gee <- function(object, ...) {
  warn_unused(...)("summary()")
  covariance <- robust_covariance(object)
  infinite <- rownames(covariance) %in% infinite_under_robust(object)
  covariance[infinite, ] <- covariance[, infinite] <- NA
  tests <- coefficient_table(object, diag(covariance, names = FALSE), NULL)
  tests[, 3L] <- tests[, 3L]^2
  colnames(tests) <- c("Estimate", "Std.err", "Wald", "Pr(>|W|)")
  geese <- object$geese
  geese_table <- function(estimate, error) {
    wald <- (estimate / error)^2
    data.frame(estimate, san.se = error, wald, p = pchisq(wald, 1, lower.tail = FALSE))
  }
  object$geese[c("mean", "correlation", "scale")] <- list(
    geese_table(geese$beta, unname(tests[, 2L])), geese_table(geese$alpha, geese$alpha.se),
    geese_table(geese$gamma, sqrt(c(geese$vgamma)))
  )
  copied <- c(
    "call", "terms", "family", "contrasts", "corstr", "cor.link", "QIC", "converged", "geese",
    "engine"
  )
  aliased <- is.na(object$coefficients)
  structure(class = "summary.fastirls_gee", c(.subset(object, copied), list(
    coefficients = as.data.frame(tests), aliased = aliased, cov.scaled = covariance,
    cov.unscaled = covariance, df = c(object$rank, object$df.residual, length(aliased)),
    dispersion = data.frame(Estimate = geese$gamma, Std.err = sqrt(c(geese$vgamma))),
    corr = data.frame(Estimate = geese$alpha, Std.err = geese$alpha.se),
    scale.fix = geese$model$scale.fix, clusz = geese$clusz, error = geese$error
  )))
}

gee_lines <- function(x, digits) {
  engine <- engine_of(x)
  c(
    paste0("Family: ", x$family$family, ", link: ", x$family$link, ", correlation: ", x$corstr),
    paste0(
      with_commas(engine$rows_with_weight), " rows in ", with_commas(engine$robust$counts),
      " clusters of up to ", with_commas(engine$largest), ". QIC: ",
      format(x$QIC[["QIC"]], digits = digits + 2L)
    ),
    if (x$geese$shrunk) "Warning: the correlation was outside its valid range, and was shrunk."
  )
}

#' @export
print.fastirls_gee <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  tables <- list(
    Coefficients = x$coefficients, Scale = unname(x$geese$gamma), Correlation = x$geese$alpha
  )
  print_multi(x, tables, gee_lines(x, digits), digits = digits, ...)
}

#' @export
print.summary.fastirls_gee <- function(x, digits = max(3L, getOption("digits") - 3L), ...) {
  tests <- matrix(NA_real_, length(x$aliased), 4L)
  dimnames(tests) <- list(names(x$aliased), names(x$coefficients))
  tests[!x$aliased, ] <- as.matrix(x$coefficients)
  tables <- list(Coefficients = tests, Scale = x$dispersion, Correlation = x$corr)
  tables <- lapply(tables, as.matrix)
  if (x$scale.fix) tables$Scale <- c(fixed = x$dispersion$Estimate)
  print_multi(x, tables, gee_lines(x, digits), digits = digits, ...)
  if (x$engine$robust$counts < 50L && x$engine$options$std.err == "san.se") {
    cat("With so few clusters these errors are too small: see `std.err` in ?fastglm_gee.\n")
  }
  invisible(x)
}
