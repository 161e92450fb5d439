# Many fits of one design, against a loop over the fastest peer, CRAN's fastglm, which is given
# a model matrix. Both sides give estimates and standard errors.

many_workloads <- local({
  columns <- function(n, p) {
    common <- rnorm(n)
    values <- lapply(seq_len(p), function(j) 0.5 * common + rnorm(n))
    list2DF(setNames(values, paste0("x", seq_len(p))))
  }
  signal <- function(d) {
    d <- d[startsWith(names(d), "x")]
    Reduce(`+`, Map(`*`, d, rep_len(c(1, -0.8, 0.5, -0.6), length(d)) / sqrt(length(d))))
  }
  genes <- function(family) {
    function(fits = 1, rows = 1) {
      set.seed(39)
      count <- 5000 * fits
      n <- 500 * rows
      d <- cbind(columns(n, 3), batch = gl(4, n / 4, n))
      mu <- exp(outer(d$x1, rnorm(count, sd = 0.2)) + rep(rnorm(count, 1, 1.5), each = n))
      counts <- matrix(rnbinom(length(mu), mu = mu, size = 3), n)
      list(formula = ~ x1 + x2 + x3 + batch, family = family, data = d, responses = counts)
    }
  }
  list(
    replicates = function(fits = 1, rows = 1) {
      set.seed(38)
      n <- 2e4 * rows
      d <- cbind(columns(n, 10), region = factor(sample.int(10, n, TRUE, prob = 1 / sqrt(1:10))))
      d$y <- rbinom(n, 1, plogis(signal(d) - 1))
      draws <- stats::rmultinom(500 * fits, n, rep(1, n))
      list(formula = y ~ ., family = binomial(), data = d, replicates = draws)
    },
    responses = genes(poisson()),
    negbin = genes("negbin"),
    candidates = function(fits = 1, rows = 1) {
      set.seed(40)
      n <- 1e4 * rows
      count <- 5000 * fits
      d <- columns(n, 10)
      genotypes <- matrix(rbinom(n * count, 2, rep(runif(count, 0.01, 0.5), each = n)), n)
      d$y <- rbinom(n, 1, plogis(signal(d) - 1.5 + 0.3 * genotypes[, 1]))
      list(formula = y ~ ., family = binomial(), data = d, candidates = genotypes)
    },
    by = function(fits = 1, rows = 1) {
      set.seed(41)
      n <- 1e6 * fits * rows
      shop <- factor(sample.int(5000 * fits, n, TRUE))
      d <- cbind(columns(n, 4), day = gl(7, 1, n), shop = shop)
      d$y <- rpois(n, exp(1 + 0.3 * signal(d) + rnorm(nlevels(shop), sd = 0.5)[shop]))
      list(formula = y ~ x1 + x2 + x3 + x4 + day, family = poisson(), data = d, by = ~shop)
    }
  )
})

fit_many_workload <- function(w) {
  with(w, suppressWarnings(fastirls::fastglm_many(
    formula, family, data,
    replicates = w$replicates, responses = w$responses, candidates = w$candidates, by = w$by
  )))
}

# A function from a member's number to the peer's fit. Making it is not timed.
peer_member <- function(w) {
  x <- model.matrix(w$formula, w$data)
  y <- w$data$y
  fit <- function(...) fastglm::fastglmPure(..., family = w$family, method = 2L)
  if (identical(w$family, "negbin")) {
    function(j) fastglm::fastglm_nb(x, w$responses[, j], method = 2L)
  } else if (!is.null(w$responses)) {
    function(j) fit(x, w$responses[, j])
  } else if (!is.null(w$replicates)) {
    function(j) fit(x, y, weights = w$replicates[, j])
  } else if (!is.null(w$candidates)) {
    function(j) fit(cbind(x, w$candidates[, j]), y)
  } else {
    rows <- split(seq_along(y), w$data$shop)
    function(j) fit(x[rows[[j]], ], y[rows[[j]]])
  }
}

# The loop's time is scaled up from a tenth of the fits.
versus_loop <- function(workload) {
  w <- workload(size)
  member <- peer_member(w)
  fits <- fit_many_workload(w)
  chosen <- seq(1L, length(fits), 10L)
  loop <- function() suppressWarnings(lapply(chosen, function(j) member(j)$coefficients))
  run <- race(list(fastirls = function() fit_many_workload(w), loop = loop), identity, 3)
  times <- run$seconds * c(1, length(fits) / length(chosen))
  is_ok <- fits$fits$status[chosen] == "ok"
  gaps <- abs(do.call(rbind, run$digests$loop) - coef(fits)[chosen, ]) / fits$std.errors[chosen, ]
  stopifnot(mean(is_ok) > 0.95, max(gaps[is_ok, ]) < 0.01)
  c(times, ratio = times[[2L]] / times[[1L]])
}

# How many times as long ten times the fits, and ten times the rows, take.
many_growth <- function(workload) {
  time <- function(fits, rows) {
    w <- workload(fits * size, rows)
    median_seconds(function() fit_many_workload(w), 5)
  }
  c(fits = time(1, 1), rows = time(0.1, 10)) / time(0.1, 1)
}

sections$many <- function() {
  loadNamespace("fastglm")
  rbind(record_conditions("fastglm"), record_each(many_workloads, versus_loop))
}

sections$many_growth <- function() record_each(many_workloads, many_growth)

# A survey with 200 replicate weights, against survey::svyglm().
sections$survey <- function() {
  w <- many_workloads$replicates(0.4, size)
  sampling <- runif(nrow(w$data), 1, 5)
  design <- survey::svrepdesign(
    data = w$data, weights = sampling, repweights = w$replicates * sampling, type = "bootstrap"
  )
  formula <- reformulate(setdiff(names(w$data), "y"), "y")
  run <- race(digest = function(fit) c(coef(fit), diag(vcov(fit))), rounds = 3, list(
    fastirls = function() fastirls::fastglm_survey(formula, design, family = quasibinomial()),
    svyglm = function() survey::svyglm(formula, design, family = quasibinomial())
  ))
  agreement(run$digests$fastirls, run$digests$svyglm, 1e-5)
  ratio <- run$seconds[["svyglm"]] / run$seconds[["fastirls"]]
  rbind(record_conditions("survey"), record("replicates", run$seconds, ratio = ratio))
}
