# Spark, which needs sparklyr and SPARK_HOME: see tools/benchmark.sh.

connect_to_spark <- function(master, memory) {
  config <- sparklyr::spark_config()
  config$`sparklyr.shell.driver-memory` <- memory
  sparklyr::spark_connect(master, config = config)
}

# A logistic model of 10 numbers and a factor of 10 levels, in partitions of 250,000 rows.
spark_workload <- function(sc, rows) {
  numbers <- sprintf("randn(%d) x%d", 100L * 1:10, 1:10)
  signal <- paste(sprintf("%.2f * x%d", seq(-0.5, 0.5, length.out = 10), 1:10), collapse = " + ")
  query <- sprintf(
    paste(
      "select *, cast(rand(7) < 1 / (1 + exp(-(%s + (ascii(g) - 69) / 10))) as double) y",
      "from (select %s, chr(65 + cast(10 * rand(3) as int)) g from range(0, %.0f, 1, %.0f))"
    ),
    signal, toString(numbers), rows, ceiling(rows / 2.5e5)
  )
  sparklyr::sdf_register(sparklyr::sdf_sql(sc, query), "workload")
}

spark_times <- function() {
  sc <- connect_to_spark("local[2]", "3g")
  on.exit(sparklyr::spark_disconnect(sc))
  table <- spark_workload(sc, 2e6 * size)
  sparklyr::tbl_cache(sc, "workload")
  fit_to <- function(data) function() fastglm(y ~ ., binomial(), data)
  first <- seconds(fit_to(spark_source(table)))
  caching <- system.time(cached <- cache_source(spark_source(table)))[["elapsed"]]
  run <- race(rounds = 3, digest = function(fit) coef(fit)[paste0("x", 1:10)], list(
    again = fit_to(spark_source(table)), cached = fit_to(cached),
    mllib = function() sparklyr::ml_generalized_linear_regression(table, y ~ ., family = "binomial")
  ))
  trips <- 0
  trace("await_job", function() trips <<- trips + 1, where = engine, print = FALSE)
  fit_to(cached)()
  untrace("await_job", where = engine)
  workers <- engine$open_workers(cached, fastglm_control())
  workers$read(list(variables = "y", all = FALSE))
  rbind(
    record_conditions("sparklyr", Spark = format(sparklyr::spark_version(sc))),
    record(
      "times",
      rows = 2e6 * size, first = first, caching = caching, run$seconds, trips = trips,
      trip = median_seconds(function() workers$run("store_fault")),
      error = agreement(run$digests$cached, run$digests$mllib, 1e-5)
    )
  )
}

# The executors are processes of their own here, so the driver's memory is only its own.
spark_memory <- function(rows) {
  sc <- connect_to_spark("local-cluster[2,1,1024]", "1g")
  on.exit(sparklyr::spark_disconnect(sc))
  source <- spark_source(spark_workload(sc, rows))
  in_r <- added_memory(took <- seconds(function() fastglm(y ~ ., binomial(), source)))
  process <- sparklyr::invoke_new(sc, "java.io.File", "/proc/self")
  status <- readLines(file.path(sparklyr::invoke(process, "getCanonicalPath"), "status"))
  in_java <- 1024 * as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE)))
  c(rows = rows, seconds = took, R = in_r, Java = in_java)
}

sections$spark <- function() {
  if (!nzchar(Sys.getenv("SPARK_HOME")) || !requireNamespace("sparklyr", quietly = TRUE)) {
    message("Left out: it needs sparklyr and SPARK_HOME.")
    return(NULL)
  }
  memory_at <- function(rows) in_fresh_process(bquote(spark_memory(.(rows * size))))
  rbind(spark_times(), record_each(list(small = 2e6, large = 2e7), memory_at))
}
