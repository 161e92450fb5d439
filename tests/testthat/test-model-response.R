test_that("bad values are reported with their variable, their row and a remedy", {
  d <- mixed_data()
  d$x[2] <- NA
  with_value <- function(name, value) {
    d[[name]][c(7, 20)] <- value
    d
  }
  expect_input_error(
    fastglm(count ~ x + z, poisson, with_value("z", Inf)),
    "predictor `z` is Inf in row 7.*leave it out"
  )
  expect_input_error(
    fastglm(count ~ x + log(k):g, poisson, with_value("k", 0)), "`log\\(k\\)` is -Inf in row 7"
  )
  expect_input_error(
    fastglm(count ~ cbind(x, z), poisson, with_value("z", Inf), start = c(1, 0, 0)), "Inf in row 7"
  )
  expect_input_error(
    fastglm(size ~ x + z, Gamma, with_value("z", -Inf), solver = "qr"), "`z` is -Inf in row 7"
  )
  expect_input_error(
    fastglm(size ~ x, gaussian, with_value("size", Inf)), "response `size` is Inf in row 7"
  )
  expect_input_error(
    fastglm(size ~ x, gaussian, with_value("w", Inf), w), "`weights` is Inf in row 7"
  )
  expect_input_error(
    fastglm(size ~ x + offset(o), gaussian, with_value("o", -Inf)), "offset is -Inf in row 7"
  )
  expect_input_error(
    fastglm(size ~ x, gaussian, with_value("w", -1), w),
    "negative weights not allowed: `weights` is -1 in row 7"
  )
  expect_input_error(
    fastglm(binary ~ x, binomial, with_value("binary", 2)), "`binary` is 2 in row 7.*0 <= y <= 1"
  )
  expect_input_error(
    fastglm(count ~ x, poisson, with_value("count", -1)), "`count` is -1 in row 7.*negative"
  )
  expect_input_error(
    fastglm(size ~ x, Gamma, with_value("size", 0)), "`size` is 0 in row 7.*non-positive"
  )
  expect_input_error(
    fastglm(cbind(hits, 12 - hits) ~ x, binomial, with_value("hits", 13)),
    "is -1 in row 7.*trials - successes"
  )
  expect_input_error(fastglm(mpg ~ log(vs), data = mtcars), "row \"Mazda RX4\"")
  expect_input_error(fastglm(count ~ I(1e200 * x):I(1e200 * z), poisson, d), "overflow.*Rescale")
})

test_that("a response of the wrong type is refused", {
  d <- mixed_data()
  expect_input_error(fastglm(h ~ x, binomial, d), "response `h` is character.*a factor")
  expect_input_error(fastglm(g ~ x, poisson, d), "response `g` is factor")
  expect_input_error(fastglm(cbind(k, w) ~ x, gaussian, d), "matrix of 2 columns")
  expect_input_error(fastglm(cbind(k, w, k) ~ x, binomial, d), "matrix of 3 columns")
  expect_input_error(fastglm(I(x + 1i) ~ z, gaussian, d), "complex")
  expect_input_error(fastglm(~x, gaussian, d), "no response")
  expect_input_error(fastglm(size ~ x, gaussian, d, weights = h), "`weights` must be numeric")
})

test_that("no rows, one level and wrong lengths are refused", {
  d <- mixed_data()
  expect_input_error(fastglm(count ~ g, poisson, d[0, ]), "No rows are left")
  expect_input_error(fastglm(count ~ g, poisson, d, subset = x > 2), "No rows are left")
  expect_input_error(fastglm(count ~ x, poisson, transform(d, x = NA)), "No rows are left")
  expect_input_error(fastglm(count ~ x, poisson, d, weights = 0 * w), "all the `weights` are zero")
  expect_input_error(
    fastglm(count ~ x + g, poisson, d, subset = g == "a"), "`g` has only \"a\".*Leave it out"
  )
  expect_input_error(fastglm(count ~ x, poisson, d, weights = 1:3), "\\(weights\\)")
  expect_input_error(fastglm(count ~ x + I(1:7), poisson, d), "I\\(1:7\\)")
  expect_input_error(fastglm(count ~ absent, poisson, d), "absent")
  expect_input_error(fastglm(count ~ x, poisson, d, start = 1), "'start' should equal 2")
  expect_input_error(fastglm_fit(cbind(1, 1:5), 1:4), "4 rows but the design has 5")
  expect_input_error(
    fastglm_fit(cbind(1, 1:5), 1:5, offset = 1:2), "offset has 2 values for 5 rows"
  )
})

test_that("malformed arguments to any export end in a result or an R error", {
  skip_if_not_installed("survey")
  need("MASS", "Matrix")
  withr::local_seed(50)
  d <- mixed_data(30)
  fit <- fastglm(count ~ x + g, poisson, d)
  mixed <- suppressMessages(fastglm_mixed(count ~ x + (1 | g), d, poisson))
  damaged <- fit
  damaged$engine$factor$triangle <- 1
  shortened <- fit
  shortened$fitted.values <- shortened$coefficients <- 1:2
  junk <- list(
    NULL, NA, NaN, Inf, -1, 0, 1e300, 2.5, "a", "", NA_character_, TRUE, 1:3, numeric(),
    character(), list(), list(1, "b"),
    list(maxit = -1), matrix(0, 0, 0), matrix(NA, 30, 2), matrix("a", 30, 2), array(1, c(30, 1, 2)),
    rep(1i, 30), as.raw(1:30),
    factor(1:30), rep(c(NA, 1), 15), rep(-1e308, 30), d[0, ], d[0], sum, quote(x), y ~ 1, ~.,
    emptyenv(), Sys.Date(), binomial(),
    structure(list(family = "odd"), class = "family"),
    structure(c(9L, -2L, rep(1L, 28)), levels = c("a", "b"), class = "factor"),
    Matrix::Diagonal(30), damaged, shortened, slim(fit), chunk_source(function(i) if (i < 3) i)
  )
  data_arguments <- list(
    weights = d$w, subset = TRUE, na.action = na.omit, start = NULL, etastart = NULL,
    mustart = NULL, offset = d$o, control = list(), contrasts = NULL
  )
  rows <- list(data = d, weights = d$w, subset = TRUE, offset = d$o, control = list())
  zeros <- c(list(formula = count ~ x | g, dist = "negbin", link = "logit", start = NULL), rows)
  valid <- list(
    fastglm_path = c(list(
      formula = count ~ x + g, family = poisson(), alpha = 1, lambda = 0.1, penalty_factor = 1,
      lower = -Inf, grouped = TRUE, folds = 3, measure = "mse", keep = TRUE, fuse = NULL
    ), rows),
    fastglm_many = c(list(
      formula = count ~ x + g, family = poisson(), replicates = cbind(d$w, 1), responses = NULL,
      candidates = NULL, by = NULL, firth = FALSE, vcov = NULL
    ), rows),
    fastglm_survey = list(
      formula = count ~ x, design = survey::svydesign(~1, weights = ~w, data = d), subset = TRUE,
      family = quasipoisson(), start = NULL, rescale = TRUE, control = list()
    ),
    fastglm_conditional = list(
      formula = binary ~ x + strata(g), data = d, weights = rep(2, 30), subset = TRUE, offset = d$o,
      method = "exact", start = NULL, vcov = NULL, control = list()
    ),
    fastglm_gee = c(list(
      formula = count ~ x, family = poisson(), id = rep(1:10, 3), waves = rep(1:3, each = 10),
      corstr = "ar1", scale.fix = FALSE, scale.value = NULL, std.err = "kc"
    ), rows),
    fastglm_mixed = c(list(
      formula = count ~ x + (1 | g), family = poisson(), nAGQ = 1, start = NULL, REML = FALSE
    ), rows),
    as_mermod = list(fit = mixed),
    fixef = list(object = mixed, add.dropped = TRUE), VarCorr = list(x = mixed),
    ranef = list(object = mixed, condVar = TRUE, drop = TRUE, whichel = "g"),
    relativities = list(fit = fit, level = 0.9, lambda = NULL, model = NULL),
    fastglm_multinom = c(list(formula = g ~ x), rows),
    fastglm_ordinal = c(list(formula = g ~ x, method = "probit", start = NULL), rows),
    fastglm_hurdle = zeros, fastglm_zeroinfl = zeros,
    fastglm_tweedie = c(list(formula = size ~ x, power = 1.5, link = "log"), rows),
    cache_source = list(source = chunks_of(d, 2), columns = "x"), arrow_source = list(x = d),
    fastglm = c(
      list(
        formula = count ~ x + g, family = poisson(), data = d, model = TRUE, method = "glm.fit",
        x = FALSE, y = TRUE, singular.ok = TRUE, firth = FALSE
      ),
      data_arguments
    ),
    fastglm_nb = c(
      list(formula = spread ~ x, data = d, init.theta = 1, link = "log", absorb = ~g, vcov = ~k),
      data_arguments
    ),
    fastglm_fit = list(
      x = cbind(1, d$x), y = d$count, weights = NULL, start = NULL, etastart = NULL, mustart = NULL,
      offset = NULL, family = poisson(), control = list(), intercept = TRUE
    ),
    fastglm_control = fastglm_control(), dispersion = list(fit = fit, type = "deviance"),
    goodness_of_fit = list(fit = fit, dispersion = 1),
    box_cox = list(alpha = 1), as_glm = list(fit = fit), slim = list(fit = fit),
    fixed_effects = list(fit = fit), chunk_source = list(read = identity),
    file_source = list(
      paths = test_path("test-model-response.R"), sep = ",", dec = ".", encoding = NULL, na = "",
      text = "", chunk_bytes = 9
    ),
    dbi_source = list(con = NULL, query = "", chunk_rows = 1),
    cluster_source = list(cl = NULL, shards = 1, read = identity),
    spark_source = list(x = NULL, partitions = 2)
  )
  expect_setequal(names(valid), getNamespaceExports("fastirls"))
  valid <- c(valid, list(
    predict = list(object = fit, newdata = d, type = "link", se.fit = TRUE, new_levels = "na"),
    residuals = list(object = fit, type = "anscombe"),
    vcov = list(object = fit, complete = TRUE, information = "observed"),
    hatvalues = list(model = fit)
  ))
  ends <- function(name, arguments) {
    utils::capture.output(
      ending <- tryCatch(
        class(with_conditions(do.call(name, arguments, quote = TRUE))),
        error = class
      )
    )
    ending[[1L]]
  }
  for (name in names(valid)) {
    endings <- replicate(60L * min(length(valid[[name]]), 8L), {
      arguments <- valid[[name]]
      for (k in sample.int(length(arguments), sample(min(2L, length(arguments)), 1L))) {
        arguments[k] <- sample(junk, 1L)
      }
      ends(name, arguments)
    })
    expect_true(any(endings != "list"), label = name)
  }
  for (value in Filter(Negate(is.name), junk)) {
    for (column in c("count", "x")) {
      columns <- as.list(d)
      columns[column] <- list(value)
      expect_match(
        ends("fastglm", list(count ~ x * g, poisson, columns)), "^(list|fastirls_input)$"
      )
    }
  }
  expect_same_fit(update(fit), fit)
})
