source(system.file("bench", "invariant-problems.R", package = "fastirls"), local = TRUE)
source(system.file("bench", "messy-problems.R", package = "fastirls"), local = TRUE)
table <- on_spark(claims)

test_that("a table gives glm's fit after steps of dplyr, and nothing is left behind", {
  steps <- function(x) dplyr::mutate(dplyr::filter(x, z > 0.1), exposure = z + 1)
  formula <- count ~ splines::ns(z, 3) + x * g + offset(log(exposure))
  fit <- fastglm(formula, poisson, spark_source(steps(table)), weights = w, subset = id != 3)
  reference <- glm(formula, poisson, steps(claims), weights = w, subset = id != 3)
  expect_same_estimates(fit, reference)
  others <- c("deviance", "null.deviance", "aic", "xlevels")
  expect_equal(fit[others], reference[others])
  expect_nothing_left()
})

models <- names(invariant_models)
for (name in Filter(function(name) "source" %in% invariant_models[[name]]$features, models)) {
  test_that(paste("a random problem has its fit in memory:", name), {
    withr::local_preserve_seed()
    problem <- draw_problem(match(name, models) - 1L + 3L * length(models))
    # A source takes one absorbed factor, or one grouping factor.
    if (!is.null(problem$arguments$absorb)) problem$arguments$absorb <- ~id
    problem$terms <- sub("(.*) / year[)]|(.*)[)] [+] .*", "\\1\\2)", problem$terms)
    problem$data$g <- as.character(problem$data$g)
    grades <- levels(problem$data$y)
    if (!is.null(grades)) problem$response <- call("ordered", quote(y), grades)
    facts <- function(data) fit_facts(fit_problem(problem, data), problem$data[1:20, ])
    found <- facts(on_spark(problem$data))
    expected <- facts(problem$data)
    expect_named(found, names(expected))
    expect_null(differences(found, expected, 1e-5))
  })
}

test_that("clustered errors are sandwich's, and an aliased column keeps the others' errors", {
  fit <- fastglm(event ~ x + g + I(2 * x), binomial, table, vcov = ~id)
  reference <- glm(event ~ x + g, binomial, claims[!is.na(claims$x), ])
  expect_identical(is.na(coef(fit)[["I(2 * x)"]]), TRUE)
  expected <- sandwich::vcovCL(reference, claims$id[!is.na(claims$x)])
  expect_equal(vcov(fit, complete = FALSE), expected, tolerance = 1e-6)
})

test_that("a family of the user's own, and a path's folds, work", {
  fit <- fastglm(count ~ x + g, disguised(poisson()), table)
  expect_same_estimates(fit, glm(count ~ x + g, poisson, claims))
  path <- function(data) {
    fastglm_path(count ~ x + z + g, poisson, data, folds = id %% 3, lambda = c(0.1, 0.01))
  }
  expect_equal(path(table)$cv, path(claims)$cv, tolerance = 1e-5)
})

test_that("only sums come to the driver, even of many small fits", {
  relay <- relayed
  largest <- 0
  local_mocked_bindings(.package = "fastirls", relayed = function(answers) {
    largest <<- max(largest, length(serialize(answers, NULL)))
    relay(answers)
  })
  large <- from_sql("select id % 2 shop, sin(id) x, cos(id) + id % 2 * sin(id) y from range(50000)")
  fits <- fastglm_many(y ~ x, gaussian, large, by = ~shop)
  rows <- collected(large)
  expect_equal(coef(fits)["1", ], coef(lm(y ~ x, rows[rows$shop == 1, ])))
  expect_lt(largest, 20000)
})

test_that("only the model's columns are computed", {
  trapped <- from_sql("select sin(id) x, cos(id) y, raise_error('read') trap from range(100)")
  rows <- data.frame(x = sin(0:99), y = cos(0:99))
  expect_equal(coef(fastglm(y ~ x, data = trapped)), coef(lm(y ~ x, rows)))
  expect_input_error(fastglm(y ~ ., data = trapped), "Spark failed: .*read")
  expect_nothing_left()
})

test_that("empty and skewed partitions work, and an empty table is refused", {
  skewed <- from_sql(
    "select sin(id) x, id % 3 y, if(id < 3000, 'many', 'rare') g from range(0, 16000, 1, 16)",
    "where id between 1000 and 2999 or id between 9000 and 9004 or id = 15999"
  )
  reference <- glm(y ~ x + g, poisson, collected(skewed))
  fit <- fastglm(y ~ x + g, poisson, spark_source(skewed, partitions = 8))
  expect_same_estimates(fit, reference)
  expect_input_error(fastglm(y ~ x, data = dplyr::filter(skewed, x > 2)), "No rows are left")
  expect_input_error(fastglm(y ~ x, data = utils::head(skewed, 0)), "No rows are left")
})

test_that("a table that changes with each reading is held still", {
  noise <- "cast(reflect('java.lang.Math', 'random') as double)"
  changing <- from_sql(
    "select 1 + 3 * x y, x from (select", noise, "x from range(9000)) where x < 0.5"
  )
  expect_equal(unname(coef(fastglm(I(exp(y)) ~ x, Gamma("log"), changing))), c(1, 3))
  cached <- cache_source(changing)
  expect_identical(coef(fastglm(y ~ 1, data = cached)), coef(fastglm(y ~ 1, data = cached)))
  close(cached)
})

test_that("a cache serves refits without its table, until it is closed", {
  own <- on_spark(claims)
  files <- unlist(sparklyr::invoke(sparklyr::spark_dataframe(own), "inputFiles"))
  cached <- cache_source(spark_source(own), columns = c("z", "g", "count"))
  expect_true(all(file.remove(sub("^file://", "", files))))
  expect_output(print(cached), "a cache of 1,500 rows from the source of a Spark table")
  fit <- fastglm(count ~ z + g, poisson, cached)
  reference <- glm(count ~ z + g, poisson, claims)
  expect_equal(anova(fit, test = "Chisq"), anova(reference, test = "Chisq"), ignore_attr = TRUE)
  expect_equal(drop1(fit, test = "Chisq"), drop1(reference, test = "Chisq"), ignore_attr = TRUE)
  expect_same_estimates(update(fit, . ~ . - z), update(reference, . ~ . - z))
  expect_input_error(cache_source(cached, columns = "z"), "`columns` must be left out")
  expect_input_error(update(fit, . ~ . + id), "`id` uses no column")
  expect_equal(remains(shared_spark())[["tables"]], 1)
  close(cached)
  expect_nothing_left()
  expect_input_error(drop1(fit), "was closed")
  expect_equal(predict(fit, claims), predict(reference, claims))
})

test_that("a cache is freed with its last reference, and a fit to it is plain data", {
  fit <- fastglm(count ~ z, poisson, cache_source(table))
  kinds <- character()
  serialize(fit, NULL, refhook = function(x) {
    kinds <<- c(kinds, typeof(x))
    NULL
  })
  expect_false("externalptr" %in% kinds)
  gc()
  expect_equal(remains(shared_spark())[["tables"]], 1)
  rm(fit)
  gc()
  expect_nothing_left()
})

test_that("bad input is named", {
  expect_input_error(spark_source(claims), "`x` must be a table of sparklyr")
  expect_input_error(spark_source(table, partitions = 0), "`partitions` must be")
  expect_input_error(cache_source(table, tempfile()), "`dir` must be left out")
  expect_input_error(cache_source(table, columns = "absent"), "`columns` names `absent`")
  expect_input_error(fastglm(x ~ z, poisson, table), "of the Spark table: .*`x`.* in row")
  expect_input_error(fastglm(count ~ absent, poisson, table), "`absent` uses no column")
  expect_nothing_left()
})
