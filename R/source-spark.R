#' A table on Spark
#'
#' Describes a table of sparklyr as a [source][file_source]. Give the result, or the table itself,
#' as the `data` of a fit. The rows stay on the executors, which read only the model's columns and
#' send sums to the driver. You get the same fit as if all the rows were in memory, but it is
#' [slim()]. `vignette("large-data", package = "fastirls")` says how to set Spark up, and what has
#' been tested.
#'
#' Each fit runs the table's query once, and Spark keeps the result on the executors' disks until
#' the fit ends. So a table that changes, such as a random sample, is held still. If an executor is
#' lost, Spark computes its rows again; if they are then not the same, the fit is refused. For many
#' fits to the same rows, and for `anova()` and `drop1()`, use [cache_source()], and `close()` the
#' cache to free them.
#'
#' @section Types:
#'
#' | In Spark | In the formula |
#' |---|---|
#' | `double`, `float`, `decimal` | Numbers |
#' | `int`, `short`, `byte` | Integers |
#' | `long` | Numbers. As labels, such as clusters, they keep all their digits. |
#' | `boolean` | Logical |
#' | `string` | Text, whose levels are sorted in the driver's locale, as `factor()` sorts them |
#' | `date` | `Date` |
#' | `timestamp` | `POSIXct`, in the time zone of the Spark session; `timestamp_ntz` in UTC |
#' | null and NaN | Missing |
#'
#' A column of any other type is refused if the model uses it.
#'
#' @section Predictions:
#' `predict(fit, spark_source(x))` returns the table `x` with a further column, `prediction`. With
#' `se.fit = TRUE` it also has `prediction_se`. Probabilities of several categories have a column
#' each, such as `prediction_low`. A row that cannot be predicted gets a null. Like any step of
#' dplyr, the column is computed whenever the table is used, by an R process for each partition.
#' `predict()` itself reads the table, so that it can give its errors and warnings at once; a table
#' without rows is an error. Given a cache, it adds the column to the table that was cached, whose
#' rows may have changed since.
#'
#' @param x A table of sparklyr, of class `"tbl_spark"`, after any steps of dplyr.
#' @param ... Not used; the arguments after it must be named.
#' @param partitions A whole number: the most partitions to join the table's own into. Each has an
#'   R process on an executor during a fit. `NULL` means as many tasks as the executors can run at
#'   once when the fit starts, and at least 2. Under dynamic allocation, give the number of cores
#'   that you expect.
#' @return An object of class `"fastirls_source"`. Nothing is read until a model is fitted.
#' @seealso [file_source()] for the other sources.
#' @examples
#' \dontrun{
#' sc <- sparklyr::spark_connect("local[2]")
#' breaks <- sparklyr::copy_to(sc, warpbreaks)
#' fit <- fastglm(breaks ~ wool + tension, poisson(), spark_source(breaks))
#' predict(fit, spark_source(breaks), type = "response")
#'
#' cached <- cache_source(spark_source(breaks))
#' drop1(fastglm(breaks ~ wool + tension, poisson(), cached), test = "Chisq")
#' close(cached)
#' sparklyr::spark_disconnect(sc)
#' }
#' @export
spark_source <- function(x, ..., partitions = NULL) {
  check_argument(
    !missing(x) && inherits(x, "tbl_spark"), "x", "a table of sparklyr, such as tbl(sc, name)"
  )
  need_package("sparklyr", "spark_source()")
  if (...length() > 0L) abort_input("spark_source() takes only `x` and `partitions`.")
  check_argument(is.null(partitions) || is_count(partitions), "partitions", "one whole number")
  new_source("spark", x = x, partitions = partitions)
}

# The spark_source() that a source is or is a cache of, or NULL. A cache's has its `packed` table.
spark_origin <- function(source) {
  if (!is_source(source)) {
    NULL
  } else if (source$kind == "spark") {
    source
  } else if (isTRUE(source[["on_spark"]])) {
    the$caches[[source$handle$key]]$spark %||% abort_no_rows(
      "This cache of a Spark table was closed, or is of another R process. Call cache_source() ",
      "again, and refit."
    )
  }
}

# A table's `bridge` and DataFrame, as `frame`, with its columns' `names` and `types`, and the
# session's time `zone`.
describe_spark_table <- function(x) {
  sc <- sparklyr::spark_connection(x)
  bridge <- spark_bridge(sc)
  frame <- with_input_errors(sparklyr::spark_dataframe(x), "Spark cannot run the table's query")
  if (call_java(frame, "isStreaming")) {
    abort_input("A stream has no last row, so it cannot be a source. Write it to a table first.")
  }
  conf <- call_java(call_java(frame, "sparkSession"), "conf")
  zone <- call_java(conf, "get", "spark.sql.session.timeZone")
  list(
    bridge = bridge, frame = frame, names = enc2utf8(as.character(call_java(frame, "columns"))),
    types = as.character(call_java(bridge$java, "typesOf", call_java(frame, "schema"))),
    zone = as_r_zone(call_java(bridge$java, "zoneOf", zone))
  )
}

# POSIX counts an offset westwards.
as_r_zone <- function(zone) {
  if (!grepl("^[+-]", zone)) {
    return(if (zone == "Z") "UTC" else zone)
  }
  paste0("<", gsub(":", "", zone), ">", chartr("+-", "-+", zone))
}

# The positions of the columns that a request wants.
spark_columns <- function(table, request) {
  chosen <- in_chunk("the Spark table", requested_columns(table$names, request))
  for (j in chosen[!table$types[chosen] %in% spark_types]) {
    abort_input(
      ticked(table$names[[j]]), " has the Spark type ", table$types[[j]], ", which a model cannot ",
      "use. Make numbers or text of it with mutate(), or leave it out with select()."
    )
  }
  chosen
}

# Adds to a description the Java `rows` of the `kept` columns, which Spark computes at the first
# job, and an environment for their `checksums`.
packed_spark_table <- function(table, kept, partitions) {
  # Names with dots, backticks or another case are then no trouble.
  plain <- paste0("c", seq_along(table$names))
  frame <- call_java(table$frame, "toDF", as.list(plain))
  query <- call_java(call_java(frame, "selectExpr", as.list(plain[kept])), "queryExecution")
  java <- table$bridge$java
  partitions <- partitions %||% max(2L, call_java(java, "slots"))
  rows <- call_java(java, "table", query, as.integer(min(partitions, 1e6)))
  c(table, list(kept = kept, rows = rows, checksums = new.env(parent = emptyenv())))
}

cache_on_spark <- function(source, dir, columns) {
  check_argument(
    is.null(dir), "dir", paste(
      "left out for a table of Spark, which keeps the cache itself. To keep the rows for another",
      "session, write them with sparklyr::spark_write_parquet()"
    )
  )
  if (source$kind == "cache") {
    check_argument(is.null(columns), "columns", "left out for a cache that is on Spark already")
    return(source)
  }
  table <- describe_spark_table(source$x)
  check_cached_columns(columns, table$names, table$names, "the Spark table")
  usable <- table$names[table$types %in% spark_types]
  kept <- spark_columns(table, list(variables = columns %||% usable, all = FALSE))
  source$packed <- packed_spark_table(table, kept, source$partitions)
  if (!is.null(columns)) {
    source$packed[c("names", "types")] <- lapply(table[c("names", "types")], `[`, kept)
    source$packed$kept <- seq_along(kept)
  }
  # The rows are freed when this is removed.
  marker <- tempfile("fastirls-spark-", tempdir(check = TRUE))
  file.create(marker)
  call_java(source$packed$rows, "freeWith", marker)
  cache <- new_cache(NULL, basename(marker), format(source), 0, temporary = marker)
  cache$on_spark <- TRUE
  the$caches[[cache$handle$key]]$spark <- source
  is_filled <- FALSE
  on.exit(if (!is_filled) close(cache))
  count_rows <- function() {
    read_source(open_workers(cache, the$control), list(variables = character(), all = FALSE))$rows
  }
  cache$rows <- count_rows()
  is_filled <- TRUE
  cache
}

# A closed connection has released everything already. If this is interrupted, it is done again.
release_on_spark <- function(object, method) {
  release <- function() {
    if (is_connected(sparklyr::spark_connection(object))) call_java(object, method)
  }
  on.exit(release())
  release()
  on.exit()
}
