# Streams of Arrow batches, through nanoarrow.

# Some engines send a thousand rows at a time, which is too few for a sweep.
arrow_chunk_rows <- 1e5

read_arrow <- function(source, request, take) {
  label <- "the Arrow stream"
  stream <- in_chunk(label, open_arrow(source, request))
  on.exit(if (nanoarrow::nanoarrow_pointer_is_valid(stream)) stream$release())
  schema <- in_chunk(label, stream$get_schema())
  if (schema$format != "+s") {
    abort_input("The Arrow stream has single values, not rows. Give one of record batches.")
  }
  names <- names(schema$children)
  chosen <- setNames(nm = names[requested_columns(names, request)])
  passed <- 0
  ended <- FALSE
  while (!ended) {
    rows <- 0
    batches <- list()
    while (!ended && rows < arrow_chunk_rows) {
      batch <- in_chunk(label, stream$get_next(schema))
      ended <- is.null(batch)
      if (ended || batch$length == 0) next
      rows <- rows + batch$length
      batches[[length(batches) + 1L]] <- in_chunk(label, batch_columns(batch, schema, chosen))
      # R does not count this memory, so it would be slow to collect it.
      nanoarrow::nanoarrow_pointer_release(batch)
    }
    if (rows == 0) break
    columns <- lapply(chosen, function(name) joined_values(lapply(batches, `[[`, name)))
    data <- as_rows(columns, row_numbers(passed + seq_len(rows)))
    take(list(data = data, label = label, available = names))
    passed <- passed + rows
  }
}

open_arrow <- function(source, request) {
  need_package("nanoarrow", "arrow_source()")
  x <- if (is.function(source$x)) source$x() else source$x
  results <- c("DBIResult", "DBIResultArrow")
  is_read_once <- inherits(x, c("RecordBatchReader", results))
  is_spent <- if (inherits(x, "nanoarrow_array_stream")) {
    !nanoarrow::nanoarrow_pointer_is_valid(x)
  } else {
    is_read_once && identical(source$state$last, x)
  }
  if (is_spent) {
    abort_input(
      "it has been read already, and a stream can be read only once. For several fits, use ",
      "cache_source(), or give arrow_source() a function that opens the stream."
    )
  }
  source$state$last <- if (is_read_once) x
  if (inherits(x, c("Dataset", "arrow_dplyr_query"))) x <- scan_dataset(x, request)
  # DBI has this from version 1.2.
  fetch <- if (inherits(x, results)) function(x) getExportedValue("DBI", "dbFetchArrow")(x)
  with_input_errors(
    nanoarrow::as_nanoarrow_array_stream(if (is.null(fetch)) x else fetch(x)),
    paste("a", class(x)[[1L]], "could not be opened as a stream"),
    " Give an Arrow table, dataset, query or stream, or a result of DBI::dbSendQueryArrow()."
  )
}

# With threads, the arrow package reads ahead until the whole dataset is in memory, and its batches
# come in any order. A query that only chooses rows and computes columns can be scanned too.
scan_dataset <- function(x, request) {
  check_not_versioned(c(character(), dataset_files(x)))
  if (!is_scannable(x)) {
    if (isTRUE(request$in_order)) tell_query_order(length(x$arrange_vars) > 0L)
    return(x)
  }
  columns <- names(x)
  # Keep all the names, so that an error can list them.
  if (all(request$variables %in% columns)) columns <- columns[requested_columns(columns, request)]
  arrow <- function(name) getExportedValue("arrow", name)$create
  dataset <- queried_data(x)
  # By default, arrow also keeps all that it has read of a Parquet file.
  is_parquet <- inherits(dataset, "FileSystemDataset") && dataset$format$type == "parquet"
  arrow("Scanner")(
    x, if (length(columns) > 0L) columns, use_threads = FALSE,
    fragment_scan_options = if (is_parquet) arrow("ParquetFragmentScanOptions")(pre_buffer = FALSE)
  )$ToRecordBatchReader()
}

tell_query_order <- function(is_arranged) {
  if (is_arranged) {
    message("The predictions follow the query's arrange(), in which ties have no fixed order.")
  } else {
    warning(
      "This query's rows have no fixed order, so the predictions may not match those of its ",
      "collect(). End it with arrange() on a key, or give compute(query).",
      call. = FALSE
    )
  }
}

queried_data <- function(x) {
  while (inherits(x, "arrow_dplyr_query")) x <- .subset2(x, ".data")
  x
}

is_scannable <- function(x) {
  if (!inherits(x, "arrow_dplyr_query")) {
    return(TRUE)
  }
  parts <- Filter(length, unclass(x))
  row_wise <- c(".data", "selected_columns", "filtered_rows", "group_by_vars", "drop_empty_groups")
  inherits(parts$.data, c("Dataset", "ArrowTabular")) && all(names(parts) %in% row_wise)
}

# The files of a dataset on this machine, or of the one that a query reads.
dataset_files <- function(x) {
  x <- queried_data(x)
  if (inherits(x, "FileSystemDataset") && inherits(x$filesystem, "LocalFileSystem")) x$files
}

batch_columns <- function(batch, schema, chosen) {
  arrays <- batch$children
  lapply(chosen, function(name) {
    x <- arrow_values(arrays[[name]], schema$children[[name]])
    # Its values may still be in the batch, and a slice of a batch has all its parent's.
    if (is.double(x) && is.null(dim(x)) && length(x) == batch$length) {
      return(own_copy(x, 1L))
    }
    used_rows(x, batch$offset + seq_len(batch$length))
  })
}

# A dictionary is a factor, as it is to the arrow package, and 64-bit integers keep their digits.
arrow_values <- function(array, field) {
  convert_as <- function(schema, to) {
    nanoarrow::convert_array(nanoarrow::nanoarrow_array_set_schema(array, schema), to)
  }
  if (!is.null(field$dictionary)) {
    # nanoarrow refuses an ordered dictionary, which is the lowest flag.
    ordered <- bitwAnd(field$flags, 1L)
    unordered <- nanoarrow::nanoarrow_schema_modify(field, list(flags = field$flags - ordered))
    # A null among the dictionary's values is a missing value, and a value may be there twice.
    values <- nanoarrow::convert_array(array$dictionary)
    levels <- unique(values[!is.na(values)])
    is_plain <- is.character(values) && length(levels) == length(values) && length(levels) > 0L
    x <- convert_as(unordered, if (is_plain) factor(levels = levels))
    codes <- if (is_plain) as.integer(x) else match(x, levels)
    class <- c(if (ordered == 1L) "ordered", "factor")
    return(structure(codes, levels = as_text(levels), class = class))
  }
  if (startsWith(field$format, "ts")) {
    # A double does not keep nanoseconds, and nanoarrow says so for each batch.
    x <- suppressWarnings(nanoarrow::convert_array(array))
    return(`attr<-`(x, "tzone", r_zone(attr(x, "tzone") %||% "UTC")))
  }
  if (field$format != "l") {
    return(nanoarrow::convert_array(array))
  }
  # Asked for integer64, nanoarrow 0.9.0 misplaces a slice's offset. So the bits are taken as those
  # of doubles. A missing integer64 has only its highest bit set.
  missing <- if (array$null_count != 0) is.na(suppressWarnings(convert_as(field, double())))
  bits <- convert_as(nanoarrow::na_double(), double())
  bits[missing] <- readBin(as.raw(c(128, integer(7))), "double", endian = "big")
  structure(bits, class = "integer64")
}
