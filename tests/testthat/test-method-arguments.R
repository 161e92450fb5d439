test_that("a method warns of an argument that it does not use", {
  need("sandwich", "MASS", "lmtest")
  d <- mixed_data()
  fit <- fastglm(spread ~ x + g, poisson, d)
  methods <- list(
    predict, summary, vcov, residuals, fitted, weights, nobs, extractAIC, simulate, variable.names,
    model.frame, hatvalues, influence, dfbeta, dfbetas, drop1, profile, confint, sandwich::vcovHC,
    qr, effects, sandwich::estfun, sandwich::bread, function(m, ...) add1(m, ~ . + z, ...)
  )
  for (method in methods) expect_warning(method(fit, zzz = 1), "does not use `zzz`")
  expect_warning(lapply(list(fit), predict, tpye = "response"), "predict\\(\\) does not use `tpye`")
  expect_warning(lmtest::coeftest(fit, sandwich::vcovHC, clusters = ~k), "`clusters`")
  expect_warning(anova(fit, "Chisq"), "asked for by name")
  counts <- fastglm_nb(spread ~ x, d)
  expect_warning(logLik(counts, REML = TRUE), "`REML`")
  expect_warning(anova(counts, update(counts, ~ . + g), dispersion = 2), "`dispersion` is not used")
  by_matrix <- fastglm_fit(model.matrix(fit), d$spread, family = poisson())
  expect_input_error(vcov(by_matrix, information = "observed"), "not fastglm_fit")
  expect_warning(fastglm(count ~ z, poisson, chunks_of(d, 2), x = TRUE), "`x = TRUE` is not used")
  expect_warning(fastglm(count ~ z, poisson, d, firth = TRUE, algorithm = "newton"), "not used")
  expect_warning(
    fastglm(count ~ z, poisson, d, method = glm.fit, control = list(), maxit = 1), "`maxit`"
  )
  # step() gives drop1() and extractAIC() arguments that are meant for other classes.
  expect_silent(step(fit, trace = 0))
})

test_that("the fit's `threads` holds in every call of the engine", {
  need("sandwich", "MASS")
  withr::local_options(fastirls.threads = 2)
  asked <- integer()
  note <- function(threads) asked <<- c(asked, threads)
  engine <- asNamespace("fastirls")
  takes <- function(argument) {
    Filter(function(name) {
      f <- engine[[name]]
      is.function(f) && argument %in% names(formals(f)) && ".Call" %in% all.names(body(f))
    }, ls(engine))
  }
  tracers <- list(threads = bquote(.(note)(threads)), task = bquote(.(note)(task$threads)))
  suppressMessages(for (argument in names(tracers)) {
    for (name in takes(argument)) trace(name, tracers[[argument]], print = FALSE, where = engine)
  })
  traced <- Filter(function(name) isS4(engine[[name]]), ls(engine))
  withr::defer(suppressMessages(for (name in traced) untrace(name, where = engine)))

  d <- mixed_data()
  small <- fastglm(spread ~ x, poisson, d, threads = 1, model = FALSE)
  large <- update(small, ~ . + g)
  list(
    anova(small, large, test = "Rao"), anova(large, test = "Rao"), add1(small, ~ . + z),
    drop1(large), confint(small), predict(large, d, se.fit = TRUE), influence(large), large$effects,
    sandwich::vcovHC(large, cluster = ~k), model.frame(large, data = d),
    summary(fastglm(spread ~ x + offset(o), poisson, chunks_of(d, 2), threads = 1)),
    fastglm_nb(spread ~ x, chunks_of(d, 2), threads = 1)
  )
  expect_gt(length(asked), 100L)
  expect_identical(unique(asked), 1L)
})
