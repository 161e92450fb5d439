# Small random problems on which IRLS often fails, each with an optimum inside its domain that a
# general optimiser has found. The tests and the comparison vignette share them.

hard_kinds <- list(
  `binomial, log` = list(family = binomial("log"), eta = c(-1.8, -0.1)),
  `binomial, identity` = list(family = binomial("identity"), eta = c(0.08, 0.92)),
  `binomial, cauchit` = list(family = binomial("cauchit"), eta = c(-4, 4)),
  `poisson, identity` = list(family = poisson("identity"), eta = c(0.7, 12)),
  `Gamma, inverse` = list(family = Gamma("inverse"), eta = c(0.05, 3)),
  `Gamma, identity` = list(family = Gamma("identity"), eta = c(0.3, 12)),
  `Gamma, log` = list(family = Gamma("log"), eta = c(-2, 4)),
  `inverse Gaussian, 1/mu^2` = list(family = inverse.gaussian(), eta = c(0.05, 3)),
  `inverse Gaussian, log` = list(family = inverse.gaussian("log"), eta = c(-1, 1.5)),
  `gaussian, log` = list(family = gaussian("log"), eta = c(-1, 2))
)

# Noisier than the family assumes, as real data are.
draw_response <- function(family, mu) {
  n <- length(mu)
  switch(family$family,
    binomial = rbinom(n, 1, mu),
    poisson = rnbinom(n, size = 1, mu = mu),
    gaussian = rnorm(n, mu, 1),
    rgamma(n, 0.7, 0.7 / mu) + 1e-3
  )
}

# The deviance as a function of the coefficients, written without any part of the package.
deviance_function <- function(x, y, family, offset = 0) {
  function(b) {
    eta <- drop(x %*% b) + offset
    mu <- if (family$valideta(eta)) family$linkinv(eta) else NA
    valid <- all(is.finite(mu)) && family$validmu(mu) && all(family$variance(mu) > 0)
    if (valid) sum(family$dev.resids(y, mu, 1)) else Inf
  }
}

# The best of several runs of Nelder and Mead's method, each restarted until it settles.
optimise_deviance <- function(deviance, starts) {
  runs <- lapply(Filter(function(b) is.finite(deviance(b)), starts), function(b) {
    for (restart in 1:3) b <- optim(b, deviance, control = list(reltol = 1e-14, maxit = 2000))$par
    list(coefficients = b, deviance = deviance(b))
  })
  runs[[which.min(vapply(runs, `[[`, 0, "deviance"))]]
}

# NULL if the optimum is on the boundary or at infinity.
hard_problem <- function(kind, seed) {
  set.seed(seed)
  family <- kind$family
  n <- sample(20:80, 1)
  x <- cbind(1, replicate(sample(3, 1), if (runif(1) < 0.5) runif(n) else rexp(n)))
  slopes <- rnorm(ncol(x) - 1)
  signal <- drop(x[, -1, drop = FALSE] %*% slopes)
  stretch <- diff(kind$eta) / diff(range(signal))
  truth <- c(kind$eta[[1]] - stretch * min(signal), stretch * slopes)
  y <- draw_response(family, family$linkinv(drop(x %*% truth)))

  deviance <- deviance_function(x, y, family)
  best <- optimise_deviance(deviance, list(truth, c(family$linkfun(abs(mean(y))), 0 * slopes)))
  b <- best$coefficients
  room <- vapply(c(-1e-3, 1e-3), function(shift) deviance(b + c(shift, 0 * slopes)), 0)
  eta <- drop(x %*% b)
  if (all(is.finite(room)) && max(abs(eta)) < if (family$link == "log") 20 else 200) {
    list(data = data.frame(y, x = x[, -1]), family = family, deviance = best$deviance)
  }
}

# A list of problems for each kind.
hard_problems <- function(seeds) {
  lapply(hard_kinds, function(kind) {
    Filter(Negate(is.null), lapply(seeds, hard_problem, kind = kind))
  })
}

# Whether fit(data, family), which returns coefficients, finds the problem's optimum.
reaches_optimum <- function(problem, fit) {
  b <- tryCatch(
    suppressMessages(suppressWarnings(fit(problem$data, problem$family))),
    error = function(e) NULL
  )
  deviance <- deviance_function(model.matrix(y ~ ., problem$data), problem$data$y, problem$family)
  !is.null(b) && isTRUE(deviance(b) <= problem$deviance * (1 + 1e-6))
}
