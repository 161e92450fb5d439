# R is sent the signal once the condition holds.
interrupted <- function(code, when) {
  local_job_hook(function(count) {
    if (when(count)) tools::pskill(Sys.getpid(), tools::SIGINT)
  })
  tryCatch(code, interrupt = function(condition) "interrupted")
}
is_busy <- function(what) function(count) eventually(function() remains(shared_spark())[[what]] > 0)
table <- on_spark(claims)

test_that("an interrupt cancels the reading, or the shuffle before it", {
  endless <- from_sql("select id x, 1 y from range(0, 10000000000000, 1, 2) where sin(id) > 2")
  shuffled <- sparklyr::sdf_repartition(endless, 3)
  for (x in list(endless, shuffled)) {
    expect_identical(interrupted(fastglm(y ~ x, data = x), is_busy("jobs")), "interrupted")
    expect_nothing_left()
  }
  expect_identical(interrupted(cache_source(endless), is_busy("jobs")), "interrupted")
  expect_nothing_left()
})

test_that("an interrupt of the clearing up leaves nothing either", {
  java <- call_java
  is_first <- TRUE
  local_mocked_bindings(.package = "fastirls", call_java = function(object, method, ...) {
    if (method == "close" && is_first) {
      is_first <<- FALSE
      tools::pskill(Sys.getpid(), tools::SIGINT)
      Sys.sleep(10)
    }
    java(object, method, ...)
  })
  expect_identical(interrupted(fastglm(z ~ 1, data = table), isTRUE), "interrupted")
  expect_nothing_left()
})

test_that("an interrupt ends workers that are computing, and a cache outlives it", {
  cached <- cache_source(table)
  slow <- function(x) {
    if (nzchar(Sys.getenv("FASTIRLS_WORKER"))) Sys.sleep(120)
    x
  }
  outcome <- interrupted(fastglm(count ~ slow(z), poisson, cached), function(count) {
    count == 2 && is_busy("jobs")()
  })
  expect_identical(outcome, "interrupted")
  expect_true(eventually(function() length(worker_ids(shared_spark())) == 0))
  expect_same_estimates(fastglm(count ~ z, poisson, cached), glm(count ~ z, poisson, claims))
  close(cached)
  expect_nothing_left()
})
