# The workloads for absorbed effects. Each is a function of a size multiplier.

# People seen for ten years each. With `chain`, each firm shares people only with its neighbours in
# a ring, and alternating projections crawl.
panel <- function(size, chain) {
  set.seed(21)
  people <- 1e5 * size
  n <- 10 * people
  firms <- round(people / 23)
  d <- numeric_frame(n, 3)
  signal <- linear_signal(d)
  d <- cbind(d, person = rep(seq_len(people), each = 10), year = 1:10)
  d$firm <- if (chain) rep_len(seq_len(firms), n) else sample.int(firms, n, TRUE)
  eta <- 0.5 * signal + 0.5 * (rnorm(people)[d$person] + rnorm(firms)[d$firm] + rnorm(10)[d$year])
  d$count <- rpois(n, exp(eta))
  d$event <- rbinom(n, 1, plogis(eta))
  d
}

trade_flows <- function(size) {
  set.seed(22)
  k <- round(180 * sqrt(size))
  d <- expand.grid(from = seq_len(k), to = seq_len(k), year = 1:30)
  d <- d[d$from != d$to, ]
  pair <- d$from + k * (d$to - 1)
  d$treaty <- as.numeric(d$year > sample(60, k^2, TRUE)[pair])
  d$tariff <- runif(nrow(d))
  eta <- 0.4 * d$treaty - d$tariff + rnorm(k^2)[pair] +
    rnorm(30 * k)[d$from + k * (d$year - 1)] + rnorm(30 * k)[d$to + k * (d$year - 1)]
  d$trade <- rpois(nrow(d), exp(eta)) * rgamma(nrow(d), 4, 4)
  d
}

absorbed_workload <- function(formula, absorb, cluster, family, data) {
  environment(absorb) <- environment(cluster) <- globalenv()
  c(workload(formula, family, data), absorb = absorb, cluster = cluster)
}

panels <- list(
  two_way = function(size = 1) {
    absorbed_workload(count ~ x1 + x2 + x3, ~ person + year, ~person, poisson(), panel(size, FALSE))
  },
  three_way = function(size = 1) {
    absorbed_workload(
      event ~ x1 + x2 + x3, ~ person + firm + year, ~firm, binomial(), panel(size, FALSE)
    )
  },
  chain = function(size = 1) {
    absorbed_workload(
      count ~ x1 + x2 + x3, ~ person + firm + year, ~firm, poisson(), panel(size / 2, TRUE)
    )
  },
  gravity = function(size = 1) {
    absorbed_workload(
      trade ~ treaty + tariff, ~ from:year + to:year + from:to, ~ from:to, quasipoisson(),
      trade_flows(size)
    )
  }
)

# The same people, each with a trend in the calendar year.
trend_workload <- function(formula, absorb, family) {
  function(size = 1) {
    d <- panel(size, FALSE)
    trend <- rnorm(1e5 * size, sd = 0.05)[d$person] * (d$year - 5.5)
    effect <- rnorm(1e5 * size, sd = 0.5)[d$person]
    eta <- 0.5 * linear_signal(d[c("x1", "x2", "x3")]) + effect + trend
    d$year <- 2010L + d$year
    d$amount <- eta + rnorm(nrow(d))
    d$count <- rpois(nrow(d), exp(1 + eta))
    d$event <- rbinom(nrow(d), 1, plogis(eta))
    absorbed_workload(formula, absorb, ~person, family, d)
  }
}

trend_panels <- list(
  linear = trend_workload(amount ~ x1 + x2 + x3, ~ person[year], gaussian()),
  poisson = trend_workload(count ~ x1 + x2 + x3, ~ person[year], poisson()),
  logit = trend_workload(event ~ x1 + x2 + x3, ~ person[year], binomial()),
  linear_years = trend_workload(amount ~ x1 + x2 + x3, ~ person[year] + year, gaussian()),
  poisson_years = trend_workload(count ~ x1 + x2 + x3, ~ person[year] + year, poisson()),
  logit_years = trend_workload(event ~ x1 + x2 + x3, ~ person[year] + year, binomial()),
  poisson_firms = trend_workload(count ~ x1 + x2 + x3, ~ person + firm[year] + year, poisson())
)
