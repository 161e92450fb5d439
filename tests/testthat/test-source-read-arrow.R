d <- transform(mixed_data()[c("count", "x", "g", "h", "k")], day = as.Date("2020-01-01") + k^2)
d$g <- factor(d$g, rev(levels(d$g)))
d$x[c(3, 200)] <- NA
formula <- count ~ x + g + h + day

stream_of <- function(parts) nanoarrow::basic_array_stream(unname(parts))

test_that("a stream of batches gives the in-memory fit", {
  need("nanoarrow", "bit64")
  d$id <- paste0("123456789012345678", d$k)
  wide <- transform(d, id = bit64::as.integer64(id), count = bit64::as.integer64(count))
  parts <- split(wide, rep(1:6, each = 50))
  source <- arrow_source(function() stream_of(c(list(wide[0, ]), parts)))
  for (model in c(formula, count ~ factor(id))) {
    expect_same_summary(fastglm(model, poisson, source), glm(model, poisson, d))
  }
  expect_input_error(fastglm(I(x - 9) ~ 1, poisson, source), "Arrow stream: .* in row 1\\.")
  expect_input_error(fastglm(count ~ z, poisson, source), "`z` uses no column.*`day`")
})

test_that("a slice of 64-bit integers has its own values", {
  need("nanoarrow", "bit64")
  values <- c(1:20, NA, -4294965342, -1, 0, 2^40, 21:30)
  whole <- nanoarrow::as_nanoarrow_array(bit64::as.integer64(values))
  for (offset in c(0, 1, 8, 19, 22)) {
    slice <- list(offset = offset, length = 12, null_count = -1)
    batch <- nanoarrow::nanoarrow_array_modify(
      nanoarrow::nanoarrow_array_init(nanoarrow::na_struct(list(k = nanoarrow::na_int64()))),
      list(length = 12, children = list(k = nanoarrow::nanoarrow_array_modify(whole, slice)))
    )
    found <- source_columns(arrow_source(stream_of(list(batch))))
    expect_identical(found$k, values[offset + 1:12])
  }
})

test_that("small batches are gathered into pieces, and no row is lost", {
  need("nanoarrow")
  many <- data.frame(y = rep_len(0:6, 250000), x = sin(1:250000))
  source <- arrow_source(stream_of(split(many, ceiling(1:250000 / 30000))))
  expect_identical(source_columns(source), as.list(many))
})

test_that("a stream that was read is not taken for an empty one", {
  need("nanoarrow")
  source <- arrow_source(stream_of(list(d)))
  cached <- cache_source(source)
  expect_input_error(fastglm(formula, poisson, source), "read already.*cache_source")
  expect_same_summary(fastglm(formula, poisson, cached), glm(formula, poisson, d))
  expect_input_error(arrow_source("claims.parquet"), "`x` must be an Arrow stream")
  expect_input_error(fastglm(y ~ 1, poisson, arrow_source(function() stream_of(list(1:3)))), "rows")
})

test_that("a query through ADBC, and an IPC file, give the in-memory fit", {
  need("nanoarrow", "adbcdrivermanager", "adbcsqlite")
  rows <- d[rep(1:300, 10), c("count", "x", "h", "k")]
  reference <- glm(count ~ ., poisson, rows)
  database <- adbcdrivermanager::adbc_database_init(adbcsqlite::adbcsqlite(), uri = ":memory:")
  withr::defer(adbcdrivermanager::adbc_database_release(database))
  adbcdrivermanager::write_adbc(rows, con <- adbcdrivermanager::adbc_connection_init(database), "t")
  withr::defer(adbcdrivermanager::adbc_connection_release(con))
  source <- arrow_source(function() adbcdrivermanager::read_adbc(con, "SELECT * FROM t"))
  expect_same_summary(fastglm(count ~ ., poisson, source), reference)

  path <- withr::local_tempfile(fileext = ".arrows")
  nanoarrow::write_nanoarrow(stream_of(split(rows, 1:3)), path)
  source <- arrow_source(function() nanoarrow::read_nanoarrow(path))
  expect_same_summary(fastglm(count ~ ., poisson, source), reference)
  writeBin(utils::head(readBin(path, "raw", 1e6), -500L), path)
  expect_input_error(fastglm(count ~ ., poisson, source), "In the Arrow stream")
})
