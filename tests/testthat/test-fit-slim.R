saved_size <- function(x) {
  path <- withr::local_tempfile()
  saveRDS(x, path)
  file.size(path)
}

slim_results <- function(fit, new) {
  list(
    coef(summary(fit)), vcov(fit), confint.default(fit), logLik(fit), BIC(fit), nobs(fit),
    extractAIC(fit), predict(fit, new, "response", se.fit = TRUE)
  )
}

test_that("a slim fit of a million rows is small, however it was made", {
  make <- function() {
    big <- mixed_data(1e6)
    outside <- big$z
    cut_off <- 0.5
    lookup <- sqrt(1:2000)
    above <- function(x) {
      big <- x > cut_off
      big
    }
    list(
      new = cbind(big[1:3, ], outside = outside[1:3]),
      direct = fastglm(
        binary ~ poly(x, 2) + g + h + above(x) + lookup[k] + outside, binomial(link = logit), big,
        offset = o
      ),
      subset = with(big, fastglm(count ~ x + g, poisson, subset = k > 1)),
      inlined = do.call(fastglm, list(count ~ x + g, poisson(), big, weights = big$w))
    )
  }
  made <- make()
  for (fit in made[-1L]) {
    small <- slim(fit)
    expect_lt(saved_size(small), 1e5)
    expect_identical(
      slim_results(unserialize(serialize(small, NULL)), made$new), slim_results(fit, made$new)
    )
  }
  expect_identical(slim(made$inlined)$call[[1L]], quote(fastirls::fastglm))
  expect_input_error(predict(slim(made$direct), made$new[names(made$new) != "outside"]), "outside")
})

test_that("a slim fit prints, compares and tidies, and refuses what needs rows", {
  need("broom", "sandwich")
  fit <- fastglm(Ozone ~ Temp + Wind, Gamma("log"), airquality)
  small <- slim(fit)
  printed <- utils::capture.output(summary(small))
  expect_match(
    paste(printed, collapse = "\n"), "airquality\\)\n\nCoefficients.*37 observations deleted"
  )
  expect_identical(
    anova(slim(update(fit, ~ . - Wind)), small, test = "F"),
    anova(update(fit, ~ . - Wind), fit, test = "F")
  )
  expect_identical(
    list(broom::tidy(small), broom::glance(small), dispersion(small, "ml")),
    list(broom::tidy(fit), broom::glance(fit), dispersion(fit, "ml"))
  )
  refused <- list(
    residuals, fitted, weights, predict, hatvalues, rstandard, cooks.distance, dfbetas, dffits,
    lm.influence, model.frame,
    model.matrix, anova, drop1, confint, profile, simulate, plot, qr, effects, as_glm,
    sandwich::vcovHC, sandwich::sandwich,
    function(m) add1(m, ~ . + Day), function(m) vcov(m, information = "observed"),
    function(m) predict(m, airquality, "terms")
  )
  withr::local_pdf(NULL)
  for (f in refused) expect_input_error(f(small), "slim fit")
})

test_that("a saved fit works in a new process that does not have its data", {
  path <- withr::local_tempfile()
  d <- mixed_data()
  formula <- count ~ splines::ns(x, 2) + g
  environment(formula) <- globalenv()
  fit <- fastglm(formula, poisson, d, offset = o)
  saveRDS(fit, path)
  results <- function(fit, new) {
    list(
      coef(summary(fit)), hatvalues(fit), drop1(fit), predict(fit, new, se.fit = TRUE), fit$qr$qr
    )
  }
  environment(results) <- globalenv()
  elsewhere <- in_new_process(function(path, results, new) {
    loadNamespace("fastirls")
    results(readRDS(path), new)
  }, path, results, d[1:3, ])
  expect_equal(elsewhere, results(fit, d[1:3, ]), tolerance = 1e-12)
})

test_that("fits saved in format 1 open whole", {
  need("MASS")
  saved <- readRDS(test_path("fixtures", "format-1.rds"))
  reference <- glm(breaks ~ wool + tension + seq_along(breaks), poisson, warpbreaks)
  expect_identical(saved$full$engine$format, 1L)
  expect_same_fit(saved$full, reference)
  expect_same_result(list(fit = saved$full, reference = reference), function(m) {
    list(hatvalues(m), drop1(m), effects(m))
  })
  expect_close(
    slim_results(saved$slim, ChickWeight[1:3, ]),
    slim_results(
      glm(weight ~ Time + factor(as.character(Chick)), Gamma("log"), ChickWeight),
      ChickWeight[1:3, ]
    )
  )
  expect_close(
    saved$negative_binomial$theta, MASS::glm.nb(breaks ~ tension, warpbreaks)$theta, 1e-6
  )
  expect_close(
    vcov(saved$negative_binomial), vcov(MASS::glm.nb(breaks ~ tension, warpbreaks)), 1e-6
  )
  saved$full$engine$format <- 2L
  expect_input_error(summary(saved$full), "newer version")
})

test_that("a constant that is as long as the data stays with a slim fit and a path", {
  d <- mixed_data(200)
  new <- data.frame(x = c(0.1, 0.5, 0.9), k = 1:3)
  formulas <- local({
    sorted <- sort(d$x)
    table <- data.frame(value = sqrt(1:200))
    c(
      count ~ k + findInterval(x, sorted), count ~ x + I(table$value[k]),
      count ~ k + log(1 + ecdf(sorted)(x)), count ~ k + x + offset(approx(sorted, sorted^2, x)$y),
      count ~ k + I(x - mean(sorted))
    )
  })
  for (formula in formulas) {
    fit <- fastglm(formula, poisson, d)
    expected <- predict(fit, new)
    expect_close(predict(slim(fit), new), expected, label = deparse1(formula))
    expect_close(predict(fastglm_path(formula, poisson, d, lambda = 0), new), expected, 1e-5)
    hurdle <- with_conditions(fastglm_hurdle(formula, d))$value
    expect_identical(predict(slim(hurdle), new), predict(hurdle, new))
  }
})

test_that("local data that meet in a term are still dropped", {
  formulas <- local({
    x <- runif(2e4)
    z <- runif(2e4, 1, 2)
    y <- rep(0:3, 5e3)
    frame <- data.frame(x, y)
    c(
      y ~ poly(x, z, degree = 2), y ~ scale(x / z), y ~ factor(x > 0.5 & z > 1.5),
      y ~ I(x / z - mean(x / z)), y ~ ifelse(x > 0.5, z, 0), frame$y ~ frame$x, y ~ log(frame$x)
    )
  })
  for (formula in formulas) {
    size <- length(serialize(slim(fastglm(formula, poisson)), NULL))
    expect_lt(size, 1e5, label = deparse1(formula))
  }
})

test_that("a function keeps every constant that it may read, in a slim fit, a path and a source", {
  d <- mixed_data(200)
  withr::defer(rm("cap", envir = globalenv()))
  assign("cap", 100, globalenv())
  formulas <- local({
    cap <- 0.5
    recycled <- function(u) {
      cap <- rep_len(cap, length(u))
      pmin(u, cap)
    }
    defaulted <- function(u) {
      if (is.null(cap)) cap <- 1
      pmin(u, cap)
    }
    quoted <- function(u) pmin(u, eval(quote(cap)))
    named <- function(u) pmin(u, get("cap"))
    capped <- (function(...) function(u) pmin(u, sum(...) - ..2))(0.5, 3)
    curve <- splinefun(0:4 / 4, c(1, 2, 4, 3, 5))
    c(
      count ~ recycled(x), count ~ defaulted(x), count ~ quoted(x), count ~ named(x),
      count ~ curve(x), count ~ sapply(x, function(u, most = cap) min(u, most)),
      count ~ do.call("recycled", list(x)), count ~ capped(x)
    )
  })
  for (formula in formulas) {
    reference <- glm(formula, poisson, d)
    fits <- list(
      slim(fastglm(formula, poisson, d)), fastglm(formula, poisson, chunks_of(d, 2)),
      fastglm_path(formula, poisson, d, lambda = 0)
    )
    for (fit in fits) expect_close(predict(fit, d), predict(reference, d), 1e-5, deparse1(formula))
  }
})

test_that("a long constant stays for each absorbed term, and dropped data are asked for", {
  d <- transform(mixed_data(200), id = 1:200)
  elsewhere <- local({
    even <- 1:50
    ~ h + I(id %in% even)
  })
  even <- 2 * (1:200)
  for (absorb in c(~ h + I(id %in% even), ~ h:I(id %in% even), elsewhere)) {
    fit <- fastglm(count ~ x, poisson, d, absorb = absorb)
    expect_close(predict(slim(fit), d), predict(fit, d))
  }
  formula <- local({
    portion <- d$id / 200
    count ~ rowSums(cbind(x, portion))
  })
  fit <- fastglm(formula, poisson, d)
  for (small in list(slim(fit), fastglm_path(formula, poisson, d, lambda = 0))) {
    for (new in list(d, chunks_of(d, 2))) expect_input_error(predict(small, new), "`portion` had")
    expect_close(predict(small, transform(d, portion = id / 200)), predict(fit, d), 1e-5)
  }
})

test_that("slim fits keep apart families of one name", {
  for (lambda in c(0.3331, 0.3332, 0.3331)) {
    fit <- slim(fastglm(mpg ~ wt, quasi(power(lambda), "mu"), mtcars))
    expect_equal(fit$family$linkinv(2), 2^(1 / lambda))
  }
  slim(fastglm(carb ~ wt, poisson, mtcars))
  own <- poisson()
  own$linkinv <- local({
    exp <- function(x) 2^x
    `environment<-`(own$linkinv, environment())
  })
  expect_equal(pruned_family(own)$linkinv(3), 8)
  expect_equal(pruned_family(poisson())$linkinv(3), exp(3))
})
