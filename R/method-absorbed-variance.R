# The sampling error of sums of absorbed effects, as a fit with a column for each level has it.
#
# Let F hold the levels' columns, and F G be the regressors' projections on them. Then
# x'b + d'a = (x - G'd)'b + d'(a + G b). The last part is orthogonal to b in the information, and a
# row with the score s moves it by s times its entry of F (F'WF)^- d. So each d takes one solve.

# The solutions of F'WF a = d, for each column d of `sides`.
divide_by_effects <- function(fit, factors, sides) {
  solved <- effects_solve(
    factors, row_part(fit, "weights"), sides, engine_control(engine_of(fit)$control),
    fit_threads(fit)
  )
  if (!solved$converged) {
    warning(
      "The solver for the absorbed effects did not converge, so their standard errors may be ",
      "inaccurate. Raise `maxit`, or leave out any rows that are separated.",
      call. = FALSE
    )
  }
  solved$values
}

# The effects' covariances are not mended, and go only with the coefficients' as it first was.
with_unmended_covariance <- function(fit) {
  unmended <- robust_part(fit)[["unmended"]]
  if (!is.null(unmended)) fit$engine$robust$covariance <- unmended
  fit
}

# `covariance(sides)` has a row for each column d of `sides`, of which `block` fit in memory
# together: the variance of d'(a + G b), and its covariances with the standardised coefficients.
# `variances(x, found)` is for those sums plus x'b, from such rows.
effect_sums <- function(fit, dispersion = NULL, design = fit_design(fit)) {
  engine <- engine_of(fit)
  factors <- design$absorbed$factors
  robust <- robust_part(with_unmended_covariance(fit), dispersion)
  scale <- if (is.null(robust)) fit_dispersion(fit, dispersion)$value else 1
  with_slopes <- if (!is.null(robust)) robust_effect_sums(fit, design, robust$kind)
  list(
    levels = length(engine$absorbed$values), block = max(4, min(32, 2e7 %/% design$rows)),
    covariance = function(sides) {
      solved <- divide_by_effects(fit, factors, sides)
      if (is.null(robust)) {
        cbind(scale * colSums(sides * solved), matrix(0, ncol(sides), length(fit$coefficients)))
      } else {
        with_slopes(solved)
      }
    },
    variances = function(x, found) {
      x[, is.na(fit$coefficients)] <- 0
      own <- new_design(list(list(x)), nrow(x), design$names, design$assign, FALSE)
      scale * row_variances(fit, own, robust) + found[, 1L] +
        2 * drop((x * found[, -1L, drop = FALSE]) %*% engine$scaling$scale)
    }
  )
}

# The regressors and the sums go through the meat together, as the columns of one design.
robust_effect_sums <- function(fit, design, kind) {
  projected <- score_design(fit, design)
  delayedAssign("hat", unname(leverages(fit, projected)))
  meat_of <- robust_meat(glm_scores(fit, hat), kind, which(fit_weights(fit) == 0), fit_threads(fit))
  bread <- standardised_inverse(fit)
  entries <- fitted_entries(design$absorbed$factors)
  slopes <- seq_along(fit$coefficients)
  function(solved) {
    moved <- entry_sums(entries, solved)
    sums <- length(slopes) + seq_len(ncol(solved))
    both <- new_design(
      c(if (length(slopes) > 0L) projected$terms, list(list(moved))), design$rows, NULL,
      c(slopes, sums), FALSE
    )
    both <- in_user_units(both)
    both$scaling$scale[slopes] <- engine_of(fit)$scaling$scale
    meat <- meat_of(both)
    cbind(diag(meat)[sums], meat[sums, slopes, drop = FALSE] %*% bread)
  }
}

# The effects' mean as an intercept, with equal weights on the levels that have fitted rows, and any
# slope variables at their means: its `value`, the `covariance` of it and the estimable
# coefficients, and an orthonormal basis of the changes of it and all the coefficients that the data
# leave `free`.
mean_effect <- function(fit) {
  need_rows(fit, "With `absorb`, this")
  engine <- engine_of(fit)
  absorbed <- engine$absorbed
  design <- fit_design(fit)
  known <- !is.na(absorbed$values)
  factors <- design$absorbed$factors
  used <- rows_with_weight(fit_weights(fit))
  shares <- unlist(use.names = FALSE, Map(factors, level_places(factors), f = function(one, own) {
    at <- lapply(one[["slopes"]], function(slope) mean(used_rows(slope$x, used)))
    values <- c(1, slope_values(one, seq_len(one$count), at))
    lapply(values, function(x) ifelse(known[own], x / sum(known[own]), 0))
  }))
  slopes <- !is.na(fit$coefficients)
  covariance <- matrix(0, sum(slopes) + 1L, sum(slopes) + 1L)
  covariance[-1L, -1L] <- vcov(with_unmended_covariance(fit), complete = FALSE)
  estimable <- !anyNA(shares) && is_estimable_sum(fit, factors, shares)
  shares[is.na(shares)] <- 0
  if (estimable) {
    effects <- effect_sums(fit, design = design)
    found <- effects$covariance(as.matrix(shares))
    x <- -crossprod(shares, absorbed$projections)
    covariance[1L, -1L] <- covariance[-1L, 1L] <-
      (found[, -1L] * engine$scaling$scale)[slopes] + covariance[-1L, -1L] %*% x[slopes]
    covariance[1L, 1L] <- effects$variances(x, found)
  }
  aliasing <- absorbed_null_direction(fit)
  free <- cbind(
    if (!estimable) c(1, numeric(length(slopes))),
    if (!is.null(aliasing)) c(sum((shares * aliasing$effects)[known]), aliasing$slopes)
  )
  list(
    value = sum((shares * absorbed$values)[known]), covariance = covariance,
    free = if (!is.null(free)) qr.Q(qr(free))
  )
}

# Two sets of effects with the same fitted rows must give the sum one value. The first set is
# arbitrary, and the second is what a fit to its rows finds.
is_estimable_sum <- function(fit, factors, shares) {
  arbitrary <- sin(seq_along(shares)^2)
  entries <- fitted_entries(factors)
  weighted <- row_part(fit, "weights") * entry_sums(entries, arbitrary)
  totals <- do.call(rbind, lapply(entries, function(own) {
    rowsum(weighted * (own$values %||% 1), own$places)
  }))
  abs(sum(shares * (arbitrary - divide_by_effects(fit, factors, totals)))) < 1e-6
}
