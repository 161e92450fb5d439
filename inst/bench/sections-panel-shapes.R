# Absorbed effects with clustered errors against fixest, over many shapes of panel.

# Balanced: ten years for each person, and firms of one size. Unbalanced: people and firms have
# lognormal sizes, and a person is at another firm in only a fifth of the years.
shaped_panel <- function(rows, factors, balanced, sorted, regressors, family) {
  set.seed(23)
  people <- round(rows / 10)
  firms <- round(people / 20)
  d <- numeric_frame(10 * people, regressors)
  formula <- reformulate(names(d), "y")
  eta <- 0.5 * linear_signal(d)
  draw <- function(count, n) sample.int(count, n, TRUE, if (!balanced) rlnorm(count))
  d$person <- if (balanced) rep(seq_len(people), each = 10) else sort(draw(people, nrow(d)))
  d$year <- if (balanced) 1:10 else sample.int(30, nrow(d), TRUE)
  stays <- !balanced & runif(nrow(d)) < 0.8
  d$firm <- ifelse(stays, draw(firms, people)[d$person], draw(firms, nrow(d)))
  absorbed <- c("person", if (balanced) c("year", "firm") else c("firm", "year"))[seq_len(factors)]
  for (codes in d[absorbed]) eta <- eta + 0.5 * rnorm(max(codes))[codes]
  d$y <- switch(family,
    gaussian = eta + rnorm(nrow(d)),
    poisson = rpois(nrow(d), exp(eta)),
    binomial = rbinom(nrow(d), 1, plogis(eta))
  )
  if (!sorted) d <- d[sample.int(nrow(d)), ]
  absorbed_workload(formula, reformulate(absorbed), ~person, get(family)(), d)
}

# Trade between countries over some years. With heavy tails, the flows' logarithms have a standard
# deviation of 3.6.
shaped_gravity <- function(rows, kind) {
  set.seed(24)
  years <- if (kind == "few years") 4 else 20
  present <- if (kind == "missing pairs") 0.3 else 1
  k <- round(sqrt(rows / years / present))
  d <- expand.grid(year = seq_len(years), to = seq_len(k), from = seq_len(k))
  d <- d[d$from != d$to & (runif(k^2) < present)[d$from + k * (d$to - 1)], ]
  pair <- d$from + k * (d$to - 1)
  d$treaty <- as.numeric(d$year > sample(2 * years, k^2, TRUE)[pair])
  d$tariff <- runif(nrow(d))
  spread <- if (kind == "heavy tails") 2 else 0.7
  by_year <- function(country) rnorm(years * k, sd = 0.3)[country + k * (d$year - 1)]
  sizes <- rnorm(k)
  eta <- 0.4 * d$treaty - d$tariff + by_year(d$from) + by_year(d$to) +
    spread * (sizes[d$from] + sizes[d$to] + rnorm(k^2)[pair])
  d$trade <- exp(eta) * rlnorm(nrow(d), sdlog = spread / 2)
  if (kind == "many zeros") d$trade <- d$trade * (runif(nrow(d)) < plogis(eta - 1))
  absorbed_workload(
    trade ~ treaty + tariff, ~ from:year + to:year + from:to, ~ from:to, quasipoisson(), d
  )
}

# Every shuffled combination has 10,000 rows. Every fifth of all has 100,000, and every eleventh a
# million. So do the shuffled ones of least squares on two regressors, where fixest comes closest.
panel_shapes <- function() {
  grid <- expand.grid(
    factors = 1:3, family = c("gaussian", "poisson", "binomial"), balanced = c(TRUE, FALSE),
    sorted = c(TRUE, FALSE), regressors = c(2, 20), stringsAsFactors = FALSE
  )
  close <- with(grid, family == "gaussian" & !sorted & regressors == 2)
  every <- function(k, rows) cbind(rows, grid[close | seq_len(nrow(grid)) %% k == 0, ])
  grid <- rbind(cbind(rows = 1e4, grid[!grid$sorted, ]), every(5, 1e5), every(11, 1e6))
  trade <- expand.grid(
    rows = c(4e4, 2e5, 8e5), kind = c("many zeros", "missing pairs", "few years", "heavy tails"),
    stringsAsFactors = FALSE
  )
  makers <- function(make, cells) {
    lapply(split(cells, seq_len(nrow(cells))), function(cell) {
      function(size) do.call(make, replace(cell, "rows", size * cell$rows))
    })
  }
  count <- function(rows) formatC(rows, format = "d", big.mark = ",")
  setNames(c(makers(shaped_panel, grid), makers(shaped_gravity, trade)), c(
    sprintf(
      "%s rows, %d-way %s, %s, %s, %d regressors", count(grid$rows), grid$factors, grid$family,
      ifelse(grid$balanced, "balanced", "unbalanced"), ifelse(grid$sorted, "sorted", "shuffled"),
      grid$regressors
    ),
    sprintf("%s rows, gravity, %s", count(trade$rows), trade$kind)
  ))
}

# Some of the panels are separated, and warn of it. The slow ones are timed once.
sections$absorbed_shapes <- function() {
  loadNamespace("fixest")
  timed <- record_each(panel_shapes(), function(make) {
    w <- make(size)
    is_slow <- nrow(w$data) > 1e5 && (w$family$family != "gaussian" || ncol(w$data) > 20)
    suppressWarnings(race_panel(w, rounds = if (is_slow) 1 else 3))
  })
  rbind(timed, record_conditions("fixest"))
}
