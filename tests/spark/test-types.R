# The columns as a model gets them, from a table of one partition.
arrived <- function(table) {
  workers <- open_workers(spark_source(table, partitions = 1), fastglm_control())
  wanted <- list(variables = character(), all = TRUE)
  summary <- read_source(workers, wanted)
  schema <- source_schema(summary, c(wanted, list(declared_text = names(summary$columns))))
  gather <- function(chunks, chunk, path) c(chunks, list(conform_chunk(chunk$data, schema)))
  environment(gather) <- list2env(list(schema = schema), parent = asNamespace("fastirls"))
  as.list(do.call(rbind, workers$run("fold_chunks", list(), gather)[[1L]]))
}

# A column for each named type, of its two values and a null.
typed_table <- function(...) {
  values <- list(...)
  cases <- Map(names(values), values, f = function(type, x) {
    text <- sprintf("case id when 0 then '%s' when 1 then '%s' end", x[[1L]], x[[2L]])
    sprintf("cast(%s as %s) `%s`", text, type, type)
  })
  from_sql("select", toString(cases), ", null nothing from range(0, 3, 1, 1)")
}

test_that("each type arrives with its values", {
  found <- arrived(typed_table(
    double = c("NaN", "-Infinity"), float = c("0.25", "NaN"), `decimal(10,2)` = c("-1.25", "0.1"),
    `decimal(38,10)` = c("12345678901234567890.5", "0.3"), long = c("-3000000000", "7"),
    int = c("2147483647", "-1"), short = c("-300", "2"), byte = c("-128", "1"),
    boolean = c("true", "false"), string = c("\u8868 NA", ""), `varchar(5)` = c("NA", "007"),
    date = c("1500-03-01", "2024-02-29"),
    timestamp = c("1969-12-31 23:59:59.5", "2024-01-01 10:00:00"),
    timestamp_ntz = c("2024-01-01 10:00:00.25", "1900-01-01 00:00:00")
  ))
  utc <- function(...) as.POSIXct(c(..., NA), "UTC")
  expect_identical(found, list(
    double = c(NaN, -Inf, NA), float = c(0.25, NaN, NA), `decimal(10,2)` = c(-1.25, 0.1, NA),
    `decimal(38,10)` = c(12345678901234567890.5, 0.3, NA), long = c(-3e9, 7, NA),
    int = c(2147483647L, -1L, NA), short = c(-300L, 2L, NA), byte = c(-128L, 1L, NA),
    boolean = c(TRUE, FALSE, NA), string = c("\u8868 NA", "", NA),
    `varchar(5)` = c("NA", "007", NA),
    date = as.Date(c("1500-03-01", "2024-02-29", NA)),
    timestamp = utc("1969-12-31 23:59:59.5", "2024-01-01 10:00:00"),
    timestamp_ntz = utc("2024-01-01 10:00:00.25", "1900-01-01 00:00:00"), nothing = rep(NA_real_, 3)
  ))
})

test_that("whole numbers that are R's codes for NA keep their values", {
  found <- arrived(typed_table(int = c("-2147483648", "1"), long = c("-9223372036854775808", "1")))
  expect_identical(found$int, c(-2^31, 1, NA))
  expect_identical(found$long, c("-9223372036854775808", "1", NA))
})

test_that("long labels keep all their digits, and long numbers are numbers", {
  table <- from_sql(
    "select if(id < 200, 0, 9007199254740992) + id % 20 key, id % 20 + if(id < 200, 0, 20) small,",
    "id * 10000000000000 size, (id % 3 + 1) * 100000 code, sin(id) + id % 20 y",
    "from range(0, 400, 1, 2)"
  )
  rows <- transform(collected(table), code = as.integer(code))
  expect_warning(
    fit <- fastglm(y ~ size + factor(code), data = table, vcov = ~key), "`size` has whole numbers"
  )
  expect_same_estimates(fit, fastglm(y ~ size + factor(code), data = rows, vcov = ~small))
})

test_that("times are in the session's zone", {
  conf <- sparklyr::invoke(sparklyr::spark_session(shared_spark()$sc), "conf")
  withr::defer(sparklyr::invoke(conf, "set", "spark.sql.session.timeZone", "UTC"))
  for (zone in c("America/New_York", "+05:30", "GMT-8")) {
    sparklyr::invoke(conf, "set", "spark.sql.session.timeZone", zone)
    times <- "select timestamp_seconds(id * 1e6) t from range(40)"
    found <- arrived(from_sql("select t, hour(t) h from (", times, ")"))
    expect_identical(as.POSIXlt(found$t)$hour, found$h, label = zone)
  }
})

test_that("levels are those of all the rows, in R's order, whatever the columns are called", {
  table <- from_sql(
    "select id % 7 `y.1`, array('b', 'B', '10', '9', 'a ')[cast(id / 40000 as int)] `a g \u00e9`,",
    "if(id % 11 = 0, double('NaN'), sin(id)) X from range(0, 200000, 1, 2)"
  )
  id <- 0:199999
  labels <- c("b", "B", "10", "9", "a ")
  rows <- data.frame(id %% 7, labels[id %/% 40000 + 1], ifelse(id %% 11 == 0, NaN, sin(id)))
  names(rows) <- c("y.1", "a g \u00e9", "X")
  expect_same_estimates(fastglm(y.1 ~ ., poisson, table), glm(y.1 ~ ., poisson, rows))
})

test_that("what R cannot hold is refused by name, if the model uses it", {
  table <- from_sql("select id y, sin(id) x, array(id) v, concat('a', chr(id % 2)) s from range(9)")
  expect_input_error(fastglm(y ~ ., data = table), "`v` has the Spark type array")
  expect_input_error(fastglm(y ~ s, data = table), "`s` has a NUL")
  cached <- cache_source(table)
  withr::defer(close(cached))
  expect_equal(nobs(fastglm(y ~ x, data = cached)), 9)
  expect_input_error(fastglm(y ~ v, data = cached), "`v` has the Spark type array")
})
