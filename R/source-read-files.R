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
    if (!identical(found, path)) check_not_versioned(found)
    found
  })
  unlist(files)
}

# What marks the folder of a table whose log says which of its files are current.
table_logs <- c(
  `Delta Lake` = "_delta_log", Hudi = ".hoodie", Iceberg = "metadata/[v0-9][0-9]*.metadata.json"
)

check_not_versioned <- function(files) {
  folders <- unique(dirname(files))
  while (!all(dirname(folders) %in% folders)) folders <- union(folders, dirname(folders))
  for (kind in names(table_logs)) {
    logs <- Sys.glob(file.path(gsub("([][*?])", "[\\1]", folders), table_logs[[kind]]))
    if (length(logs) > 0L) {
      abort_input(
        "These files are in a table of ", kind, " (see ", dQuote(logs[[1L]], FALSE), "), whose ",
        "folder also holds rows that were removed. Read it with an engine that knows its log, ",
        "such as DuckDB, and use dbi_source(); or give file_source() its current files by name."
      )
    }
  }
}

# What changes when a file does.
file_stamps <- function(paths) {
  info <- file.info(paths, extra_cols = FALSE)
  setNames(sprintf("%.0f %.6f %.6f", info$size, info$mtime, info$ctime), paths)
}

# The first bytes of each format, in hexadecimal, of which two are fixed. Each includes a byte that
# text would not have.
file_signatures <- c(
  parquet = "50415231[01][^9ad]", gzip = "1f8b", xz = "fd377a585a00", zip = "504b0[35]0[46]",
  # R cannot tell when one of these was cut short.
  `compressed with bzip2` = "425a68..314159265359", `compressed with Zstandard` = "28b52ffd",
  `compressed with LZ4` = "04224d18", `a 7z archive` = "377abcaf271c",
  `a RAR archive` = "526172211a", `an Excel workbook` = "d0cf11e0",
  `an Arrow file` = "4152524f5731(00|$)", `an SQLite database` = "53514c697465.{18}00"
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

# The parts of a file for open_bytes(), each with a `label`: itself, or a zip file's members. Its
# first bytes give its `format`, unless it has one.
file_parts <- function(file) {
  path <- file$path
  start <- readBin(path, "raw", 16L)
  in_hex <- function(bytes) paste(as.character(bytes), collapse = "")
  for (kind in names(file_signatures)[startsWith(file_signatures, in_hex(start[1:2]))]) {
    is_kind <- grepl(paste0("^", file_signatures[[kind]]), in_hex(start))
    if (is_kind) file$format <- file$format %||% kind
  }
  file$format <- file$format %||% "text"
  if (grepl(" ", file$format, fixed = TRUE)) abort_format(file$format)
  if (file$format != "zip") {
    return(list(file))
  }
  members <- with_input_errors(
    utils::unzip(path, list = TRUE), "the zip file is damaged", " Copy it again."
  )
  if ("[Content_Types].xml" %in% members$Name) abort_format("an Excel workbook")
  members$crc <- zip_crcs(path, nrow(members))
  members <- members[!grepl(not_data, members$Name) & !endsWith(members$Name, "/"), ]
  Map(members$Name, members$Length, members$crc, f = function(member, bytes, crc) {
    file$label <- paste(dQuote(member, FALSE), "in zip", file$label)
    c(file, member = member, bytes = bytes, crc = crc)
  })
}

# For each key of the key=value folders that hold the files, its column with a row for each file. A
# `.` leaves out the keys that do not vary, unless they may vary between shards.
folder_columns <- function(paths, options, request) {
  folders <- dirname(paths)
  pairs <- strsplit(regmatches(folders, regexpr("(/[^/=]+=[^/]*)*$", folders)), "/")
  keys <- lapply(pairs, function(pair) sub("=.*", "", pair))
  columns <- lapply(setNames(nm = setdiff(unlist(keys), "")), function(key) {
    values <- sub("^[^=]*=", "", mapply(function(pair, own) pair[match(key, own)], pairs, keys))
    escaped <- grepl("^([^%]|%[0-9A-Fa-f]{2})*$", values) & grepl("%", values, fixed = TRUE)
    values[escaped] <- vapply(values[escaped], utils::URLdecode, "")
    replace(values, is.na(values) | values == "__HIVE_DEFAULT_PARTITION__", "")
  })
  varies <- isTRUE(request$in_shard) | lengths(lapply(columns, unique)) > 1L
  columns <- columns[names(columns) %in% request$variables | (request$all & varies)]
  if (length(columns) > 0L) {
    in_chunk("the names of the folders", parse_cells(columns, options, request))
  }
}

read_files <- function(source, request, take, threads) {
  paths <- list_files(source$paths)
  stamps <- file_stamps(paths)
  files <- list(paths = source$paths, stamps = stamps, settings = origin_of(source, NULL))
  # A cache must know of the files even if they are empty.
  take(list(data = data.frame(), label = format(source), files = files))
  # A source that an earlier release made lacks the later settings.
  options <- utils::modifyList(list(tz = "UTC"), source$options)
  keys <- folder_columns(paths, options, request)
  guessed_keys <- setdiff(names(keys), names(declared_types(options, request)))
  read_text <- new_text_reader(options, request, threads, names(keys))
  labels <- paste("file", dQuote(paths, FALSE))
  sizes <- file.size(paths)
  is_rds <- grepl("[.]rds$", paths, ignore.case = TRUE)
  take_part <- function(chunk) {
    for (key in names(keys)[is.data.frame(chunk$data) & !names(keys) %in% names(chunk$data)]) {
      chunk$data[[key]] <- keys[[key]][rep(k, nrow(chunk$data))]
      if (key %in% guessed_keys) chunk$guessed <- c(chunk$guessed, key)
    }
    take(c(chunk, list(label = file$label, files = files)))
  }
  for (k in seq_along(paths)) {
    whole <- list(
      path = paths[[k]], label = labels[[k]], size = sizes[[k]], format = if (is_rds[[k]]) "rds"
    )
    for (file in in_chunk(whole$label, file_parts(whole))) {
      in_chunk(file$label, if (file$format %in% c("rds", "parquet")) {
        take_part(read_typed_file(file, options, request, names(keys)))
      } else {
        read_text(file, take_part)
      })
    }
    if (file_stamps(whole$path) != stamps[[k]]) {
      fault <- "it changed while it was being read. Fit again when it is complete."
      in_chunk(whole$label, stop(fault))
    }
  }
}

read_typed_file <- function(file, options, request, keys) {
  is_rds <- file$format == "rds"
  chunk <- if (is_rds) list(data = readRDS(file$path)) else read_parquet(file, request)
  if (is.data.frame(chunk$data)) {
    check_declared(options, c(chunk$available %||% names(chunk$data), keys))
    chunk$data <- with_declared_types(chunk$data, options, request)
  }
  chunk
}

# The settings that name a column hold for a file that has types of its own too: a column that is of
# another type is read as the text that it prints as.
with_declared_types <- function(data, options, request) {
  types <- declared_types(options, NULL)
  for (name in intersect(names(data), c(names(types), names(options$date_format)))) {
    x <- without_integer64(data[[name]])
    has <- c(
      logical = is.logical(x), integer = is.integer(x), number = is.numeric(x),
      date = inherits(x, "Date"), time = inherits(x, "POSIXct"),
      text = is.factor(x) || is.character(x)
    )
    is_typed <- if (name %in% names(types)) has[[types[[name]]]] else has[["date"]] || has[["time"]]
    if (is_typed || nrow(data) == 0L || !(request$all || name %in% request$variables)) next
    if (has[["number"]]) check_identifiers(data, name)
    cells <- as_text(if (inherits(data[[name]], "integer64")) as.character(data[[name]]) else x)
    cells <- setNames(list(replace(cells, is.na(cells), "")), name)
    data[[name]] <- parse_cells(cells, options, request)[[1L]]
  }
  data
}
