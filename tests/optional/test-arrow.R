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
