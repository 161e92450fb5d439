# Random data frames, written by the real writers and read back through each source. The fit and the
# predictions must be those of the data frame. The tests judge a few; tools/differential.sh judges
# as many as it is asked to.

awkward_labels <- c(
  "plain", "with, comma", "semi;colon", "say \"hi\"", "12\"", "C:\\data\\", "two\nlines",
  "tab\there", "K\u00f6ln", "\u8868", "it's", "a|b", "007 x", "NaN"
)

# A column of each type. `code` and `amount` may be stored as 64-bit or unsigned integers.
draw_typed_rows <- function() {
  n <- sample(60:140, 1L)
  draw <- function(values) sample(rep_len(values, n))
  zone <- sample(c("UTC", "Asia/Tokyo", "America/Phoenix"), 1L)
  d <- data.frame(
    x = rnorm(n) * 10^sample(-6:8, 1L), k = sample(-500:500, n, TRUE), flag = draw(c(TRUE, FALSE)),
    label = draw(sample(awkward_labels, 4L)), group = factor(draw(1:3), 1:3, sample(letters, 3L)),
    grade = ordered(draw(1:3), 1:3, c("low", "mid", "high")),
    day = as.Date("1965-01-01") + sample(25000L, n),
    time = .POSIXct(1.6e9 + sample(3e7, n) + sample(c(0, 0.5), 1L), zone),
    code = draw(c(100000L, 200000L, 7L)), amount = round(runif(n, 0, 4.2e9))
  )
  d$y <- rpois(n, exp(1 + d$x / sd(d$x) / 4 + d$flag / 2))
  for (name in sample(names(d), sample(0:4, 1L))) {
    first <- sample(n - 7L, 1L)
    d[[name]][if (runif(1) < 0.3) 1:8 else c(first, first + sample(7L, 2L))] <- NA
  }
  d[sample(names(d))]
}

# What a format without factors, or without zones, keeps of a data frame.
without_factors <- function(d) {
  list2DF(lapply(d, function(x) if (is.factor(x)) as.character(x) else x))
}

in_utc <- function(d) replace(d, "time", list(.POSIXct(unclass(d$time), "UTC")))

in_parts <- function(d) split(d, sort(sample(sample(4L, 1L), nrow(d), TRUE)))

# The files of a folder, each written by write(part, path).
written_parts <- function(d, folder, write, ending) {
  parts <- in_parts(d)
  for (k in seq_along(parts)) write(parts[[k]], file.path(folder, paste0(k, ending)))
  folder
}

# `zone` says what the writer does with a time: it gives the "local" clock, or that of "UTC".
text_trip <- function(needs, zone, write, ending = ".csv", prepare = identity) {
  list(needs = needs, run = function(d, folder) {
    d <- prepare(d)
    tz <- if (zone == "local") attr(d$time, "tzone") else "UTC"
    # R writes no fractions of a second, unless it is told to.
    withr::with_options(list(digits.secs = 1), written_parts(d, folder, write, ending))
    source <- fastirls::file_source(folder, chunk_bytes = sample(c(400:1500, 2^24), 1L), tz = tz)
    list(source = source, rows = without_factors(if (zone == "local") d else in_utc(d)))
  })
}

in_utf8 <- function(write) {
  function(d, path) {
    do.call(write, list(d, path, row.names = runif(1) < 0.3, fileEncoding = "UTF-8"))
  }
}

in_whole_seconds <- function(d) replace(d, "time", list(.POSIXct(round(unclass(d$time)), "UTC")))

# write.table() does not escape a backslash, so one at the end of a cell is lost to any reader.
without_final_backslash <- function(d) replace(d, "label", list(sub("\\\\$", "", d$label)))

typed_table <- function(d) {
  table <- arrow::arrow_table(d)
  table$code <- table$code$cast(arrow::int64())
  type <- sample(c(arrow::int64, arrow::uint32, arrow::uint64), 1L)[[1L]]
  table$amount <- table$amount$cast(type())
  table
}

write_by_arrow <- function(d, path) {
  arrow::write_parquet(typed_table(d), path, chunk_size = sample(c(7, 33, 1e3), 1L))
}

arrow_trip <- function(open) {
  list(needs = "arrow", run = function(d, folder) {
    list(source = fastirls::arrow_source(open(d, folder)), rows = d)
  })
}

parquet_trip <- function(needs, write, keeps = identity) {
  list(needs = c(needs, "nanoparquet"), run = function(d, folder) {
    source <- fastirls::file_source(written_parts(d, folder, write, ".parquet"))
    list(source = source, rows = keeps(d))
  })
}

# An ENUM is not ordered, and DuckDB gives R a BIGINT as a double.
as_from_duckdb <- function(d) {
  replace(d, c("grade", "code"), list(factor(d$grade, ordered = FALSE), as.double(d$code)))
}

# `open(con, folder)` gives the source of the table `rows`.
duckdb_trip <- function(open, keeps = as_from_duckdb) {
  list(needs = "duckdb", run = function(d, folder) {
    con <- DBI::dbConnect(duckdb::duckdb(config = list(threads = "1")))
    DBI::dbWriteTable(con, "given", d)
    DBI::dbExecute(con, paste(
      "CREATE TABLE rows AS SELECT * REPLACE (code::BIGINT AS code, amount::UINTEGER AS amount)",
      "FROM given"
    ))
    close <- function() DBI::dbDisconnect(con)
    list(source = open(con, folder), rows = keeps(in_utc(d)), close = close)
  })
}

copied_by_duckdb <- function(name, ...) {
  function(con, folder) {
    DBI::dbExecute(con, paste("COPY rows TO", DBI::dbQuoteString(con, file.path(folder, name))))
    fastirls::file_source(folder, ...)
  }
}

# Each `needs` some packages. `run(d, folder)` gives a `source` and the `rows` that it should have.
round_trips <- list(
  write.csv = text_trip(NULL, "local", in_utf8(utils::write.csv)),
  write.csv2 = text_trip(NULL, "local", in_utf8(utils::write.csv2)),
  write.table = text_trip(
    NULL, "local", in_utf8(function(...) utils::write.table(..., sep = "\t")), ".tsv",
    without_final_backslash
  ),
  saveRDS = list(run = function(d, folder) {
    list(source = fastirls::file_source(written_parts(d, folder, saveRDS, ".rds")), rows = d)
  }),
  chunks = list(run = function(d, folder) {
    parts <- split(d, ceiling(seq_len(nrow(d)) / sample(c(7, 50), 1L)))
    list(source = fastirls::chunk_source(function(i) if (i <= length(parts)) parts[[i]]), rows = d)
  }),
  write_csv = text_trip(
    "readr", "UTC", function(d, path) readr::write_csv(d, path), ".csv.gz", in_whole_seconds
  ),
  fwrite = text_trip("data.table", "UTC", function(d, path) {
    marks <- list(c(",", "."), c("\t", "."), c(";", ","), c("|", "."))[[nrow(d) %% 4L + 1L]]
    data.table::fwrite(d, path, sep = marks[1L], dec = marks[2L], eol = sample(c("\n", "\r\n"), 1L))
  }),
  nanoparquet = parquet_trip(NULL, keeps = in_utc, function(d, path) {
    options <- nanoparquet::parquet_options(num_rows_per_row_group = sample(c(7L, 1000L), 1L))
    nanoparquet::write_parquet(d, path, options = options)
  }),
  SQLite = list(needs = "RSQLite", run = function(d, folder) {
    con <- DBI::dbConnect(RSQLite::SQLite(), ":memory:", extended_types = TRUE)
    DBI::dbWriteTable(con, "rows", d)
    list(
      source = fastirls::dbi_source(con, "SELECT * FROM rows", sample(c(7, 50), 1L)),
      rows = transform(without_factors(in_utc(d)), flag = as.integer(flag)),
      close = function() DBI::dbDisconnect(con)
    )
  }),
  `arrow file` = parquet_trip("arrow", write_by_arrow),
  `arrow dataset` = arrow_trip(function(d, folder) {
    write_by_arrow(d, file.path(folder, "1.parquet"))
    arrow::open_dataset(folder)
  }),
  `arrow query` = arrow_trip(function(d, folder) {
    arrow::write_dataset(typed_table(d), folder, "feather", max_rows_per_group = sample(5:40, 1L))
    dplyr::filter(arrow::open_dataset(folder, format = "feather"), is.na(.data$k) | .data$k < 1000)
  }),
  `arrow slices` = arrow_trip(function(d, folder) {
    table <- typed_table(d)
    ends <- c(0L, sort(sample(nrow(d) - 1L, 8L)), nrow(d))
    do.call(arrow::concat_tables, Map(table$Slice, utils::head(ends, -1L), diff(ends)))
  }),
  DuckDB = duckdb_trip(function(con, folder) {
    fastirls::dbi_source(con, "SELECT * FROM rows", sample(c(7, 50), 1L))
  }),
  `DuckDB stream` = duckdb_trip(function(con, folder) {
    fastirls::arrow_source(function() DBI::dbSendQueryArrow(con, "SELECT * FROM rows"))
  }),
  `DuckDB CSV` = duckdb_trip(copied_by_duckdb("1.csv", chunk_bytes = 700), without_factors),
  `DuckDB Parquet` = duckdb_trip(copied_by_duckdb("1.parquet"), without_factors)
)

round_trip_model <- y ~ x + k + flag + label + group + grade + day + time + factor(code) + amount +
  I(as.POSIXlt(time)$hour)

# The faults of one trip. Any warning is one; a third of the sources go through a cache.
judge_round_trip <- function(seed, trip) {
  set.seed(seed)
  folder <- tempfile()
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  tryCatch(condition = function(e) paste("condition:", conditionMessage(e)), {
    made <- suppressWarnings(suppressMessages(trip$run(draw_typed_rows(), folder)))
    if (!is.null(made$close)) on.exit(made$close(), add = TRUE, after = FALSE)
    source <- if (seed %% 3L == 0L) fastirls::cache_source(made$source) else made$source
    reference <- glm(round_trip_model, poisson, made$rows)
    fit <- fastirls::fastglm(round_trip_model, poisson, source)
    expected <- predict(reference, made$rows)
    predicts <- function(new) isTRUE(all.equal(unname(predict(fit, new)), unname(expected), 1e-7))
    checks <- c(
      rows = nobs(fit) == nobs(reference),
      names = identical(names(coef(fit)), names(coef(reference))),
      estimates = max(abs(coef(fit) - coef(reference)) / sqrt(diag(vcov(reference)))) < 1e-6,
      `predictions for the source` = predicts(source),
      `predictions for the frame` = predicts(made$rows)
    )
    names(checks)[!checks %in% TRUE]
  })
}

# How many frames the tests draw for each trip.
round_trip_count <- 3L

needs_optional <- function(trip) any(c("arrow", "duckdb") %in% trip$needs)

judge_round_trips <- function(seeds, trips = round_trips, apply = lapply) {
  unlist(lapply(names(trips), function(name) {
    # Each trip has frames of its own.
    own <- seeds + 30000L * match(name, names(round_trips))
    faults <- vapply(apply(own, function(seed) judge_round_trip(seed, trips[[name]])), toString, "")
    sprintf("%s, seed %d: %s", name, own, faults)[nzchar(faults)]
  }))
}
