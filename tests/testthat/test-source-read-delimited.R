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

fit_file <- function(paths, ..., formula = y ~ x + town) {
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
  stream <- open_bytes(list(path = path, format = "text"), NULL)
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
  for (cell in c("-", "12.5 kg", "\"1,23\"", "$3", "1.2.3", "#DIV/0!")) {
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
    fit_file(with_line("4;1.23;a;-", csv_lines(sep = ";", dec = ","))), "1.23 in line 42.*decimal"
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

test_that("the same cells and lines are found wherever a block ends", {
  text <- "h,i\r\n1,\"a\r\n\"\"b\"\r\n\r\n 2 ,x\"y\r3,\"\"\n,\n4,\"Big\" z"
  path <- local_text_file(text, last = "")
  for (size in seq_len(nchar(text))) {
    source <- file_source(path, chunk_bytes = size)
    expect_identical(
      source_columns(source),
      list(h = c(1:3, NA, 4L), i = c("a\r\n\"b", "x\"y", NA, NA, "\"Big\" z"))
    )
    expect_input_error(fastglm(I(3 - h) ~ 1, poisson, source), "-1 in line 8")
  }
})

test_that("threads find the records of a large file, however its quotes fall", {
  withr::local_seed(111)
  notes <- c("a", "b,c", "\"", "1,2\n3,4", strrep("line\n", 300), "\"\n\"", "x\r\ny")
  d <- data.frame(
    k = 1:12000, x = signif(rnorm(12000) * 10^sample(-30:10, 12000, TRUE), 15),
    note = sample(notes, 12000, TRUE), late = c(rep("01", 11999), "A")
  )
  path <- local_text_file(csv_lines(d))
  expect_gt(file.size(path), 2e6)
  for (size in c(2^24, 7e5)) {
    for (threads in 1:2) {
      found <- source_columns(file_source(path, chunk_bytes = size, quote = "\""), threads)
      expect_equal(
        found, as.list(transform(d, note = trimws(note, whitespace = " "))), tolerance = 1e-15
      )
    }
  }
})

test_that("numbers are rounded correctly", {
  withr::local_seed(112)
  x <- c(rnorm(2000) * 10^sample(-300:300, 2000, TRUE), runif(2000), 5e-324, 0.1, -Inf, NaN)
  path <- local_text_file(c("k,x", sprintf("1,%.17g", x)))
  expect_identical(source_columns(file_source(path, types = c(x = "number")))$x, x)
  whole <- round(runif(2000) * 10^sample(15, 2000, TRUE))
  path <- local_text_file(c("x", sprintf("%.0f.%03.0f", whole %/% 1000, whole %% 1000)))
  expect_identical(source_columns(file_source(path))$x, whole / 1000)
})

test_that("rows that are wider or narrower than the header are never shifted", {
  d <- clean[c("y", "x")]
  path <- withr::local_tempfile()
  for (quote in c(TRUE, FALSE)) {
    for (sep in c(" ", "\t", ",")) {
      utils::write.table(d, path, quote = quote, sep = sep)
      expect_equal(source_columns(file_source(path)), as.list(d))
    }
  }
  utils::write.table(cbind(d, note = NA), path, sep = "\t", na = "")
  expect_same_summary(fit_file(path, formula = y ~ x), glm(y ~ x, poisson, d))
  utils::write.table(cbind(d, note = NA), path, sep = "\t", na = "", quote = FALSE)
  expect_warning(fit_file(path, formula = y ~ x), "If instead the first holds row names")
  lines <- csv_lines(d)
  for (ends in list(c("", ","), c(",", ""), c(",,", ",,"))) {
    path <- local_text_file(c(paste0(lines[[1L]], ends[[1L]]), paste0(lines[-1L], ends[[2L]])))
    expect_equal(source_columns(file_source(path)), as.list(d))
  }
  path <- local_text_file(replace(lines, 30, paste0(lines[[30]], ",")))
  expect_input_error(fit_file(path, formula = y ~ x), "line 30 has 3 fields")
})

test_that("stray quotation marks are reported, and `quote` says what they are", {
  d <- transform(clean[c("y", "x")], note = replace(rep("a", 60), c(9, 40), c("\"big", "12\"")))
  path <- local_text_file(c("y,x,note", do.call(paste, c(d, sep = ","))))
  for (size in c(50, 2^24)) {
    expect_warning(fit_file(path, chunk_bytes = size, formula = y ~ x), "line 10 makes one cell")
  }
  expect_same_summary(fit_file(path, quote = "", formula = y ~ x), glm(y ~ x, poisson, d))
  expect_identical(nobs(expect_silent(fit_file(path, quote = "\"", formula = y ~ x))), 29L)
  path <- local_text_file(c("y,g", "1,'a,b'", "2,'it''s'"))
  expect_identical(source_columns(file_source(path, quote = "'"))$g, c("a,b", "it's"))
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
  others <- list(format(d$day, "%d/%m/%y"), paste(round(d$size, 3), "EUR"))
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

test_that("RFC 4180 goes before backslashes, which are escapes only if it cannot be meant", {
  cells <- c("C:\\data\\", "a\\\"b", "\\", "x\\, y", "\\\\", "end \\")
  for (chosen in c(as.list(cells), list(cells))) {
    d <- data.frame(y = 1:12, dir = chosen, flag = TRUE, note = "a b")
    for (quote in list(NULL, "\"")) {
      expect_identical(source_columns(file_source(local_csv(d), quote = quote)), as.list(d))
    }
  }
  escaped <- local_text_file(c("y,g,size", rep("1,\"a \\\"b\\\", c\",5\" pipe", 3L)))
  expect_identical(source_columns(file_source(escaped))$g, rep("a \"b\", c", 3L))
  # The first megabyte shows neither, so the standard holds, and a cell that breaks it is named.
  late <- local_text_file(c("y,g", rep("1,\"a\"", 2e5), "2,\"5\\\"\"", "3,\"6\\\"\"", "4,\"b\""))
  expect_warning(source_columns(file_source(late, quote = "\"")), "line 200,002 makes one cell")
})

test_that("an encoding whose characters hold ASCII bytes is decoded before it is split", {
  # Their second bytes are a backslash or a bar.
  labels <- list(CP932 = c("\u8868", "\u30dd"), BIG5 = c("\u529f", "\u56db"), GBK = "\u4e57")
  for (encoding in names(labels)) {
    d <- data.frame(y = 1:30, u = c(labels[[encoding]], "x"), g = c("lo", "hi"))
    for (quote in c("", "\"")) {
      lines <- c("y|u|g", paste0(d$y, "|", quote, d$u, quote, "|", d$g))
      path <- local_text_file(lines, "\r\n", encoding, last = "")
      expect_identical(source_columns(file_source(path, encoding = encoding)), as.list(d))
    }
    stream <- open_bytes(list(path = path, format = "text"), encoding)
    bytes <- raw()
    for (k in 1:200) bytes <- c(bytes, stream$next_block(4))
    stream$close()
    expect_identical(bytes, charToRaw(paste(lines, collapse = "\r\n")))
  }
})
