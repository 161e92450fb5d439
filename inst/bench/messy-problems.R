# Small random problems as untidy as real ones: skewed and outlying predictors, rare levels, aliased
# columns, offsets and zero weights, with every link. Each has a judge that compares our fit with a
# reference's. The tests run a few hundred; tools/differential.sh runs as many as it is asked to.

messy_links <- list(
  gaussian = c("identity", "log", "inverse", "sqrt"),
  binomial = c("logit", "probit", "cloglog", "cauchit", "log", "identity"),
  poisson = c("log", "sqrt", "identity"), Gamma = c("inverse", "log", "identity", "sqrt"),
  inverse.gaussian = c("1/mu^2", "inverse", "log", "identity"),
  quasibinomial = "logit", quasipoisson = "log"
)

one_of <- function(x) x[[sample.int(length(x), 1L)]]

messy_predictor <- function(n) {
  switch(one_of(c("normal", "uniform", "skewed", "heavy", "outlier", "count")),
    normal = rnorm(n),
    uniform = runif(n, 20, 80),
    skewed = rlnorm(n, 0, one_of(1:2)),
    heavy = rt(n, 2),
    outlier = c(rnorm(n - 1L), one_of(c(-30, 8, 100))),
    count = c(0, 1, rpois(n - 2L, 2))
  )
}

# Predictors, weights `w` and an offset `o`, with a formula and a `signal` of moderate size.
messy_design <- function() {
  n <- one_of(c(12, 20, 25, 40, 60, 150))
  d <- data.frame(x = replicate(one_of(1:3), messy_predictor(n)))
  effect <- function(x) rnorm(1) * pmin(pmax((x - median(x)) / sd(x), -3), 3)
  signal <- Reduce(`+`, lapply(d, effect))
  if (runif(1) < 0.35) {
    d$g <- factor(c(1:4, sample.int(4, n - 4, TRUE, c(10, 8, 2, 0.5)))[sample.int(n)])
    signal <- signal + rnorm(4, sd = 0.5)[d$g]
  }
  if (runif(1) < 0.2) d$twin <- one_of(c(0, 2, 0.3)) * d[[1L]] + one_of(0:1)
  terms <- names(d)
  d$w <- if (runif(1) < 0.3) sample.int(4, n, TRUE) else 1
  if (runif(1) < 0.3) d$w[sample.int(n, one_of(1:3))] <- 0
  d$o <- if (runif(1) < 0.2) runif(n, 0, 0.05) else 0
  formula <- reformulate(c(terms, if (any(d$o > 0)) "offset(o)"), "y", env = globalenv())
  list(data = d, formula = formula, signal = signal)
}

messy_response <- function(family, signal) {
  n <- length(signal)
  mu <- exp(0.5 + 0.5 * signal)
  switch(sub("quasi", "", family),
    binomial = rbinom(n, 1, plogis(signal - 0.5)),
    poisson = rnbinom(n, size = one_of(c(1, 5, 1000)), mu = 2 * mu),
    rgamma(n, shape <- one_of(c(1, 3, 20)), shape / mu) + 1e-3
  )
}

# The value of `code` or its error, and the warnings that it gave.
observed <- function(code) {
  warnings <- list()
  value <- withCallingHandlers(
    tryCatch(suppressMessages(code), error = identity),
    warning = function(w) {
      warnings[[length(warnings) + 1L]] <<- w
      invokeRestart("muffleWarning")
    }
  )
  list(value = value, failed = inherits(value, "error"), warnings = warnings)
}

# Fits a problem. A reference never sees the rows of zero weight, since those must have no say; it
# gets the factor as columns, so that a level which only they have is aliased there too.
fit_messy <- function(problem, fitter, ..., all_rows = FALSE) {
  data <- problem$data
  if (!all_rows) {
    if (!is.null(data[["g"]])) data$g <- contr.treatment(4L)[data$g, ]
    data <- data[data$w > 0, ]
  }
  observed(do.call(fitter, list(problem$formula, data = data, weights = quote(w), ...)))
}

# The estimable columns of a fit's rows that have weight, with what goes with them.
messy_parts <- function(fit) {
  used <- fit$prior.weights > 0
  estimable <- !is.na(coef(fit))
  list(
    x = model.matrix(fit)[used, estimable, drop = FALSE], b = coef(fit)[estimable],
    y = fit$y[used], w = fit$prior.weights[used], eta = fit$linear.predictors[used]
  )
}

# Whether a fit is at an interior local minimum of the deviance: the Hessian, by finite differences
# of the score, is positive definite, and Newton's step would move neither the deviance nor eta.
is_true_minimum <- function(fit) {
  p <- messy_parts(fit)
  family <- fit$family
  score <- function(eta) {
    mu <- family$linkinv(eta)
    valid <- family$valideta(eta) && family$validmu(mu)
    if (valid) p$w * (p$y - mu) * family$mu.eta(eta) / family$variance(mu) else NA * eta
  }
  h <- 1e-5 * mean(abs(p$eta))
  if (anyNA(score(p$eta - 100 * h) + score(p$eta + 100 * h))) {
    return(FALSE)
  }
  basis <- qr.Q(qr(p$x * sqrt(fit$weights[fit$prior.weights > 0]), tol = 0)) /
    sqrt(fit$weights[fit$prior.weights > 0])
  hessian <- crossprod(basis, (score(p$eta - h) - score(p$eta + h)) / (2 * h) * basis)
  if (!all(is.finite(hessian)) || min(eigen(hessian, TRUE, TRUE)$values) < 1e-4) {
    return(FALSE)
  }
  gradient <- crossprod(basis, score(p$eta))
  step <- solve(hessian, gradient)
  sum(step * gradient) < 1e-7 * deviance(fit) && max(abs(basis %*% step)) < 1e-3 * max(abs(p$eta))
}

# The largest difference between two fits' coefficients, in the second's standard errors, and
# between those standard errors relative to their size.
fit_distance <- function(fit, reference) {
  if (!identical(is.na(coef(fit)), is.na(coef(reference)))) {
    return(Inf)
  }
  tables <- suppressWarnings(lapply(list(fit, reference), function(m) coef(summary(m))[, 1:2]))
  error <- matrix(tables[[2L]], ncol = 2L)[, 2L]
  max(abs(tables[[1L]] - tables[[2L]]) / error)
}

verdict <- function(judged, ...) {
  faults <- c(...)
  list(judged = judged, fault = if (length(faults) > 0L) paste(faults, collapse = "; "))
}

fault_if <- function(condition, ...) if (!isFALSE(condition)) paste(...)

# Where glm finds a true minimum, ours is that fit. Where glm ends anywhere else, ours is no worse.
# A start that a warning offers must reach a lower deviance.
judge_glm <- function(seed) {
  set.seed(seed)
  problem <- messy_design()
  kinds <- rep(names(messy_links), lengths(messy_links))
  kind <- seed %% length(kinds) + 1L
  family <- get(kinds[[kind]])(make.link(unlist(messy_links)[[kind]]))
  problem$data$y <- messy_response(family$family, problem$signal)
  ours <- function(...) fit_messy(problem, fastirls::fastglm, family = family, ..., all_rows = TRUE)
  run <- ours()
  theirs <- fit_messy(problem, glm, family = family)
  solved <- !theirs$failed && theirs$value$converged && is_true_minimum(theirs$value)
  if (run$failed) {
    return(verdict(solved, conditionMessage(run$value)))
  }
  fit <- run$value
  start <- unlist(lapply(run$warnings, `[[`, "start"))
  reference <- if (!theirs$failed) theirs$value
  verdict(
    solved,
    if (solved) {
      distance <- fit_distance(fit, reference)
      # With an offset the null model is a fit of its own, at which glm may fail.
      null_excess <- fit$null.deviance / reference$null.deviance - 1
      c(
        fault_if(distance > 1e-6, "off by", signif(distance, 2), "standard errors"),
        fault_if(
          null_excess > 1e-6 || (null_excess < -1e-6 && is.null(fit$offset)), "null deviance"
        ),
        fault_if(!fit$converged, "not converged")
      )
    } else if (isTRUE(reference$converged)) {
      excess <- deviance(fit) - deviance(reference)
      fault_if(excess > 1e-6 * (deviance(reference) + 1), "deviance higher by", signif(excess, 2))
    },
    if (!is.null(start)) {
      fault_if(
        deviance(ours(start = start)$value) >= deviance(fit), "the start offered is no better"
      )
    }
  )
}

# The log-likelihood plus half the log determinant of the information, up to a constant.
penalised_likelihood <- function(fit, b = p$b, p = messy_parts(fit)) {
  family <- fit$family
  eta <- p$eta + drop(p$x %*% (b - p$b))
  mu <- family$linkinv(eta)
  root <- sqrt(p$w / family$variance(mu)) * family$mu.eta(eta)
  if (!all(is.finite(root))) {
    return(-Inf)
  }
  sum(log(abs(diag(qr.R(qr(p$x * root, tol = 0)))))) - sum(family$dev.resids(p$y, mu, p$w)) / 2
}

# Our root is never lower than brglm2's. Under a canonical link, where the roots are the stationary
# points of the penalised likelihood, nor is it lower than what optim() finds from `starts` points.
judge_firth <- function(seed, starts = 3L) {
  set.seed(seed)
  problem <- messy_design()
  family <- list(
    binomial(), binomial(), poisson(), binomial("probit"), binomial("cloglog"), binomial("cauchit")
  )[[seed %% 6L + 1L]]
  problem$data$y <- messy_response(family$family, one_of(1:2) * problem$signal - 1)
  run <- fit_messy(problem, fastirls::fastglm, family = family, firth = TRUE, all_rows = TRUE)
  theirs <- fit_messy(
    problem, glm, family = family, method = brglm2::brglmFit, type = "AS_mean", epsilon = 1e-9,
    maxit = 200
  )
  solved <- !theirs$failed && theirs$value$converged
  if (run$failed) {
    return(verdict(solved, conditionMessage(run$value)))
  }
  fit <- run$value
  parts <- messy_parts(fit)
  b <- parts$b
  height_at <- function(b) penalised_likelihood(fit, b, parts)
  height <- height_at(b)
  weighty <- family$mu.eta(parts$eta) > .Machine$double.eps
  below <- function(other, name) {
    fault_if(other > height + 1e-5, "below", name, "by", signif(other - height, 2))
  }
  errors <- sqrt(diag(vcov(fit)))[names(b)]
  climbed <- vapply(seq_len(if (family$link %in% c("logit", "log")) starts else 0L), function(k) {
    from <- b * rbinom(length(b), 1, 0.5) * runif(length(b), 0, 3) + errors * rnorm(length(b))
    settings <- list(fnscale = -1, parscale = errors, maxit = 500)
    found <- observed(optim(from, height_at, method = "BFGS", control = settings))
    if (found$failed) -Inf else found$value$value
  }, 0)
  verdict(
    solved, if (solved) fault_if(!fit$converged, "not converged"),
    fault_if(fit$converged && qr(parts$x[weighty, ])$rank < length(b), "converged at infinity"),
    if (solved) below(height_at(coef(theirs$value)[names(b)]), "brglm2"),
    below(max(-Inf, climbed), "optim")
  )
}

# Our likelihood is never lower than glm.nb's or the Poisson fit's. Where glm.nb converges to the
# same maximum, the estimates are its own.
judge_negative_binomial <- function(seed) {
  set.seed(seed)
  problem <- messy_design()
  link <- c("log", "log", "log", "sqrt", "identity")[[seed %% 5L + 1L]]
  problem$data$y <- messy_response("poisson", one_of(1:3) * problem$signal)
  run <- fit_messy(problem, fastirls::fastglm_nb, link = link, all_rows = TRUE)
  theirs <- fit_messy(
    problem, MASS::glm.nb,
    link = link, control = glm.control(1e-12, 100)
  )
  solved <- !theirs$failed && length(theirs$warnings) == 0L && is_true_minimum(theirs$value)
  if (run$failed) {
    return(verdict(solved, conditionMessage(run$value)))
  }
  fit <- run$value
  likelihood <- function(m, theta = m$theta) {
    p <- messy_parts(m)
    sum(p$w * dnbinom(p$y, size = theta, mu = m$family$linkinv(p$eta), log = TRUE))
  }
  lead <- function(...) likelihood(fit) - likelihood(...)
  limit <- fit_messy(problem, glm, family = poisson(link))
  verdict(
    solved, fault_if(!fit$converged, "not converged"),
    fault_if(abs(fit$twologlik / 2 - likelihood(fit)) > 1e-5, "not its own likelihood"),
    if (!limit$failed) fault_if(lead(limit$value, Inf) < -1e-5, "below the Poisson fit"),
    if (!theirs$failed) fault_if(lead(theirs$value) < -1e-4, "below glm.nb"),
    if (solved && lead(theirs$value) < 1e-4) {
      distance <- fit_distance(fit, theirs$value)
      fault_if(distance > 1e-4, "off by", signif(distance, 2), "standard errors")
    }
  )
}

messy_judges <- list(glm = judge_glm, brglm2 = judge_firth, glm.nb = judge_negative_binomial)

# How many of each reference's problems the tests draw.
messy_counts <- c(glm = 460, brglm2 = 120, glm.nb = 100)

# The number of problems that the reference solved, and every fault, named by its seed.
judge_all <- function(judge, seeds, apply = lapply) {
  verdicts <- setNames(apply(seeds, judge), seeds)
  list(
    solved = sum(vapply(verdicts, `[[`, NA, "judged")),
    faults = c(character(), unlist(lapply(verdicts, `[[`, "fault")))
  )
}
