# These tests need Spark, at SPARK_HOME, and sparklyr. tools/current-r.sh has both.
source(file.path("..", "testthat", "helper-compare.R"), TRUE)

# A connection, until the call of `env` ends. Its `folder` has the executors' files.
local_spark <- function(master, ..., env = parent.frame()) {
  folder <- withr::local_tempdir(.local_envir = env)
  withr::local_envvar(SPARK_LOCAL_DIRS = folder)
  withr::local_dir(folder)
  config <- utils::modifyList(sparklyr::spark_config(), list(
    spark.sql.catalogImplementation = "in-memory", spark.sql.shuffle.partitions = 4L,
    sparklyr.connect.enablehivesupport = FALSE, sparklyr.connect.timeout = 180L,
    sparklyr.backend.timeout = 180L, spark.sql.session.timeZone = "UTC", ...
  ))
  sc <- sparklyr::spark_connect(master, config = config, app_name = basename(folder))
  withr::defer(sparklyr::spark_disconnect(sc), env)
  list(sc = sc, folder = folder)
}

# The one connection that most files share.
shared_spark <- local({
  spark <- NULL
  function() {
    if (is.null(spark)) spark <<- local_spark("local[2]", env = testthat::teardown_env())
    spark
  }
})

# Through Parquet files, which keep every digit.
on_spark <- function(data, sc = shared_spark()$sc, files = 3L) {
  folder <- tempfile("table")
  dir.create(folder)
  parts <- split(data, sort(rep_len(seq_len(files), nrow(data))))
  Map(arrow::write_parquet, parts, file.path(folder, paste0(seq_along(parts), ".parquet")))
  sparklyr::spark_read_parquet(sc, basename(folder), folder, memory = FALSE)
}

from_sql <- function(..., sc = shared_spark()$sc) {
  sparklyr::sdf_register(sparklyr::invoke(sparklyr::spark_session(sc), "sql", paste(...)))
}

collected <- function(table) as.data.frame(dplyr::collect(table))

claims <- withr::with_seed(1, {
  n <- 1500
  d <- data.frame(
    row = seq_len(n), x = rnorm(n), z = runif(n), id = sample(30L, n, TRUE),
    g = sample(c("b", "a", "K\u00f6ln", "C"), n, TRUE), w = sample(0:3, n, TRUE)
  )
  d$count <- rnbinom(n, 3, mu = exp(0.3 + d$x / 3 + (d$g == "a") / 2 + rnorm(30, sd = 0.3)[d$id]))
  d$event <- as.integer(d$count > 1)
  d$grade <- c("low", "mid", "top")[pmin(d$count, 2) + 1]
  d$x[c(5, 900)] <- NA
  d
})

# Whether the condition comes to hold in time.
eventually <- function(holds, seconds = 30) {
  deadline <- Sys.time() + seconds
  while (!holds() && Sys.time() < deadline) Sys.sleep(0.05)
  holds()
}

# The ids of the R processes of a connection's executors.
worker_ids <- function(spark) {
  commands <- vapply(Sys.glob("/proc/[0-9]*/cmdline"), FUN.VALUE = "", function(path) {
    bytes <- tryCatch(suppressWarnings(readBin(path, "raw", 1e4)), error = function(e) raw())
    rawToChar(bytes[bytes != 0])
  })
  own <- grepl(spark$folder, commands, fixed = TRUE) & endsWith(commands, "start.R")
  as.integer(basename(dirname(names(commands)[own])))
}

# What fits can leave behind.
remains <- function(spark) {
  context <- sparklyr::spark_context(spark$sc)
  ask <- function(part, method) sparklyr::invoke(sparklyr::j_invoke(context, part), method)
  c(
    tables = ask("getPersistentRDDs", "size"),
    jobs = length(ask("statusTracker", "getActiveJobIds")), workers = length(worker_ids(spark)),
    folders = sum(startsWith(basename(list.dirs(spark$folder)), "fastirls-"))
  )
}

expect_nothing_left <- function(spark = shared_spark()) {
  eventually(function() all(remains(spark) == 0))
  testthat::expect_equal(remains(spark), c(tables = 0, jobs = 0, workers = 0, folders = 0))
}

expect_same_estimates <- function(fit, reference, tolerance = 1e-7) {
  testthat::expect_equal(coef(fit), coef(reference), tolerance = tolerance)
  testthat::expect_equal(vcov(fit), vcov(reference), tolerance = 100 * tolerance)
  testthat::expect_equal(nobs(fit), nobs(reference))
}

# Until the call of `env` ends, f(count) runs before each job's answer is awaited.
local_job_hook <- function(f, env = parent.frame()) {
  count <- 0
  await <- await_job
  testthat::local_mocked_bindings(.package = "fastirls", .env = env, await_job = function(stores) {
    count <<- count + 1
    f(count)
    await(stores)
  })
}
