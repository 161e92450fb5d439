table <- on_spark(claims)

# The added columns, in the rows' order.
predicted <- function(fit, ..., newdata = spark_source(table)) {
  result <- predict(fit, newdata, ...)
  testthat::expect_s3_class(result, "tbl_spark")
  rows <- collected(result)
  rows[order(rows$row), startsWith(names(rows), "prediction"), drop = FALSE]
}

test_that("predictions and their errors become columns, beside the table's own", {
  fit <- fastglm(count ~ x + poly(z, 2) + g + offset(z), poisson, claims)
  result <- predict(fit, spark_source(table), type = "response", se.fit = TRUE)
  rows <- collected(dplyr::arrange(result, row))
  expected <- predict(glm(formula(fit), poisson, claims), claims, type = "response", se.fit = TRUE)
  added <- list(prediction = unname(expected$fit), prediction_se = unname(expected$se.fit))
  expect_equal(rows, cbind(claims, added), tolerance = 1e-6)
  expect_equal(nrow(collected(utils::head(result, 3))), 3)
  expect_input_error(predict(fit, result), "has a column `prediction` already")
  expect_nothing_left()
})

test_that("every row of a long table keeps its own prediction, and no prediction is collected", {
  long <- from_sql("select if(id % 999 = 0, null, sin(id)) x, array(id) v from range(90001)")
  fit <- fastglm(y ~ x, data = data.frame(x = 1:3, y = c(3, 5, 7)))
  relay <- relayed
  local_mocked_bindings(.package = "fastirls", relayed = function(answers) {
    expect_lt(length(serialize(answers, NULL)), 5000)
    relay(answers)
  })
  sparklyr::sdf_register(predict(fit, long, na.action = na.omit), "predicted")
  found <- collected(from_sql(
    "select count(*) n, count(prediction) known,",
    "max(abs(prediction - 1 - 2 * sin(v[0]))) error from predicted"
  ))
  expect_equal(unlist(found), c(n = 90001, known = 90001 - 91, error = 0))
})

test_that("a task has one worker at a time, and the table keeps its groups", {
  neighbours <- function(x) {
    own <- Sys.getenv("FASTIRLS_WORKER")
    x + if (nzchar(own)) length(Sys.glob(file.path(dirname(own), "fastirls-*"))) else 0
  }
  fit <- fastglm(y ~ neighbours(x), data = data.frame(x = 1:3, y = 1:3))
  zeros <- dplyr::group_by(from_sql("select 0 x, id from range(0, 3, 1, 3)"), id)
  result <- predict(fit, spark_source(zeros, partitions = 1))
  expect_identical(dplyr::group_vars(result), "id")
  expect_nothing_left()
  expect_equal(collected(sparklyr::sdf_coalesce(result, 1))$prediction, c(1, 1, 1))
})

test_that("categories have a column each, and classes are labels", {
  fit <- fastglm_multinom(grade ~ x + g, claims)
  found <- predicted(fit, type = "probs")
  expect_named(found, c("prediction_low", "prediction_mid", "prediction_top"))
  expect_equal(as.matrix(found), predict(fit, claims, "probs"), ignore_attr = TRUE)
  expect_identical(predicted(fit)$prediction, as.character(predict(fit, claims)))
  alike <- fastglm_multinom(sub("mid", "Low", grade) ~ x, claims)
  expect_input_error(predict(alike, table, "probs"), "differs from another only in case")
  path <- fastglm_path(event ~ x + g, binomial, claims, lambda = 0.01)
  expected <- as.vector(predict(path, claims, type = "class"))
  expect_equal(predicted(path, type = "class")$prediction, expected)
})

test_that("mixed, absorbed and two-part fits predict as in memory", {
  mixed <- fastglm_mixed(count ~ x + (1 | id), claims, poisson)
  expected <- predict(mixed, claims, se.fit = TRUE)
  expect_equal(as.list(predicted(mixed, se.fit = TRUE)), expected, ignore_attr = TRUE)
  absorbed <- fastglm(count ~ x, poisson, claims, absorb = ~id)
  for (fit in list(absorbed, fastglm_hurdle(count ~ x | g, claims))) {
    expect_equal(predicted(fit)$prediction, unname(predict(fit, claims)))
  }
})

test_that("a new level is an error at once, or else is counted", {
  fit <- fastglm(count ~ z + g, poisson, claims[claims$g != "C", ])
  expect_input_error(predict(fit, table), "new level")
  count <- sum(claims$g == "C")
  expect_message(found <- predicted(fit, new_levels = "na"), paste(count, "rows"))
  expect_identical(is.na(found$prediction), claims$g == "C")
})
