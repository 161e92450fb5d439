# A mixed model's random effects and their covariances, in lme4's shapes.

#' @importFrom nlme fixef
#' @export
nlme::fixef

#' @importFrom nlme ranef
#' @export
nlme::ranef

#' @importFrom nlme VarCorr
#' @export
nlme::VarCorr

# The grouping factors, in lme4's order.
fitted_factors <- function(fit) {
  random <- engine_of(fit)$random
  random$factors[unique(unlist(map_random_terms(random, function(term, own, ...) own$name)))]
}

level_counts <- function(fit) vapply(fitted_factors(fit), `[[`, 0, "count")

group_labels <- function(factor) {
  labels <- do.call(paste, c(unname(lapply(factor$levels, level_labels)), sep = ":"))
  if (anyDuplicated(labels) > 0L) make.unique(labels) else labels
}

# The conditional covariance of the orthonormal columns' effects. For each factor, and then each
# pair, it has a matrix with a row for each cell, and entry (i, j) in column (i - 1) width_b + j.
effect_covariances <- function(random, threads) {
  roots <- lapply(random$factors, `[[`, "root")
  values <- engine_effect_covariance(random, random$information, roots, threads)
  check_dense_block(values, random)
  split_cells(random, values)
}

split_cells <- function(random, values) {
  widths <- vapply(random$factors, function(own) sum(own$widths), 0)
  shapes <- c(
    Map(function(own, width) c(own$count, width^2), random$factors, widths),
    lapply(random$pairs, function(own) c(length(own$levels_a), widths[[own$a]] * widths[[own$b]]))
  )
  ends <- cumsum(vapply(shapes, prod, 0))
  Map(function(shape, end) matrix(values[(end - prod(shape) + 1):end], shape[[1L]]), shapes, ends)
}

#' @rdname fastirls-mixed
#' @export
ranef.fastirls_mixed <- function(object, condVar = TRUE, drop = FALSE, whichel = NULL, ...) {
  warn_unused(...)("ranef()")
  random <- engine_of(object)$random
  factors <- fitted_factors(object)
  check_argument(all(whichel %in% names(factors)), "whichel", paste("in", ticked(names(factors))))
  cells <- if (check_flag(condVar, "condVar")) effect_covariances(random, fit_threads(object))
  terms <- map_random_terms(random, function(term, factor, own) {
    basis <- term_basis(term)
    modes <- `colnames<-`(tcrossprod(factor$effects[, own, drop = FALSE], basis), term$names)
    variances <- if (condVar) {
      entries <- cells[[factor$name]][, outer(own, (own - 1L) * sum(factor$widths), `+`)]
      entries <- tcrossprod(basis %x% basis, matrix(entries, factor$count))
      array(entries, c(dim(basis), factor$count))
    }
    list(name = factor$name, modes = modes, variances = variances)
  })
  names <- setNames(nm = intersect(names(factors), whichel %||% names(factors)))
  structure(class = c("fastirls_ranef", "ranef.mer"), lapply(names, function(name) {
    own <- unname(Filter(function(term) term$name == name, terms))
    modes <- lapply(own, `[[`, "modes")
    variances <- setNames(lapply(own, `[[`, "variances"), lapply(lapply(modes, colnames), toString))
    if (length(own) == 1L || !condVar) variances <- variances[[1L]]
    table <- `row.names<-`(as.data.frame(do.call(cbind, modes)), group_labels(factors[[name]]))
    if (check_flag(drop, "drop") && length(table) == 1L) {
      return(structure(table[[1L]], names = rownames(table), postVar = c(variances)))
    }
    structure(table, postVar = variances)
  }))
}

#' @export
coef.fastirls_mixed <- function(object, ...) {
  warn_unused(...)("coef()", "complete")
  effects <- ranef(object, condVar = FALSE)
  fixed <- fixef(object)
  only_random <- setdiff(unlist(lapply(effects, names)), names(fixed))
  fixed <- c(setNames(numeric(length(only_random)), only_random), fixed)
  structure(class = "coef.mer", lapply(effects, function(own) {
    sums <- matrix(fixed, nrow(own), length(fixed), TRUE, list(rownames(own), names(fixed)))
    for (j in seq_along(own)) sums[, names(own)[[j]]] <- sums[, names(own)[[j]]] + own[[j]]
    as.data.frame(sums)
  }))
}

#' @export
print.fastirls_ranef <- function(x, ...) {
  print(lapply(x, `attr<-`, "postVar", NULL), ...)
  invisible(x)
}

# A factor's part of ranef(), as matrices of the `modes` and of any standard `deviations`.
effect_matrices <- function(x) {
  modes <- if (is.data.frame(x)) as.matrix(x, rownames.force = TRUE) else cbind(effect = c(x))
  variances <- attr(x, "postVar")
  diagonals <- function(v) {
    width <- sqrt(length(v) / nrow(modes))
    t(matrix(v, width^2)[diag(width) == 1, , drop = FALSE])
  }
  deviations <- if (!is.null(variances)) {
    own <- lapply(if (is.list(variances)) variances else list(variances), diagonals)
    sqrt(pmax(do.call(cbind, own), 0))
  }
  list(modes = modes, deviations = deviations)
}

#' @export
as.data.frame.fastirls_ranef <- function(x, ...) {
  tables <- Map(lapply(x, effect_matrices), names(x), f = function(own, name) {
    modes <- own$modes
    table <- data.frame(
      grpvar = name, term = factor(colnames(modes), unique(colnames(modes)))[col(modes)],
      grp = factor(rownames(modes), rownames(modes)[order(modes[, 1L])])[row(modes)],
      condval = c(modes)
    )
    table$condsd <- c(own$deviations)
    table
  })
  do.call(rbind, unname(tables))
}

#' @rdname fastirls-mixed
#' @export
plot.fastirls_ranef <- function(x, level = 0.95, ...) {
  check_argument(is_number(level) && level > 0 && level < 1, "level", "one number between 0 and 1")
  factors <- lapply(x, effect_matrices)
  panels <- sum(vapply(factors, function(own) ncol(own$modes), 0L))
  if (panels > 1L) {
    old <- graphics::par(mfrow = c(min(ceiling(panels / 3), 2), min(panels, 3)))
    on.exit(graphics::par(old))
  }
  for (name in names(factors)) {
    modes <- factors[[name]]$modes
    spread <- qnorm((1 + level) / 2) * factors[[name]]$deviations %||% (0 * modes)
    for (j in seq_len(ncol(modes))) {
      at <- rank(modes[, j], ties.method = "first")
      ends <- modes[, j] + outer(spread[, j], c(-1, 1))
      plot_with(
        list(...), modes[, j], at, colnames(modes)[[j]], name, xlim = range(ends), yaxt = "n",
        pch = 20, panel.first = bquote(graphics::segments(
          .(ends[, 1L]), .(at), .(ends[, 2L]), .(at), col = "grey60"
        ))
      )
      if (length(at) <= 50L) graphics::axis(2L, at, rownames(modes), las = 1L, cex.axis = 0.7)
      graphics::abline(v = 0, lty = 3)
    }
  }
  invisible(x)
}

#' @rdname fastirls-mixed
#' @export
VarCorr.fastirls_mixed <- function(x, sigma = 1, ...) {
  warn_unused(...)("VarCorr()")
  check_argument(missing(sigma), "sigma", "left out: the covariances are not relative to it")
  terms <- map_random_terms(engine_of(x)$random, function(term, factor, own) {
    covariance <- tcrossprod(term_basis(term) %*% factor$root[own, own, drop = FALSE])
    dimnames(covariance) <- list(term$names, term$names)
    deviations <- sqrt(diag(covariance))
    correlation <- pmin(pmax(covariance / outer(deviations, deviations), -1), 1)
    structure(covariance, stddev = deviations, correlation = `diag<-`(correlation, 1))
  })
  family <- describe_family(x$family)
  structure(
    terms, sc = mixed_scale(x), useSc = has_dispersion(family) && family$name != "tweedie",
    class = c("fastirls_varcorr", "VarCorr.merMod")
  )
}

#' @export
as.data.frame.fastirls_varcorr <- function(x, row.names = NULL, optional = FALSE,
                                           order = c("cov.last", "lower.tri"), ...) {
  is_last <- check_choice(order, c("cov.last", "lower.tri"), "order") == "cov.last"
  tables <- Map(x, names(x), f = function(v, name) {
    at <- unname(which(lower.tri(v, diag = TRUE), arr.ind = TRUE))
    if (is_last) at <- at[base::order(at[, 1L] != at[, 2L]), , drop = FALSE]
    is_own <- at[, 1L] == at[, 2L]
    data.frame(
      grp = name, var1 = rownames(v)[at[, 2L]], var2 = replace(rownames(v)[at[, 1L]], is_own, NA),
      vcov = v[at], sdcor = ifelse(is_own, sqrt(abs(v[at])), attr(v, "correlation")[at])
    )
  })
  scale <- attr(x, "sc")
  residual <- data.frame(grp = "Residual", var1 = NA, var2 = NA, vcov = scale^2, sdcor = scale)
  do.call(rbind, c(unname(tables), if (attr(x, "useSc")) list(residual)))
}

#' @export
print.fastirls_varcorr <- function(x, digits = max(3L, getOption("digits") - 2L),
                                   comp = "Std.Dev.", ...) {
  deviations <- c(lapply(x, attr, "stddev"), if (attr(x, "useSc")) list(Residual = attr(x, "sc")))
  widths <- lengths(deviations)
  values <- unlist(unname(deviations))
  correlations <- lapply(seq_len(max(widths) - 1L), function(j) {
    own <- lapply(x, function(v) {
      ifelse(seq_len(nrow(v)) > j, sprintf("%5.2f", attr(v, "correlation")[, min(j, nrow(v))]), "")
    })
    c(unlist(own), if (attr(x, "useSc")) "")
  })
  sizes <- cbind(Variance = format(values^2, digits = digits), format(values, digits = digits))
  colnames(sizes)[[2L]] <- "Std.Dev."
  table <- cbind(
    Groups = ifelse(sequence(widths) == 1L, rep(names(deviations), widths), ""),
    Name = names(values), sizes[, pmatch(comp, colnames(sizes)), drop = FALSE],
    do.call(cbind, correlations)
  )
  if (max(widths) > 1L) colnames(table)[[3L + length(comp)]] <- "Corr"
  print(noquote(`rownames<-`(table, character(nrow(table)))))
  invisible(x)
}
