table <- on_spark(claims)

# Until the call of `env` ends, it is as if the connection had these settings.
local_settings <- function(..., env = parent.frame()) {
  sc <- shared_spark()$sc
  conf <- sparklyr::invoke_new(sc, "org.apache.spark.SparkConf", FALSE)
  settings <- list(...)
  for (name in names(settings)) sparklyr::invoke(conf, "set", name, settings[[name]])
  state <- the
  before <- spark_bridge(sc)
  state$spark <- utils::modifyList(before, worker_settings(conf))
  withr::defer(state$spark <- before, env)
}

test_that("an executor with another version is told to install this one", {
  source <- file.path(withr::local_tempdir(), "fastirls")
  library <- withr::local_tempdir()
  dir.create(source)
  writeLines(c("Package: fastirls", "Version: 0.0.1"), file.path(source, "DESCRIPTION"))
  file.create(file.path(source, "NAMESPACE"))
  callr::rcmd("INSTALL", c("-l", library, source), fail_on_status = TRUE, timeout = 60)
  local_settings(spark.r.libpaths = library)
  expect_input_error(fastglm(count ~ z, poisson, table), "but has 0.0.1. Install that")
  expect_nothing_left()
})

test_that("an executor without the package, or without R, is told so", {
  bare <- withr::local_tempfile()
  rscript <- file.path(R.home("bin"), "Rscript")
  writeLines(c("#!/bin/sh", paste("R_LIBS= exec", rscript, "\"$@\"")), bare)
  Sys.chmod(bare)
  local_settings(spark.r.command = bare, spark.r.libpaths = withr::local_tempdir())
  expect_input_error(fastglm(count ~ z, poisson, table), "but has none .* R CMD INSTALL")
  local_settings(spark.r.command = tempfile())
  expect_input_error(cache_source(table), "could not start R. Install R and fastirls")
  expect_nothing_left()
})

test_that("what a worker prints does no harm, and its warnings are passed on", {
  noisy <- function(x) {
    cat(strrep("noise\n", 1e4), "no end of line")
    if (length(x) > 400) warning("a doubt")
    x
  }
  whole <- spark_source(table, partitions = 1)
  withr::local_output_sink(nullfile())
  expect_warning(fit <- fastglm(count ~ noisy(z), poisson, whole), "a doubt")
  expect_equal(unname(coef(fit)), unname(coef(glm(count ~ z, poisson, claims))))
})

test_that("a connection that has no driver of its own is refused", {
  connect <- structure(list(), class = c("pyspark_connection", "spark_connection"))
  expect_input_error(spark_bridge(connect), "Spark Connect")
})
