# Groups 1 and 2 have only zeros. The first six groups are each in one run of rows.
source_panel <- function(n = 600, groups = 40) {
  withr::local_seed(71)
  d <- data.frame(
    id = c(rep(1:6, each = 8), sample(groups, n - 48, TRUE)), x = rnorm(n), z = runif(n) + 50,
    g = factor(sample(c("c", "a", "b"), n, TRUE), c("c", "a", "b")), w = rpois(n, 3),
    year = sample(2001:2003, n, TRUE)
  )
  eta <- d$x / 2 + sin(d$id)
  d$count <- rnbinom(n, mu = exp(eta), size = 3) * (d$id > 2)
  d$case <- pmax(rbinom(n, 1, plogis(eta)) * (d$id > 2), d$id == 3)
  d$size <- rgamma(n, 4, 4 / exp(eta))
  d$name <- paste0("firm ", d$id)
  d
}

# `call` fits `data`.
expect_as_in_memory <- function(call, d, source = chunks_of(d, 7), tolerance = 1e-7) {
  call <- substitute(call)
  env <- parent.frame()
  run <- function(data) testthat::evaluate_promise(eval(call, list(data = data), env))
  expected <- run(d)
  found <- run(source)
  testthat::expect_identical(found[c("messages", "warnings")], expected[c("messages", "warnings")])
  facts <- function(fit) {
    list(
      coef(fit), vcov(fit), unclass(fit)[c("deviance", "null.deviance", "aic", "theta", "power")],
      fit$rank, fit$df.residual, fit$df.null, nobs(fit), fixed_effects(fit),
      summary(fit)$absorbed, suppressWarnings(predict(fit, d)), fit$engine$robust$label
    )
  }
  testthat::expect_equal(facts(found$result), facts(expected$result), tolerance = tolerance)
  invisible(found$result)
}

test_that("an absorbed factor on a source gives the fit of glm with its columns", {
  d <- source_panel()
  fit <- fastglm(size ~ x + g, Gamma("log"), chunks_of(d, 5), absorb = ~id)
  reference <- glm(size ~ 0 + factor(id) + x + g, Gamma("log"), d)
  own <- names(coef(fit))
  expect_close(coef(fit), coef(reference)[own], 1e-7)
  expect_close(vcov(fit), vcov(reference)[own, own], 1e-7)
  expect_close(unname(fixed_effects(fit)$id), unname(coef(reference)[1:40]), 1e-7)
  expect_close(c(deviance(fit), AIC(fit)), c(deviance(reference), AIC(reference)), 1e-9)
  expect_identical(df.residual(fit), df.residual(reference))
  expect_close(predict(fit, chunks_of(d, 2)), predict(reference, d), 1e-7)
  expect_output(print(summary(slim(fit))), "Absorbed: id (40 levels)", fixed = TRUE)
  expect_no_pointers(fit)
})

test_that("it gives the fit in memory, for every kind of model", {
  d <- source_panel()
  expect_as_in_memory(fastglm(count ~ x + z + g, poisson, data, absorb = ~id), d)
  expect_as_in_memory(fastglm(case ~ g * x, binomial("probit"), data, w, absorb = ~id), d)
  expect_as_in_memory(fastglm(cbind(count, w) ~ x, binomial, data, absorb = ~id), d)
  expect_as_in_memory(fastglm(count ~ 1, poisson, data, absorb = ~id), d)
  expect_as_in_memory(fastglm(count ~ 0 + g + offset(x), poisson, data, absorb = ~id), d)
  expect_as_in_memory(fastglm(size ~ x, data = data, subset = year > 2001, absorb = ~id), d)
  expect_as_in_memory(fastglm(count ~ x, poisson, data, start = 0.3, absorb = ~id), d)
  expect_as_in_memory(fastglm(count ~ ., poisson, data, absorb = ~name), d[c(2, 7, 10)])
  expect_as_in_memory(fastglm_nb(count ~ x, data, absorb = ~id), d, tolerance = 1e-6)
  own <- poisson()
  own$variance <- function(mu) mu + 0
  expect_as_in_memory(fastglm(count ~ x, own, data, absorb = ~id), d)
  need("statmod")
  d$cost <- d$count * d$size
  expect_as_in_memory(fastglm_tweedie(cost ~ x, data, absorb = ~id), d, tolerance = 1e-5)
})

test_that("the absorbed variables may be of any kind, and missing", {
  d <- source_panel()
  d$id[c(5, 300)] <- d$name[c(9, 400)] <- NA
  d$day <- as.Date("2020-01-01") + d$id
  d$f <- factor(d$id, 45:1)
  d$with_na <- addNA(d$f)
  terms <- c(~id, ~name, ~day, ~f, ~with_na, ~ factor(id), ~ I(id %/% 2), ~ g:year, ~ name:g)
  for (absorb in terms) expect_as_in_memory(fastglm(count ~ x, poisson, data, absorb = absorb), d)
  fit <- function(source, ...) fastglm(count ~ x, poisson, source, absorb = ~name, ...)
  expect_as_in_memory(fit(data), d, file_source(local_csv(d)))
  expect_as_in_memory(fit(data), d[1:30, ], chunks_of(d[1:30, ], 30))
  expect_input_error(
    fastglm(count ~ x, poisson, chunks_of(d, 3), absorb = ~id, na.action = na.pass),
    "absorbed variable `id`"
  )
})

test_that("regressors that the effects explain, or that separate, are found", {
  d <- source_panel()
  d$level <- sqrt(d$id)
  d$sum <- d$x + d$level
  d$rare <- as.double(d$count == 0 & d$x > 1)
  d$far <- d$x + 1e6 * d$id
  expect_as_in_memory(fastglm(count ~ level + x + sum + g, poisson, data, absorb = ~id), d)
  expect_as_in_memory(fastglm(size ~ far, data = data, absorb = ~id), d, tolerance = 1e-6)
  expect_as_in_memory(fastglm(count ~ x + rare, poisson, data, absorb = ~id), d, tolerance = 1e-5)
})

test_that("robust errors are those in memory", {
  d <- source_panel()
  d$id[[600]] <- 99L
  d$level <- sqrt(d$id)
  for (vcov in list("HC0", "HC1", "HC2", "HC3", ~id, ~ name + year)) {
    expect_as_in_memory(
      fastglm(count ~ x + level + g, poisson, data, w, absorb = ~id, vcov = vcov), d
    )
  }
  expect_as_in_memory(fastglm_nb(count ~ x, data, absorb = ~id, vcov = ~id), d, tolerance = 1e-6)
})

test_that("a cache refits with the effects", {
  d <- source_panel()
  fits <- lapply(list(d, cache_source(chunks_of(d, 4))), function(data) {
    suppressMessages(fastglm(count ~ x + g, poisson, data, absorb = ~id))
  })
  tables <- lapply(fits, function(fit) {
    expect_silent(list(anova(fit, test = "Rao"), drop1(fit, test = "LRT")))
  })
  expect_equal(tables[[2L]], tables[[1L]], tolerance = 1e-6)
  limits <- suppressMessages(lapply(fits, confint, "x"))
  expect_close(limits[[2L]], limits[[1L]], 1e-6)
})

test_that("workers absorb a factor whose levels they share", {
  d <- source_panel()
  source <- cluster_source(local_cluster(2), 1:4, shard_reader(split(d, gl(4, 150))))
  for (vcov in list("HC3", ~name)) {
    expect_as_in_memory(fastglm(case ~ x, binomial, data, absorb = ~name, vcov = vcov), d, source)
  }
})

test_that("there may be more levels than the limit on columns", {
  d <- source_panel()
  withr::local_options(fastirls.max_columns = 10)
  for (absorb in c(~name, ~ factor(id))) {
    expect_as_in_memory(fastglm(count ~ cut(x, c(-9, 0, 9)), poisson, data, absorb = absorb), d)
  }
})

test_that("what a source cannot absorb is refused", {
  source <- chunks_of(source_panel(), 3)
  fit <- function(...) fastglm(count ~ x, poisson, source, ...)
  expect_input_error(fit(absorb = ~ id + year), "others in the formula")
  expect_input_error(fit(absorb = ~ rank(id)), "depends on all the data")
  expect_input_error(fit(absorb = ~none), "`none` uses no column")
  expect_input_error(
    fastglm(count ~ x, poisson, source, subset = id < 3, absorb = ~id), "fit them all perfectly"
  )
})
