d <- mixed_data(600)
d$grade <- cut(d$count, c(-1, 3, 6, Inf), ordered_result = TRUE)
d$id <- rep(1:30, 20)
d$gaps <- d$count * d$binary
parts <- split(d, rep(1:5, each = 120))
formula <- count ~ poly(x, 2) + g + h
reference <- glm(formula, poisson, d)

# A reader that notes each shard in a `log`, and then evaluates `fault`.
noting_reader <- function(log, fault = NULL) {
  read <- function(shard) {
    cat(paste0(shard, "\n"), file = log, append = TRUE)
    rows <- parts[[shard]]
    is_again <- sum(scan(log, quiet = TRUE) == shard) > 1L
    eval(fault)
    rows
  }
  environment(read) <- list2env(list(parts = parts, log = log, fault = fault), parent = globalenv())
  read
}

readings <- function(log) tabulate(scan(log, quiet = TRUE), 5L)

die <- quote(tools::pskill(Sys.getpid(), tools::SIGKILL))

expect_stopped <- function(code, pattern) {
  testthat::expect_error(code, pattern, class = "fastirls_failure")
}

expect_clean <- function(pool) {
  stores <- parallel::clusterEvalQ(pool$cl, ls(asNamespace("fastirls")$the$stores))
  testthat::expect_length(c(unlist(stores), grep("chunks", pool$folders())), 0L)
}

# Calls f(jobs) before each request for the stores' work, until the calling test ends.
local_spy <- function(f, env = parent.frame()) {
  ask <- ask_daemons
  replace <- function(value) utils::assignInNamespace("ask_daemons", value, "fastirls")
  replace(function(cl, name, input) {
    if (name == "serve_stores") f(input)
    ask(cl, name, input)
  })
  withr::defer(replace(ask), env)
}

test_that("a local mirai cluster gives the fit in memory, and reads each shard once", {
  skip_on_cran()
  need("mirai")
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "")
  local_deadline()
  cl <- mirai::make_cluster(2)
  withr::defer(mirai::stop_cluster(cl))
  log <- withr::local_tempfile()
  source <- cluster_source(cl, 1:5, noting_reader(log, quote(if (shard == 2) warning("dusty"))))
  sweeps <- list()
  local_spy(function(jobs) {
    if (jobs[[1L]]$step$operation == "sweep_chunks") sweeps <<- c(sweeps, jobs)
  })
  expect_warning(fit <- fastglm(formula, poisson, source), "dusty")
  expect_same_summary(fit, reference)
  expect_identical(readings(log), rep(1L, 5L))
  expect_length(unique(lapply(sweeps, `[[`, "holder")), 2L)
  expect_null(unlist(lapply(sweeps, `[[`, "making")))
  mirai::stop_cluster(cl)
  expect_stopped(fastglm(formula, poisson, source), "has been stopped")
})

test_that("a cluster of one node, as for a scheduler, uses all its daemons", {
  pool <- local_daemons(1, 2)
  source <- cluster_source(pool$cl, 1:5, shard_reader(parts))
  holders <- NULL
  local_spy(function(jobs) holders <<- union(holders, vapply(jobs, `[[`, "", "holder")))
  expect_same_summary(fastglm(formula, poisson, source), reference)
  expect_length(holders, 2L)
  dir <- withr::local_tempdir()
  expect_length(cache_source(source, dir)$directories, 2L)
  pool$end()
  expect_warning(cached <- cache_source(source, dir), "is used although")
  expect_same_summary(fastglm(formula, poisson, cached), reference)
  expect_input_error(cluster_source(pool$cl[1], 1:5), "a whole one")
})

test_that("workers evaluate a formula in this process's time zone and locale, and keep their own", {
  withr::local_envvar(LC_ALL = "C", TZ = "Asia/Tokyo")
  clusters <- list(local_daemons(1)$cl, local_cluster(1))
  withr::local_locale(c(LC_CTYPE = "C.UTF-8"))
  withr::local_timezone("America/New_York")
  rows <- transform(d, town = c("K\u00f6ln", "Bonn"), second = 60 * seq_along(x))
  rows$upper <- "K\u00d6LN"
  timed <- count ~ I(toupper(town) == upper) + I(second < unclass(as.POSIXct("1970-01-01")))
  for (cl in clusters) {
    fit <- fastglm(timed, poisson, cluster_source(cl, 1, shard_reader(list(rows))))
    expect_close(coef(fit), coef(glm(timed, poisson, rows)))
    kept <- parallel::clusterEvalQ(cl, c(Sys.getenv("TZ"), Sys.getlocale("LC_CTYPE")))
    expect_identical(kept, list(c("Asia/Tokyo", "C")))
  }
})

test_that("every model gives its fit, although its stores are lost before each operation", {
  pool <- local_daemons(2)
  source <- cluster_source(pool$cl, 1:5, shard_reader(parts))
  models <- alist(
    fastglm(formula, poisson, data, weights = w, vcov = ~id),
    fastglm(count ~ x + g, poisson, data, absorb = ~id, vcov = "HC3"),
    fastglm(binary ~ x + g, binomial, data, firth = TRUE),
    fastglm_nb(spread ~ x + g, data), fastglm_tweedie(gaps ~ x, data),
    fastglm_multinom(g ~ x, data), fastglm_ordinal(grade ~ x, data),
    fastglm_hurdle(gaps ~ x, data), fastglm_zeroinfl(gaps ~ x, data),
    fastglm_mixed(count ~ x + (1 | g), data, poisson),
    fastglm_many(count ~ x, poisson, data, by = ~g),
    fastglm_path(count ~ x + z + g, poisson, data, folds = w, lambda = c(0.1, 0.01))
  )
  numbers <- function(model, data) {
    fit <- eval(model)
    list(coef(fit), if (!inherits(fit, c("fastirls_path", "fastirls_many"))) vcov(fit))
  }
  seen <- character()
  local_spy(function(jobs) {
    operation <- jobs[[1L]]$step$operation
    if (!operation %in% seen) daemon_replies(pool$cl, "close_store", jobs[[1L]]$id)
    seen <<- c(seen, operation)
  })
  for (model in models) {
    seen <- character()
    expect_close(numbers(model, source), numbers(model, d), 1e-6, deparse1(model))
  }
  expect_close(predict(reference), predict(fastglm(formula, poisson, d), source))
  expect_clean(pool)
})

test_that("daemons that die or join leave the fit as it was", {
  skip_on_os("windows")
  pool <- local_daemons(2, 3)
  log <- withr::local_tempfile()
  source <- cluster_source(pool$cl, 1:5, noting_reader(log))
  healthy <- fastglm(formula, poisson, source, vcov = ~id)
  expect_identical(readings(log), rep(1L, 5L))

  # One dies as it reads, one in a frame, and the last in a foreign family, with none left.
  unlink(log)
  fault <- bquote(if (shard == 3 && !is_again) .(die))
  source <- cluster_source(pool$cl, 1:5, noting_reader(log, fault))
  expect_identical(vcov(fastglm(formula, poisson, source, vcov = ~id)), vcov(healthy))
  expect_identical(readings(log), c(2L, 1L, 2L, 1L, 1L))

  # A function that kills the first daemon to call it.
  deadly <- function(f) {
    values <- list(f = f, mark = tempfile(), main = Sys.getpid(), die = die)
    as.function(envir = list2env(values, parent = globalenv()), alist(... = , {
      if (Sys.getpid() != main && dir.create(mark, showWarnings = FALSE)) eval(die)
      f(...)
    }))
  }
  same <- deadly(identity)
  fit <- fastglm(count ~ same(x) + g, poisson, source)
  expect_close(unname(coef(fit)), unname(coef(glm(count ~ x + g, poisson, d))))
  expect_length(pool$alive(), 1L)

  family <- poisson()
  family[c("family", "variance")] <- list("mine", deadly(identity))
  waits <- character()
  fit <- withCallingHandlers(fastglm(formula, family, source), message = function(m) {
    waits <<- c(waits, conditionMessage(m))
    pool$launch(waits = FALSE)
    invokeRestart("muffleMessage")
  })
  expect_match(waits, "held shard 1.*Waiting up to 30 seconds")
  expect_close(coef(fit), coef(reference))

  sweeps <- 0
  local_spy(function(jobs) {
    sweeps <<- sweeps + (jobs[[1L]]$step$operation == "sweep_chunks")
    if (sweeps == 2) pool$launch()
    if (sweeps == 4) pool$end()
    if (sweeps %in% c(2, 4)) sweeps <<- sweeps + 1
  })
  expect_identical(vcov(fastglm(formula, poisson, source, vcov = ~id)), vcov(healthy))
  expect_gt(sweeps, 4)
  expect_length(pool$folders(), 0L)
})

test_that("an operation that is delivered twice is done once", {
  pool <- local_daemons(2, 1)
  log <- withr::local_tempfile()
  local_spy(function(jobs) daemon_replies(pool$cl, "serve_stores", jobs))
  source <- cluster_source(pool$cl, 1:5, noting_reader(log))
  expect_close(
    coef(fastglm(count ~ log(x), poisson, source, absorb = ~id)),
    coef(fastglm(count ~ log(x), poisson, d, absorb = ~id))
  )
  expect_identical(readings(log), rep(1L, 5L))
})

test_that("the fault of a foreign family outlives the store that met it", {
  pool <- local_daemons(1)
  family <- poisson()
  family[c("family", "variance")] <- list("mine", function(mu) {
    if (length(mu) == 120L && max(mu) < 12) stop("out of range") else mu
  })
  environment(family$variance) <- globalenv()
  fit <- function() fastglm(formula, family, cluster_source(pool$cl, 1:5, shard_reader(parts)))
  expected <- expect_error(fit(), "out of range")
  has_lost <- FALSE
  local_spy(function(jobs) {
    if (jobs[[1L]]$step$operation == "store_fault" && !has_lost) {
      has_lost <<- TRUE
      daemon_replies(pool$cl, "close_store", jobs[[1L]]$id)
    }
  })
  expect_error(fit(), conditionMessage(expected), fixed = TRUE)
  expect_true(has_lost)
})

test_that("a shard that is not the same when it is read again is refused", {
  pool <- local_daemons(1)
  local_spy(function(jobs) {
    is_first <- is.null(jobs[[1L]]$making) && jobs[[1L]]$step$operation == "sweep_chunks"
    if (is_first) daemon_replies(pool$cl, "close_store", jobs[[1L]]$id)
  })
  changes <- alist(
    rows$x[[7L]] <- rows$x[[7L]] + 1e-15, rows$x <- rev(rows$x), rows <- rows[0L, ],
    levels(rows$g) <- rev(levels(rows$g)), rows$h <- toupper(rows$h)
  )
  fit_with <- function(change, fitter = fastglm, ...) {
    read <- noting_reader(withr::local_tempfile(), bquote(if (shard == 4 && is_again) .(change)))
    fitter(count ~ x + g + h, poisson, cluster_source(pool$cl, 1:5, read), ...)
  }
  for (change in changes) expect_stopped(fit_with(change), "other rows in shard 4 \\(4\\)\\. ")
  expect_stopped(fit_with(changes[[1L]], fastglm_many, replicates = c("w", "k")), "other rows")
  expect_stopped(fit_with(quote(stop("no tape"))), "failed at its work. In shard 4.*no tape")
  renamed <- quote({
    utils::write.csv(rows, path <- tempfile(fileext = ".csv"))
    rows <- file_source(path)
  })
  source <- cluster_source(pool$cl, 1:5, noting_reader(withr::local_tempfile(), renamed))
  expect_same_summary(fastglm(formula, poisson, source), reference)
  expect_clean(pool)
})

test_that("caches outlive their daemons", {
  skip_on_os("windows")
  pool <- local_daemons(2, 4)
  log <- withr::local_tempfile()
  dir <- withr::local_tempdir()
  # A writer dies with the lock, and with a shard in the folder.
  fault <- bquote(if (shard == 3 && !is_again) .(die))
  source <- cluster_source(pool$cl, 1:5, noting_reader(log, fault))
  lasting <- cache_source(source, dir)
  expect_warning(cache_source(source, dir), "is used although")
  cached <- cache_source(source)
  copied <- cache_source(cached)
  random <- noting_reader(withr::local_tempfile(), quote(rows$z <- stats::runif(120)))
  random <- cache_source(cluster_source(pool$cl, 1:5, random))
  fits <- lapply(list(lasting, cached, copied), function(cache) fastglm(formula, poisson, cache))
  expect_refits <- function() {
    for (fit in fits) {
      expect_same_result(list(fit = fit, reference = reference), function(m) c(drop1(m)))
    }
    expect_close(predict(fit, cached), predict(reference))
  }
  before <- readings(log)
  pool$end(1:2)
  expect_refits()
  expect_identical(readings(log), before)

  pool$launch()
  pool$end(wipe = TRUE)
  unlink(the$caches[[cached$handle$key]]$temporary, recursive = TRUE)
  unlink(the$caches[[copied$handle$key]]$temporary, recursive = TRUE)
  unlink(the$caches[[random$handle$key]]$temporary, recursive = TRUE)
  expect_refits()
  expect_identical(readings(log), before + 1L)
  expect_stopped(fastglm(formula, poisson, random), "other rows in shard 1")
  expect_no_pointers(fits[[2L]])
  rm(fits, cached, copied, random)
  gc()
  expect_length(pool$folders(), 0L)
})

test_that("a lost cache is read again in the daemon's own time zone, as it was at first", {
  skip_on_os("windows")
  pool <- local_daemons(1, 0)
  pool$launch(variables = c(TZ = "Asia/Tokyo"))
  withr::local_timezone("America/New_York")
  log <- withr::local_tempfile()
  parse_time <- quote(rows$x <- rows$x + as.numeric(as.POSIXct("1970-01-01")) / 3600)
  cached <- cache_source(cluster_source(pool$cl, 1:5, noting_reader(log, parse_time)))
  pool$launch(variables = c(TZ = "Asia/Tokyo"))
  pool$end(wipe = TRUE)
  unlink(the$caches[[cached$handle$key]]$temporary, recursive = TRUE)
  expected <- glm(count ~ x, poisson, transform(d, x = x - 9))
  expect_close(coef(fastglm(count ~ x, poisson, cached)), coef(expected))
})

test_that("no wait is endless", {
  skip_on_os("windows")
  pool <- local_daemons(2, 0)
  read <- noting_reader(withr::local_tempfile(), bquote(if (shard == 2) .(die)))
  fit <- function(shards) fastglm(formula, poisson, cluster_source(pool$cl, shards, read))
  withr::with_options(list(fastirls.daemon_wait = 0.1), {
    expect_message(expect_stopped(fit(2), "No daemon connected.*0.1 seconds"), "Waiting up to 0.1")
  })
  withr::with_options(list(fastirls.daemon_wait = "long"), {
    expect_input_error(fit(2), "fastirls.daemon_wait")
  })
  pool$launch(3)
  expect_stopped(fit(2), "3 daemons in turn died.*shard 1 \\(2\\)")
  expect_length(pool$folders(), 0L)
})

test_that("an error or an interrupt leaves nothing behind", {
  skip_on_os("windows")
  pool <- local_daemons(2)
  source_with <- function(fault) cluster_source(pool$cl, 1:5, shard_reader(parts, fault))
  jammed <- source_with(quote(stop("tape jammed")))
  expect_input_error(fastglm(formula, poisson, jammed), "In shard 3 \\(3\\): tape jammed")
  expect_input_error(cache_source(jammed), "tape jammed")
  expect_length(pool$folders(), 0L)
  interrupting <- source_with(bquote({
    tools::pskill(.(Sys.getpid()), tools::SIGINT)
    Sys.sleep(1.2)
  }))
  expect_true(tryCatch(cache_source(interrupting), interrupt = function(e) TRUE))
  expect_same_summary(fastglm(formula, poisson, source_with(NULL)), reference)
  expect_clean(pool)

  # The daemons have finished a cache, which nobody is to own.
  local_spy(function(jobs) {
    if (jobs[[1L]]$step$operation == "finish_cache") {
      daemon_replies(pool$cl, "serve_stores", jobs)
      stop("too late")
    }
  })
  expect_error(cache_source(source_with(NULL)), "too late")
  expect_length(pool$folders(), 0L)
})

test_that("a daemon without this version of the package is told to install it", {
  pool <- local_daemons(1)
  folder <- withr::local_tempdir()
  package <- file.path(folder, "source")
  dir.create(file.path(package, "R"), recursive = TRUE)
  writeLines(c("Package: fastirls", "Version: 0.0.1"), file.path(package, "DESCRIPTION"))
  file.create(file.path(package, "NAMESPACE"))
  writeLines(
    ".onLoad <- function(...) stopifnot(Sys.getenv('BROKEN') == '')", file.path(package, "R", "a.R")
  )
  callr::rcmd("INSTALL", c("--no-test-load", "-l", folder, package), timeout = 60)
  source <- cluster_source(pool$cl, 1:5, shard_reader(parts))
  local_spy(function(jobs) {
    if (jobs[[1L]]$step$operation == "sweep_chunks") pool$launch(libraries = folder)
  })
  expect_stopped(fastglm(formula, poisson, source), "needs fastirls .*, but has 0.0.1. Install it")
  expect_length(pool$folders(), 0L)
  pool$alive()[[2L]]$kill()
  expect_soon(daemon_count(pool$cl) == 1L)
  pool$launch(libraries = folder, variables = c(BROKEN = "yes"))
  expect_stopped(fastglm(formula, poisson, source), "but has none. Install it")
})
