#' Bootstrap and jackknife covariances
#'
#' A method for [sandwich::vcovBS()], which `sandwich::vcovJK()` also calls. It refits the model
#' as [fastglm_many()] does, with weights for the clusters that are drawn as they are needed. With
#' the same seed, it draws the samples that sandwich 3.1 draws for a `glm`, unless the fit has
#' `absorb`.
#'
#' Each refit keeps the prior weights and the offset, and keeps `theta` or the Tweedie power at its
#' estimate. Two-part models estimate `theta` again. Without `absorb`, rows of zero weight are not
#' drawn.
#'
#' A warning counts the samples that are separated, lack a factor's level or did not converge. Their
#' estimates that are infinite, or would mean something else, are `NA`; for a multinomial, ordinal
#' or two-part model, a lost level makes them all `NA`. The bootstrap leaves those values out, as
#' `use` says, and the jackknife gives their coefficients the variance `NA`. sandwich's own method
#' for a `glm` would use whatever numbers the refit stopped at.
#'
#' @inheritParams vcovHC.fastirls
#' @param cluster A vector with a value for each row, a list of such vectors, or a one-sided
#'   formula. With `NULL`, each row is a cluster.
#' @param R A whole number: how many samples the bootstrap draws.
#' @param start,cores Not used: the refits start from the fit, and use its threads.
#' @param type A string: `"xy"` to draw clusters with replacement, `"fractional"` to give them
#'   exponential weights, or `"jackknife"` to leave out each in turn.
#' @param fix `TRUE` or `FALSE`: whether to set negative eigenvalues to zero.
#' @param use A string for [stats::cov()], which says what to do with `NA`.
#' @param applyfun `NULL`, or a function like [lapply()] that runs the refits one at a time.
#' @param center A string, for the jackknife: `"mean"` or `"estimate"`.
#' @return A matrix with a row and a column for each coefficient.
#' @examplesIf requireNamespace("sandwich", quietly = TRUE)
#' fit <- fastglm(weight ~ Time, Gamma("log"), ChickWeight)
#' sandwich::vcovBS(fit, cluster = ~Chick)
#' @exportS3Method sandwich::vcovBS
vcovBS.fastirls <- function(x, cluster = NULL, R = 250, start = FALSE, type = "xy", ...,
                            fix = FALSE, use = "pairwise.complete.obs", applyfun = NULL,
                            cores = NULL, center = "mean") {
  # sandwich's default method refits from the call, which is right if the fit had all the rows.
  engine <- engine_of(x)
  had_all_rows <- engine$omitted == 0L && is.null(c(x$call[["subset"]], engine[["stand_ins"]]))
  if (engine$slim && had_all_rows && engine$kind %in% c("ordinal", "hurdle", "zeroinfl")) {
    return(NextMethod())
  }
  warn_unused(...)("vcovBS()")
  need_rows(x, "vcovBS()")
  check_likelihood(x, "vcovBS()")
  type <- check_choice(tolower(type), c("xy", "jackknife", "fractional"), "type")
  center <- check_choice(center, c("mean", "estimate"), "center")
  check_argument(is_count(R) && R > 1, "R", "a whole number above 1")
  ways <- cluster_columns(x, cluster %||% attr(x, "cluster") %||% seq_len(engine_of(x)$rows))
  coefficients <- if (is_multi(x)) coef(as_flat(x)) else x$coefficients
  estimates <- if (is_multi(x)) {
    joint_resampler(x, names(coefficients))
  } else if (is_absorbed(x)) {
    absorbed_resampler(x)
  } else {
    resampler(x)
  }
  covariance <- crossed_meat(length(ways), function(chosen, k) {
    clusters <- sampled_clusters(x, ways[chosen], type == "fractional")
    count <- clusters$count
    check_cluster_count(count, "cluster")
    multiples <- function(samples) vapply(samples, cluster_weights, numeric(count), type, count)
    samples <- seq_len(if (type == "jackknife") count else R)
    found <- if (is.null(applyfun)) {
      estimates(multiples, samples, clusters$codes)
    } else {
      joined_replicates(applyfun(samples, function(j) estimates(multiples, j, clusters$codes)))
    }
    found <- checked_replicates(found)
    if (type != "jackknife") {
      return(cov(found, use = use))
    }
    centres <- if (center == "mean") colMeans(found) else coefficients
    (count - 1) / count * crossprod(sweep(found, 2L, centres))
  })
  known <- !is.na(diag(covariance))
  known[known] <- !is.na(rowSums(covariance[known, known, drop = FALSE]))
  if (check_flag(fix, "fix") && any(known)) {
    covariance[known, known] <- without_negative_part(covariance[known, known, drop = FALSE])
  }
  `dimnames<-`(covariance, rep(list(names(coefficients)), 2L))
}

#' @rawNamespace S3method(sandwich::vcovBS,fastirls_joint,vcovBS.fastirls)
NULL

# Each row's cluster in the crossing of some ways, and their `count`. They are numbered as sandwich
# numbers them, by the sorted labels or `as_met`, so that a seed draws the same ones.
sampled_clusters <- function(fit, ways, as_met) {
  weights <- if (is_multi(fit)) fit_frame(fit)[["(weights)"]] else fit_weights(fit)
  used <- if (!is_absorbed(fit)) rows_with_weight(weights)
  ways <- lapply(ways, used_rows, used)
  groups <- group_codes(ways)
  labels <- lapply(unname(ways), `[`, groups$first)
  labels <- if (length(ways) > 1L) do.call(paste, c(labels, sep = "_")) else labels[[1L]]
  places <- if (as_met) {
    rank(groups$first)
  } else if (is_absorbed(fit)) {
    seq_along(labels)
  } else if (is.factor(labels)) {
    as.integer(labels)
  } else {
    order(order(labels))
  }
  codes <- as.integer(places)[as.integer(groups$codes)]
  if (!is.null(used)) codes <- replace(rep(1L, engine_of(fit)$rows), used, codes)
  has_levels <- is.factor(labels) && !as_met && !is_absorbed(fit)
  list(codes = codes, count = if (has_levels) nlevels(labels) else length(labels))
}

cluster_weights <- function(j, type, count) {
  switch(type,
    jackknife = as.double(seq_len(count) != j),
    xy = as.double(tabulate(sample.int(count, replace = TRUE), count)),
    fractional = rexp(count)
  )
}
