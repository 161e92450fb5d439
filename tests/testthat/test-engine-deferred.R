# From 20,000 rows on, some of a fit's vectors are made only when they are read.
d <- mixed_data(30011)
d$x[c(1, 2, 255:258, 700:1400, seq(3000, 29000, by = 37), 30009, 30011)] <- NA
d$z[c(2:9, seq(5000, 6000, by = 2), 30004)] <- NA
d$w[c(20, 4000:4600)] <- 0L
d[paste0("v", 1:12)] <- withr::with_seed(2, rnorm(12 * nrow(d)))
by_row <- c("fitted.values", "residuals", "linear.predictors", "weights", "prior.weights", "y")

# Columns are left in place only where data.table is not loaded.
in_new_r <- function(code) {
  files <- withr::local_tempfile(fileext = c(".rds", ".R"))
  saveRDS(list(d = d, code = substitute(code)), files[[1L]])
  writeLines(c(
    "library(fastirls)", "path <- commandArgs(TRUE)", "given <- readRDS(path)", "d <- given$d",
    "saveRDS(eval(given$code), path)"
  ), files[[2L]])
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "")
  rscript <- file.path(R.home("bin"), "Rscript")
  expect_identical(system2(rscript, shQuote(rev(files)), timeout = 120), 0L)
  readRDS(files[[1L]])
}

test_that("deferred vectors are glm's, and are saved as plain ones", {
  calls <- alist(
    glm(binary ~ x + g, binomial("probit"), d), glm(size ~ x * z, Gamma, d, w),
    glm(cbind(hits, 12 - hits) ~ z, binomial, d), glm(count ~ x + offset(o), poisson(power(0.3)), d)
  )
  for (call in calls) {
    expected <- eval(call)
    call[[1L]] <- quote(fastglm)
    bytes <- serialize(unclass(eval(call))[by_row], NULL)
    expect_length(grepRaw("fastirls", bytes), 0L)
    expect_equal(unserialize(bytes), unclass(expected)[by_row], tolerance = 1e-7)
  }
})

test_that("changing a fit's own vectors does not change those that follow from them", {
  fit <- fastglm(count ~ z, poisson, d)
  fit$linear.predictors[] <- 0
  fit$y[] <- 0
  fit$prior.weights[[1L]] <- 5
  expected <- glm(count ~ z, poisson, d)
  expect_close(fit$fitted.values, expected$fitted.values)
  expect_close(fit$residuals, expected$residuals)
  expect_identical(sum(fit$prior.weights), nobs(fit) + 4)
})

test_that("every model reads past the omitted rows as if they were not there", {
  found <- in_new_r({
    calls <- alist(
      fastglm(binary ~ . - share - hits, binomial, d),
      fastglm(size ~ x * z + x:g, Gamma("log"), d, w),
      fastglm(count ~ x + z, poisson, d, absorb = ~k, vcov = ~g), fastglm_multinom(g ~ x + z, d),
      fastglm_hurdle(spread ~ x | z, d), fastglm_path(count ~ x * z + g, poisson, d, lambda = 0.01)
    )
    fits <- lapply(list(d, na.omit(d)), function(d) lapply(calls, eval, list(d = d)))
    list(
      numbers = lapply(fits, lapply, function(fit) list(coef(fit), predict(fit, d[10:99, ]))),
      frames = lapply(fits, function(x) c(unserialize(serialize(x[[2L]], NULL))$model))
    )
  })
  expect_equal(found$numbers[[1L]], found$numbers[[2L]], tolerance = 1e-10)
  expect_identical(found$frames[[1L]], found$frames[[2L]])
})

test_that("sorting one of a fit's vectors in place changes no other", {
  need("data.table")
  expected <- glm(count ~ z, poisson, d)
  for (name in by_row) {
    fit <- fastglm(count ~ z, poisson, d)
    data.table::setorderv(list2DF(list(id = -seq_len(nobs(fit)), fit[[name]])), "id")
    others <- setdiff(by_row, name)
    expect_equal(unclass(fit)[others], unclass(expected)[others], tolerance = 1e-7)
  }
})

test_that("data.table cannot reach a column left in place, and any other change is noticed", {
  need("data.table")
  found <- in_new_r({
    lost <- fastglm(count ~ x + v1, poisson, d)
    fastirls:::overwrite_rows(d$v1, 50L, 9)
    early <- fastglm(count ~ x + z, poisson, d)
    for (again in 1:3) fastglm(count ~ x, poisson, d)
    gc()
    loadNamespace("data.table")
    late <- fastglm(count ~ x + z, poisson, d)
    data.table::set(d, 50L, "x", 9)
    list(lost = lost, tables = lapply(list(early, late), drop1))
  })
  for (table in found$tables) {
    expect_close(table$Deviance, drop1(glm(count ~ x + z, poisson, d))$Deviance)
  }
  expect_error(drop1(found$lost), "have changed.*`v1`", class = "fastirls_no_rows")
  expect_close(fitted(found$lost), fitted(glm(count ~ x + v1, poisson, d)))
})
