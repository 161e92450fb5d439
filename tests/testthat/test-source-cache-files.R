# A cache against damage, other writers, kills and a full disk.
d <- mixed_data()[c("count", "x", "h")]
d$id <- factor(1:300, 1:1500)
expected <- coef(glm(count ~ x + h, poisson, d))

test_that("no flipped bit reaches a fit, and the source makes the cache again", {
  withr::local_seed(130)
  dir <- withr::local_tempdir()
  paths <- file.path(withr::local_tempdir(), c("a.rds", "b.rds"))
  Map(saveRDS, split(d, 1:2), paths)
  source <- file_source(paths)
  cached <- cache_source(source, dir)
  for (k in seq_along(list.files(dir))) {
    file <- list.files(dir, full.names = TRUE)[[k]]
    bytes <- file_bytes(file)
    # The first ten bytes of a gzip file say nothing of its contents.
    places <- sample(seq(if (file == manifest_path(dir)) 11L else 1L, length(bytes)), 40L)
    for (at in places) {
      writeBin(replace(bytes, at, xor(bytes[[at]], as.raw(2^sample(0:7, 1L)))), file)
      fit <- tryCatch(fastglm(count ~ x + h, poisson, cached), fastirls_cache = function(e) NULL)
      # A fit reads only its own columns.
      if (!is.null(fit)) expect_close(coef(fit), expected)
      expect_false(is.null(read_manifest(dir)$fault) && is_intact(dir, read_manifest(dir), 1L))
    }
    expect_message(cached <- cache_source(source, dir), "damaged, so it is made again")
    expect_close(coef(fastglm(count ~ x + h, poisson, cached)), expected)
  }
})

test_that("every block of a long vector is checked, and again if its file changes during a fit", {
  long <- data.frame(x = sin(1:1e5), y = 1:1e5 %% 3)
  cached <- cache_source(chunk_source(function(i) if (i == 1) long))
  fit <- fastglm(y ~ x, poisson, cached)
  file <- list.files(cached$directories, "read$", full.names = TRUE)
  bytes <- file_bytes(file)
  for (at in c(1, 2^17, 2^17 + 1, 8e5, 8e5 + 1, 16e5)) {
    writeBin(replace(bytes, at, xor(bytes[[at]], as.raw(1))), file)
    expect_error(fastglm(y ~ x, poisson, cached), "damaged", class = "fastirls_cache")
    expect_input_error(drop1(fit), "damaged")
  }
  writeBin(bytes, file)
  damage <- function() writeBin(replace(bytes, 99L, xor(bytes[[99L]], as.raw(1))), file)
  at_iteration <- function(m) {
    if (grepl("Iteration 1", conditionMessage(m))) damage()
    invokeRestart("muffleMessage")
  }
  expect_input_error(
    withCallingHandlers(fastglm(y ~ x, poisson, cached, progress = TRUE), message = at_iteration),
    "damaged"
  )
})

# A process that fills a cache in six slow steps, and gives its id.
start_writer <- function(dir, pause, env = parent.frame()) {
  skip_on_cran()
  need("callr")
  write <- function(dir, pause, d) {
    read <- function(i) {
      file.create(paste0(dir, "-started"))
      Sys.sleep(pause)
      if (i <= 6) d
    }
    suppressWarnings(fastirls::cache_source(fastirls::chunk_source(read), dir))$id
  }
  environment(write) <- globalenv()
  unlink(paste0(dir, "-started"))
  process <- callr::r_bg(write, list(dir, pause, d))
  withr::defer(process$kill(), env)
  process
}

wait_for_start <- function(dir) {
  for (k in 1:6000) if (file.exists(paste0(dir, "-started"))) return() else Sys.sleep(0.01)
  stop("The writer did not start.")
}

test_that("writers of one folder take turns, and the later ones use the first's cache", {
  dir <- file.path(withr::local_tempdir(), "cache")
  writers <- lapply(rep(dir, 3L), start_writer, 0.2, environment())
  for (writer in writers) writer$wait(60000)
  ids <- vapply(writers, function(writer) writer$get_result(), "")
  expect_identical(ids, rep(cache_source(dir = dir)$id, 3L))
  expect_close(coef(fastglm(count ~ x + h, poisson, cache_source(dir = dir))), expected)
})

test_that("a writer that is stuck is not waited for for ever, nor one in this process at all", {
  dir <- file.path(withr::local_tempdir(), "cache")
  writer <- start_writer(dir, 60)
  wait_for_start(dir)
  workers <- open_workers(chunks_of(d, 2), fastglm_control())
  expect_message(expect_input_error(lock_caches(workers, dir, dir, 0.3), "in use"), "Waiting")
  writer$kill()
  nested <- chunk_source(function(i) cache_source(chunks_of(d, 2), dir))
  expect_input_error(cache_source(nested, dir), "in use")
  expect_identical(cache_source(chunks_of(d, 2), dir)$rows, 300)
})

test_that("a writer that is killed at any moment leaves a whole cache, and no lock", {
  withr::local_seed(131)
  dir <- file.path(withr::local_tempdir(), "cache")
  source <- file_source(local_csv(d))
  cache_source(source, dir)
  files <- length(list.files(dir))
  for (delay in runif(6, 0, 0.15)) {
    writer <- start_writer(dir, 0.01)
    wait_for_start(dir)
    Sys.sleep(delay)
    writer$kill()
    cached <- cache_source(dir = dir)
    expect_true(cached$rows %in% c(300, 1800))
    expect_close(coef(fastglm(count ~ x + h, poisson, cached)), expected)
    source$options$na <- as.character(delay)
    expect_message(cache_source(source, dir), "holds other data")
    expect_length(list.files(dir), files)
  }
})

test_that("a full disk is an error that leaves the older cache whole", {
  skip_on_cran()
  skip_on_os("windows")
  dir <- withr::local_tempdir()
  cache_source(chunks_of(d, 2), dir)
  files <- list.files(dir)
  # The limit on a file's size stops a chunk, and then the joining of small ones.
  for (rows in c(1e5, 3e3)) {
    said <- run_within("trap '' XFSZ; ulimit -f 200", c(
      "library(fastirls)",
      sprintf("source <- chunk_source(function(i) if (i <= 30) data.frame(x = runif(%d)))", rows),
      sprintf("fill <- function() suppressMessages(cache_source(source, %s))", deparse(dir)),
      "cat(tryCatch(fill()$rows, fastirls_limit = conditionMessage))"
    ))
    expect_match(said, "disk is probably full")
    expect_identical(list.files(dir), files)
    expect_close(coef(fastglm(count ~ x + h, poisson, cache_source(dir = dir))), expected)
  }
})
