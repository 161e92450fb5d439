# What R does on an executor of Spark: see inst/spark/Worker.janino.

# The script of a worker, which must do without the package until it has found the right one.
spark_worker <- function(version, first_libraries, last_libraries, conventions) {
  folder <- Sys.getenv("FASTIRLS_WORKER")
  # If the executor is killed, nothing else removes it.
  on.exit(unlink(folder, recursive = TRUE))
  .libPaths(c(first_libraries, .libPaths(), last_libraries))
  found <- tryCatch(
    getNamespaceVersion(loadNamespace("fastirls"))[[1L]],
    error = function(e) paste0("none that loads (", conditionMessage(e), ")")
  )
  if (found != version) {
    cat(
      "The executor on ", Sys.info()[["nodename"]], " needs fastirls ", version, ", but has ",
      found, ". Install that version on every executor, with R CMD INSTALL; or install it in a ",
      "library that they share, and give that as spark.r.libpaths in spark_config().\n",
      sep = ""
    )
    return(invisible())
  }
  asNamespace("fastirls")$adopt_conventions(conventions)
  input <- file("stdin", "r")
  while (length(readLines(input, 1L)) > 0L) {
    request <- readRDS(file.path(folder, "request"))
    f <- get(request$name, asNamespace("fastirls"))
    writeBin(do.call(f, request$arguments, quote = TRUE), file.path(folder, "answer"))
    cat("fastirls has answered\n")
    flush(stdout())
  }
}

# `arguments` are those of store_operation(). Only the last of the changes that make a store again
# is answered, so a change that fails must fail all that follow.
spark_operation <- function(threads, arguments) {
  if (is.null(the$stores[[arguments[[1L]]]])) open_store(arguments[[1L]], threads)
  store <- the$stores[[arguments[[1L]]]]
  answer <- store$failure %||% on_worker(list(name = "store_operation", arguments = arguments))
  if (inherits(answer$value, "error") && changes_store(arguments[[2L]])) store$failure <- answer
  serialize(answer, NULL)
}

spark_types <- c(
  "double", "float", "decimal", "date", "timestamp", "timestamp_ntz", "long", "integer", "short",
  "byte", "boolean", "string", "void"
)

# The source that a worker reads: the chunks that Java wrote, of some `columns` of a table.
packed_source <- function(table, columns) {
  new_source(
    "packed",
    names = table$names[columns], types = table$types[columns], zone = table$zone,
    available = table$names
  )
}

read_packed <- function(source, take) {
  partition <- as.integer(Sys.getenv("FASTIRLS_PARTITION"))
  number <- 1L
  while (file.exists(path <- file.path(Sys.getenv("FASTIRLS_WORKER"), paste0("chunk-", number)))) {
    label <- paste("chunk", with_commas(number), "of partition", partition, "of the Spark table")
    chunk <- in_chunk(label, read_packed_chunk(path, source))
    unlink(path, expand = FALSE)
    take(c(chunk, label = label, shard = partition))
    number <- number + 1L
  }
}

# See inst/spark/Packer.janino.
read_packed_chunk <- function(path, source) {
  con <- file(path, "rb")
  on.exit(close(con))
  read <- function(what, count = 1L) {
    found <- readBin(con, what, count, endian = "little")
    if (length(found) < count) abort_input("its file on the executor was cut short. Fit again.")
    found
  }
  rows <- read("integer")
  read_text <- function(name) {
    codes <- read("integer", rows)
    count <- read("integer")
    bytes <- read("raw", read("integer"))
    if (sum(bytes == 0L) > count) {
      abort_input(ticked(name), " has a NUL character, which R cannot hold. Remove it in Spark.")
    }
    coded_text(codes, `Encoding<-`(readBin(bytes, "character", count), "UTF-8"))
  }
  columns <- Map(source$names, source$types, f = function(name, type) {
    x <- switch(read("integer"), read("double", rows), read("integer", rows), read_text(name))
    switch(type,
      boolean = ,
      void = as.logical(x),
      date = .Date(x),
      timestamp = .POSIXct(x, source$zone),
      timestamp_ntz = .POSIXct(x, "UTC"),
      x
    )
  })
  longs <- source$names[source$types == "long"]
  list(
    data = as_rows(setNames(columns, source$names), .set_row_names(rows)),
    available = source$available, int64 = longs,
    guessed = Filter(function(name) is.factor(columns[[name]]), longs)
  )
}
