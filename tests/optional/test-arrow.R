# Sources from the real engines. There are enough rows for arrow to cut a row group into batches,
# which are then slices.
source(file.path("..", "testthat", "helper-sources.R"), TRUE)

claims <- withr::with_seed(1, {
  n <- 3e5
  d <- data.frame(
    sum = as.double(sample(1000, n, TRUE)), age = runif(n, 18, 80), insured = runif(n) < 0.3,
    region = sample(c("north", "east", "south"), n, TRUE), year = sample(2021:2023, n, TRUE),
    band = ordered(sample(3, n, TRUE), labels = c("low", "mid", "high")),
    day = as.Date("2020-01-01") + sample(900, n, TRUE)
  )
  d$count <- rpois(n, exp(d$sum / 1000 - d$age / 80 + (d$region == "east") / 4))
  d$sum[sample(n, 50)] <- NA
  d$age[sample(n, 50)] <- NA
  d
})
model <- count ~ sum + age + insured + region + band + day + year
reference <- glm(model, poisson, claims)

claims_table <- function() {
  table <- arrow::arrow_table(claims)
  table$sum <- table$sum$cast(arrow::int64())
  table
}

local_dataset <- function(..., env = parent.frame()) {
  folder <- withr::local_tempdir(.local_envir = env)
  arrow::write_dataset(claims_table(), folder, ...)
  arrow::open_dataset(folder, format = list(...)$format %||% "parquet")
}

test_that("a Parquet file, as a dataset, gives the fit and the predictions of its rows", {
  path <- withr::local_tempfile(fileext = ".parquet")
  arrow::write_parquet(claims_table(), path)
  source <- arrow_source(arrow::open_dataset(path))
  fit <- fastglm(model, poisson, source)
  expect_same_summary(fit, reference)
  expect_close(unname(predict(fit, source)), unname(predict(reference, claims)), 1e-6)
  expect_input_error(fastglm(count ~ colour, poisson, source), "`colour`.*`region`")
})

test_that("partitioned datasets give the in-memory fit", {
  for (format in c("parquet", "feather")) {
    dataset <- local_dataset(format = format, partitioning = c("region", "year"))
    expect_same_summary(fastglm(model, poisson, arrow_source(dataset)), reference)
  }
})

test_that("a table, a slice of it and a reader give the in-memory fit", {
  table <- claims_table()
  expect_same_summary(fastglm(model, poisson, arrow_source(table)), reference)
  expect_same_summary(
    fastglm(model, poisson, arrow_source(table$Slice(1003, 5000))),
    glm(model, poisson, claims[1003 + 1:5000, ])
  )
  source <- arrow_source(arrow::as_record_batch_reader(table))
  expect_same_summary(fastglm(model, poisson, source), reference)
  expect_input_error(fastglm(model, poisson, source), "read already")
})

test_that("a dplyr query on a dataset gives the fit of its rows", {
  steps <- function(x) dplyr::mutate(dplyr::filter(x, age > 40), decades = age / 10)
  formula <- count ~ sum + decades + region + band
  expect_same_summary(
    fastglm(formula, poisson, arrow_source(steps(local_dataset()))),
    glm(formula, poisson, steps(claims))
  )
})

test_that("DuckDB gives the in-memory fit, through DBI, dbplyr and Arrow", {
  con <- DBI::dbConnect(duckdb::duckdb(config = list(threads = "2")))
  withr::defer(DBI::dbDisconnect(con))
  DBI::dbWriteTable(con, "given", claims)
  DBI::dbExecute(con, "CREATE TABLE claims AS SELECT * REPLACE (sum::BIGINT AS sum) FROM given")
  query <- "SELECT * FROM claims"
  # An ENUM keeps the order of its levels, but is not an ordered factor.
  unordered <- glm(model, poisson, transform(claims, band = factor(band, ordered = FALSE)))
  sources <- list(
    dbi_source(con, query), dbi_source(dplyr::tbl(con, "claims")),
    arrow_source(function() DBI::dbGetQueryArrow(con, query)),
    arrow_source(function() {
      duckdb::duckdb_fetch_record_batch(DBI::dbSendQuery(con, query, arrow = TRUE), 7e4)
    })
  )
  for (source in sources) expect_same_summary(fastglm(model, poisson, source), unordered)
})

test_that("Arrow's objects serve as `data` and `newdata`", {
  rows <- claims[1:2000, ]
  table <- arrow::arrow_table(rows)
  formula <- count ~ age + region + band
  expected <- glm(formula, poisson, rows)
  folder <- withr::local_tempdir()
  arrow::write_dataset(table, folder)
  dataset <- arrow::open_dataset(folder)
  for (data in list(table, arrow::record_batch(rows), dataset, dplyr::filter(dataset, year > 0))) {
    fit <- fastglm(formula, poisson, data)
    expect_same_summary(fit, expected)
    expect_close(unname(predict(fit, data)), unname(predict(expected, rows)))
    path <- fastglm_path(formula, poisson, data, lambda = 0)
    expect_close(unname(predict(path, data)), unname(predict(expected, rows)), 1e-5)
  }
  expect_same_fit(fastglm(formula, poisson, table), expected)
  expect_close(add1(fastglm(formula, poisson, table), "year")$AIC, add1(expected, "year")$AIC)
  for (call in alist(
    fastglm(count ~ age, poisson, data, absorb = ~year, vcov = ~region),
    fastglm_multinom(region ~ age, data), fastglm_hurdle(count ~ insured | band, data)
  )) {
    fits <- lapply(list(table, rows), function(data) eval(call))
    expect_close(predict(fits[[1L]], table[1:9, ]), predict(fits[[2L]], rows[1:9, ]))
    expect_no_pointers(list(c(fits[[1L]]$model), fits[[1L]][["data"]]))
  }
})

test_that("predictions for a query are in its order, or say that it has none", {
  dataset <- local_dataset(partitioning = "year", max_rows_per_group = 2000)
  fit <- fastglm(count ~ age + day, poisson, claims)
  whole <- as.data.frame(arrow::Scanner$create(dataset, use_threads = FALSE)$ToTable())
  expected <- unname(predict(fit, whole[which(whole$age > 40), ]))
  query <- dplyr::filter(dataset, age > 40)
  for (k in 1:3) expect_identical(unname(expect_silent(predict(fit, query))), expected)
  sorted <- dplyr::arrange(query, age, day)
  expect_message(found <- predict(fit, sorted), "ties have no fixed order")
  expect_close(found, predict(fit, dplyr::collect(sorted)))
  joined <- dplyr::left_join(query, arrow::arrow_table(year = 2021:2023, rate = 1:3), "year")
  expect_warning(predict(fit, joined), "no fixed order")
  expect_silent(fastglm(count ~ rate, poisson, joined))
})

test_that("a dictionary is a factor, and may hold numbers, a null, or a value twice", {
  codes <- rep(0:3, 15)
  for (values in list(c("b", NA, "a", "b"), c(9L, NA, 2L, 7L))) {
    d <- data.frame(y = 1:60 %% 7, v = factor(values[codes + 1L], unique(na.omit(values))))
    v <- arrow::DictionaryArray$create(arrow::Array$create(codes), arrow::Array$create(values))
    source <- arrow_source(arrow::arrow_table(y = d$y, v = v))
    expect_same_summary(fastglm(y ~ v, poisson, source), glm(y ~ v, poisson, d))
  }
})

test_that("a result of DBI is a stream, which is read once", {
  con <- DBI::dbConnect(duckdb::duckdb(config = list(threads = "1")))
  withr::defer(DBI::dbDisconnect(con))
  DBI::dbWriteTable(con, "d", mtcars)
  source <- arrow_source(DBI::dbSendQueryArrow(con, "SELECT * FROM d"))
  expect_same_summary(fastglm(am ~ wt, binomial, source), glm(am ~ wt, binomial, mtcars))
  expect_input_error(fastglm(am ~ wt, binomial, source), "read already")
  plain <- DBI::dbSendQuery(con, "SELECT * FROM d")
  expect_input_error(fastglm(am ~ wt, binomial, arrow_source(plain)), "dbSendQueryArrow")
  reader <- arrow::as_record_batch_reader(arrow::arrow_table(mtcars))
  expect_identical(nobs(fastglm(am ~ wt, binomial, reader)), 32L)
  expect_input_error(fastglm(am ~ wt, binomial, reader), "read already")
})

test_that("a Parquet file keeps unsigned values, zones and every level", {
  path <- withr::local_tempfile(fileext = ".parquet")
  read <- function(x, type = NULL, ...) {
    x <- arrow::Array$create(x)
    arrow::write_parquet(arrow::arrow_table(v = x$cast(type %||% x$type)), path, ...)
    source_columns(file_source(path))$v
  }
  for (x in list(c(1, 2^31, 4e9), c(NA, 2^31 + 1, 7))) expect_equal(read(x, arrow::uint32()), x)
  expect_input_error(read(c(NA, 2^31), arrow::uint32()), "cannot be told from")
  expect_equal(read(c(1, 1.5e19, NA), arrow::uint64()), c(1, 1.5e19, NA))
  noon <- as.POSIXct("2020-01-01 12:00", "UTC")
  expect_identical(format(read(noon, arrow::timestamp("ns", "+05:30")), "%R"), "17:30")
  streamed <- expect_silent(source_columns(arrow_source(arrow::open_dataset(path))))
  expect_identical(format(streamed$v, "%R"), "17:30")
  expect_input_error(read(ordered(1:3, 3:1), use_dictionary = FALSE), "order cannot be read")
  many <- factor(sprintf("level %030d", 1:60000))
  expect_identical(read(many), many)
  expect_identical(read(many[1:9, drop = TRUE], use_dictionary = FALSE), many[1:9, drop = TRUE])
})

test_that("a dataset in a Delta table is refused", {
  folder <- withr::local_tempdir()
  arrow::write_dataset(mtcars, folder)
  dir.create(file.path(folder, "_delta_log"))
  expect_input_error(fastglm(am ~ wt, binomial, arrow::open_dataset(folder)), "Delta Lake")
})
