# sandwich's jackknife and bootstrap with `absorb`. A cluster that is drawn twice gets twice its
# weight, which gives the coefficients of two copies, whether or not they share their effects.

#' @exportS3Method sandwich::vcovBS
vcovBS.fastirls_absorbed <- function(x, cluster = NULL, R = 250, start = FALSE, type = "xy", ...,
                                     fix = FALSE, use = "pairwise.complete.obs", applyfun = NULL,
                                     center = "mean") {
  warn_unused(...)("vcovBS() with `absorb`")
  need_rows(x, "vcovBS()")
  type <- check_choice(tolower(type), c("xy", "jackknife", "fractional"), "type")
  center <- check_choice(center, c("mean", "estimate"), "center")
  check_argument(is_count(R) && R > 1, "R", "a whole number above 1")
  ways <- cluster_groups(x, cluster %||% attr(x, "cluster") %||% seq_len(engine_of(x)$rows))
  estimates_at <- reweighted_estimates(x)
  covariance <- crossed_meat(length(ways), function(chosen, k) {
    codes <- as.integer(group_codes(ways[chosen])$codes)
    if (type == "fractional") codes <- match(codes, unique(codes))
    count <- max(codes)
    check_cluster_count(count, "cluster")
    found <- (applyfun %||% lapply)(seq_len(if (type == "jackknife") count else R), function(j) {
      estimates_at(cluster_weights(type, count, j)[codes])
    })
    found <- do.call(rbind, found)
    if (type != "jackknife") {
      return(cov(found, use = use))
    }
    centres <- if (center == "mean") colMeans(found) else x$coefficients
    (count - 1) / count * crossprod(sweep(found, 2L, centres))
  })
  known <- !is.na(diag(covariance))
  if (check_flag(fix, "fix")) {
    covariance[known, known] <- without_negative_part(covariance[known, known, drop = FALSE])
  }
  `dimnames<-`(covariance, rep(list(names(x$coefficients)), 2L))
}

cluster_weights <- function(type, count, j) {
  switch(type,
    jackknife = as.double(seq_len(count) != j),
    xy = as.double(tabulate(sample.int(count, replace = TRUE), count)),
    fractional = rexp(count)
  )
}

# A function from multiples of the prior weights to the coefficients. Each set of weights has its
# own perfectly fitted groups, and its own rank.
reweighted_estimates <- function(fit) {
  frame <- fit_frame(fit)
  design <- fit_design(fit)
  given <- list(y = fit_response(fit), offset = fit$offset)
  weights <- fit_weights(fit) %||% 1
  function(multiples) {
    task <- task_with(fit, design, c(given, list(weights = weights * multiples)))
    task <- suppressMessages(absorbing(task, frame, fit$call$absorb))
    refit(task, engine_of(fit)$control)$coefficients
  }
}
