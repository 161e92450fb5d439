d <- withr::with_seed(6, {
  d <- data.frame(id = sample(14, 300, TRUE), b = c("u", "v"), x = rnorm(300), w = 0:2)
  d$y <- rnbinom(300, 4, mu = exp(rnorm(14, 0, 0.6)[d$id] + rnorm(14, 0.3, 0.3)[d$id] * d$x))
  d$cost <- rgamma(300, d$y)
  transform(d, text = replace(sprintf("p%03d", id), 5:6, NA), day = as.Date("2020-01-01") + id)
})

expect_same_mixed <- function(fit, reference) {
  facts <- function(x) {
    list(coef(x), vcov(x), logLik(x), VarCorr(x), predict(x, d[7:12, ], se.fit = TRUE))
  }
  label <- deparse1(formula(fit))
  testthat::expect_equal(facts(fit), facts(reference), tolerance = 1e-4, label = label)
}

test_that("a source has the fit of its rows, whatever its grouping factor is", {
  need("MASS", "statmod")
  fit_to <- function(formula, data, ...) suppressMessages(fastglm_mixed(formula, data, ...))
  formulas <- c(
    y ~ x + (1 | factor(id)), y ~ x + (x | text), y ~ b + (1 | id:b), y ~ id + (x || id),
    y ~ text + (0 + x | text), y ~ poly(x, 2) + (0 + b | day), y ~ (1 | I(id %/% 2))
  )
  for (formula in formulas) {
    expect_same_mixed(fit_to(formula, chunks_of(d, 3), poisson), fit_to(formula, d, poisson))
  }
  for (family in c("gaussian", "negbin", "tweedie")) {
    formula <- if (family == "negbin") y ~ x + (1 | id) else cost ~ x + (1 | id)
    fits <- lapply(list(chunks_of(d, 2), d), function(data) {
      suppressMessages(fastglm_mixed(formula, data, family, nAGQ = 3, weights = w))
    })
    expect_same_mixed(fits[[1]], fits[[2]])
  }
  expect_input_error(fit_to(y ~ (1 | id / b), chunks_of(d, 2)), "more than one grouping factor")
})

test_that("files, databases and workers give the fit in memory", {
  need("DBI", "nanoparquet", "nanoarrow", "RSQLite")
  paths <- file.path(withr::local_tempdir(), c("d.csv", "d.parquet"))
  own <- d[names(d) != "day"]
  utils::write.csv(own, paths[[1]], row.names = FALSE)
  nanoparquet::write_parquet(own, paths[[2]])
  con <- withr::local_db_connection(DBI::dbConnect(RSQLite::SQLite(), ":memory:"))
  DBI::dbWriteTable(con, "d", own)
  sources <- list(
    file_source(paths[[1]], chunk_bytes = 2000), file_source(paths[[2]]),
    dbi_source(con, "SELECT * FROM d", chunk_rows = 70),
    arrow_source(nanoarrow::as_nanoarrow_array_stream(own)),
    cluster_source(local_cluster(2), split(own, own$id > 5 & own$x > 0), identity)
  )
  reference <- fastglm_mixed(y ~ x + (x | text), d, poisson)
  for (source in sources) expect_same_mixed(update(reference, data = source), reference)
})

test_that("an identifier in text may have very many levels", {
  withr::local_seed(1)
  many <- data.frame(id = sample(rep(sprintf("p%05d", 1:21000), 2)), x = rnorm(42000))
  many$y <- rnorm(42000, many$x + rnorm(21000)[factor(many$id)])
  path <- withr::local_tempfile(fileext = ".csv")
  utils::write.csv(many, path, row.names = FALSE)
  fit <- fastglm_mixed(y ~ x + (1 | id), file_source(path, chunk_bytes = 5e5))
  expect_equal(coef(fit), coef(update(fit, data = many)), tolerance = 1e-6)
})

test_that("a fit to a cache is refitted as one in memory is", {
  cache <- cache_source(chunks_of(d, 3))
  for (family in c("gaussian", "poisson")) {
    fit <- fastglm_mixed(y ~ x + b + (x | text), cache, family, weights = w)
    tables <- function(x) {
      smaller <- update(x, ~ . - b)
      suppressMessages(list(drop1(x), confint(x, c(1:2, 5)), c(anova(x, smaller))))
    }
    expect_equal(tables(fit), tables(update(fit, data = d)), tolerance = 1e-4)
  }
  expect_input_error(confint(update(fit, data = chunks_of(d, 2))), "cache_source")
})
