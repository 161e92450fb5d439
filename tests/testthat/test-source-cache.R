d <- mixed_data()
d$z[c(4, 150)] <- NA

test_that("a cache is read once, and gives glm's whole analysis", {
  need("MASS", "car", "splines")
  reads <- 0
  cached <- cache_source(chunk_source(function(i) {
    reads <<- reads + 1
    if (i <= 3) d[100 * (i - 1) + 1:100, ]
  }))
  least <- 1
  calls <- alist(
    glm(count ~ splines::ns(x, 2) + g * h + offset(o), poisson, data, w, k > least),
    glm(size ~ x + h + g, Gamma("log"), data, contrasts = list(g = "contr.sum")),
    glm(cbind(hits, 12 - hits) ~ 0 + h + x + I(2 * x), disguised(binomial()), data)
  )
  for (call in calls) {
    ours <- do.call(substitute, list(call, list(glm = quote(fastglm), data = quote(cached))))
    fits <- list(
      fit = eval(ours), reference = eval(do.call(substitute, list(call, list(data = quote(d)))))
    )
    for (test in c("Chisq", "Rao")) {
      # With an offset or without an intercept, the Rao test of stats is not always anova's.
      if (test == "Rao") fits$reference <- update(fits$fit, data = d)
      expect_same_result(fits, function(m) anova(m, test = test), 1e-5)
      expect_same_result(fits, function(m) drop1(m, test = test), 1e-5)
      expect_same_result(fits, function(m) add1(m, ~ . + poly(k, 2) + size:w, test = test), 1e-5)
    }
    expect_same_result(fits, function(m) coef(update(m, ~ . - h)))
    expect_same_result(fits, function(m) confint(m, 2:3), 1e-5)
  }
  fits <- list(
    fit = fastglm(count ~ x + h + w, poisson, cached),
    reference = glm(count ~ x + h + w, poisson, d)
  )
  expect_same_result(fits, function(m) step(m, ~ x * h + g + w, trace = 0)$anova)
  expect_same_result(fits, function(m) MASS::stepAIC(m, ~ x * h + g + w, trace = 0)$anova[-1L])
  expect_same_result(fits, car::Anova)
  expect_same_result(fits, function(m) anova(update(m, ~ . - h), m, test = "Rao"), 1e-5)
  expect_warning(add1(fits$fit, ~ . + z), "using the 298/300 rows")
  fits <- list(
    fit = fastglm_nb(spread ~ x + g, cached), reference = MASS::glm.nb(spread ~ x + g, d)
  )
  expect_same_result(fits, function(m) c(drop1(m, test = "Chisq")), 1e-4)
  expect_identical(reads, 4)
  expect_length(store_directories(), 0L)
  expect_input_error(residuals(fits$fit), "needs the rows")
  expect_input_error(drop1(slim(fits$fit)), "cache_source")
})

test_that("an infinite estimate has its profile limit on a cache", {
  d$count[d$g == "c"] <- 0
  fits <- lapply(list(cache_source(chunks_of(d, 3)), d), function(data) {
    suppressWarnings(fastglm(count ~ x + g, poisson, data))
  })
  expect_close(confint(fits[[1L]], "gc"), confint(fits[[2L]], "gc"), 1e-5)
})

test_that("a refit notices that a function of the formula has changed", {
  withr::defer(rm("knot", envir = globalenv()))
  assign("knot", 0.5, globalenv())
  fit <- fastglm(count ~ pmax(x, knot), poisson, cache_source(chunks_of(d, 2)))
  assign("knot", 0.1, globalenv())
  expect_input_error(drop1(fit), "have changed")
})

test_that("a cache judges a column only when a model uses it, and names its own line", {
  dirty <- transform(d, price = replace(size, 200, "tbc"), count = replace(count, 250, -1))
  paths <- c(local_csv(dirty[1:150, ]), local_csv(dirty[151:300, ]))
  cached <- expect_silent(cache_source(file_source(paths, chunk_bytes = 3000)))
  expect_same_summary(fastglm(size ~ x + h, gaussian, cached), glm(size ~ x + h, gaussian, d))
  second <- basename(paths[[2L]])
  expect_input_error(fastglm(size ~ price, gaussian, cached), paste0(second, ".*tbc\" in line 51"))
  expect_input_error(fastglm(count ~ x, poisson, cached), paste0(second, "\": .* -1 in line 101"))
  narrow <- cache_source(cached, columns = c("size", "x"))
  expect_same_summary(fastglm(size ~ ., gaussian, narrow), glm(size ~ x, gaussian, d))
  expect_input_error(cache_source(cached, columns = "X"), "`columns` names `X`")
})

test_that("a temporary cache lasts as long as it or a fit does", {
  cached <- cache_source(chunks_of(d, 2))
  directory <- cached$directories
  fit <- fastglm(count ~ x, poisson, cached)
  saved <- serialize(fit, NULL)
  expect_no_pointers(fit)
  expect_lt(
    length(saved), length(serialize(fastglm(count ~ x, poisson, chunks_of(d, 2)), NULL)) + 3000
  )
  rm(cached)
  gc()
  expect_s3_class(drop1(fit), "anova")
  rm(fit)
  gc()
  expect_false(dir.exists(directory))
  expect_close(coef(unserialize(saved)), coef(glm(count ~ x, poisson, d)))
  expect_input_error(drop1(unserialize(saved)), "is not there.*refit")
})

test_that("a cache in a folder is used again only if it is whole and current", {
  path <- local_csv(d)
  dir <- file.path(withr::local_tempdir(), "cache")
  open <- function(...) cache_source(file_source(path, ...), dir)
  rows <- function(cached) nobs(fastglm(count ~ x, poisson, cached))
  first <- expect_silent(open())
  expect_identical(expect_silent(open(chunk_bytes = 99))$id, first$id)

  utils::write.csv(d[1:100, ], path)
  expect_warning(expect_identical(rows(first), 300L), "stale")
  expect_message(cached <- open(), "older than its files")
  expect_identical(rows(cached), 100L)
  expect_input_error(rows(first), "has been replaced")
  expect_message(open(na = "?"), "holds other data")
  expect_message(open(), "holds other data")

  for (k in seq_along(list.files(dir))) {
    for (damage in c(unlink, function(file) {
      writeBin(utils::head(readBin(file, "raw", 1e6), -20L), file)
    })) {
      damage(list.files(dir, full.names = TRUE)[[k]])
      expect_input_error(cache_source(dir = dir), "unfinished or damaged")
      expect_message(cached <- open(), "unfinished or damaged")
    }
  }
  expect_input_error(suppressMessages(cache_source(cached, dir, columns = "no")), "`no`")
  expect_identical(rows(cached), 100L)
  manifest <- readRDS(manifest_path(dir))
  saveRDS(replace(manifest, "format", cache_format + 1L), manifest_path(dir))
  expect_input_error(open(), "newer version")
  expect_input_error(rows(cached), "newer version")
  saveRDS(manifest, manifest_path(dir))

  unlink(path)
  moved <- paste0(dir, "-moved")
  file.rename(dir, moved)
  expect_identical(expect_silent(rows(cache_source(dir = moved))), 100L)
  expect_input_error(cache_source(chunks_of(d, 2), dirname(dir)), "something other than a cache")
})

test_that("a cache that cannot be checked is used with a warning, and a failed one not at all", {
  dir <- withr::local_tempdir()
  jammed <- chunk_source(function(i) if (i < 3) d else stop("tape jammed"))
  expect_input_error(cache_source(jammed, dir), "tape jammed")
  expect_length(list.files(dir), 0L)
  cache_source(chunks_of(d, 2), dir)
  expect_warning(cache_source(chunks_of(d, 2), dir), "may have changed since")
})

test_that("a cache of each format opens", {
  rows <- transform(
    warpbreaks,
    wool = as.character(wool), day = as.Date("2020-01-01") + 1:54 %% 7, even = 1:54 %% 2 == 0,
    x = replace(sqrt(1:54), 5, NA)
  )
  for (format in seq_len(cache_format)) {
    cached <- expect_silent(cache_source(dir = test_path("fixtures", paste0("cache-", format))))
    fits <- list(
      fit = fastglm(breaks ~ ., poisson, cached), reference = glm(breaks ~ ., poisson, rows)
    )
    expect_same_summary(fits$fit, fits$reference)
    expect_same_result(fits, function(m) c(anova(m)))
    expect_input_error(fastglm(I(breaks - 11) ~ 1, poisson, cached), "chunk 1: .* in row 23")
  }
})

test_that("a factor of an ID column is refused at a cache's first chunk", {
  withr::local_options(fastirls.max_columns = 50)
  cached <- cache_source(chunks_of(data.frame(y = 1:300, id = 1:300), 2))
  expect_error(fastglm(y ~ factor(id), data = cached), "So far", class = "fastirls_limit")
})
