# From the `paths` of a file_source() to its files, their formats and their key=value folders.

# A pattern need not exist, so normalizePath() would leave it relative.
absolute_paths <- function(paths) {
  paths <- normalizePath(paths, "/", mustWork = FALSE)
  ifelse(grepl("^(/|[A-Za-z]:|\\\\)", paths), paths, file.path(getwd(), paths))
}

# What Spark, Hive and macOS leave beside the data, and the files of a cache.
not_data <- "(^|/)([._]|fastirls-(manifest|worker-|[0-9a-f]+-))"

list_files <- function(paths) {
  files <- lapply(paths, function(path) {
    found <- if (file.exists(path)) path else sort(Sys.glob(path), method = "radix")
    found <- unlist(lapply(found, function(each) {
      if (!dir.exists(each)) {
        return(each)
      }
      below <- list.files(each, recursive = TRUE)
      file.path(each, sort(below[!grepl(not_data, below)], method = "radix"))
    }))
    if (length(found) == 0L) {
      abort_input(
        "There is no file ", if (dir.exists(path)) "in the folder ", dQuote(path, FALSE),
        ". Check `paths`."
      )
    }
    found
  })
  unlist(files)
}

# What changes when a file does.
file_stamps <- function(paths) {
  info <- file.info(paths, extra_cols = FALSE)
  setNames(sprintf("%.0f %.6f %.6f", info$size, info$mtime, info$ctime), paths)
}

# The first bytes of each format, in hexadecimal.
file_signatures <- c(
  parquet = "50415231", gzip = "1f8b", xz = "fd377a585a00", zip = "504b0[35]0[46]",
  # R cannot tell when one of these was cut short.
  `compressed with bzip2` = "425a68..314159265359", `compressed with Zstandard` = "28b52ffd",
  `compressed with LZ4` = "04224d18", `a 7z archive` = "377abcaf271c",
  `a RAR archive` = "526172211a", `an Excel workbook` = "d0cf11e0",
  `an Arrow file` = "4152524f5731", `an SQLite database` = "53514c69746520666f726d"
)

abort_format <- function(what) {
  remedy <- switch(what,
    `an Arrow file` = "Open it with arrow::open_dataset(), and use arrow_source().",
    `an SQLite database` = "Connect to it, and use dbi_source().",
    `an Excel workbook` = "Save its sheet as CSV.",
    "Unpack it, or compress it with gzip instead."
  )
  abort_input("the file is ", what, ", which file_source() does not read. ", remedy)
}

# The parts of a file for open_bytes(), each with a `label`: itself, or a zip file's members.
file_parts <- function(path) {
  file <- list(path = path, label = paste("file", dQuote(path, FALSE)))
  start <- paste(readBin(path, "raw", 12L), collapse = "")
  found <- names(Filter(function(signature) grepl(paste0("^", signature), start), file_signatures))
  file$format <- c(if (grepl("[.]rds$", path, ignore.case = TRUE)) "rds", found, "text")[[1L]]
  if (grepl(" ", file$format)) abort_format(file$format)
  if (file$format != "zip") {
    return(list(file))
  }
  members <- with_input_errors(
    utils::unzip(path, list = TRUE), "the zip file is damaged", " Copy it again."
  )
  if ("[Content_Types].xml" %in% members$Name) abort_format("an Excel workbook")
  members <- members[!grepl(not_data, members$Name) & !endsWith(members$Name, "/"), ]
  Map(members$Name, members$Length, f = function(member, bytes) {
    file$label <- paste(dQuote(member, FALSE), "in zip", file$label)
    c(file, member = member, bytes = bytes)
  })
}

# For each key of the key=value folders that hold the files, its column with a row for each file. A
# `.` leaves out the keys that do not vary, unless they may vary between shards.
folder_columns <- function(paths, options, wanted) {
  folders <- dirname(paths)
  pairs <- strsplit(regmatches(folders, regexpr("(/[^/=]+=[^/]*)*$", folders)), "/")
  keys <- lapply(pairs, function(pair) sub("=.*", "", pair))
  columns <- lapply(setNames(nm = setdiff(unlist(keys), "")), function(key) {
    values <- sub("^[^=]*=", "", mapply(function(pair, own) pair[match(key, own)], pairs, keys))
    escaped <- grepl("^([^%]|%[0-9A-Fa-f]{2})*$", values) & grepl("%", values, fixed = TRUE)
    values[escaped] <- vapply(values[escaped], utils::URLdecode, "")
    replace(values, is.na(values) | values == "__HIVE_DEFAULT_PARTITION__", "")
  })
  varies <- isTRUE(wanted$in_shard) | lengths(lapply(columns, unique)) > 1L
  columns <- columns[names(columns) %in% wanted$variables | (wanted$all & varies)]
  if (length(columns) > 0L) parse_cells(columns, options, wanted)
}

read_files <- function(source, wanted, take, threads) {
  paths <- list_files(source$paths)
  stamps <- file_stamps(paths)
  # A source that an earlier release made lacks the later settings.
  options <- utils::modifyList(list(tz = "UTC"), source$options)
  keys <- folder_columns(paths, options, wanted)
  for (k in seq_along(paths)) {
    label <- paste("file", dQuote(paths[[k]], FALSE))
    for (file in in_piece(label, file_parts(paths[[k]]))) {
      in_piece(file$label, read_file(file, options, wanted, threads, names(keys), function(piece) {
        added <- if (is.data.frame(piece$data)) setdiff(names(keys), names(piece$data))
        for (key in added) piece$data[[key]] <- keys[[key]][rep(k, nrow(piece$data))]
        piece$guessed <- c(piece$guessed, setdiff(added, names(declared_types(options, wanted))))
        take(
          c(piece, list(label = file$label, files = list(paths = source$paths, stamps = stamps)))
        )
      }))
    }
    if (file_stamps(paths[[k]]) != stamps[[k]]) {
      in_piece(label, stop("it changed while it was being read. Fit again when it is complete."))
    }
  }
}

read_file <- function(file, options, wanted, threads, keys, take) {
  if (file$format == "rds") {
    take(list(data = readRDS(file$path)))
  } else if (file$format == "parquet") {
    take(read_parquet_columns(file$path, wanted))
  } else {
    read_delimited(file, options, wanted, threads, keys, take)
  }
}

read_parquet_columns <- function(path, wanted) {
  need_package("nanoparquet", "Reading Parquet", "0.5.0")
  schema <- nanoparquet::read_parquet_schema(path)
  # The schema lists a tree, with the root first; a nested field's parts have its number too.
  names <- schema$name[!is.na(schema$r_col) & !duplicated(schema$r_col)]
  chosen <- wanted_columns(names, wanted)
  # One column at least is needed to count the rows.
  if (length(chosen) == 0L) chosen <- 1L
  list(data = nanoparquet::read_parquet(path, col_select = chosen), available = names)
}
