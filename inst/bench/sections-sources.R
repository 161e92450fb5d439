# Data that is not in memory: 30 million rows by 20 columns, in RDS files of 100,000 rows.

chunk_formula <- reformulate(paste0("x", 1:20), "y")

write_chunks <- function(folder, count) {
  set.seed(11)
  vapply(seq_len(count), function(i) {
    d <- numeric_frame(1e5, 20)
    d$y <- rbinom(1e5, 1, plogis(linear_signal(d) - 0.5))
    path <- file.path(folder, paste0(i, ".rds"))
    saveRDS(d, path, compress = FALSE)
    path
  }, "")
}

fit_chunks <- function(source, ...) fastirls::fastglm(chunk_formula, binomial, source, ...)

bigglm_chunks <- function(paths) {
  number <- 0
  read <- function(reset) {
    number <<- if (reset) 0 else number + 1
    if (number >= 1 && number <= length(paths)) readRDS(paths[[number]])
  }
  biglm::bigglm(chunk_formula, read, binomial(), maxit = 20)
}

# The seconds and the bytes, both ways, of each sweep that makes X'WX.
measure_sweeps <- function(source) {
  call <- quote(fastglm())
  family <- engine$describe_family(binomial())
  control <- fastirls::fastglm_control(threads = 1)
  engine$fit_model(
    engine$model_setup(
      "fastglm", call, globalenv(), chunk_formula, source,
      family = family, control = control
    ),
    function(model, task) {
      chunks <- task$chunks
      sweeps <- NULL
      task$chunks <- function(...) {
        answer <- NULL
        time <- seconds(function() answer <<- chunks(...))
        sweeps <<- rbind(
          sweeps, c(time, length(serialize(list(...), NULL)) + length(serialize(answer, NULL)))
        )
        answer
      }
      engine$run_engine(task, engine$engine_control(control))
      c(sweeps = nrow(sweeps), sweep_seconds = median(sweeps[, 1]), sweep_bytes = max(sweeps[, 2]))
    }
  )
}

sections$sources <- function() {
  folder <- tempfile("chunks-")
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  paths <- write_chunks(folder, ceiling(30 * size) * 10)
  tenth <- paths[seq_len(length(paths) / 10)]
  peak <- function(paths) {
    in_fresh_process(bquote({
      fit_chunks(file_source(.(paths)))
      resident_bytes("VmHWM")
    }))
  }
  run <- race(digest = coef, rounds = 1, list(
    fastirls = function() fit_chunks(fastirls::file_source(paths)),
    bigglm = function() bigglm_chunks(paths)
  ))

  third <- paths[seq_len(ceiling(length(paths) / 6) * 2)]
  cl <- parallel::makePSOCKcluster(2, master = "127.0.0.1")
  on.exit(parallel::stopCluster(cl), add = TRUE)
  on_workers <- function(count) fastirls::cluster_source(cl[seq_len(count)], third)
  times <- replicate(
    3,
    vapply(1:2, function(count) seconds(function() fit_chunks(on_workers(count), threads = 1)), 0)
  )
  times <- apply(times, 1, median)

  rbind(
    record(
      "chunks",
      rows = 1e5 * length(paths), with_ratio(run, 1e-5), peak = peak(paths),
      peak_at_a_tenth = peak(tenth)
    ),
    record(
      "workers",
      rows = 1e5 * length(third), one = times[[1]], two = times[[2]],
      ratio = times[[1]] / times[[2]], measure_sweeps(on_workers(2))
    )
  )
}

# A tenth of those rows, in one text file.
sections$csv <- function() {
  folder <- tempfile("chunks-")
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  paths <- write_chunks(folder, ceiling(3 * size) * 10)
  text <- file.path(folder, "rows.csv")
  fit_with <- function(more) {
    for (path in more) data.table::fwrite(readRDS(path), text, append = TRUE)
    in_fresh_process(bquote(c(
      seconds = seconds(function() fit_chunks(file_source(.(text)))),
      peak = resident_bytes("VmHWM")
    )))
  }
  first <- seq_len(length(paths) / 10)
  small <- fit_with(paths[first])
  whole <- fit_with(paths[-first])
  record(
    "one CSV file",
    rows = 1e5 * length(paths), bytes = file.size(text), whole, peak_at_a_tenth = small[["peak"]]
  )
}

# Three shapes of CSV file, against data.table::fread() and a fit in memory.
text_workloads <- list(
  numbers = function(n) {
    d <- numeric_frame(n / 2, 20)
    d$y <- rbinom(n / 2, 1, plogis(linear_signal(d) - 0.5))
    list(data = d, formula = y ~ ., family = binomial())
  },
  narrow = function(n) {
    d <- cbind(numeric_frame(n, 3), g = sample(letters[1:5], n, TRUE))
    d$y <- rbinom(n, 1, plogis(d$x1))
    list(data = d, formula = y ~ ., family = binomial())
  },
  claims = function(n) {
    d <- data.frame(
      age = sample(18:90, n, TRUE), score = round(rnorm(n), 3), years = round(runif(n, 0.1, 1), 2),
      class = sample(letters[1:12], n, TRUE), month = sample(month.name, n, TRUE),
      region = sample(paste0("R", 1:50), n, TRUE), day = .Date(18000 + sample(900, n, TRUE))
    )
    d$y <- rpois(n, d$years * exp(0.2 * d$score))
    formula <- y ~ age + score + class + month + region + day + offset(log(years))
    list(data = d, formula = formula, family = poisson())
  }
)

sections$text <- function() {
  path <- tempfile(fileext = ".csv")
  on.exit(unlink(path))
  record_each(text_workloads, function(make) {
    set.seed(12)
    workload <- make(2 * ceiling(2e6 * size))
    data.table::fwrite(workload$data, path)
    workload$data <- NULL
    fit <- function(data) fastirls::fastglm(workload$formula, workload$family, data)
    read <- function() data.table::fread(path, nThread = threads, data.table = FALSE)
    first <- race(digest = coef, rounds = 7, list(
      fastirls = function() fit(fastirls::file_source(path)), fread = function() fit(read())
    ))
    cached <- fastirls::cache_source(fastirls::file_source(path))
    d <- read()
    d[] <- lapply(d, function(x) if (is.character(x)) factor(x) else x)
    second <- race(digest = coef, rounds = 7, list(
      cached = function() fit(cached), memory = function() fit(d)
    ))
    digests <- c(first$digests, second$digests)
    stopifnot(vapply(digests, relative_error, 0, digests$memory) < 1e-7)
    c(rows = nrow(d), bytes = file.size(path), first$seconds, second$seconds)
  })
}
