#' Data that is not in memory
#'
#' Give one of these as the `data` of [fastglm()] or [fastglm_nb()]. The fit is the
#' one that all the rows would give in memory, and is [slim()].
#'
#' The data are read once, a piece at a time. The model's columns go to a binary
#' spool under [tempdir()], which needs about 8 bytes for each value and is removed
#' when the fit ends, however it ends. `vignette("large-data", package =
#' "fastirls")` shows each source, and gives the rules for files and formulas.
#'
#' @param paths A character vector of files: delimited text (which may be
#'   compressed with gzip), RDS or Parquet. Text needs the data.table package, and
#'   Parquet nanoparquet. An RDS or Parquet file is read whole, so each must fit in
#'   memory.
#' @param ... Not used; the arguments after it must be named.
#' @param sep,dec Single characters: the field separator and the decimal mark, or
#'   `NULL` to detect them.
#' @param encoding A string that [iconv()] knows, or `NULL` to go by the byte-order
#'   mark, and otherwise to try UTF-8 and then, with a message, Windows-1252.
#' @param na A character vector of the cells that stand for a missing value.
#' @param text A character vector of the columns of text files that hold categories even though
#'   they look like numbers.
#' @param chunk_bytes A whole number: how much of a text file is read at a time.
#' @param con A DBI connection.
#' @param query A string: an SQL query. It is sent once, as it is.
#' @param chunk_rows A whole number: how many rows are fetched at a time.
#' @param read A function. For `chunk_source()`, `read(i)` returns the i-th data
#'   frame, or `NULL` after the last. For `cluster_source()`, `read(shard)` runs on
#'   a worker and returns a data frame or a source.
#' @param cl A cluster of the parallel package, whose workers can load fastirls.
#' @param shards A vector or list, whose elements are dealt out to the workers in
#'   turn. By default they are paths, as the workers see them.
#' @return An object of class `"fastirls_source"`: a description of where the data
#'   are. Nothing is read until a model is fitted.
#' @seealso [fastglm()] and [fastglm_nb()]; [slim()] for what the fit can do.
#' @examples
#' by_cylinders <- split(mtcars, mtcars$cyl)
#' pieces <- chunk_source(function(i) if (i <= 3) by_cylinders[[i]])
#' fastglm(am ~ wt, binomial(), pieces)
#'
#' @examplesIf requireNamespace("data.table", quietly = TRUE)
#' path <- tempfile(fileext = ".csv")
#' write.csv(warpbreaks, path, row.names = FALSE)
#' fastglm(breaks ~ wool + tension, poisson(), file_source(path))
#' unlink(path)
#' @export
file_source <- function(paths, ..., sep = NULL, dec = NULL, encoding = NULL, na = c("NA", ""),
                        text = character(), chunk_bytes = 2^24) {
  ok <- !missing(paths) && is.character(paths) && length(paths) > 0L && !anyNA(paths)
  check_argument(ok, "paths", "the names of one or more files")
  if (...length() > 0L) {
    abort_input(
      "file_source() takes its files as one vector, and then only named settings: see ?file_source."
    )
  }
  check_argument(
    is.null(sep) || (is_string(sep) && nchar(sep, "bytes") == 1L), "sep", "one character"
  )
  check_argument(is.null(dec) || (is_string(dec) && dec %in% c(".", ",")), "dec", "\".\" or \",\"")
  check_argument(
    is.null(encoding) || is_string(encoding), "encoding", "a string, such as \"latin1\""
  )
  check_argument(is.character(na) && !anyNA(na), "na", "a character vector")
  check_argument(is.character(text) && !anyNA(text), "text", "a character vector of column names")
  check_argument(is_count(chunk_bytes), "chunk_bytes", "one whole number")
  absent <- paths[!file.exists(paths) | dir.exists(paths)]
  if (length(absent) > 0L) {
    abort_input("There is no file ", dQuote(absent[[1L]], FALSE), ". Check `paths`.")
  }
  options <- list(
    sep = sep, dec = dec, encoding = encoding, na = na, text = text, chunk_bytes = chunk_bytes
  )
  new_source("file", paths = normalizePath(paths), options = options)
}

#' @rdname file_source
#' @export
dbi_source <- function(con, query, chunk_rows = 1e5) {
  check_argument(
    !missing(con) && inherits(con, "DBIConnection"), "con", "a connection from DBI::dbConnect()"
  )
  check_argument(!missing(query) && is_string(query), "query", "one string of SQL")
  check_argument(is_count(chunk_rows), "chunk_rows", "one whole number")
  new_source("dbi", con = con, query = query, chunk_rows = chunk_rows)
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
    "a cluster from parallel::makeCluster()"
  )
  ok <- !missing(shards) && (is.atomic(shards) || is.list(shards)) && !is.data.frame(shards) &&
    length(shards) > 0L
  check_argument(ok, "shards", "a vector or list with at least one element")
  check_argument(is.function(read), "read", "a function of a shard")
  new_source("cluster", cl = cl, shards = shards, read = read)
}

new_source <- function(kind, ...) structure(list(kind = kind, ...), class = "fastirls_source")

#' @export
format.fastirls_source <- function(x, ...) {
  switch(x$kind,
    file = paste("the source of", toString(dQuote(basename(x$paths), FALSE), width = 60)),
    dbi = paste("the source of the query", toString(x$query, width = 60)),
    chunk = "the source of chunks from a function",
    cluster = paste("the source of", length(x$shards), "shards on", length(x$cl), "workers")
  )
}

#' @export
print.fastirls_source <- function(x, ...) {
  cat("<fastirls: ", format(x), ">\n", sep = "")
  invisible(x)
}

# Gives an error in `code` the name of the piece that it came from.
in_piece <- function(label, code, by_line = FALSE) {
  withCallingHandlers(code, error = function(e) {
    if (!inherits(e, "fastirls_placed")) stop(placed_error(e, label, by_line))
  })
}

placed_error <- function(error, label, by_line) {
  message <- paste0("In ", label, ": ", conditionMessage(error))
  if (by_line) message <- sub(" in row ([0-9]+)", " in line \\1", message)
  class <- if (is_own_error(error)) setdiff(class(error), c("error", "condition"))
  new_condition(c("fastirls_placed", class %||% "fastirls_input", "error"), message)
}

# Calls take(data, label, parsed) for each piece of a source. `wanted` has the model's `variables`,
# and says whether it uses `all` columns. `parsed` is NULL, except for a text file.
for_each_piece <- function(source, wanted, take) {
  switch(source$kind,
    file = for (path in source$paths) read_file(path, source$options, wanted, take),
    dbi = read_query(source, wanted, take),
    chunk = read_chunks(source$read, take),
    shards = read_shards(source, wanted, take),
    abort_input("A shard cannot itself be a cluster_source(). Make `read` return another source.")
  )
}

wanted_columns <- function(names, wanted) {
  chosen <- which(if (wanted$all) nzchar(names) else names %in% wanted$variables)
  repeated <- names[chosen][duplicated(names[chosen])]
  if (length(repeated) > 0L) {
    abort_input("there are two columns named ", ticked(repeated[[1L]]), ". Rename one.")
  }
  chosen
}

read_chunks <- function(read, take) {
  number <- 0
  repeat {
    number <- number + 1
    label <- paste("chunk", with_commas(number))
    data <- in_piece(label, read(number))
    if (is.null(data)) break
    take(data, label, NULL)
  }
}

shard_label <- function(shard, number) {
  paste0(
    "shard ", number,
    if (is.atomic(shard) && length(shard) == 1L) paste0(" (", toString(shard, width = 200), ")")
  )
}

read_shards <- function(source, wanted, take) {
  for (k in seq_along(source$shards)) {
    label <- shard_label(source$shards[[k]], source$numbers[[k]])
    data <- in_piece(label, source$read(source$shards[[k]]))
    if (!inherits(data, "fastirls_source")) {
      take(data, label, NULL)
      next
    }
    take_part <- function(data, part, parsed) {
      take(data, paste(part, "of shard", source$numbers[[k]]), parsed)
    }
    tryCatch(for_each_piece(data, wanted, take_part), fastirls_placed = function(e) {
      if (!grepl("of shard [0-9]+:", e$message)) {
        e$message <- sub("^In ", paste0("In ", label, ", "), e$message)
      }
      stop(e)
    })
  }
}

read_query <- function(source, wanted, take) {
  need_package("DBI", "dbi_source()")
  result <- in_piece("the query", DBI::dbSendQuery(source$con, source$query))
  on.exit(try(suppressWarnings(DBI::dbClearResult(result)), silent = TRUE))
  # SQLite's driver turns text in a numeric column into zeros, with only a warning.
  refuse_coercion <- function(w) {
    column <- sub("^Column `(.*)`: mixed type.*", "\\1", conditionMessage(w))
    if (column != conditionMessage(w) && (wanted$all || column %in% wanted$variables)) {
      abort_input(
        ticked(column), " has values of more than one type. CAST it to one type in the query."
      )
    }
  }
  number <- 0
  repeat {
    number <- number + 1
    label <- paste("chunk", with_commas(number), "of the query")
    data <- in_piece(
      label,
      withCallingHandlers(DBI::dbFetch(result, n = source$chunk_rows), warning = refuse_coercion)
    )
    take(data, label, NULL)
    if (in_piece(label, DBI::dbHasCompleted(result))) break
    if (nrow(data) == 0L) {
      in_piece(
        label, stop("the database sent no rows, but has not finished. Check the connection.")
      )
    }
  }
}

read_file <- function(path, options, wanted, take) {
  label <- paste("file", dQuote(path, FALSE))
  in_piece(label, {
    if (grepl("[.]rds$", path, ignore.case = TRUE)) {
      take(readRDS(path), label, NULL)
    } else if (identical(readBin(path, "raw", 4L), charToRaw("PAR1"))) {
      need_package("nanoparquet", "Reading Parquet")
      schema <- nanoparquet::read_parquet_schema(path)
      names <- schema$name[!is.na(schema$type)]
      take(
        nanoparquet::read_parquet(path, col_select = names[wanted_columns(names, wanted)]), label,
        NULL
      )
    } else {
      read_delimited(path, options, wanted, function(data) {
        take(data, label, list(text = options$text))
      })
    }
  })
}
