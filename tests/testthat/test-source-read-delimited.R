clean <- withr::with_seed(110, data.frame(
  y = rpois(60, 5), x = round(rnorm(60) * 20, 2),
  town = c("K\u00f6ln", "St. Mary's", "A, \"b\"; c"), unused = "-"
))
reference <- glm(y ~ x + town, poisson, clean)

csv_lines <- function(data = clean, sep = ",", dec = ".", pad = "") {
  cells <- lapply(data, function(x) {
    if (is.numeric(x)) chartr(".", dec, x) else paste0("\"", gsub("\"", "\"\"", x), "\"")
  })
  c(
    paste(names(data), collapse = paste0(pad, sep, pad)),
    do.call(paste, c(cells, sep = paste0(pad, sep, pad)))
  )
}

local_text_file <- function(lines, end = "\n", encoding = "UTF-8", mark = "", last = end,
                            env = parent.frame()) {
  path <- withr::local_tempfile(fileext = ".csv", .local_envir = env)
  text <- enc2utf8(paste0(mark, paste(lines, collapse = end), last))
  writeBin(iconv(text, "UTF-8", encoding, toRaw = TRUE)[[1L]], path)
  path
}

fit_file <- function(paths, ..., formula = y ~ x + town) {
  need("data.table")
  fastglm(formula, poisson, file_source(paths, ...))
}

test_that("files as people save them give the clean file's fit, in blocks of any size", {
  lines <- csv_lines()
  files <- list(
    clean = local_text_file(lines), mark = local_text_file(lines, mark = "\ufeff"),
    windows = local_text_file(lines, "\r\n"), mac = local_text_file(lines, "\r"),
    unfinished = local_text_file(lines, last = ""),
    utf16 = local_text_file(csv_lines(sep = "\t"), "\r\n", "UTF-16LE", "\ufeff"),
    utf16be = local_text_file(lines, "\n", "UTF-16BE", "\ufeff"),
    unmarked = local_text_file(lines, "\n", "UTF-16LE"),
    european = local_text_file(csv_lines(sep = ";", dec = ",")),
    bars = local_text_file(csv_lines(sep = "|")), padded = local_text_file(csv_lines(pad = "  ")),
    blanks = local_text_file(c("", lines[1:9], "", " ", ",,,", lines[-(1:9)], "", "")),
    title = local_text_file(c("Counts of y, by town", "exported today,,,", "", lines)),
    trailing = local_text_file(paste0(lines, ",")),
    quoted = local_text_file(csv_lines(data.frame(lapply(clean, as.character)))),
    quoted_commas = local_text_file(csv_lines(transform(clean, x = chartr(".", ",", x)))),
    two_line_cells = local_text_file(csv_lines(transform(clean, unused = "one\r\ntwo")))
  )
  for (name in names(files)) {
    for (chunk_bytes in c(2^24, 301)) {
      expect_same_summary(
        expect_silent(fit_file(files[[name]], chunk_bytes = chunk_bytes)), reference, name
      )
    }
  }
  latin <- local_text_file(lines, encoding = "latin1")
  expect_message(fit <- fit_file(latin), "read as Windows-1252")
  expect_same_summary(fit, reference)
  expect_same_summary(expect_silent(fit_file(latin, encoding = "latin1")), reference)
})

test_that("UTF-16 is decoded across the ends of blocks", {
  path <- local_text_file(rep("a\U0001F600", 50), encoding = "UTF-16LE", mark = "\ufeff")
  stream <- open_bytes(path, NULL)
  withr::defer(stream$close())
  bytes <- raw()
  while (!is.null(block <- stream$next_block(4))) bytes <- c(bytes, block)
  expect_identical(bytes, charToRaw(strrep("a\U0001F600\n", 50)))
})

test_that("files of several kinds, with columns in any order, make one data set", {
  need("nanoparquet")
  parts <- split(clean, rep(1:4, each = 15))
  paths <- vapply(c(".tsv.gz", ".rds", ".parquet"), function(ext) tempfile(fileext = ext), "")
  withr::defer(unlink(paths))
  compressed <- gzfile(paths[[1L]], "wb")
  writeLines(enc2utf8(csv_lines(parts[[1L]], "\t")), compressed, useBytes = TRUE)
  close(compressed)
  saveRDS(parts[[2L]], paths[[2L]])
  nanoparquet::write_parquet(parts[[3L]], paths[[3L]])
  others <- c(
    local_text_file(csv_lines(parts[[4L]][c(3, 1, 2)])), local_text_file(csv_lines()[[1L]]),
    local_text_file("", last = "")
  )
  expect_same_summary(fit_file(c(paths, others)), reference)

  writeBin(utils::head(readBin(paths[[1L]], "raw", 1e4), -30L), paths[[1L]])
  expect_input_error(fit_file(paths), "tsv.gz.*(cut short|damaged)")
})

test_that("a numeric column never becomes a factor, and no row is lost, without a word", {
  with_line <- function(text, lines = csv_lines()) {
    local_text_file(c("", append(lines, text, 40L)), env = parent.frame())
  }
  for (cell in c("n/a", "12.5 kg", "\"1,234\"", "$3", "1.2.3", "#DIV/0!")) {
    expect_input_error(
      fit_file(with_line(paste0("4,", cell, ",a,-")), chunk_bytes = 400),
      "csv\".*`x` is .* in line 42"
    )
  }
  expect_input_error(fit_file(with_line("four,1,a,-")), "`y` is \"four\" in line 42")
  expect_input_error(fit_file(with_line("4,1")), "line 42 has 2 fields, but the header has 4")
  expect_input_error(fit_file(with_line("4,1,5,a,-")), "line 42 has 5 fields")
  expect_input_error(fit_file(with_line("-4,1,a,-")), "`y` is -4 in line 42")
  expect_input_error(
    fit_file(local_text_file(c(csv_lines(), "4,1,\"open,-"))), "quotation mark in line 62"
  )
  expect_input_error(
    fit_file(with_line("4;1.234;a;-", csv_lines(sep = ";", dec = ","))), "1.234 in line 42.*decimal"
  )
  expect_input_error(
    fit_file(local_text_file(csv_lines(transform(clean, x = paste0(x, "%"))))), "not a plain number"
  )
  expect_input_error(fit_file(local_text_file(csv_lines()[-1L])), "no line at the top names")
  expect_input_error(
    fit_file(local_text_file(csv_lines(cbind(clean, x = 1)))), "two columns named `x`"
  )
  expect_input_error(file_source("no-such.csv"), "no file")

  fit <- fit_file(
    with_line(c("4,n/a,a,-", "4,-999,a,-", "4,,a,-", "4,1,NA,-")),
    na = c("NA", "n/a", "-999")
  )
  expect_same_summary(fit, reference)
  expect_output(print(fit), "4 observations deleted")
})

test_that("codes keep their text when the column holds categories", {
  coded <- transform(
    clean,
    code = c(rep(c("01", "2", "10"), 16), rep(c("A", "01"), 6)), zip = c("007", "12")
  )
  path <- local_text_file(gsub("\"", "", csv_lines(coded[c("y", "code", "zip")])))
  expect_warning(fit <- fit_file(path, chunk_bytes = 12, formula = y ~ code), "taken as categories")
  expect_same_summary(fit, glm(y ~ code, poisson, coded))
  expect_same_summary(fit_file(path, text = "zip", formula = y ~ zip), glm(y ~ zip, poisson, coded))
  expect_same_summary(
    fit_file(path, formula = y ~ zip),
    glm(y ~ zip, poisson, transform(coded, zip = as.numeric(zip)))
  )
})

test_that("the scanner finds the same records wherever a block ends", {
  bytes <- charToRaw("h,i\r\n1,\"a\r\n\"\"b\"\r\n\r\n 2 ,x\"y\r3,\"\"\n,\n4,z")
  whole <- text_records(bytes, ",", 2L, 1, 1, TRUE)
  expect_identical(whole$lines, c(2, 5, 6, 8))
  for (end in seq_along(bytes)) {
    first <- text_records(bytes[seq_len(end)], ",", 2L, 1, 1, FALSE)
    second <- text_records(c(first$rest, bytes[-seq_len(end)]), ",", 2L, first$next_line, 1, TRUE)
    expect_identical(
      list(paste0(first$text, second$text), c(first$lines, second$lines)),
      list(whole$text, whole$lines)
    )
  }
})

test_that("dates are numbers, and what only looks like dates or amounts is refused", {
  d <- transform(mixed_data(), day = as.Date("2020-01-01") + 1:300, band = c("<25", "25-29", ">35"))
  file_of <- function(data, ...) {
    local_text_file(gsub("\"", "", csv_lines(data, ...)), env = parent.frame())
  }
  path <- file_of(d[c("count", "day", "band")])
  expect_same_summary(
    fit_file(path, chunk_bytes = 900, formula = count ~ day + band),
    glm(count ~ day + band, poisson, d)
  )
  others <- list(format(d$day, "%d/%m/%Y"), paste(round(d$size, 3), "EUR"))
  for (v in c(others, list(replace(format(d$day), 9, "soon")))) {
    expect_input_error(
      fit_file(file_of(data.frame(y = d$count, v)), formula = y ~ v),
      "`v` is .* in line [0-9]+, which is not"
    )
  }
  grouped <- local_text_file(c("y;v", "1;950", "2;1.200", "3;2.500"))
  expect_input_error(fit_file(grouped, formula = y ~ v), "1.200 in line 3.*thousands")
  expect_identical(nobs(fit_file(grouped, dec = ".", formula = y ~ v)), 3L)
  expect_input_error(fit_file(path, formula = count ~ Day), "`Day` uses no column of file .*`day`")
})

test_that("text keeps its spelling in blocks that look like something else", {
  d <- data.frame(
    y = 1:12, v = c(rep(c("true", "false"), 5), "true", "unknown"),
    code = c(rep(c("1.10", "1.1"), 5), "X", "X")
  )
  path <- local_text_file(gsub("\"", "", csv_lines(d)))
  expect_same_summary(fit_file(path, chunk_bytes = 40, formula = y ~ v), glm(y ~ v, poisson, d))
  expect_same_summary(
    fit_file(path, chunk_bytes = 40, formula = y ~ factor(code)), glm(y ~ factor(code), poisson, d)
  )
})
