# Many fits of one task, which are its members. They are described by a `kind` and a `count`, and:
# - "replicates", "responses" or "candidates": a matrix of `values` with a column for each member,
#   and the row of it that each of the task's `rows` reads, or NULL if that is its own;
# - "by": the `codes` of the task's rows, which are NA for those in no group.

# What the members share. `auxiliary` is as in R/fit-auxiliary.R. `robust` has the `type` of a
# robust covariance, whether it `is_small`, and add(fit, task, rows), which adds it to the fit of
# some rows, or for NULL of all. `start` is near the estimates. With `tests`, a candidate is tested.
# `aliased` marks the columns that are so in all the rows; if it is NULL, fit_members() finds them
# when it must.
member_plan <- function(task, control, estimator = "likelihood", auxiliary = NULL, robust = NULL,
                        start = NULL, tests = FALSE, aliased = shared_aliasing(task, control)) {
  list(
    control = replace(control, "progress", FALSE), estimator = estimator, auxiliary = auxiliary,
    robust = robust, start = start, tests = tests, aliased = aliased
  )
}

shared_aliasing <- function(task, control) {
  explaining_failure(task, engine_columns(task, engine_control(control)))$aliased != 0
}

member_statuses <- c(
  "ok", "aliased", "doubtful", "boundary", "separation", "not converged", "no rows", "failed"
)

status_counts <- function(status) {
  counts <- table(factor(status, member_statuses[-1L]))
  toString(paste0(with_commas(c(counts)), " \"", names(counts), "\"")[counts > 0L])
}

warn_of_statuses <- function(status) {
  if (any(status != "ok")) {
    warn(
      "fastirls_status", with_commas(sum(status != "ok")), " of ", with_commas(length(status)),
      " fits had trouble: ", status_counts(status), ". See `status` and `message` in the ",
      "result's `fits`, and ?fastglm_many."
    )
  }
}

check_has_coefficients <- function(names) {
  if (length(names) == 0L) abort_input("The formula has no coefficient to estimate. Add a term.")
}

# Room for the results. The `misfit` is minus twice the log-likelihood, up to a constant; without
# an auxiliary parameter it is the deviance. `df` is that of the Wald tests.
member_results <- function(count, names) {
  facts <- c("nobs", "deviance", "dispersion", "df", "auxiliary", "misfit", "null_misfit")
  blank <- function(names) matrix(NA_real_, count, length(names), dimnames = list(NULL, names))
  list(
    coefficients = blank(names), errors = blank(names), facts = blank(facts),
    status = rep(NA_character_, count), message = rep(NA_character_, count)
  )
}

# `own` is from guarded_member().
with_member <- function(found, j, own) {
  found$coefficients[j, ] <- own$coefficients
  found$errors[j, ] <- own$errors
  found$facts[j, names(own$facts)] <- own$facts
  found$status[j] <- own$status
  found$message[j] <- own$message %||% NA
  found
}

# report(done) is told how many members are finished.
fit_members <- function(task, members, plan, report = function(done) NULL) {
  is_scan <- members$kind == "candidates"
  if (is_scan || (members$kind == "replicates" && is.null(plan$start))) {
    base <- guarded_member(fit_member(task, plan))
    if (base$status == "ok") plan$start <- base$coefficients
  }
  found <- member_results(members$count, c(task$design$names, if (is_scan) "candidate"))
  found <- with_plain_fits(found, task, members, plan, report)
  # If every member has a plain fit with all the columns, that has proved them independent.
  if (is.null(plan$aliased) && anyNA(found$status)) {
    plan$aliased <- shared_aliasing(task, plan$control)
    if (any(plan$aliased)) found <- with_plain_fits(found, task, members, plan, report)
  }
  left <- which(is.na(found$status))
  if (members$kind == "by" && length(left) > 0L) {
    members$rows <- split(seq_along(members$codes), factor(members$codes, left))
  }
  for (k in seq_along(left)) {
    report(members$count - length(left) + k - 1L)
    j <- left[[k]]
    found <- with_member(found, j, guarded_member(fit_one_member(task, members, j, plan)))
  }
  if (plan$tests) {
    has_all_rows <- found$facts[, "nobs"] %in% task$totals$rows_with_weight
    if (plan$estimator != "firth") found$facts[has_all_rows, "null_misfit"] <- base$facts["misfit"]
  }
  found
}

# Beyond this many columns, the ordinary fitter's algebra is the faster.
most_plain_columns <- 256L

allows_plain_fits <- function(task, plan) {
  control <- plan$control
  all(
    task$family$native, plan$estimator == "likelihood",
    is.null(plan$robust) || (is_string(plan$robust$type) && plan$robust$type %in% c("HC0", "HC1")),
    plan$auxiliary$kind == "negbin", length(task$design$names) <= most_plain_columns,
    is.null(task$design[["sparse"]]), control$solver != "qr", control$criterion == "deviance",
    !control$trace
  )
}

# The members that need no safeguard are fitted side by side: see src/many/plain_fit.h.
with_plain_fits <- function(found, task, members, plan, report) {
  has_theta <- !is.null(plan$auxiliary)
  aliased <- plan$aliased %||% logical(length(task$design$names))
  start <- if (!is.null(plan$start)) replace(plan$start, is.na(plan$start) | aliased, 0)
  robust <- plan$robust
  plain <- if (allows_plain_fits(task, plan)) {
    explaining_failure(task, engine_members(
      task, engine_control(plan$control), ifelse(aliased, 0, NA_real_), members, list(
        start = start, estimates_theta = has_theta, tests = plan$tests,
        is_robust = !is.null(robust), report = report
      )
    ))
  }
  if (is.null(plain)) {
    return(found)
  }
  facts <- plain$facts
  colnames(facts) <- c("nobs", "deviance", "pearson", "auxiliary", "misfit", "null_misfit")
  residual_df <- facts[, "nobs"] - ncol(found$errors) + sum(aliased)
  known <- if (has_theta) 1 else fixed_dispersion(task$family$object)
  dispersion <- known %||% (facts[, "pearson"] / residual_df)
  has_df <- robust$is_small %||% is.null(known)
  facts <- cbind(facts, dispersion = dispersion, df = if (has_df) residual_df else Inf)
  is_corrected <- has_df || identical(robust$type, "HC1")
  correction <- if (is_corrected) facts[, "nobs"] / residual_df else 1
  scale <- if (is.null(robust)) dispersion else correction
  is_done <- !is.na(residual_df)
  facts[!is_done, ] <- NA
  found$coefficients <- `dimnames<-`(plain$coefficients, dimnames(found$coefficients))
  found$errors <- `dimnames<-`(sqrt(plain$variances * scale), dimnames(found$errors))
  found$facts <- facts[, colnames(found$facts), drop = FALSE]
  found$status <- c(NA, "ok")[is_done + 1L]
  found
}

# A fit's estimates under other weights, which multiply its own. `weights` is a matrix with a column
# for each replicate, or a function of some replicates' numbers that gives their columns; it is
# called in order, once for each. With `codes`, the rows of the matrix are clusters.
fit_replicates <- function(task, base, weights, count = ncol(weights), codes = NULL,
                           auxiliary = NULL) {
  engine <- engine_of(base)
  is_near <- base$converged && length(engine$infinite) == 0L
  plan <- member_plan(
    task, engine$control, if (is_firth(base)) "firth" else "likelihood", auxiliary,
    start = if (is_near) base$coefficients
  )
  progress <- new_progress(engine$control$progress)
  on.exit(close_progress(progress))
  height <- if (is.null(codes)) task$design$rows else max(codes)
  size <- if (is.function(weights)) max(task$threads, 2^21 %/% height) else count
  blocks <- lapply(seq(0, count - 1, size), function(before) {
    chosen <- seq(before + 1, min(count, before + size))
    values <- as_design_matrix(if (is.function(weights)) weights(chosen) else weights)
    members <- list(kind = "replicates", count = length(chosen), values = values, rows = codes)
    fit_members(task, members, plan, member_reporter(progress, count, before))
  })
  lapply(setNames(nm = names(blocks[[1L]])), function(name) {
    do.call(if (is.matrix(blocks[[1L]][[name]])) rbind else c, lapply(blocks, `[[`, name))
  })
}

member_reporter <- function(progress, count, before = 0) {
  function(done) {
    show_progress(progress, "Fitted ", with_commas(before + done), " of ", with_commas(count))
  }
}
