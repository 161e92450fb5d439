# The largest error of any element, relative to that element's size unless it is tiny beside the
# others. expect_equal() would average the errors.
largest_error <- function(actual, expected) {
  finite <- is.finite(expected)
  size <- abs(expected[finite])
  max(
    0,
    abs(actual[finite] - expected[finite]) / pmax(
      size, median(size) / 100, max(0, size) * 1e-8, 1e-300
    )
  )
}

# Compares numbers one by one, and everything else (names, classes, NA) exactly.
expect_close <- function(actual, expected, tolerance = 1e-7, label = deparse1(substitute(actual))) {
  differences <- all.equal(actual, expected, tolerance = tolerance)
  problems <- if (isTRUE(differences)) element_errors(actual, expected, tolerance) else differences
  testthat::expect(length(problems) == 0L, paste0(label, ": ", paste(problems, collapse = "; ")))
  invisible(actual)
}

element_errors <- function(actual, expected, tolerance) {
  if (is.list(expected)) {
    return(unlist(Map(element_errors, unclass(actual), unclass(expected), tolerance)))
  }
  if (!is.double(expected)) {
    return(NULL)
  }
  error <- largest_error(as.vector(actual), as.vector(expected))
  if (!isTRUE(error <= tolerance)) paste("an element is off by", format(error, digits = 3))
}

fit_numbers <- function(fit) {
  types <- c("deviance", "pearson", "working", "response")
  summary <- suppressWarnings(summary(fit))
  list(
    coefficients = coef(fit), errors = coef(summary)[, 2L] + 0, dispersion = summary$dispersion,
    fitted = fitted(fit), eta = fit$linear.predictors, weights = fit$weights,
    residuals = lapply(setNames(nm = types), function(type) residuals(fit, type)),
    prior = fit$prior.weights, y = fit$y, deviance = deviance(fit), null = fit$null.deviance,
    aic = AIC(fit), likelihood = logLik(fit),
    counts = c(fit$rank, fit$df.residual, fit$df.null, nobs(fit), fit$iter, fit$converged)
  )
}

expect_same_fit <- function(fit, reference, label = deparse1(reference$call), tolerance = 1e-7) {
  expect_close(fit_numbers(fit), fit_numbers(reference), tolerance, label)
}

# Evaluates a call of glm(), and the same call of fastglm().
fit_both <- function(call, env = parent.frame()) {
  reference <- eval(call, env)
  call[[1L]] <- quote(fastglm)
  list(fit = eval(call, env), reference = reference)
}

expect_like_glm <- function(call, ...) {
  fits <- fit_both(substitute(call), parent.frame())
  expect_same_fit(fits$fit, fits$reference, ...)
  invisible(fits)
}

# Applies `f` to our fit and to glm's.
expect_same_result <- function(fits, f, tolerance = 1e-6) {
  run <- function(fit) withr::with_seed(1, suppressMessages(f(fit)))
  label <- paste(deparse1(body(f)), "on", deparse1(fits$reference$call))
  expect_close(run(fits$fit), run(fits$reference), tolerance, label)
}

expect_input_error <- function(code, pattern) {
  testthat::expect_error(code, pattern, class = "fastirls_input")
}

# The value of `code`, and the conditions that it signalled.
with_conditions <- function(code) {
  seen <- list()
  keep <- function(condition) {
    seen[[length(seen) + 1L]] <<- condition
    tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
  }
  value <- withCallingHandlers(code, warning = keep, message = keep)
  list(
    value = value, messages = vapply(seen, conditionMessage, ""),
    classes = unlist(lapply(seen, class))
  )
}

for_each_target <- function(f) {
  before <- simd_use("baseline")
  on.exit(simd_use(before))
  for (target in simd_targets()) {
    simd_use(target)
    f(target)
  }
}

# The same family, in a form that the engine does not recognise.
disguised <- function(family) {
  variance <- family$variance
  family$variance <- function(mu) variance(mu)
  family
}

# Under CI every suggested package must be there: a skipped test is no test.
need <- function(...) {
  load <- testthat::skip_if_not_installed
  if (nzchar(Sys.getenv("FASTIRLS_FULL_TESTS"))) load <- loadNamespace
  for (package in c(...)) {
    # glmmTMB warns as it loads if it was built with another version of TMB.
    withCallingHandlers(load(package), warning = function(w) {
      if (grepl("glmmTMB was built with TMB", conditionMessage(w))) invokeRestart("muffleWarning")
    })
  }
}

in_new_process <- function(f, ..., env = character()) {
  need("callr")
  environment(f) <- globalenv()
  callr::r(f, list(...), env = c(callr::rcmd_safe_env(), env), timeout = 300)
}

# What some lines of R print in a new process, after a shell command that sets its limits.
run_within <- function(limits, lines) {
  script <- withr::local_tempfile(lines = lines)
  withr::local_envvar(
    R_LIBS = paste(.libPaths(), collapse = ":"), R_TESTS = "", OPENBLAS_NUM_THREADS = "1"
  )
  rscript <- shQuote(file.path(R.home("bin"), "Rscript"))
  command <- paste(limits, "&& exec", rscript, shQuote(script))
  system2("sh", c("-c", shQuote(command)), stdout = TRUE, timeout = 120)
}

# The derivative in eta of a row's log-likelihood. The family's own functions give it, but for the
# tails of two links, which they cut off.
exact_scores <- function(family, eta, y) {
  if (!grepl("binomial$", family$family) || !family$link %in% c("probit", "cloglog")) {
    mu <- family$linkinv(eta)
    return((y - mu) * family$mu.eta(eta) / family$variance(mu))
  }
  probit <- family$link == "probit"
  log_density <- if (probit) dnorm(eta, log = TRUE) else eta - exp(eta)
  log_mu <- if (probit) pnorm(eta, log.p = TRUE) else pexp(exp(eta), log.p = TRUE)
  hazard <- exp(if (probit) log_density - pnorm(-eta, log.p = TRUE) else eta)
  y * exp(log_density - log_mu) - (1 - y) * hazard
}
