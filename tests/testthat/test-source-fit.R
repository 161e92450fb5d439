test_that("any split of the rows gives the in-memory fit", {
  need("MASS", "statmod")
  d <- mixed_data(400)
  d$x[c(1:30, 200)] <- NA
  calls <- alist(
    fastglm(binary ~ x * g + h, binomial, data),
    fastglm(count ~ log(w) + g:z + offset(o), poisson, data, w - 1, z > -1),
    fastglm(size ~ 0 + h + x + I(2 * x), Gamma("log"), data, offset = o),
    fastglm(cbind(hits, 12 - hits) ~ factor(k) + z, binomial("probit"), data),
    fastglm(g ~ x + I(z > 0), binomial, data),
    fastglm(size ~ x + g, gaussian, data, w, contrasts = list(g = "contr.sum"), solver = "qr"),
    fastglm(binary ~ x + g, binomial("log"), data),
    fastglm(count ~ x + g, statmod::tweedie(1.5, 0), data, algorithm = "newton"),
    fastglm(count ~ x + g, disguised(poisson()), data, w),
    fastglm(binary ~ x + g, binomial, data, firth = TRUE),
    fastglm_nb(spread ~ x + g + offset(o), data, w),
    fastglm(count ~ 1, poisson, data, mustart = count + 1)
  )
  withr::local_seed(100)
  for (call in calls) {
    reference <- eval(call, list(data = d))
    splits <- list(
      list(d), split(d, rep(1:14, each = 30)[1:400]), c(list(d[0, ]), split(d, d$g, drop = TRUE)),
      split(d, sample(9, 400, TRUE))
    )
    for (chunks in splits) {
      expect_same_summary(eval(call, list(data = source_of(chunks))), reference, deparse1(call))
    }
  }
  expect_length(store_directories(), 0L)
})

test_that("the result is a slim fit", {
  need("broom")
  d <- mixed_data()
  fit <- fastglm(count ~ x + g + h + offset(o), poisson, chunks_of(d, 3))
  reference <- glm(count ~ x + g + h + offset(o), poisson, d)
  fits <- list(fit = fit, reference = reference)
  expect_same_result(fits, function(m) {
    list(vcov(m), confint.default(m), broom::tidy(m), predict(m, d[1:3, ], se.fit = TRUE))
  })
  expect_close(
    anova(update(fit, ~ . - g), fit, test = "Chisq"),
    anova(update(reference, ~ . - g), reference, test = "Chisq")
  )
  expect_close(dispersion(fit), sum(residuals(reference, "pearson")^2) / df.residual(reference))
  expect_input_error(residuals(fit), "needs the rows")
  expect_null(fit$data)
  expect_output(print(chunks_of(d, 3)), "chunks from a function")
})

test_that("separation, boundaries and aliasing are found across pieces", {
  d <- mixed_data()
  d$count[d$g == "c"] <- 0
  expect_warning(
    fastglm(count ~ x + g, poisson, chunks_of(d, 4)), "`gc` \\(-Inf\\)",
    class = "fastirls_separation"
  )
  edge <- data.frame(x = 0:5, y = c(0, 0, 1, 3, 4, 8))
  expect_warning(fit <- fastglm(y ~ x, poisson("identity"), chunks_of(edge, 6)), "boundary")
  expect_equal(unname(coef(fit)), c(0, 16 / 15), tolerance = 1e-7)
  d <- transform(
    d,
    start = 1.6e9 + 1e7 * x, end = 1.6e9 + 1e7 * x + 100 * size, duration = 100 * size
  )
  expect_identical(
    names(which(is.na(coef(fastglm(hits ~ start + end + duration, poisson, chunks_of(d, 7)))))),
    "duration"
  )
})

test_that("levels may be missing from pieces, or first seen in the last", {
  d <- mixed_data()
  d$grade <- factor(c("low", "mid", "high")[d$w], c("low", "mid", "high", "never"), ordered = TRUE)
  d$k <- d$k * 4
  d$code <- as.character(d$k)
  formulas <- list(
    count ~ g + h, count ~ factor(k), count ~ factor(code) + as.numeric(w),
    count ~ relevel(factor(h), "right") + relevel(g, "d"),
    count ~ grade, count ~ cut(x, c(0, 0.3, 0.8, 1, 2)), count ~ ordered(k):x,
    count ~ ifelse(z > 0, "up", "down"), count ~ C(g, helmert), count ~ interaction(h, w),
    count ~ ordered(factor(grade)), count ~ factor(as.character(k))
  )
  for (column in c("g", "k", "h", "x")) {
    sorted <- d[order(d[[column]], decreasing = TRUE), ]
    chunks <- lapply(split(sorted, rep(1:10, each = 30)), droplevels)
    for (formula in formulas) {
      expect_same_summary(fastglm(formula, poisson, source_of(chunks)), glm(formula, poisson, d))
    }
  }
  expect_identical(merge_levels(list(c("low", "mid"), c("mid", "high"))), c("low", "mid", "high"))
  expect_identical(
    merge_levels(list(c("b", "a"), c("a", "b", "c")[c(1, 3)], c("c", "b"))), c("b", "a", "c")
  )
  expect_input_error(fastglm(count ~ relevel(g, "q"), poisson, chunks_of(d, 2)), "existing level")
  d$answer <- factor(c("yes", "no")[d$binary + 1], c("yes", "no"))
  by_answer <- source_of(rev(split(d, d$answer)))
  expect_same_summary(
    fastglm(factor(answer) ~ x, binomial, by_answer), glm(answer ~ x, binomial, d)
  )
})

test_that("a column's type is decided from all the pieces", {
  need("bit64")
  d <- mixed_data()
  d$v <- c(d$k[1:100], rep(NA, 100), d$size[201:300])
  chunks <- split(d, rep(1:3, each = 100))
  chunks[[1L]]$v <- as.integer(chunks[[1L]]$v)
  chunks[[2L]]$v <- NA
  chunks[[2L]]$g <- NA
  chunks[[3L]]$count <- bit64::as.integer64(chunks[[3L]]$count)
  chunks[[3L]]$h <- factor(chunks[[3L]]$h)
  expect_same_summary(
    fastglm(count ~ v + g + h, poisson, source_of(chunks)), glm(count ~ v + g + h, poisson, d)
  )

  d$v <- c(d$w[1:200], rep(c("2", "other"), 50))
  chunks <- split(d, rep(1:3, each = 100))
  chunks[1:2] <- lapply(chunks[1:2], transform, v = as.integer(v))
  expect_warning(
    fit <- fastglm(count ~ v, poisson, source_of(chunks)),
    "chunk 3: `v` is \"other\".*factor\\(v\\)"
  )
  expect_same_summary(fit, glm(count ~ v, poisson, d))
  expect_silent(fastglm(count ~ factor(v), poisson, source_of(chunks)))
  chunks[[1L]]$v <- chunks[[1L]]$x
  expect_input_error(fastglm(count ~ v, poisson, source_of(chunks)), "not a plain number")
  chunks[[3L]]$v <- Sys.Date()
  expect_input_error(
    fastglm(count ~ v, poisson, source_of(chunks)), "number in chunk 1 but Date in chunk 3"
  )
})

test_that("terms that depend on all the data are refused with a remedy", {
  d <- mixed_data()
  standardise <- function(v) (v - mean(v)) / sd(v)
  capped <- function(v) pmin(v, quantile(v, 0.98))
  outside <- rnorm(300)
  refused <- c(
    "I(x - mean(x))", "cut(x, 4)", "rank(x)", "scale(x, min(x))", "poly(standardise(x), 2)",
    "I(x > median(x))", "standardise(x)", "capped(x)", "as.numeric(factor(h))", "cumsum(x)",
    "I(x * c(1, 2))", "splines::ns(x, knots = median(x))"
  )
  for (term in refused) {
    for (count in c(1, 3, 150)) {
      formula <- reformulate(term, "count")
      expect_input_error(
        fastglm(formula, poisson, chunks_of(d, count)), "depends on all the data.*fixed constants"
      )
    }
  }
  expect_input_error(
    fastglm(count ~ x, poisson, chunks_of(d, 3), weights = w / sum(w)), "depends on all the data"
  )
  for (formula in list(count ~ I(k - k[1]), count ~ as.numeric(factor(k)))) {
    expect_input_error(
      fastglm(formula, poisson, source_of(split(d, d$k))), "depends on all the data"
    )
  }
  expect_input_error(
    fastglm(count ~ x + outside, poisson, chunks_of(d, 3)), "`outside` uses no column"
  )
  expect_input_error(fastglm(count ~ x, poisson, chunks_of(d, 3), subset = 1:50), "uses no column")
  expect_input_error(fastglm(count ~ x, poisson, chunks_of(d, 3), subset = k), "logical condition")
})

test_that("terms that take each row alone are computed", {
  d <- mixed_data()
  d$o[61:120] <- NA
  knot <- 0.4
  hinge <- function(v) pmax(v - knot, 0)
  formula <- count ~ hinge(x) + poly(z, k, degree = 2, raw = TRUE) +
    scale(size, center = 1, scale = 2) +
    I(g %in% c("a", "b")) +
    splines::ns(o, knots = 0.01, Boundary.knots = c(0, 0.02)) + as.numeric(g)
  fit <- fastglm(formula, poisson, chunks_of(d, 5))
  reference <- glm(formula, poisson, d)
  expect_same_summary(fit, reference)
  expect_close(predict(fit, d[1:4, ]), predict(reference, d[1:4, ]))
  expect_same_summary(
    fastglm(count ~ . - z, poisson, chunks_of(d[c("count", "x", "z", "h")], 3)),
    glm(count ~ x + h, poisson, d)
  )
})

test_that("a fault names its chunk, and leaves no chunk store", {
  d <- mixed_data()
  chunks <- split(d, rep(1:3, each = 100))
  with_third <- function(chunk) {
    chunk_source(function(i) if (i < 3) chunks[[i]] else if (i == 3) chunk)
  }
  expect_input_error(
    fastglm(count ~ x, poisson, with_third(stop("tape jammed"))), "In chunk 3: tape jammed"
  )
  expect_input_error(
    fastglm(count ~ x, poisson, with_third(1:3)), "In chunk 3: a data frame was expected"
  )
  expect_input_error(
    fastglm(count ~ x, poisson, with_third(d["count"])), "chunk 3 has no column `x`"
  )
  expect_input_error(
    fastglm(count ~ x, poisson, with_third(transform(chunks[[3L]], x = Inf))),
    "In chunk 3: The predictor `x` is Inf in row 201"
  )
  expect_input_error(
    fastglm(count ~ x, poisson, with_third(transform(chunks[[3L]], count = -1))),
    "In chunk 3: The response"
  )
  expect_input_error(fastglm(count ~ x, poisson, source_of(list(d[0, ]))), "No rows are left")
  expect_input_error(
    fastglm(count ~ x, poisson, chunks_of(d, 2), subset = x > 1), "No rows are left"
  )
  expect_length(store_directories(), 0L)
})

test_that("a full disk is a clear error", {
  skip_on_os(c("windows", "mac"))
  path <- file.path(withr::local_tempdir(), "1")
  file.symlink("/dev/full", paste0(path, "-read"))
  for (rows in c(1, 1e5)) {
    expect_error(
      save_chunk(list(data = data.frame(x = numeric(rows))), path, "read"),
      "disk is probably full",
      class = "fastirls_limit"
    )
  }
})

test_that("a variable that the formula removes only decides which rows are complete", {
  d <- transform(mixed_data()[c("count", "x")], id = replace(paste0("$", 1:300), 7, NA))
  withr::local_options(fastirls.max_columns = 50)
  for (source in list(chunks_of(d, 3), file_source(local_csv(d)))) {
    fit <- fastglm(count ~ . - id, poisson, source, vcov = ~id)
    expect_close(coef(fit), coef(glm(count ~ x, poisson, d[-7, ])))
    expect_close(unname(predict(fit, data.frame(x = 0, id = "new"))), unname(coef(fit)[1L]))
  }
})

test_that("too many levels stop the reading at the chunk that shows them", {
  withr::local_options(fastirls.max_columns = 250)
  read <- 0
  source <- chunk_source(function(i) {
    read <<- i
    k <- 100 * i + 1:100
    if (i <= 50) {
      data.frame(y = k %% 3, k, id = paste0("p", k), a = k %% 20, b = paste0("b", k %% 17))
    }
  })
  for (formula in c(y ~ id, y ~ factor(k), y ~ ., y ~ factor(a):b)) {
    expect_error(fastglm(formula, poisson, source), "past the limit", class = "fastirls_limit")
    expect_lte(read, 3)
  }
  expect_identical(nobs(fastglm(y ~ id, gaussian, source, subset = k < 150)), 49L)
  many <- chunks_of(data.frame(y = 1:600, k = 1:600), 2)
  expect_error(fastglm(y ~ paste(k), gaussian, many), "299 columns", class = "fastirls_limit")
  expect_identical(fastglm(y ~ paste(k), gaussian, many, subset = k < 20)$rank, 19L)
  wide <- as.data.frame(withr::with_seed(1, matrix(rnorm(300 * 24), 300)))
  expect_error(
    fastglm(V1 ~ .^2, gaussian, chunks_of(wide, 2)), "`.` has 276 columns", class = "fastirls_limit"
  )
  expect_identical(fastglm(V1 ~ (. - V2 - V3)^2, gaussian, chunks_of(wide, 2))$rank, 232L)
  sparse <- data.frame(y = c(1:100, rep(NA, 900)), id = paste0("p", c(1:50, 1:950)))
  expect_identical(fastglm(y ~ id, gaussian, chunks_of(sparse, 4))$rank, 50L)
})

test_that("Wald tests and emmeans work on any source's fit", {
  need("car", "lmtest", "emmeans")
  d <- transform(mixed_data(), up = z > 0)
  formula <- count ~ poly(x, 2) + g * h + factor(k) + up + offset(o)
  fits <- list(
    fit = fastglm(formula, poisson, chunks_of(d, 3)), reference = glm(formula, poisson, d)
  )
  for (type in 2:3) {
    expect_same_result(fits, function(m) car::Anova(m, type, test.statistic = "Wald"))
  }
  expect_same_result(fits, function(m) c(car::linearHypothesis(m, "gb = gc")))
  expect_same_result(fits, function(m) c(lmtest::waldtest(update(m, ~ . - up), m)))
  means <- function(m, ...) as.data.frame(summary(emmeans::emmeans(m, ~g, ...)))[1:3]
  expect_same_result(fits, function(m) means(m, at = list(x = 0.5, o = 0), offset = 0))
  expect_same_result(fits, function(m) means(m, data = d, weights = "proportional"))
  expect_input_error(means(fits$fit), "does not keep the values of `x`, `o`")
  unknown <- suppressMessages(means(fits$fit, at = list(x = 0.5, o = 0), weights = "proportional"))
  expect_true(all(is.na(unknown$emmean)))
  formula <- count ~ g + h + splines::bs(x, 4) + log(size)
  others <- list(
    fit = fastglm(formula, poisson, chunks_of(d, 3), offset = o),
    reference = glm(formula, poisson, d, offset = o)
  )
  at <- list(x = 0.5, size = 2)
  in_formula <- glm(update(formula, ~ . + offset(o)), poisson, d)
  expect_close(expect_silent(means(others$fit, data = d)), means(in_formula, data = d), 1e-6)
  others <- lapply(others, function(m) update(m, offset = NULL))
  expect_same_result(others, function(m) c(emmeans::joint_tests(m, at = at))[c(1, 2, 4)])
  expect_same_result(
    others, function(m) summary(emmeans::emtrends(m, ~g, "size", at = at))[[2L]], 1e-2
  )
  expect_input_error(car::Anova(fits$fit), "but for its Wald test")
})
