# Executors are processes of their own here, and Spark replaces one that dies.
cluster <- local_spark("local-cluster[2,1,1024]", spark.locality.wait = "1s")
rows_of <- function(x = "sin(id)") {
  from_sql(sc = cluster$sc, "select", x, "x, id % 5 y, id % 3 = 0 flag from range(0, 20000, 1, 2)")
}
id <- 0:19999
reference <- glm(y ~ x + flag, poisson, data.frame(x = sin(id), y = id %% 5, flag = id %% 3 == 0))

# In this file's cluster, a worker's parent is its executor, and an executor's is the driver.
parent_of <- function(id) {
  status <- readLines(sprintf("/proc/%d/status", id))
  as.integer(sub("PPid:", "", grep("^PPid:", status, value = TRUE)))
}
kill_executor <- function() tools::pskill(parent_of(worker_ids(cluster)[[1L]]), tools::SIGKILL)

test_that("a worker or an executor that is killed costs time, and not the fit", {
  killed <- logical()
  local_job_hook(function(count) {
    if (count == 2) killed <<- c(killed, tools::pskill(worker_ids(cluster)[[1L]], tools::SIGKILL))
    if (count == 5) killed <<- c(killed, kill_executor())
  })
  expect_same_estimates(fastglm(y ~ x + flag, poisson, rows_of()), reference)
  expect_identical(killed, c(TRUE, TRUE))
  expect_nothing_left(cluster)
})

test_that("rows that are not the same when Spark computes them again are refused", {
  local_job_hook(function(count) if (count == 4) kill_executor())
  changing <- rows_of("cast(reflect('java.lang.Math', 'random') as double)")
  expect_error(fastglm(y ~ x, poisson, changing), "were not the same", class = "fastirls_failure")
  expect_nothing_left(cluster)
})

test_that("a task that runs twice changes its store once", {
  await <- await_job
  local_mocked_bindings(.package = "fastirls", await_job = function(stores) {
    first <- await(stores)
    call_java(stores, "run")
    expect_identical(await(stores), first)
    first
  })
  fit <- fastglm(y ~ x + flag, poisson, rows_of())
  expect_same_estimates(fit, reference)
})

test_that("rows may come again in another order, unless folds go by their places", {
  answer <- function(...) list(list(any_order = 1, ...))
  known <- new.env()
  check_rows_unchanged(answer(in_order = 1), known, FALSE)
  expect_silent(check_rows_unchanged(answer(in_order = 2), known, FALSE))
  expect_silent(check_rows_unchanged(answer(in_order = 2), known, TRUE))
  expect_error(check_rows_unchanged(answer(in_order = 1), known, TRUE), "another order")
})

test_that("a second connection keeps its classes, and a driver that dies is an error", {
  bridge <- spark_bridge(cluster$sc)
  spark_bridge(shared_spark()$sc)
  expect_identical(spark_bridge(cluster$sc)$java, bridge$java)
  local_job_hook(function(count) {
    if (count < 2) {
      return()
    }
    tools::pskill(parent_of(parent_of(worker_ids(cluster)[[1L]])), tools::SIGKILL)
    eventually(function() !is_connected(cluster$sc))
  })
  table <- rows_of()
  expect_error(fastglm(y ~ x, poisson, table), "driver has died", class = "fastirls_failure")
  expect_error(cache_source(table), "driver has died", class = "fastirls_failure")
  expect_true(eventually(function() length(worker_ids(cluster)) == 0))
})
