# Seeded small problems for the models of categories, grades, zeros and amounts. Each gives the
# log-likelihoods of our fit and of its reference, or NA for one that fails.

outcome_data <- function(seed) {
  set.seed(seed)
  n <- sample(c(40, 120, 500), 1)
  d <- data.frame(x = rnorm(n), z = rexp(n), g = factor(sample(3, n, TRUE, c(6, 3, 1))))
  d$w <- if (seed %% 3 == 0) sample(3, n, TRUE) else rep(1, n)
  d$eta <- rnorm(1) * d$x + rnorm(3, sd = 0.5)[d$g]
  d
}

likelihoods <- function(ours, reference) {
  value <- function(fit) {
    tryCatch(as.numeric(suppressMessages(suppressWarnings(fit))), error = function(e) NA_real_)
  }
  c(ours = value(ours), reference = value(reference))
}

zeros_problem <- function(ours, reference) {
  function(seed) {
    d <- outcome_data(seed)
    counts <- rnbinom(nrow(d), sample(c(0.5, 3, 1e6), 1), mu = exp(runif(1, 0, 2) + d$eta / 2))
    d$y <- counts * rbinom(nrow(d), 1, plogis(sample(c(0, 2, 9), 1) + d$z / 2))
    dist <- sample(c("poisson", "negbin", "geometric"), 1)
    link <- sample(c("logit", "logit", "probit", "cloglog"), 1)
    fit <- function(f, ...) {
      logLik(f(y ~ x + g | x + z, d, weights = d$w, dist = dist, link = link, ...))
    }
    likelihoods(fit(ours), fit(reference(), reltol = 1e-14))
  }
}

outcome_problems <- list(
  multinomial = function(seed) {
    d <- outcome_data(seed)
    k <- sample(2:6, 1)
    d$y <- factor(max.col(outer(d$eta, rnorm(k)) - log(rexp(k * nrow(d))), "first"))
    fit <- function(f, ...) logLik(f(y ~ x + z + g, d, weights = d$w, ...))
    likelihoods(
      fit(fastirls::fastglm_multinom),
      fit(nnet::multinom, reltol = 1e-14, maxit = 1e4, trace = FALSE)
    )
  },
  ordinal = function(seed) {
    d <- outcome_data(seed)
    d$y <- droplevels(cut(2 * d$eta + rlogis(nrow(d)), c(-Inf, sort(rnorm(sample(2:6, 1))), Inf)))
    link <- sample(c("logit", "probit", "cloglog", "loglog"), 1)
    fit <- function(f) logLik(f(y ~ x + z + g, data = d, weights = d$w, link = link))
    likelihoods(fit(fastirls::fastglm_ordinal), fit(ordinal::clm))
  },
  hurdle = zeros_problem(fastirls::fastglm_hurdle, function() pscl::hurdle),
  zeroinfl = zeros_problem(fastirls::fastglm_zeroinfl, function() pscl::zeroinfl),
  # The reference is the best of a grid of powers, with glm's means and the tweedie package's
  # density.
  tweedie = function(seed) {
    d <- outcome_data(seed)
    shape <- sample(c(0.3, 1, 4), 1)
    d$y <- rgamma(nrow(d), shape * rpois(nrow(d), exp(runif(1, -1, 2) + d$eta / 3)), 0.1)
    profile <- function(power) {
      fit <- glm(y ~ x + g, statmod::tweedie(power, 0), d)
      at <- function(log_phi) {
        sum(log(tweedie::dtweedie(d$y, power = power, mu = fitted(fit), phi = exp(log_phi))))
      }
      optimize(at, log(deviance(fit) / nrow(d)) + c(-2, 2), maximum = TRUE)$objective
    }
    likelihoods(
      logLik(fastirls::fastglm_tweedie(y ~ x + g, d)), max(vapply(seq(1.1, 1.9, 0.1), profile, 0))
    )
  }
)

# How often each side's likelihood is the higher by more than 1e-5, and how often each fails.
higher_counts <- function(problem, seeds) {
  found <- vapply(seeds, problem, c(ours = 0, reference = 0))
  gap <- found["ours", ] - found["reference", ]
  c(
    problems = length(seeds), ours_higher = sum(gap > 1e-5, na.rm = TRUE),
    reference_higher = sum(gap < -1e-5, na.rm = TRUE), ours_failed = sum(is.na(found["ours", ])),
    reference_failed = sum(is.na(found["reference", ]))
  )
}
