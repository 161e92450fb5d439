table_data <- function() {
  d <- mixed_data()[c("count", "x", "h", "k", "w")]
  d$x[1:60] <- NA
  d[order(d$h), ]
}

expect_query_fits <- function(con) {
  d <- table_data()
  DBI::dbWriteTable(con, "claims", d, row.names = FALSE, overwrite = TRUE)
  reference <- glm(count ~ x + h + factor(k), poisson, d, w, k > 1)
  for (chunk_rows in c(25, 1e5)) {
    source <- dbi_source(
      con, "SELECT * FROM claims WHERE k > 1 ORDER BY h, k -- it's 100% {as} $1 is", chunk_rows
    )
    expect_same_summary(fastglm(count ~ x + h + factor(k), poisson, source, w), reference)
  }
  expect_input_error(
    fastglm(count ~ x, poisson, dbi_source(con, "SELECT * FROM nowhere")), "In the query"
  )
  expect_input_error(
    fastglm(I(-count) ~ x, poisson, dbi_source(con, "SELECT * FROM claims", 50)),
    "of the query: The response"
  )
  expect_input_error(
    fastglm(count ~ x, poisson, dbi_source(con, "SELECT * FROM claims WHERE k > 9")),
    "No rows are left"
  )
  testthat::expect_equal(
    testthat::expect_silent(DBI::dbGetQuery(con, "SELECT COUNT(*) FROM claims"))[[1L]], 300
  )
  testthat::expect_length(store_directories(), 0L)
}

test_that("a query on SQLite gives the in-memory fit", {
  need("DBI", "RSQLite")
  con <- DBI::dbConnect(RSQLite::SQLite(), ":memory:")
  withr::defer(DBI::dbDisconnect(con))
  expect_query_fits(con)

  DBI::dbExecute(con, "CREATE TABLE loose (y INTEGER, v)")
  DBI::dbExecute(
    con, "INSERT INTO loose VALUES (1, 1), (2, 2), (4, 3), (3, 2.5), (5, 3.5), (9, 'many')"
  )
  fit <- fastglm(y ~ v, poisson, dbi_source(con, "SELECT * FROM loose WHERE y < 9", 2))
  expect_same_summary(
    fit, glm(y ~ v, poisson, data.frame(y = c(1, 2, 4, 3, 5), v = c(1:3, 2.5, 3.5)))
  )
  expect_input_error(
    fastglm(y ~ v, poisson, dbi_source(con, "SELECT * FROM loose", 2)),
    "`v` has values of more than one type"
  )
})

test_that("a table of dbplyr is a query", {
  need("DBI", "RSQLite", "dbplyr", "dplyr")
  con <- DBI::dbConnect(RSQLite::SQLite(), ":memory:")
  withr::defer(DBI::dbDisconnect(con))
  d <- table_data()
  DBI::dbWriteTable(con, "claims", d)
  table <- dplyr::mutate(dplyr::filter(dplyr::tbl(con, "claims"), k > 1), twice = 2 * x)
  expect_same_summary(
    fastglm(count ~ twice + h, poisson, dbi_source(table, chunk_rows = 70)),
    glm(count ~ twice + h, poisson, transform(d, twice = 2 * x), subset = k > 1)
  )
  expect_input_error(dbi_source(table, "SELECT 1"), "`query` must be left out")
})

connect_to_postgres <- function() {
  port <- Sys.getenv("FASTIRLS_POSTGRES_PORT")
  if (!nzchar(Sys.getenv("FASTIRLS_FULL_TESTS"))) {
    testthat::skip_if_not(nzchar(port), "no PostgreSQL server")
  }
  need("DBI", "RPostgreSQL")
  DBI::dbConnect(
    RPostgreSQL::PostgreSQL(),
    host = "127.0.0.1", port = port, user = "fastirls",
    dbname = "postgres"
  )
}

test_that("a query on PostgreSQL gives the in-memory fit, and runs once", {
  con <- connect_to_postgres()
  withr::defer(DBI::dbDisconnect(con))
  expect_query_fits(con)
  DBI::dbGetQuery(con, "CREATE TEMPORARY SEQUENCE calls")
  fastglm(count ~ k, poisson, dbi_source(con, "SELECT count, k, nextval('calls') FROM claims", 40))
  expect_equal(DBI::dbGetQuery(con, "SELECT currval('calls')")[[1L]], 300)
})

test_that("a connection that drops in mid-query is an error, not a fit on part of the data", {
  con <- connect_to_postgres()
  withr::defer(try(DBI::dbDisconnect(con), silent = TRUE))
  query <- paste(
    "SELECT i % 7 AS y, i AS x, CASE WHEN i = 5000 THEN pg_terminate_backend(pg_backend_pid()) END",
    "FROM generate_series(1, 100000) AS i"
  )
  expect_input_error(fastglm(y ~ x, poisson, dbi_source(con, query, 100)), "the query")
  expect_length(store_directories(), 0L)
})
