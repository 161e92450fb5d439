# Wald tests of terms, for drop1() and anova(). They need no rows, and use a fit's own covariance.

# The `estimates` that belong to terms or are intercepts, with their `covariance` and the `model`'s
# own; and the `df` of an F test's denominator, which is Inf for a chi-squared test.
wald_parts <- function(fit) {
  estimates <- wald_estimates(fit)
  own <- seq_along(estimates)
  if (is_mixed(fit)) {
    covariance <- engine_of(fit)$covariance[own, own, drop = FALSE]
    return(list(estimates = estimates, covariance = covariance, model = covariance, df = Inf))
  }
  if (is_multi(fit)) {
    return(list(
      estimates = estimates, covariance = multi_covariance(fit)[own, own, drop = FALSE],
      model = engine_of(fit)$covariance[own, own, drop = FALSE], df = Inf
    ))
  }
  by_t <- is.null(robust_part(fit)) && fit_dispersion(fit)$estimated
  list(
    estimates = estimates, model = vcov(fit, dispersion = 1),
    covariance = suppressWarnings(vcov(fit), "fastirls_separation"),
    df = small_sample_df(fit) %||% if (by_t) fit$df.residual else Inf
  )
}

is_wald <- function(test) is_string(test) && !is.na(pmatch(test, "Wald"))

wald_estimates <- function(fit) {
  if (is_multi(fit)) flat_coefficients(fit) else if (is_mixed(fit)) fit$coefficients else coef(fit)
}

# The label of each coefficient's term, or NA if it has none in the chosen `parts`.
coefficient_terms <- function(fit, parts = TRUE) {
  engine <- engine_of(fit)
  assigns <- if (is_multi(fit)) lapply(engine$codings, `[[`, "assign") else list(fit_assign(fit))
  labels <- lapply(part_terms(fit), function(terms) c(NA_character_, spelled_as_in(terms, fit)))
  found <- setNames(Map(function(x, assign) x[assign + 1L], labels, assigns), names(labels))
  chosen <- lapply(found, replace, TRUE, NA)
  chosen[parts] <- found[parts]
  chosen <- unlist(chosen, use.names = FALSE)
  count <- length(wald_estimates(fit))
  lacks_intercept <- engine$kind %in% c("ordinal", "conditional")
  if (lacks_intercept) chosen[-1L][seq_len(count)] else rep_len(chosen, count)
}

fit_assign <- function(fit) {
  if (is_mixed(fit)) {
    return(engine_of(fit)$codings[[1L]]$assign)
  }
  assign <- empty_design(fit)$assign
  if (is_absorbed(fit)) assign <- assign[assign > 0L]
  if (length(assign) == length(fit$coefficients)) assign else fit_design(fit)$assign
}

# The design of a GLM's formula, without rows.
empty_design <- function(fit) term_design(empty_frame(fit$terms, fit$xlevels), fit$contrasts)

# Tests that the coefficients at the positions `tested` are zero in the model without the `later`
# ones, which to first order they are if they equal their regression on those. Gives the `df`, the
# `chisq` statistic and the `denominator`'s degrees of freedom.
wald_test <- function(fit, parts, label, tested, later = integer()) {
  estimable <- which(!is.na(parts$estimates))
  own <- intersect(tested, estimable)
  both <- c(intersect(later, estimable), own)
  result <- function(chisq) c(df = length(own), chisq = chisq, denominator = parts$df)
  refuse <- function(...) {
    warning("There is no Wald test of ", label, ": ", ..., call. = FALSE)
    result(NA)
  }
  if (length(own) == 0L) {
    return(result(NA))
  }
  is_infinite <- names(parts$estimates)[both] %in% names(engine_of(fit)$infinite)
  if (any(is_infinite) || !all(is.finite(c(parts$estimates[both], parts$covariance[both, both])))) {
    return(refuse("it involves estimates or variances that are not finite."))
  }
  root <- tryCatch(chol(parts$model[both, both, drop = FALSE]), error = function(e) NULL)
  if (is.null(root)) {
    return(refuse("its columns are too nearly collinear. Centre them, or use poly() for powers."))
  }
  # These contrasts are uncorrelated under the model, and have equal variances.
  contrasts <- backsolve(root, diag(length(both))[, both %in% own, drop = FALSE])
  spread <- eigen(crossprod(contrasts, parts$covariance[both, both] %*% contrasts), TRUE)
  too_many <- any(length(own) >= robust_part(fit)[["counts"]])
  if (too_many || min(spread$values) <= 1e-10 * max(spread$values)) {
    return(refuse(
      "there are too few clusters for its ", length(own), " coefficients, or their covariance is ",
      "singular. Test fewer at once."
    ))
  }
  result(sum(crossprod(contrasts %*% spread$vectors, parts$estimates[both])^2 / spread$values))
}

wald_table <- function(tests, rows, heading, fit) {
  column <- function(name) vapply(tests, `[[`, 0, name, USE.NAMES = FALSE)
  df <- column("df")
  chisq <- column("chisq")
  p <- pf(chisq / df, df, column("denominator"), lower.tail = FALSE)
  table <- if (any(is.finite(column("denominator")))) {
    data.frame(df, column("denominator"), chisq / df, p, row.names = rows)
  } else {
    data.frame(df, chisq, p, row.names = rows)
  }
  names(table) <- if (ncol(table) == 4L) {
    c("Df", "Den. Df", "F", "Pr(>F)")
  } else {
    c("Df", "Chisq", "Pr(>Chi)")
  }
  errors <- paste0("Covariance: ", robust_part(fit)$label %||% "the model's", ".")
  structure(table, heading = c(heading, strwrap(errors), ""), class = c("anova", "data.frame"))
}

wald_deletions <- function(fit, scope, chosen) {
  scope <- terms_to_drop(fit, scope, chosen)
  parts <- wald_parts(fit)
  terms <- coefficient_terms(fit, chosen)
  aliased <- is.na(parts$estimates)
  # Without such a coefficient's column, an aliased one of another term may take its place.
  direction <- abs(engine_of(fit)[["null_direction"]][seq_along(aliased)] %||% 1)
  replaceable <- !aliased & direction > 1e-6
  tests <- lapply(scope, function(label) {
    own <- terms %in% label
    test <- wald_test(fit, parts, ticked(label), which(own))
    if (any(aliased & !own) && any(replaceable & own)) {
      warning(
        "There is no Wald test of ", ticked(label), ": an aliased column could take its place. ",
        "Refit without ", toString(ticked(names(which(aliased & !own))), width = 200), ".",
        call. = FALSE
      )
      test[["chisq"]] <- NA
    }
    test
  })
  wald_table(tests, scope, c("Wald tests of single terms\n", model_lines(list(fit))), fit)
}

wald_anova <- function(fits, dispersion = NULL) {
  check_argument(is.null(dispersion), "dispersion", "left out with `test = \"Wald\"`")
  if (length(fits) == 1L) sequential_wald(fits[[1L]]) else nested_wald(fits)
}

sequential_wald <- function(fit) {
  labels <- term_labels(fit)
  parts <- wald_parts(fit)
  turns <- match(coefficient_terms(fit), labels)
  tests <- lapply(seq_along(labels), function(k) {
    wald_test(fit, parts, ticked(labels[[k]]), which(turns == k), which(turns > k))
  })
  title <- "Wald tests of terms added sequentially (first to last)\n"
  wald_table(tests, labels, c(title, model_lines(list(fit))), fit)
}

# Each fit is compared with the one before, by the covariance of the larger.
# `restrictions(smaller, larger)` may give the wald_parts() of contrasts that are zero in the
# smaller model. Without them, its coefficients must be among the larger one's.
nested_wald <- function(fits, restrictions = function(smaller, larger) NULL) {
  known <- lapply(fits, function(fit) names(which(!is.na(wald_estimates(fit)))))
  steps <- seq_along(fits)[-1L]
  pairs <- lapply(steps, function(k) (k - 1:0)[order(lengths(known[k - 1:0]))])
  tests <- lapply(pairs, function(pair) {
    larger <- fits[[pair[[2L]]]]
    label <- paste("models", min(pair), "and", max(pair))
    is_named <- all(known[[pair[[1L]]]] %in% known[[pair[[2L]]]])
    parts <- if (is_named) wald_parts(larger) else restrictions(fits[[pair[[1L]]]], larger)
    check_nested(fits[pair], !is.null(parts), label)
    kept <- if (is_named) which(names(parts$estimates) %in% known[[pair[[1L]]]])
    wald_test(larger, parts, label, setdiff(seq_along(parts$estimates), kept))
  })
  larger <- fits[vapply(pairs, `[[`, 0L, 2L)]
  if (length(unique(lapply(larger, function(fit) robust_part(fit)$label))) > 1L) {
    abort_input("These fits have different kinds of standard errors. Give them the same `vcov`.")
  }
  first <- c(df = NA_real_, chisq = NA, denominator = NA)
  heading <- c("Wald tests\n", model_lines(fits))
  wald_table(c(list(first), tests), seq_along(fits), heading, larger[[1L]])
}

check_nested <- function(fits, has_nested_columns, label) {
  traits <- lapply(fits, function(fit) {
    terms <- whole_terms(fit)
    options <- if (is_multi(fit)) engine_of(fit)$options
    offsets <- c(term_variables(terms)[attr(terms, "offset")], fit$call[["offset"]])
    list(
      responses = deparse1(terms[[2L]]), `numbers of rows` = as.double(nobs(fit)),
      families = c(sub("\\(.*", "", fit[["family"]]$family), options[["dist"]]),
      links = c(fit[["family"]]$link, options[["link"]]),
      offsets = sort(vapply(offsets, deparse1, "")), weights = deparse1(fit$call[["weights"]]),
      `absorbed terms` = if (is_absorbed(fit)) sort(labels(terms(as.formula(fit$call$absorb))))
    )
  })
  differs <- names(which(!mapply(identical, traits[[1L]], traits[[2L]])))
  if (length(differs) > 0L || !has_nested_columns) {
    abort_input(
      "A Wald test needs one model to be the other with some coefficients set to zero, but ", label,
      " have different ", c(differs, "coefficients")[[1L]], ". Make the smaller one by update(), ",
      "from the same rows."
    )
  }
}
