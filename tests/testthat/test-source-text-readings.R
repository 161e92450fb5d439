column_file <- function(cells, sep = ",", env = parent.frame()) {
  rows <- paste0(seq_along(cells) %% 5, sep, "\"", cells, "\"")
  local_text_file(c(paste0("y", sep, "v"), rows), env = env)
}

# The same model on the file and on the values that it should give.
expect_read_as <- function(cells, values, said, ..., sep = ",") {
  path <- column_file(rep(cells, each = 4L), sep)
  d <- data.frame(y = seq_len(4L * length(cells)) %% 5, v = rep(values, each = 4L))
  reference <- glm(y ~ v, data = d)
  sources <- list(file_source(path, ...), file_source(path, chunk_bytes = 30, ...))
  for (source in c(sources, list(cache_source(cache_source(sources[[2L]]))))) {
    run <- with_conditions(fastglm(y ~ v, data = source))
    expect_length(run$messages, 1L)
    expect_match(run$messages, paste0("`v` as .*", said))
    expect_equal(coef(run$value), coef(reference), tolerance = 1e-7, label = cells[[1L]])
    expect_identical(nobs(run$value), nobs(reference))
  }
  expect_close(predict(run$value, d), predict(reference, d))
  expect_close(suppressMessages(predict(fastglm(y ~ v, data = d), source)), predict(reference, d))
}

test_that("amounts that have one reading are read, whichever cell settles it", {
  amounts <- c(12, 1234, 2243.44, -1234567.5, 0.5)
  written <- list(
    `1,234.5` = c("12", "1,234", "2,243.44", "-1,234,567.5", "0.5"),
    `1.234,5` = c("12", "1.234", "2.243,44", "-1.234.567,5", "0,5"),
    `1 234,5` = c("12", "1 234", "2\u00a0243,44", "\u22121\u202f234\u202f567,5", "0,5"),
    `1'234.5` = c("12", "1'234", "2\u2019243.44", "-1'234'567.5", "0.5")
  )
  for (said in names(written)) {
    for (sep in c(",", ";")) expect_read_as(written[[said]], amounts, said, sep = sep)
  }
  expect_read_as(c("1,234", "7", "1,234,567"), c(1234, 7, 1234567), "1,234")
  expect_read_as(c("1,234", "7", "2,500"), c(1234, 7, 2500), "1,234", dec = ".")
})

test_that("words for a missing value are missing among numbers and dates", {
  expect_read_as(c("1.234", "n/a", "2.500", "NULL", "7"), c(1.234, NA, 2.5, NA, 7), "a\", \"NULL")
  expect_read_as(c("N/A", "1", "2", "4"), c(NA, 1, 2, 4), "missing", sep = ";")
  expect_read_as(c("-9.0", ".", "2", "4.5"), c(NA, NA, 2, 4.5), "missing", na = "-9")
  days <- as.Date("2020-01-01") + c(1, NA, 40, 90)
  expect_read_as(replace(format(days), 2L, "#N/A"), days, "ISO dates")
})

test_that("dates that have one reading are read, in any locale", {
  days <- as.Date(c("2023-01-02", "2023-09-05", "2024-07-26"))
  expect_read_as(c("02/01/2023", "5/9/2023", "26/07/2024"), days, "day first")
  expect_read_as(c("02.01.2023", "05.09.2023", "26.07.2024"), days, "day first")
  expect_read_as(c("1-2-2023", "9-5-2023", "7-26-2024"), days, "month first")
  expect_read_as(c("2 Jan 2023", "05-Sept-2023", "26JUL2024"), days, "dates")
  expect_read_as(c("January 2, 2023", "Sep 5 2023", "Jul. 26, 2024"), days, "dates")
  times <- as.POSIXct(paste(days, c("00:30:00", "12:05:00", "23:00:59")), "Asia/Tokyo")
  clocks <- c("1/2/2023 12:30 AM", "9/5/2023 12:05:00 PM", "7/26/2024 11:00:59 pm")
  expect_read_as(clocks, times, "month first", tz = "Asia/Tokyo")
  expect_read_as(c("01/01/2023", "02/02/2023"), as.Date(c("2023-01-01", "2023-02-02")), "dates")
})

test_that("a column with two readings, or none, is refused", {
  refused <- list(
    c("01/02/2023", "03/04/2023"), c("26/07/2023", "07/26/2023"), c("26/07/2023", "2023-07-05"),
    c("26/07/23", "27/07/23"), c("31/02/2023", "26/07/2023"), c("1,234", "5,678"),
    c("2,243.44", "2.243,44"), c("1.5", "-"), c("7/26/2024 13:00 PM", "7/27/2024 1:00 PM")
  )
  for (cells in refused) {
    for (size in c(20, 2^24)) {
      source <- file_source(column_file(rep(cells, each = 5L)), chunk_bytes = size)
      expect_input_error(fastglm(y ~ v, data = source), "`v` is .* in line [0-9]+, which is not")
    }
  }
  # One column's marks show that another's point is no decimal point.
  path <- local_text_file(c("y|a|b", "1|2.243,44|1.234", "2|1.000,50|2.500", "4|3.100,00|700"))
  expect_input_error(fastglm(y ~ a + b, data = file_source(path)), "`b` is 1.234")
})

test_that("T and F are logical, unless the model takes them for text", {
  expect_read_as(c("T", "F", "", "T"), c(TRUE, FALSE, NA, TRUE), "logical")
  d <- data.frame(y = 1:12 %% 5, v = c("T", "F", "F"))
  source <- file_source(local_csv(d))
  yes <- "T"
  is_yes <- function(x) x == "T"
  for (formula in c(y ~ I(v == "F"), y ~ factor(v), y ~ I(v %in% yes), y ~ is_yes(v))) {
    expect_same_summary(expect_silent(fastglm(formula, data = source)), glm(formula, data = d))
  }
  fit <- suppressMessages(fastglm(y ~ v, data = source))
  expect_close(predict(fit, d), predict(glm(y ~ v, data = d)))
  expect_close(predict(fastglm(y ~ v, data = d), source), predict(glm(y ~ v, data = d)))
})

test_that("one message tells of all the columns, and a cache keeps their text", {
  d <- data.frame(y = c(1, 3, 2, 5, 4, 9), a = c("1.200,5", "7"), b = c("T", "F", "F"))
  cached <- expect_silent(cache_source(file_source(local_csv(d))))
  run <- with_conditions(fastglm(y ~ a + b, data = cached))
  expect_match(run$messages, "`a` as numbers.*; `b` as logical")
  expect_length(run$messages, 1L)
  expect_silent(drop1(run$value))
  expect_same_summary(fastglm(y ~ nchar(a), data = cached), glm(y ~ nchar(a), data = d))
})

test_that("NaN among words is a word, and seconds may have a decimal comma", {
  d <- data.frame(y = 1:12 %% 5, v = c("lo", "hi", "NaN", "Inf"))
  fit <- expect_silent(fastglm(y ~ v, data = file_source(local_csv(d, quote = FALSE))))
  expect_same_summary(fit, glm(y ~ v, data = d))
  path <- local_text_file(c("t;k", "1970-01-01T00:00:01,25Z;1", "1970-01-01T00:00:02Z;2"))
  expect_equal(as.double(source_columns(file_source(path))$t), c(1.25, 2))
  path <- local_text_file(c("t,k", "1970-01-01 00:00:01,25", "1970-01-01 00:00:02,5"))
  expect_equal(as.double(source_columns(file_source(path))$t), c(1, 2))
})

test_that("labels that differ only in case, spacing or Unicode form are pointed out", {
  need("utf8")
  twins <- list(
    c("Oslo", "OSLO"), c("New York", "New  York"), c("New York", "New\u00a0York"),
    c("caf\u00e9", "cafe\u0301"), c("\u00c5s", "\u00e5s"), c("Bern", "Be\u200brn")
  )
  for (pair in twins) {
    path <- column_file(rep(c(pair, "Rome"), 4L))
    expect_message(fit <- fastglm(y ~ v, data = file_source(path)), "`v` has \".*\" and \"")
    expect_identical(fit$rank, 3L)
    expect_silent(fastglm(y ~ v, data = file_source(path, text = "v")))
  }
  expect_silent(fastglm(y ~ v, data = file_source(column_file(rep(c("cafe", "caf\u00e9"), 4L)))))
})

test_that("a column that meets a string or a parser is not converted, and its fellows are judged", {
  d <- data.frame(
    y = 1:60 %% 7, sex = c("F", "M"), age = replace(1:60 + 0.5, 7, "n/a"),
    day = c("25/07/2023", "26/07/2023", "27/07/2023"), sum = c("1.050,25", "7,5")
  )
  source <- file_source(local_csv(d))
  fit <- suppressMessages(fastglm(y ~ age, data = source, subset = sex == "F" & age > 8))
  expect_close(coef(fit), coef(lm(y ~ age, transform(d, age = 1:60 + 0.5), sex == "F" & age > 8)))
  expect_input_error(fastglm(y ~ 1, data = source, subset = day != "26/07/2023"), "`day` is")
  parsed <- function(x) as.numeric(gsub(",", "", x))
  expect_input_error(fastglm(y ~ parsed(sum), data = source), "`sum` is")
  fit <- suppressMessages(fastglm(y ~ 1, data = source, subset = day > as.Date("2023-07-25")))
  expect_identical(nobs(fit), 40L)
})

test_that("new data are read as the fitted data were, if they can be", {
  d <- data.frame(y = c(1, 3, 2, 7), a = c(1200.5, 80, 2400, 7), day = .Date(19560 + (1:4)^3))
  written <- transform(d, a = c("1.200,5", "80", "2.400", "7"), day = format(day, "%d/%m/%Y"))
  new <- data.frame(a = c(1200, 600, NA), day = as.Date("2023-08-01"))
  expected <- predict(lm(y ~ a + day, d), new)
  alike <- data.frame(a = c("1.200", "600", "n/a"), day = "01/08/2023")
  plain <- transform(alike, a = c("1.200", "600", NA))
  files <- list(local_csv(alike), local_csv(plain), local_csv(new))
  for (fitter in c(fastglm, function(...) fastglm_path(..., lambda = 0))) {
    fit <- suppressMessages(fitter(y ~ a + day, data = file_source(local_csv(written))))
    for (rows in c(lapply(files, file_source), list(alike, new))) {
      expect_close(suppressMessages(predict(fit, rows)), expected, 1e-5)
    }
    cached <- cache_source(file_source(files[[2L]]))
    expect_warning(suppressMessages(predict(fit, cached)), "`a` had other marks")
  }
})

test_that("codes with groups of digits say nothing of another column's decimal mark", {
  x <- c(8.935, 1.25, 3.5) + 0.001
  path <- local_text_file(c("y\tx\tip", paste(1:3, x, "192.168.100.101", sep = "\t")))
  expect_equal(source_columns(file_source(path))$x, x)
  path <- local_text_file(c("y;x;list", paste(1:3, chartr(".", ",", x), "101,205,310", sep = ";")))
  expect_equal(source_columns(file_source(path))$x, x)
})
