# The whole covariance of a moderate number of absorbed effects, and what to say where it lacks.

# That of the estimable coefficients and of a + G b, as in R/method-absorbed-variance.R, for the
# levels that have fitted rows. The redundant levels are held fixed.
joint_covariance <- function(fit) {
  design <- fit_design(fit)
  known <- !is.na(engine_of(fit)$absorbed$values)
  slopes <- !is.na(fit$coefficients)
  effects <- effect_terms(design)
  as_design <- function(terms, widths) {
    in_user_units(new_design(terms, design$rows, NULL, rep(seq_along(terms), widths), FALSE))
  }
  information <- design_gram(
    as_design(effects$terms, effects$widths), row_part(fit, "weights"), fit_threads(fit)
  )
  own <- seq_len(sum(slopes))
  levels <- sum(slopes) + seq_len(sum(known))
  bread <- matrix(0, max(levels), max(levels))
  bread[own, own] <- unscaled_covariance(fit)
  bread[levels, levels] <- inverse_of_rank(information[known, known], absorbed_rank(fit))
  robust <- robust_part(fit)
  if (is.null(robust)) {
    return(fit_dispersion(fit)$value * bread)
  }
  projected <- score_design(fit, design)
  delayedAssign("hat", unname(leverages(fit, projected)))
  zero_weight <- which(fit_weights(fit) == 0)
  meat_of <- robust_meat(glm_scores(fit, hat), robust$kind, zero_weight, fit_threads(fit))
  has_slopes <- length(slopes) > 0L
  meat <- meat_of(as_design(
    c(projected$terms[has_slopes], effects$terms), c(length(slopes)[has_slopes], effects$widths)
  ))
  bread %*% meat[c(slopes, known), c(slopes, known)] %*% bread
}

# The effects' columns as the `terms` of a design, with their `widths`.
effect_terms <- function(design) {
  terms <- unlist(recursive = FALSE, lapply(unname(design$absorbed$factors), function(factor) {
    codes <- as.integer(factor$codes)
    part <- list(codes = codes, levels = factor$count, width = factor$count, contrast = NULL)
    c(list(list(part)), lapply(unname(factor[["slopes"]]), function(x) list(part, x$values)))
  }))
  list(terms = terms, widths = vapply(terms, function(term) term[[1L]]$width, 0L))
}

# A generalised inverse, or NA if rounding has hidden some of the rank.
inverse_of_rank <- function(x, rank) {
  x <- as.matrix(x)
  scale <- tcrossprod(ifelse(diag(x) > 0, 1 / sqrt(diag(x)), 0))
  root <- suppressWarnings(chol(x * scale, pivot = TRUE))
  if (attr(root, "rank") < rank) {
    return(NA_real_)
  }
  kept <- attr(root, "pivot")[seq_len(rank)]
  inverse <- 0 * scale
  inverse[kept, kept] <- chol2inv(root, rank)
  inverse * scale
}

lacking_covariance <- "that `vcov` lacks. Give `vcov` to the fit"

warn_of_unknown_errors <- function(...) {
  warning(
    "These standard errors are NA, since they need the absorbed effects' own sampling error, ",
    "which ", ..., ".",
    call. = FALSE
  )
}

# The scores of a level that lies within one cluster add up to zero there, so the sandwich has none
# of its effect's own error. This names the factors whose rows are mostly in such levels, and warns
# of fewer.
hidden_effects <- function(fit, dispersion = NULL) {
  clusters <- robust_part(fit, dispersion)[["kind"]]
  if (!is.list(clusters)) {
    return(NULL)
  }
  rows <- rows_with_weight(fit_weights(fit))
  codes <- function(x) used_rows(as.integer(x), rows)
  clusters <- lapply(clusters, codes)
  shares <- vapply(fit_design(fit)$absorbed$factors, FUN.VALUE = 0, function(factor) {
    levels <- codes(factor$codes)
    is_within <- lapply(clusters, function(way) !is.na(home_clusters(levels, way)))
    mean(Reduce(`|`, is_within)[levels])
  })
  if (any(shares > 0) && all(shares <= 0.5)) {
    warning(
      "Some levels of ", ticked(names(which.max(shares))), ", with ", signif(100 * max(shares), 2),
      "% of the rows, lie within one cluster. Standard errors leave out those effects' own error.",
      call. = FALSE
    )
  }
  names(which(shares > 0.5))
}

hiding_clusters <- function(hidden) {
  paste0(
    "clusters hide when they nest ", ticked(hidden), ". If the rows are independent given the ",
    "effects, refit with `vcov = \"HC1\"`"
  )
}
