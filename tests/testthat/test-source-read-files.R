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
