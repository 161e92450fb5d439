one_column <- function(cells, ..., sep = ",") {
  path <- local_text_file(c(paste0("k", sep, "v"), paste0(seq_along(cells), sep, cells)))
  source_columns(file_source(path, ...))$v
}

utc <- function(x) as.POSIXct(x, "UTC")

test_that("a column has the first type that fits all its cells, in any order and any blocks", {
  withr::local_seed(120)
  cases <- list(
    list(c("TRUE", "false", "", "NA"), c(TRUE, FALSE, NA, NA)),
    list(c("007", "-3", "+4", ""), c(7L, -3L, 4L, NA)),
    list(c("1", "2.5", "1e3", "3000000000", "-Inf"), c(1, 2.5, 1000, 3e9, -Inf)),
    list(c("2020-02-29", "1969/12/31", ""), as.Date(c("2020-02-29", "1969-12-31", NA))),
    list(
      c("2020-01-01", "2020-01-01T10:30", "2020-01-01 10:30:15.5Z", "2020-01-01 12:00:00+01:30"),
      utc("2020-01-01") + c(0, 37800, 37815.5, 37800)
    ),
    list(c("01", "1.10", "true", "A"), c("01", "1.10", "true", "A")),
    list(c("1", "TRUE"), c("1", "TRUE")),
    list(c("2021-02-29", "2021-02-28"), c("2021-02-29", "2021-02-28")),
    list(c("08-07-21", "4-4-2"), c("08-07-21", "4-4-2")),
    list(c("1234567890123456781", "12"), c("1234567890123456781", "12"))
  )
  for (case in cases) {
    for (size in c(1, 30, 2^24)) {
      rows <- sort(sample(rep(seq_along(case[[1L]]), 4L)), decreasing = size == 30)
      expect_identical(one_column(case[[1L]][rows], chunk_bytes = size), case[[2L]][rows])
    }
  }
})

test_that("every day of four centuries is read as R reads it", {
  days <- seq(as.Date("1700-01-01"), as.Date("2100-12-31"), 1)
  expect_equal(one_column(format(days)), days)
})

test_that("a declared type is kept, and the cell that does not fit is named", {
  expect_identical(one_column(c("01", "2"), types = c(v = "character")), c("01", "2"))
  expect_identical(one_column(c("1", "2"), types = c(v = "number")), c(1, 2))
  expect_identical(one_column("1234567890123456781", types = c(v = "number")), 1234567890123456781)
  expect_identical(one_column("2020-01-01", types = c(v = "time")), utc("2020-01-01"))
  misfits <- c(
    logical = "1", integer = "2.5", number = "n/a", date = "2020-01-01 10:00", time = "5"
  )
  for (type in names(misfits)) {
    for (size in c(4, 2^24)) {
      expect_input_error(
        one_column(c("", "", misfits[[type]]), types = c(v = type), chunk_bytes = size),
        paste0("csv\": `v` is \"", misfits[[type]], "\" in line 4, .*\"", type, "\"")
      )
    }
  }
  expect_warning(one_column("1", types = c(V = "text")), "`V`, which is no column")
  path <- local_text_file("y")
  expect_input_error(file_source(path, types = c(y = "real")), "`types` must be")
  expect_input_error(file_source(path, types = "text"), "`types` must be named")
  expect_input_error(file_source(path, tz = "Mars"), "`tz` must be")
  expect_input_error(file_source(path, dec = ",", thousands = ","), "`thousands` must be")
  expect_input_error(file_source(path, date_format = "dd/mm/yyyy"), "`date_format` must be")
})

test_that("formats, zones and marks are obeyed", {
  days <- as.Date(c("2021-07-08", "2021-12-31", NA))
  expect_identical(one_column(c("08-07-21", "31-12-21", ""), date_format = "%d-%m-%y"), days)
  expect_identical(one_column(c("20210708", "20211231", "NA"), date_format = c(v = "%Y%m%d")), days)
  for (cell in c("13/13/2021", "1/2/21", "1/2/2021 x")) {
    expect_input_error(
      one_column(c("7/8/2021", "7/9/2021", cell), date_format = "%m/%d/%Y"),
      paste0("\"", cell, "\" in line 4, which does not have the format")
    )
  }
  zone <- "America/New_York"
  clock <- c("2021-03-14 01:59:59", "2021-03-14 03:00:00", "2021-07-01 12:34:56", NA)
  local <- as.POSIXct(clock, zone)
  expect_equal(one_column(clock, tz = zone), local)
  expect_equal(
    one_column(format(local, "%d.%m.%Y %T"), tz = zone, date_format = "%d.%m.%Y %T"), local
  )
  expect_equal(one_column(format(local, "%FT%T%z"), tz = zone), local)
  expect_input_error(one_column(c(clock, "2021-01-01 00:00Z"), tz = zone), "with a zone and")

  expect_identical(
    one_column(c("\"1,234.5\"", "\"-12,34,567\"", "12"), thousands = ","), c(1234.5, -1234567, 12)
  )
  expect_identical(one_column(c("1.200", "3,5"), thousands = ".", sep = ";"), c(1200, 3.5))
  expect_identical(one_column(c("1\u00a0200", "7"), thousands = "\u00a0"), c(1200L, 7L))
  expect_identical(one_column(c("\"1,23\"", "7"), thousands = ","), c("1,23", "7"))
  expect_identical(one_column(c("NA", "-999.0", "1"), na = c("NA", "-999")), c(NA, NA, 1L))
  expect_identical(one_column(c("NA", "ZA"), na = "NULL"), c("NA", "ZA"))
})

test_that("text that was meant as numbers or dates is refused at its own cell", {
  fit_column <- function(v, formula = y ~ v, ...) {
    path <- local_csv(data.frame(y = seq_along(v) %% 5, v))
    fastglm(formula, poisson, file_source(path, ...))
  }
  days <- as.Date("2020-01-01") + rep(1:3, 20)
  forms <- c("%d-%m-%y", "%m/%d/%y", "%d.%m.%Y", "%d-%m-%Y %H:%M")
  others <- list(c("3 Jan 20", "4 Jan 20"), c("Mar 3, 2020", "4 Mar 2020"), c("US$5", "5 kr"))
  for (v in c(lapply(forms, format, x = days), lapply(others, rep, 30))) {
    expect_input_error(fit_column(v), "`v` is .* in line 2, .*`date_format`.*`text = \"v\"`")
    expect_identical(fit_column(v, text = "v")$rank, length(unique(v)))
  }
  for (size in c(40, 2^24)) {
    for (v in list(1:60 / 7, 1:60, format(days))) {
      for (row in c(1, 30, 60)) {
        expect_input_error(
          fit_column(replace(v, row, "none"), chunk_bytes = size),
          paste0("\"none\" in line ", row + 1, ",")
        )
      }
    }
  }
  expect_identical(fit_column(format(days, "%d/%m/%Y"), y ~ as.Date(v, "%d/%m/%Y"))$rank, 2L)
})

test_that("long identifiers stay distinct, or their rounding is reported", {
  need("bit64", "nanoparquet")
  d <- transform(mixed_data()[c("count", "x", "k")], id = paste0("123456789012345678", k))
  wide <- transform(d, id = bit64::as.integer64(id))
  for (source in list(file_source(local_csv(d, quote = FALSE)), chunks_of(wide, 3))) {
    formula <- count ~ factor(id)
    expect_same_summary(fastglm(formula, poisson, source), glm(formula, poisson, d))
    expect_close(
      vcov(fastglm(count ~ x, poisson, source, vcov = ~id)),
      vcov(fastglm(count ~ x, poisson, d, vcov = ~k))
    )
    expect_warning(fastglm(count ~ id, poisson, source), "more than 15 digits")
  }
  rounded <- chunks_of(transform(d, id = as.numeric(id)), 2)
  expect_input_error(fastglm(count ~ x + factor(id), poisson, rounded), "as text")
})

test_that("times in a zone do not depend on their neighbours", {
  clocks <- c("11-07 00:30", "11-07 01:15", "11-07 03:00", "11-07 01:15", "03-14 02:30")
  path <- local_text_file(c("y,x", paste0("1,2021-", clocks)))
  utc <- c("11-07 04:30", "11-07 05:15", "11-07 08:00", "11-07 05:15", "03-14 07:30")
  mixed <- local_text_file(c("y,x", "1,2020-01-01", "2,2020-01-02", "3,2020-01-03 06:00+09:00"))
  for (bytes in c(7, 1e6)) {
    for (format in list(character(), "%Y-%m-%d %H:%M")) {
      source <- file_source(
        path, tz = "America/New_York", chunk_bytes = bytes, date_format = format
      )
      expect_equal(
        as.double(source_columns(source)$x), as.double(as.POSIXct(paste0("2021-", utc), "UTC"))
      )
    }
    source <- file_source(mixed, tz = "Asia/Tokyo", chunk_bytes = bytes)
    expect_error(source_columns(source), "with a zone and times without", class = "fastirls_input")
  }
})

test_that("a format may lack the day or have a twelve-hour clock, and two that fit are refused", {
  read <- function(cells, format) {
    source_columns(
      file_source(local_text_file(c("y,x", paste0("1,", cells))), date_format = format)
    )$x
  }
  expect_equal(read(c("2021-05", "2020-12"), "%Y-%m"), as.Date(c("2021-05-01", "2020-12-01")))
  withr::local_locale(LC_TIME = "C")
  expect_equal(read("01/02/2020 11:00:00 PM", "%d/%m/%Y %r"), as.POSIXct("2020-02-01 23:00", "UTC"))
  both <- c("%d/%m/%Y", "%m/%d/%Y")
  expect_error(read(c("01/02/2020", "01/03/2020"), both), "fits 2 of", class = "fastirls_input")
  expect_equal(read(c("01/02/2020", "01/13/2020"), both), as.Date(c("2020-01-02", "2020-01-13")))
  for (cell in c("Fri Jul 30 2021", "2020-Apr-20", "20210114T085000")) {
    path <- local_text_file(c("y,x", paste0(1:3, ",", cell)))
    expect_error(fastglm(y ~ x, data = file_source(path)), "date_format", class = "fastirls_input")
  }
})
