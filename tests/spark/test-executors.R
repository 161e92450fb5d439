table <- on_spark(claims)

# Until the call of `env` ends, it is as if the connection had these settings.
local_settings <- function(..., env = parent.frame()) {
  sc <- shared_spark()$sc
  conf <- sparklyr::invoke_new(sc, "org.apache.spark.SparkConf", FALSE)
  settings <- list(...)
  for (name in names(settings)) sparklyr::invoke(conf, "set", name, settings[[name]])
  state <- the
  before <- spark_bridge(sc)
  state$spark[[before$key]] <- utils::modifyList(before, worker_settings(conf))
  withr::defer(state$spark[[before$key]] <- before, env)
}

# A command that runs Rscript with these variables.
rscript_with <- function(variables, env = parent.frame()) {
  line <- paste(variables, "exec", file.path(R.home("bin"), "Rscript"), "\"$@\"")
  path <- withr::local_tempfile(lines = c("#!/bin/sh", line), .local_envir = env)
  Sys.chmod(path)
  path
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
  bare <- rscript_with("R_LIBS=")
  local_settings(spark.r.command = bare, spark.r.libpaths = withr::local_tempdir())
  expect_input_error(fastglm(count ~ z, poisson, table), "but has none .* R CMD INSTALL")
  local_settings(spark.r.command = tempfile())
  expect_input_error(cache_source(table), "could not start R. Install R and fastirls")
  expect_nothing_left()
})

test_that("the formula is evaluated in the driver's locale and time zone", {
  local_settings(spark.r.command = rscript_with("LC_ALL=C TZ=Asia/Tokyo"))
  withr::local_locale(c(LC_CTYPE = "C.UTF-8"))
  withr::local_timezone("America/New_York")
  formula <- count ~ I(toupper(g) == "K\u00d6LN") + I(60 * row < unclass(as.POSIXct("1970-01-01")))
  expect_same_estimates(fastglm(formula, poisson, table), glm(formula, poisson, claims))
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

test_that("a worker that ends is noticed although its child keeps its output open", {
  flag <- withr::local_tempfile(lines = "")
  fatal <- function(x) {
    if (nzchar(Sys.getenv("FASTIRLS_WORKER"))) {
      system(paste("timeout 60 sh -c 'while [ -e", flag, "]; do sleep 0.1; done' &"))
      quit("no")
    }
    x
  }
  seconds <- system.time(expect_error(fastglm(count ~ fatal(z), poisson, table), "R ended"))
  expect_lt(seconds[["elapsed"]], 50)
})

test_that("a connection that has no driver of its own is refused", {
  connect <- structure(list(), class = c("pyspark_connection", "spark_connection"))
  expect_input_error(spark_bridge(connect), "Spark Connect")
})
