# The engine against the machine.

fit_workload <- function(w, ...) fastirls::fastglm(w$formula, w$family, w$data, ...)

# A sweep can be no faster than reading its columns, nor than its multiply-adds at the peak rate.
# The three are timed in turn, so that they see the machine in the same state.
sections$limit <- function() {
  record_each(workloads[c("tall", "wide", "probit")], function(make) {
    fit <- fit_workload(make(size))
    task <- engine$fit_task(fit)
    rows <- nobs(fit)
    columns <- fit$rank
    multiply_adds <- rows * columns * (columns + 1) / 2
    large <- lapply(1:24, function(j) runif(1e6))
    times <- apply(MARGIN = 1, FUN = median, replicate(31, c(
      read = seconds(function() engine$scan_columns(large, 1e6, threads)),
      peak = seconds(function() engine$burn_multiply_adds(5e8, threads)),
      sweep = seconds(function() engine$engine_statistics(task, coef(fit), TRUE))
    )))
    bandwidth <- 24 * 8e6 / times[["read"]]
    peak <- threads * 5e8 / times[["peak"]]
    bound <- max(8 * rows * columns / bandwidth, multiply_adds / peak)
    c(
      bandwidth = bandwidth, peak = peak, sweep = times[["sweep"]], bound = bound,
      share = bound / times[["sweep"]]
    )
  })
}

sections$targets <- function() {
  timed <- record_each(workloads, function(make) {
    w <- make(size)
    repeated <- function(fit) function() for (again in seq_len(w$fits)) fit()
    on_target <- function(target, threads) {
      repeated(function() {
        before <- engine$simd_use(target)
        on.exit(engine$simd_use(before))
        fit_workload(w, threads = threads)
      })
    }
    targets <- engine$simd_targets()
    ours <- c(
      lapply(setNames(nm = targets), on_target, threads),
      one_thread = on_target(utils::tail(targets, 1), 1)
    )
    apply(
      replicate(7, vapply(ours, function(f) race(list(f = f), rounds = 1)$seconds, 0)), 1, median
    )
  })
  rbind(timed, record_conditions(NULL))
}

# The data come from a file into a fresh process, which then has no freed memory to reuse.
sections$memory <- function() {
  record_each(workloads[c("tall", "factors")], function(make) {
    w <- make(size)
    path <- tempfile()
    saveRDS(w, path, compress = FALSE)
    bytes <- in_fresh_process(bquote({
      w <- readRDS(.(path))
      summary(fastglm(am ~ wt, binomial, mtcars))
      added_memory(summary(fit_workload(w)))
    }))
    unlink(path)
    larger <- make(10 * size)
    times <- replicate(
      7,
      race(
        list(a = function() fit_workload(w), b = function() fit_workload(larger)),
        rounds = 1
      )$seconds
    )
    times <- apply(times, 1, median)
    c(
      doubles_per_row = bytes / 8 / nrow(w$data), seconds = times[[1]], tenfold = times[[2]],
      growth = times[[2]] / times[[1]]
    )
  })
}

# The routines that the package writes itself, beside Armadillo's. This needs the checkout.
sections$algebra <- function() {
  core <- file.path(here, "..", "..", "tests", "core")
  stopifnot(system2("make", c("-s", "-C", shQuote(core), "algebra_benchmark")) == 0)
  program <- file.path(core, "..", "..", ".lib", "core", "algebra_benchmark")
  times <- read.csv(text = system2(program, stdout = TRUE))
  rows <- split(times[c("own", "armadillo")], paste0(times$routine, ", order ", times$order))
  record_each(rows, unlist)
}
