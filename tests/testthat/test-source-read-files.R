d <- mixed_data()[c("count", "x", "h", "k")]
reference <- glm(count ~ ., poisson, d)

write_parts <- function(parts, paths) {
  for (k in seq_along(parts)) {
    dir.create(dirname(paths[[k]]), showWarnings = FALSE, recursive = TRUE)
    utils::write.csv(parts[[k]], paths[[k]], row.names = FALSE)
  }
}

test_that("a folder, a pattern and a zip file stand for their files", {
  folder <- withr::local_tempdir()
  paths <- file.path(folder, c("a.csv", "b.csv", "more/part-0"))
  write_parts(split(d, 1:3), paths)
  for (name in c("_SUCCESS", ".a.csv.crc")) writeLines("x", file.path(folder, name))
  zipped <- withr::local_tempfile(fileext = ".zip")
  withr::with_dir(folder, utils::zip(zipped, ".", flags = "-qr"))
  sources <- list(folder, c(file.path(folder, "*.csv"), paths[[3L]]), zipped)
  for (given in sources) {
    expect_same_summary(fastglm(count ~ ., poisson, file_source(given)), reference)
  }
  relative <- withr::with_dir(folder, file_source("*.csv"))
  expect_identical(nobs(fastglm(count ~ ., poisson, relative)), 200L)
  expect_input_error(file_source(file.path(folder, "*.tsv")), "There is no file")
  expect_input_error(file_source(withr::local_tempdir()), "no file in the folder")
  writeBin(utils::head(readBin(zipped, "raw", 1e5), -200L), zipped)
  expect_input_error(fastglm(count ~ ., poisson, file_source(zipped)), "zip file is damaged")
})

test_that("key=value folders are columns", {
  folder <- file.path(withr::local_tempdir(), "run=7")
  d$h <- c(left = "l/r", right = "r")[d$h]
  d$k[d$k == 1] <- NA
  keys <- paste0(
    "h=", vapply(d$h, utils::URLencode, "", TRUE), "/k=",
    ifelse(is.na(d$k), "__HIVE_DEFAULT_PARTITION__", paste0("0", d$k))
  )
  parts <- split(d[1:2], keys)
  write_parts(parts, file.path(folder, names(parts), "part.csv"))
  expect_same_summary(fastglm(count ~ ., poisson, file_source(folder)), glm(count ~ ., poisson, d))
  fit <- fastglm(count ~ k + offset(log(run)), poisson, file_source(folder, text = "k"))
  expect_identical(fit$xlevels$k, paste0("0", sort(unique(d$k))))
})

test_that("a gzip file is whole or refused, wherever it is cut", {
  path <- withr::local_tempfile(fileext = ".gz")
  lines <- c("count,x", paste(d$count, d$x, sep = ","))
  for (part in list(paste0(lines[1:290], "\n"), paste(lines[-(1:290)], collapse = "\n"))) {
    connection <- gzfile(path, "ab")
    writeBin(charToRaw(paste(part, collapse = "")), connection)
    close(connection)
  }
  expect_identical(nobs(fastglm(count ~ x, poisson, file_source(path))), 300L)
  bytes <- readBin(path, "raw", 1e5)
  for (lost in c(1:12, 60, 500, 1500)) {
    writeBin(utils::head(bytes, -lost), path)
    expect_input_error(fastglm(count ~ x, poisson, file_source(path)), "cut short|damaged")
  }
})

test_that("a file of another format is called what it is", {
  path <- withr::local_tempfile()
  starts <- list(
    Zstandard = as.raw(c(0x28, 0xb5, 0x2f, 0xfd)), bzip2 = memCompress(charToRaw("y"), "bzip2"),
    `Arrow file.*arrow_source` = charToRaw("ARROW1"), `null bytes` = as.raw(c(7, 7, 0, 0, 10))
  )
  for (name in names(starts)) {
    writeBin(starts[[name]], path)
    expect_input_error(fastglm(y ~ 1, poisson, file_source(path)), name)
  }
})

test_that("text is not taken for another format by its first letters", {
  for (name in c("PAR1", "ARROW1", "PK", "BZh9")) {
    path <- local_csv(setNames(d[c("x", "count")], c(name, "count")), quote = FALSE)
    expect_identical(nobs(fastglm(count ~ ., poisson, file_source(path))), 300L)
  }
})

test_that("zeros may follow a whole gzip file, of one member or several, but not a part of one", {
  path <- withr::local_tempfile(fileext = ".gz")
  lines <- c("count,x", paste(d$count, d$x, sep = ","))
  for (rows in list(1:200, 201:301)) {
    connection <- gzfile(path, "ab")
    writeLines(lines[rows], connection)
    close(connection)
    bytes <- file_bytes(path)
    padded <- withr::local_tempfile(fileext = ".gz")
    for (zeros in c(1, 3, 512, 10240)) {
      writeBin(c(bytes, raw(zeros)), padded)
      expect_identical(nobs(fastglm(count ~ x, poisson, file_source(padded))), max(rows) - 1L)
      writeBin(c(utils::head(bytes, -40L), raw(zeros)), padded)
      expect_error(fastglm(count ~ x, poisson, file_source(padded)), class = "fastirls_input")
    }
  }
})

test_that("a zip member with a changed digit fails its CRC", {
  expect_identical(crc32_of(charToRaw("123456789"), 0), 3421780262)
  expect_identical(crc32_of(charToRaw("6789"), crc32_of(charToRaw("12345"), 0)), 3421780262)
  paths <- c(local_csv(d[1:150, ]), local_csv(transform(d[151:300, ], x = replace(x, 9, 0.12345))))
  # The last makes a Zip64 file.
  for (flags in c("-0jq", "-0jq -fz")) {
    zipped <- withr::local_tempfile(fileext = ".zip")
    utils::zip(zipped, paths, flags = flags)
    expect_identical(nobs(fastglm(count ~ x, poisson, file_source(zipped))), 300L)
    bytes <- file_bytes(zipped)
    writeBin(replace(bytes, grepRaw("0.12345,", bytes, fixed = TRUE), charToRaw("9")), zipped)
    expect_input_error(
      fastglm(count ~ x, poisson, file_source(zipped)), paste0(basename(paths[[2L]]), ".*CRC")
    )
  }
})

test_that("the folder of a table with a log is refused, but not its files by name", {
  logs <- c("_delta_log/0.json", ".hoodie/hoodie.properties", "metadata/v1.metadata.json")
  for (log in logs) {
    folder <- file.path(withr::local_tempdir(), "claims [1]")
    paths <- file.path(folder, c("data/year=1/a.csv", "data/year=2/b.csv"))
    write_parts(c(split(d, 1:2), list(d[0, ])), c(paths, file.path(folder, log)))
    for (given in c(dirname(folder), folder, dirname(paths[[1L]]))) {
      expect_input_error(file_source(given), "table of .*rows that were removed.*dbi_source")
    }
    expect_identical(nobs(fastglm(count ~ x, poisson, file_source(paths))), 300L)
  }
})

test_that("`text`, `types` and `date_format` hold for files that have types of their own", {
  need("nanoparquet")
  days <- as.Date("2020-01-01") + d$k^2
  stored <- transform(d, zone = c(1e5, 2, 9), day = format(days, "%d/%m/%Y"), x = as.character(x))
  meant <- transform(d, zone = c("100000", "2", "9"), day = days)
  paths <- file.path(withr::local_tempdir(), c("a.rds", "b.parquet"))
  saveRDS(stored, paths[[1L]])
  nanoparquet::write_parquet(stored, paths[[2L]])
  formula <- count ~ zone + day + x
  for (path in paths) {
    source <- file_source(
      path, text = "zone", types = c(x = "number"), date_format = c(day = "%d/%m/%Y")
    )
    expect_same_summary(fastglm(formula, poisson, source), glm(formula, poisson, meant))
    expect_input_error(
      fastglm(count ~ h, poisson, file_source(path, types = c(h = "number"))), "`h` .* \"number\""
    )
    expect_warning(fastglm(count ~ h, poisson, file_source(path, text = "H")), "`H`, which is no")
  }
})
