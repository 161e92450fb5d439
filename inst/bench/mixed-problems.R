# Seeded mixed models, most of them small and many awkward, and a literal Laplace approximation by
# which any fitter's estimates can be judged. lme4 makes its Z.

mixed_families <- list(
  binary = binomial(), binary = binomial(), trials = binomial(), poisson = poisson(),
  poisson = poisson(), gaussian = gaussian(), gaussian = gaussian(), probit = binomial("probit"),
  cloglog = binomial("cloglog"), gamma = Gamma("log"), negbin = "negbin"
)

mixed_structures <- c(
  "(1 | g)", "(1 | g)", "(t | g)", "(t | g)", "(1 | g) + (0 + t | g)", "(1 | g) + (1 | g:sub)",
  "(1 | g) + (1 | item)", "(t | g) + (1 | item)", "(t + x | g)", "(0 + f | g)"
)

# Its variances may be zero or large, its groups few, tiny or uneven, its outcomes rare, and its
# predictors far from zero or of any size.
mixed_problem <- function(seed) {
  set.seed(seed)
  pick <- function(x) x[[sample.int(length(x), 1L)]]
  groups <- pick(c(3, 5, 8, 15, 30, 50))
  n <- max(24, groups * pick(c(3, 5, 8, 20)))
  g <- c(seq_len(groups), sample.int(groups, n - groups, TRUE, seq_len(groups)^-pick(c(0, 0, 1))))
  d <- data.frame(
    g = factor(g), sub = factor(sample.int(2, n, TRUE)), item = factor(sample.int(6, n, TRUE)),
    f = factor(sample(rep_len(c("a", "b"), n))), x = rnorm(n), t = runif(n, -1, 1),
    w = rnorm(groups)[g]
  )
  effect <- function(by) rnorm(nlevels(by), sd = pick(c(0, 0.1, 0.5, 0.5, 1, 2)))[by]
  random <- pick(mixed_structures)
  level <- effect(d$g)
  eta <- pick(c(0, 0, 1, -2)) + 0.5 * d$x - 0.3 * d$w + 0.4 * (d$f == "b") + level
  if (grepl("t [|+]", random)) eta <- eta + (pick(c(0, 0.5)) * level + effect(d$g) / 2) * d$t
  if (grepl("sub", random)) eta <- eta + effect(d$g:d$sub)
  if (grepl("item", random)) eta <- eta + effect(d$item)
  kind <- pick(names(mixed_families))
  family <- mixed_families[[kind]]
  d$trials <- if (kind == "trials") sample.int(15, n, TRUE) else 1
  d$y <- switch(kind,
    poisson = rpois(n, exp(eta)), gaussian = rnorm(n, eta, pick(c(0.05, 1, 3))),
    gamma = rgamma(n, 3, 3 / exp(eta)), negbin = rnbinom(n, pick(c(0.5, 3, 100)), mu = exp(eta)),
    rbinom(n, d$trials, family$linkinv(eta))
  )
  d$x <- d$x * pick(c(1, 1, 1, 1000, 0.01))
  d$t <- d$t + pick(c(0, 0, 0, 5, 200))
  response <- if (kind == "trials") "cbind(y, trials - y)" else "y"
  formula <- as.formula(paste(response, "~ x + t + w + f +", random), globalenv())
  list(formula = formula, data = d, family = family, kind = kind)
}

# Each row's log density at eta. `sigma` is lme4's, or theta.
row_densities <- function(problem, sigma) {
  y <- problem$data$y
  trials <- problem$data$trials
  # From the logarithms of both tails, which R's links would cut off.
  binomial <- function(below, above) {
    function(eta) lchoose(trials, y) + ifelse(y > 0, y * below(eta), 0) + (trials - y) * above(eta)
  }
  symmetric <- function(f) binomial(function(x) f(x, log.p = TRUE), function(x) f(-x, log.p = TRUE))
  switch(problem$kind,
    poisson = function(eta) dpois(y, exp(eta), TRUE),
    gaussian = function(eta) dnorm(y, eta, sigma, TRUE),
    gamma = function(eta) dgamma(y, sigma^-2, sigma^-2 / exp(eta), log = TRUE),
    negbin = function(eta) dnbinom(y, sigma, mu = exp(eta), log = TRUE),
    cloglog = binomial(function(x) log(-expm1(-exp(x))), function(x) -exp(pmin(x, 700))),
    symmetric(if (problem$kind == "probit") pnorm else plogis)
  )
}

# Laplace's approximation for eta = fixed + A u, by dense algebra and numerical derivatives, which
# take steps of `h`.
literal_laplace <- function(density, fixed, a, h = 2e-3) {
  u <- numeric(ncol(a))
  objective <- function(u) sum(density(fixed + drop(a %*% u))) - sum(u^2) / 2
  for (iteration in 1:100) {
    near <- vapply(-2:2 * h, function(by) density(fixed + drop(a %*% u) + by), fixed)
    score <- drop(near %*% c(1, -8, 0, 8, -1)) / (12 * h)
    weight <- drop(near %*% c(1, -16, 30, -16, 1)) / (12 * h^2)
    information <- function(w) crossprod(a, w * a) + diag(ncol(a))
    root <- tryCatch(chol(information(weight)), error = function(e) chol(information(abs(weight))))
    step <- backsolve(root, backsolve(root, drop(crossprod(a, score)) - u, transpose = TRUE))
    if (max(abs(step)) < 1e-8) break
    for (cut in 1:40) if (!isTRUE(objective(u + step) >= objective(u) - 1e-9)) step <- step / 2
    u <- u + step
  }
  objective(u) - sum(log(diag(root)))
}

# Z Lambda, for the terms' `covariances`, which are named as by VarCorr().
spherical_columns <- function(terms, covariances) {
  key <- function(group, columns) paste(sub("[.][0-9]+$", "", group), toString(columns))
  keys <- unlist(Map(key, names(covariances), lapply(covariances, rownames)))
  do.call(cbind, Map(terms$Ztlist, names(terms$cnms), terms$cnms, f = function(z, group, columns) {
    own <- covariances[[match(key(group, columns), keys)]]
    sd <- sqrt(diag(own))
    parts <- eigen(own / pmax(outer(sd, sd), 1e-300), symmetric = TRUE)
    root <- sd * parts$vectors %*% diag(sqrt(pmax(parts$values, 0)), length(columns))
    t(as.matrix(z)) %*% kronecker(diag(nrow(z) / length(columns)), root)
  }))
}

# The log-likelihood of a problem at some `estimates`, from mixed_estimates().
judged_likelihood <- function(problem, estimates) {
  d <- problem$data
  terms <- lme4::lFormula(
    update(problem$formula, x ~ . - x), d,
    control = lme4::lmerControl(
      check.nobs.vs.nRE = "ignore", check.nobs.vs.nlev = "ignore", check.scaleX = "ignore"
    )
  )$reTrms
  x <- model.matrix(~ x + t + w + f, d)
  literal_laplace(
    row_densities(problem, estimates$sigma), drop(x %*% estimates$coefficients[colnames(x)]),
    spherical_columns(terms, estimates$covariances)
  )
}

mixed_fitters <- list(
  fastirls = function(formula, data, family) {
    fastirls::fastglm_mixed(formula, data, family, REML = FALSE)
  },
  glmer = function(formula, data, family) {
    if (identical(family, "negbin")) {
      lme4::glmer.nb(formula, data = data)
    } else if (family$family == "gaussian") {
      lme4::lmer(formula, data, REML = FALSE)
    } else {
      lme4::glmer(formula, data, family)
    }
  },
  glmmTMB = function(formula, data, family) {
    glmmTMB::glmmTMB(formula, data, if (identical(family, "negbin")) glmmTMB::nbinom2() else family)
  }
)

# A fitter's estimates, if it gives any, and its `warnings`.
mixed_estimates <- function(fitter, problem) {
  warnings <- character()
  note <- function(w) {
    warnings <<- c(warnings, conditionMessage(w))
    invokeRestart("muffleWarning")
  }
  found <- tryCatch(error = function(e) list(), {
    fit <- withCallingHandlers(
      suppressMessages(fitter(problem$formula, problem$data, problem$family)), warning = note
    )
    own <- function(x) if (inherits(fit, "glmmTMB")) x$cond else x
    sigma <- if (problem$kind != "negbin" || inherits(fit, "glmmTMB")) {
      sigma(fit)
    } else if (isS4(fit)) {
      lme4::getME(fit, "glmer.nb.theta")
    } else {
      fit$theta
    }
    list(
      coefficients = own(nlme::fixef(fit)), sigma = sigma,
      covariances = lapply(own(nlme::VarCorr(fit)), function(x) x[, , drop = FALSE])
    )
  })
  c(found, list(warnings = warnings))
}
