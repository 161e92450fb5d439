#' Data that are not in memory
#'
#' Each of these functions describes a *source* of data. Give the result as the `data` of a fit, or
#' as the `newdata` of `predict()`. You get the same fit as if all the rows were in memory, but it
#' is [slim()]: it does not hold the rows.
#'
#' Each fit reads the source in chunks, and stores the model's columns in temporary files. To read
#' it once for many fits, use [cache_source()]. `vignette("large-data", package = "fastirls")` shows
#' each source, and gives the disk space needed and the rules for files and formulas.
#' `vignette("outcomes", package = "fastirls")` has the table of models that take a source.
#'
#' @section mirai clusters:
#' `cluster_source()` takes a cluster from `mirai::make_cluster()` or
#' `parallel::makeCluster(type = "MIRAI")`. The shards are divided into `length(cl)` parts, and
#' each part is read and kept by one of the daemons that are connected. A cluster for a scheduler,
#' or made without `n`, has length 1; there is then a part for each daemon that is connected when
#' the reading starts. Every daemon is sent `shards` and `read`, so these should name the data
#' rather than hold them. Every daemon must be able to read every shard.
#'
#' To add or replace a daemon, run the command that `mirai::launch_remote(cl)` prints. A plain
#' `mirai::daemon(url)` cannot connect, since it lacks `dispatcher = FALSE`.
#'
#' | Event | What happens |
#' |---|---|
#' | A daemon dies or disconnects | Another reads its shards again. The result is the same. |
#' | A shard then has other rows, or another order | An error |
#' | Three daemons are lost with one part, in one pass | An error |
#' | No daemon is connected | A message, and an error if none connects in time |
#' | A connected daemon does not answer in time | A message. The fit waits until you end either. |
#' | A daemon lacks this version of fastirls | An error |
#'
#' The time allowed is `getOption("fastirls.daemon_wait", 600)` seconds. After an interrupt, a
#' daemon finishes its current pass before it takes other work. A fit waits for any other work that
#' the daemons have been given.
#'
#' @param paths A character vector of files, folders or patterns such as `"claims/*.csv"`. A file is
#'   delimited text (which may be compressed with gzip, xz or zip), RDS or Parquet. An RDS or
#'   Parquet file is read whole, so each must fit in memory; Parquet needs the nanoparquet package.
#'   A folder stands for all the files below it, except those whose names start with `.` or `_`. A
#'   folder named `key=value` adds a column `key` to its files. The folder of a Delta Lake, Iceberg
#'   or Hudi table is refused.
#' @param ... Not used; the arguments after it must be named.
#' @param sep,dec Single characters: the field separator and the decimal mark, or
#'   `NULL` to detect them in the first megabyte of each file.
#' @param encoding A string that [iconv()] knows, or `NULL` to use the byte-order mark. If there is
#'   no mark, UTF-8 is tried and then, with a message, Windows-1252.
#' @param na A character vector of the cells that stand for a missing value. It replaces
#'   the default, so keep `"NA"` in it if the file has that too. An empty cell is always missing.
#' @param text A character vector of columns to read as text, such as codes that look like numbers.
#'   It is short for `types = c(name = "text")`. If `text`, `types` or `date_format` changes the
#'   type of a column in an RDS or Parquet file, its values are converted as if they had been
#'   printed to a text file.
#' @param chunk_bytes A whole number: how many bytes of a text file are read at a time. It does not
#'   affect the result.
#' @param types A named character vector with the types of some columns:
#'   `"logical"`, `"integer"`, `"number"`, `"date"`, `"time"` or `"text"`. Any other column gets
#'   the first of these that fits all its cells.
#' @param date_format A character vector of formats for [strptime()], such as `"%d/%m/%Y"`, for
#'   dates and times that are not in ISO form. A named format applies to the column of that name. An
#'   unnamed one applies to every column in which it fits most cells in the file's first megabyte.
#' @param tz A string from [OlsonNames()]: the time zone for times that do not state one. The
#'   default is UTC, whatever the machine's zone.
#' @param quote A string: the character that encloses cells, or `""` for none. `NULL` means `"`,
#'   with a warning if a quoted cell seems to contain whole rows.
#' @param thousands A string: the mark between groups of digits, or `NULL` for none.
#' @param con A DBI connection; or a dbplyr table, in place of both `con` and `query`.
#' @param query A string: an SQL query. It is sent as it is, once for each fit.
#' @param chunk_rows A whole number: how many rows are fetched at a time.
#' @param x Anything that [nanoarrow::as_nanoarrow_array_stream()] takes, such as a dataset of
#'   the arrow package or a stream from DuckDB or ADBC; a result of `DBI::dbSendQueryArrow()`; or
#'   a function that returns one. A stream can be read only once, so for several fits give a
#'   function, or use [cache_source()]. The arrow package's tables, datasets, queries and readers
#'   can also be given as `data` directly.
#' @param read A function. For `chunk_source()`, `read(i)` returns the i-th data
#'   frame, or `NULL` after the last. For `cluster_source()`, `read(shard)` runs on
#'   a worker, with fastirls attached, and returns a data frame or a source.
#' @param cl A cluster of the parallel or the mirai package, whose workers can load fastirls.
#' @param shards A vector or list, whose elements are assigned to the workers in turn. With the
#'   default `read`, they are paths on the workers' machines.
#' @return An object of class `"fastirls_source"`: a description of where the data
#'   are. Nothing is read until a model is fitted.
#' @seealso [spark_source()] for tables of Spark; [slim()] for what the fit can do.
#' @examples
#' by_cylinders <- split(mtcars, mtcars$cyl)
#' chunks <- chunk_source(function(i) if (i <= 3) by_cylinders[[i]])
#' fastglm(am ~ wt, binomial(), chunks)
#'
#' path <- tempfile(fileext = ".csv")
#' write.csv(warpbreaks, path, row.names = FALSE)
#' fastglm(breaks ~ wool + tension, poisson(), file_source(path))
#' unlink(path)
#' @export
file_source <- function(paths, ..., sep = NULL, dec = NULL, encoding = NULL, na = c("NA", ""),
                        text = character(), chunk_bytes = 2^24, types = character(),
                        date_format = character(), tz = "UTC", quote = NULL, thousands = NULL) {
  ok <- !missing(paths) && is.character(paths) && length(paths) > 0L && !anyNA(paths)
  check_argument(ok, "paths", "the names of one or more files")
  if (...length() > 0L) {
    abort_input(
      "file_source() takes its files as one vector, and then only named settings: see ?file_source."
    )
  }
  check_marks(sep, dec, quote, thousands)
  check_argument(
    is.null(encoding) || is_string(encoding), "encoding", "a string, such as \"latin1\""
  )
  is_strings <- function(x) is.character(x) && !anyNA(x)
  check_argument(is_strings(na), "na", "a character vector")
  check_argument(is_strings(text), "text", "a character vector of column names")
  check_argument(is_count(chunk_bytes), "chunk_bytes", "one whole number")
  check_argument(
    is_strings(date_format) && all(grepl("%[yYFDx]", date_format)), "date_format",
    "formats with a year, such as \"%d/%m/%Y\""
  )
  check_argument(
    is_string(tz) && (tz == "UTC" || tz %in% OlsonNames()), "tz", "a zone from OlsonNames()"
  )
  options <- list(
    sep = sep, dec = dec, encoding = encoding, na = na, text = text, chunk_bytes = chunk_bytes,
    types = check_types(types), date_format = date_format, tz = tz, quote = quote,
    thousands = thousands
  )
  paths <- absolute_paths(paths)
  list_files(paths)
  new_source("file", paths = paths, options = options)
}

check_marks <- function(sep, dec, quote, thousands) {
  is_mark <- function(x, pattern) is.null(x) || (is_string(x) && grepl(pattern, x, perl = TRUE))
  check_argument(is_mark(sep, "^[\\x01-\\x09\\x0b-\\x7f]$"), "sep", "one character")
  check_argument(is_mark(dec, "^[.,]$"), "dec", "\".\" or \",\"")
  check_argument(
    is_mark(quote, "^[\"'`~^|]?$") && !isTRUE(quote == sep), "quote",
    "one quotation mark, or \"\" for none"
  )
  check_argument(
    is_mark(thousands, "^[^-+0-9]{1,3}$") && !isTRUE(thousands == dec), "thousands",
    "one character other than `dec`, such as \",\""
  )
}

#' @rdname file_source
#' @export
dbi_source <- function(con, query, chunk_rows = 1e5) {
  if (!missing(con) && inherits(con, "tbl_sql")) {
    need_package("dbplyr", "A lazy table")
    check_argument(missing(query), "query", "left out when `con` is a table of dbplyr")
    query <- as.character(dbplyr::sql_render(con))
    return(dbi_source(dbplyr::remote_con(con), query, chunk_rows))
  }
  check_argument(
    !missing(con) && inherits(con, "DBIConnection"), "con",
    "a connection from DBI::dbConnect(), or a table of dbplyr"
  )
  check_argument(!missing(query) && is_string(query), "query", "one string of SQL")
  check_argument(is_count(chunk_rows), "chunk_rows", "one whole number")
  new_source("dbi", con = con, query = query, chunk_rows = chunk_rows)
}

#' @rdname file_source
#' @export
arrow_source <- function(x) {
  need_package("nanoarrow", "arrow_source()")
  check_argument(
    !missing(x) && (is.function(x) || is.object(x)), "x",
    "an Arrow stream or dataset, such as arrow::open_dataset(path), or a function that returns one"
  )
  new_source("arrow", x = x, state = new.env(parent = emptyenv()))
}

#' @rdname file_source
#' @export
chunk_source <- function(read) {
  check_argument(!missing(read) && is.function(read), "read", "a function of the chunk's number")
  new_source("chunk", read = read)
}

#' @rdname file_source
#' @export
cluster_source <- function(cl, shards, read = file_source) {
  check_argument(
    !missing(cl) && inherits(cl, "cluster") && length(cl) > 0L, "cl",
    "a cluster from parallel::makeCluster(), or a whole one from mirai::make_cluster()"
  )
  ok <- !missing(shards) && (is.atomic(shards) || is.list(shards)) && !is.data.frame(shards) &&
    length(shards) > 0L
  check_argument(ok, "shards", "a vector or list with at least one element")
  check_argument(is.function(read), "read", "a function of a shard")
  new_source("cluster", cl = cl, shards = shards, read = read)
}

new_source <- function(kind, ...) structure(list(kind = kind, ...), class = "fastirls_source")

# Spark's tables and Arrow's streams are sources. The streams share a state, by which a reader that
# is given twice is known.
as_data <- function(x) {
  if (inherits(x, "tbl_spark")) {
    return(spark_source(x))
  }
  if (!inherits(x, arrow_streams)) {
    return(without_arrow_table(x))
  }
  replace(arrow_source(x), "state", list(the$streams))
}

#' @export
format.fastirls_source <- function(x, ...) {
  switch(x$kind,
    file = paste("the source of", toString(dQuote(basename(x$paths), FALSE), width = 60)),
    dbi = paste("the source of the query", toString(x$query, width = 60)),
    arrow = "the source of an Arrow stream",
    cache = paste("a cache of", with_commas(x$rows), "rows from", x$label),
    spark = "the source of a Spark table",
    chunk = "the source of chunks from a function",
    cluster = paste(
      "the source of", length(x$shards), "shards on",
      if (inherits(x$cl, "miraiCluster")) "a mirai cluster" else paste(length(x$cl), "workers")
    )
  )
}

#' @export
print.fastirls_source <- function(x, ...) {
  cat("<fastirls: ", format(x), ">\n", sep = "")
  invisible(x)
}
