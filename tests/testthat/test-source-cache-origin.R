slope_data <- function(slope) data.frame(x = 1:50, y = slope * (1:50) + sin(1:50))

expect_slope <- function(source, dir, slope, said) {
  run <- with_conditions(cache_source(source, dir))
  expect_identical(grepl("holds other data", toString(run$messages)), said)
  expect_close(coef(fastglm(y ~ x, data = run$value)), coef(lm(y ~ x, slope_data(slope))))
}

test_that("functions that differ only in the values that they use have different caches", {
  dir <- withr::local_tempdir()
  chunks <- function(slope) {
    rows <- slope_data(slope)
    helpers <- list(first = function() rows)
    calls <- 0
    count <- function() calls <<- calls + 1
    chunk_source(function(i) {
      count()
      if (calls == 1) helpers$first()
    })
  }
  source <- chunks(1)
  expect_slope(source, dir, 1, FALSE)
  expect_slope(source, dir, 1, FALSE)
  expect_slope(chunks(-1), dir, -1, TRUE)
})

test_that("one query on two databases has two caches", {
  need("RSQLite")
  dir <- withr::local_tempdir()
  for (slope in c(1, -1)) {
    con <- DBI::dbConnect(RSQLite::SQLite(), withr::local_tempfile())
    DBI::dbWriteTable(con, "d", slope_data(slope))
    expect_slope(dbi_source(con, "SELECT * FROM d"), dir, slope, slope < 0)
    DBI::dbDisconnect(con)
  }
})

test_that("a worker's cache is of the files that its reader names now, and of its own shards", {
  cl <- local_cluster(1)
  dir <- withr::local_tempdir()
  paths <- c(local_csv(slope_data(1)), local_csv(slope_data(-1)))
  read <- function(shard) file_source(getOption("path"))
  environment(read) <- globalenv()
  for (k in c(1, 1, 2)) {
    parallel::clusterCall(cl, options, path = paths[[k]])
    expect_slope(cluster_source(cl, "a", read), dir, c(1, -1)[[k]], k == 2)
  }
  dir <- withr::local_tempdir()
  for (slope in c(1, -1)) {
    expect_slope(cluster_source(cl, list(slope_data(slope)), identity), dir, slope, slope < 0)
  }
})

test_that("a shard's file that was empty makes the cache stale when it has rows", {
  cl <- local_cluster(1)
  dir <- withr::local_tempdir()
  source <- cluster_source(cl, c(local_csv(slope_data(1)), local_text_file("", last = "")))
  cache_source(source, dir)
  utils::write.csv(slope_data(1), source$shards[[2L]], row.names = FALSE)
  expect_message(cached <- cache_source(source, dir), "older than its files")
  expect_identical(cached$rows, 100)
})

test_that("workers fit caches of format 1", {
  cl <- local_cluster(2)
  folder <- normalizePath(test_path("fixtures", "cache-1"))
  one <- cache_source(dir = folder)
  fit <- fastglm(breaks ~ tension, poisson, new_cache(rep(folder, 2L), one$id, one$label, 108, cl))
  expect_same_summary(fit, glm(breaks ~ tension, poisson, rbind(warpbreaks, warpbreaks)))
})
