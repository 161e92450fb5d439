# Some methods go on after a fit with bad input. They must not take a lost worker or file for that.
d <- mixed_data(600)
d$grade <- cut(d$count, c(-1, 3, 6, Inf), ordered_result = TRUE)
d$gaps <- d$count * d$binary
parts <- split(d, rep(1:5, each = 120))

# fault() is called just before the `count`-th try at a fit, which must be the last.
expect_stopped_by <- function(code, fault, pattern, count = 2) {
  original <- try_fit
  tries <- 0
  replace <- function(value) utils::assignInNamespace("try_fit", value, "fastirls")
  replace(function(...) {
    tries <<- tries + 1
    if (tries == count) fault()
    original(...)
  })
  on.exit(replace(original))
  error <- testthat::expect_error(code, pattern, class = "fastirls_failure")
  testthat::expect_s3_class(error, "fastirls_input")
  testthat::expect_identical(tries, count)
}

test_that("a socket worker that dies is not one failed member", {
  skip_on_os("windows")
  cl <- local_cluster(2)
  worker <- parallel::clusterEvalQ(cl[1], list(id = Sys.getpid(), folder = tempdir()))[[1L]]
  withr::defer(unlink(worker$folder, recursive = TRUE))
  source <- cluster_source(cl, 1:5, shard_reader(parts))
  expect_stopped_by(
    fastglm_many(count ~ x, poisson, source, replicates = c("w", "k")),
    function() tools::pskill(worker$id, tools::SIGKILL), "Worker 1 died"
  )
})

test_that("a lost or damaged file is not one failed member, start or point of a profile", {
  source <- chunk_source(function(i) if (i <= 5) parts[[i]])
  first_file <- function() as.list(the$stores)[[1L]]$paths[[1L]]
  lose <- function() unlink(first_file())
  damage <- function() writeBin(as.raw(1:9), first_file())
  for (fault in list(lose, damage)) {
    expect_stopped_by(
      fastglm_many(count ~ x, poisson, source, replicates = c("w", "k")), fault, "read back"
    )
  }
  expect_stopped_by(fastglm_zeroinfl(gaps ~ x, source), lose, "read back", 1)
  fit <- fastglm_ordinal(grade ~ x, cache_source(source))
  expect_stopped_by(confint(fit), lose, "read back|damaged")
})
