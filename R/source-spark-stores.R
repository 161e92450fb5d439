# Chunk stores on Spark's executors. Each operation is one job: see inst/spark/Stores.janino.

# As worker_stores(). A call has one list of arguments, and gives an answer for each partition.
spark_stores <- function(source, threads) {
  table <- source[["packed"]]
  stores <- NULL
  # Random folds go by the rows' places.
  needs_order <- FALSE

  close <- function() {
    if (!is.null(stores)) release_on_spark(stores, "close")
    stores <<- NULL
  }
  open_for <- function(request) {
    close()
    is_own <- is.null(source[["packed"]])
    if (is_own) {
      found <- describe_spark_table(source$x)
      table <<- packed_spark_table(found, spark_columns(found, request), source$partitions)
    }
    check_connected(table$bridge$sc)
    columns <- spark_columns(table, request)
    stores <<- call_java(
      table$bridge$java, "stores", table$rows, is_own, toString(match(columns, table$kept) - 1L),
      worker_script(table$bridge$libraries), table$bridge$commands
    )
    packed_source(table, columns)
  }
  call <- function(arguments) {
    arguments <- arguments[[1L]]
    operation <- arguments[[2L]]
    if (operation == "store_source") arguments[[3L]] <- open_for(arguments[[4L]])
    request <- spark_request("spark_operation", threads %||% table$bridge$threads, arguments)
    call_java(stores, "start", operation, request, changes_store(operation))
    outcome <- await_job(stores)
    if (!is.raw(outcome)) abort_failure("Spark failed: ", outcome)
    answers <- split_answers(outcome)
    check_rows_unchanged(answers, table$checksums, needs_order)
    needs_order <<- needs_order || (operation == "store_folds" && !is.null(arguments$seed))
    relayed(answers)
  }
  list(open = function() NULL, call = call, close = close)
}

# The name of a function that returns the answer's bytes, and its arguments.
spark_request <- function(name, ...) serialize(list(name = name, arguments = list(...)), NULL)

# The answers' bytes, or the text of a failure.
await_job <- function(stores) {
  waited <- 0
  repeat {
    pause <- min(max(waited / 20, 0.004), 0.25)
    Sys.sleep(pause)
    waited <- waited + pause
    check_connected(sparklyr::spark_connection(stores))
    outcome <- call_java(stores, "outcome")
    if (!is.null(outcome)) {
      return(outcome)
    }
  }
}

# Each partition's answer of on_worker(), with the checksums of its rows, in `any_order` and
# `in_order`.
split_answers <- function(bytes) {
  con <- rawConnection(bytes)
  on.exit(close(con))
  answers <- list()
  while (length(checksums <- readBin(con, "raw", 16L)) > 0L) {
    own <- list(any_order = checksums[1:8], in_order = checksums[9:16])
    answers[[length(answers) + 1L]] <- c(own, unserialize(con))
  }
  answers
}

check_rows_unchanged <- function(answers, known, needs_order) {
  for (name in c("any_order", "in_order")) {
    found <- lapply(answers, `[[`, name)
    if ((name == "any_order" || needs_order) && !identical(known[[name]] %||% found, found)) {
      abort_failure(
        "Spark lost some of the table's rows, and they ",
        if (name == "in_order") "came in another order" else "were not the same",
        " when it computed them again. Nothing was fitted. Write the table out, as with ",
        "sparklyr::sdf_checkpoint() or spark_write_parquet(), and fit that."
      )
    }
    known[[name]] <- found
  }
}
