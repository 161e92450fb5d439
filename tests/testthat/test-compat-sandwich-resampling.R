d <- transform(mixed_data(120), firm = rep(1:8, each = 15), year = rep(1:3, 40))
d$x[[7L]] <- NA
d$w[[9L]] <- 0

test_that("the jackknife of an absorbed fit is that of refits without each cluster", {
  need("sandwich")
  # Without firm 1, the third year has only zeros.
  d$count[d$year == 3 & d$firm > 1] <- 0
  fit <- fastglm(count ~ x + z + offset(o), poisson, d, w, absorb = ~ firm + year, epsilon = 1e-12)
  without <- function(k, cluster) {
    formula <- count ~ x + z + offset(o) + factor(firm) + factor(year)
    kept <- d[cluster != k, ]
    coef(suppressWarnings(glm(formula, poisson, kept, w, epsilon = 1e-12, maxit = 50)))[2:3]
  }
  jackknife <- function(cluster, centre = NULL) {
    found <- sapply(unique(cluster), without, cluster)
    (1 - 1 / ncol(found)) * tcrossprod(found - centre %||% rowMeans(found))
  }
  expect_close(sandwich::vcovBS(fit, ~firm, type = "jackknife"), jackknife(d$firm), 1e-6)
  expect_close(
    sandwich::vcovBS(fit, d$firm, type = "jackknife", center = "estimate"),
    jackknife(d$firm, coef(fit)), 1e-6
  )
  expect_close(
    sandwich::vcovBS(fit, ~ firm + h, type = "jackknife"),
    jackknife(d$firm) + jackknife(d$h) - jackknife(paste(d$firm, d$h)), 1e-6
  )
})

test_that("a cluster that the bootstrap draws twice is two clusters with their own effects", {
  need("sandwich")
  fit <- fastglm(cbind(hits, 12 - hits) ~ x, binomial, d, absorb = ~firm, epsilon = 1e-12)
  expected <- withr::with_seed(1, var(replicate(6, {
    copies <- split(d, d$firm)[sample(8, replace = TRUE)]
    drawn <- cbind(do.call(rbind, copies), copy = gl(8, 15))
    coef(glm(cbind(hits, 12 - hits) ~ x + copy, binomial, drawn, epsilon = 1e-12))[["x"]]
  })))
  expect_close(c(withr::with_seed(1, sandwich::vcovBS(fit, ~firm, R = 6))), expected, 1e-6)
  expect_error(sandwich::vcovBS(slim(fit)), "slim fit")
  expect_input_error(sandwich::vcovBS(fit, rep(1, 120)), "one cluster")
  expect_input_error(sandwich::vcovBS(fit, type = "wild"), "`type`")
})

# sandwich's resampling, written out. Before 3.1 its own leaves out weights and offsets.
resampled <- function(reference, cluster, type, count = 8) {
  rows <- split(seq_along(cluster), cluster)
  x <- model.matrix(reference)
  if (type == "jackknife") count <- length(rows)
  found <- withr::with_seed(1, sapply(seq_len(count), function(j) {
    kept <- unlist(switch(type, xy = sample(rows, replace = TRUE), jackknife = rows[-j], rows))
    w <- reference$prior.weights
    if (type == "fractional") w <- w * rexp(length(rows))[match(cluster, unique(cluster))]
    suppressWarnings(glm.fit(
      x[kept, ], reference$y[kept], w[kept], offset = reference$offset[kept],
      family = reference$family, control = list(epsilon = 1e-12)
    ))$coefficients
  }))
  var(t(found)) * if (type == "jackknife") (length(rows) - 1)^2 / length(rows) else 1
}

test_that("a seed draws the samples that sandwich draws for a glm", {
  need("sandwich")
  d$shop <- c("b", "A", "a", "B", "10", "9")[d$k]
  d$spare <- factor(d$firm, 9:1)
  d$twin <- 2 * d$z
  fits <- fit_both(quote(glm(count ~ x + z + twin, poisson, d, epsilon = 1e-12)))
  for (cluster in list(NULL, d$shop, d$spare, d[c("shop", "firm")])) {
    expect_same_result(fits, function(m) sandwich::vcovBS(m, cluster, R = 10))
  }
  expect_same_result(fits, function(m) sandwich::vcovBS(m, d$firm, R = 10, applyfun = lapply))
})

test_that("resampling keeps weights, trials, offsets and theta, and draws no row of zero weight", {
  need("sandwich", "MASS")
  kept <- d[-c(7, 9), ]
  fits <- list(
    fastglm(cbind(hits, k) ~ x + h + offset(o), binomial("probit"), d, w, epsilon = 1e-12),
    fastglm_nb(spread ~ x + offset(o), d, w, na.action = na.exclude, epsilon = 1e-12)
  )
  for (fit in fits) {
    reference <- glm(formula(fit), family(fit), kept, w)
    for (type in c("xy", "fractional", "jackknife")) {
      found <- function(cluster) withr::with_seed(1, sandwich::vcovBS(fit, cluster, 8, type = type))
      expect_close(found(~ I(-firm)), resampled(reference, -kept$firm, type), 1e-4, type)
      expect_close(found(NULL), resampled(reference, 1:118, type), 1e-4, type)
    }
  }
})

test_that("samples that are separated are counted in a warning", {
  need("sandwich")
  d$binary[d$h == "left"] <- d$firm[d$h == "left"] == 1
  fit <- fastglm(binary ~ h, binomial, d)
  expect_warning(sandwich::vcovBS(fit, ~firm, type = "jackknife"), "1 of 8 replicates.*separation")
})

test_that("a model without coefficients is refused", {
  need("sandwich")
  expect_input_error(sandwich::vcovBS(fastglm(size ~ 0, data = d)), "no coefficient")
  thresholds <- fastglm_ordinal(ordered(firm %% 3) ~ 1, data = d)
  expect_input_error(sandwich::vcovBS(thresholds), "no coefficient")
})

test_that("an estimate that is infinite or has another meaning stays out of the covariance", {
  need("sandwich")
  # Only firm 1 has the reference level, and only firm 2 has counts where `rare` is 1.
  d$level <- ifelse(d$firm == 1 & d$k > 3, "a", c("b", "c")[1 + (d$k > 2)])
  d$rare <- as.numeric(seq_len(120) %% 5 == 0)
  d$count <- ifelse(d$rare == 1, 3 * (d$firm == 2), d$count)
  formula <- count ~ z + level + rare
  slopes <- sapply(1:8, function(k) {
    kept <- d[d$firm != k, ]
    coef(glm(update(formula, ~ . + factor(year)), poisson, kept, maxit = 50))[["z"]]
  })
  fits <- list(
    fastglm(count ~ z + level + rare + factor(year), poisson, d),
    fastglm(formula, poisson, d, absorb = ~year)
  )
  for (fit in fits) {
    expect_warning(
      found <- diag(sandwich::vcovBS(fit, ~firm, type = "jackknife", fix = TRUE)),
      "2 of 8 replicates had trouble: 1 \"aliased\", 1 \"separation\""
    )
    expect_true(all(is.na(found[c("levelb", "levelc", "rare")])))
    expect_close(found[["z"]], 49 / 8 * var(slopes), 1e-5)
  }
  fit <- fastglm(size ~ level, data = d)
  expected <- withr::with_seed(1, var(na.rm = TRUE, replicate(12, {
    drawn <- do.call(rbind, split(d, d$firm)[sample(8, replace = TRUE)])
    with(drawn, mean(size[level == "b"]) - mean(size[level == "a"]))
  })))
  expect_warning(found <- withr::with_seed(1, sandwich::vcovBS(fit, ~firm, 12)), "aliased")
  expect_close(found[["levelb", "levelb"]], expected)
})

test_that("models of several predictors are resampled on their own rows and weights", {
  need("sandwich")
  d$grade <- cut(d$count, c(-1, 1, 3, Inf), ordered_result = TRUE)
  d$visits <- d$count * (d$k != 2)
  d$block <- d$firm %% 3
  calls <- alist(
    fastglm_ordinal(grade ~ x, data = rows, weights = w, subset = firm > 1),
    fastglm_multinom(grade ~ x, data = rows, weights = w, subset = firm > 1),
    fastglm_hurdle(visits ~ x | z, data = rows, weights = w, subset = firm > 1),
    fastglm_zeroinfl(visits ~ x | 1, data = rows, weights = w, subset = firm > 1)
  )
  for (call in calls) {
    fit_to <- function(rows) suppressWarnings(eval(call))
    found <- sapply(0:2, function(k) c(t(coef(fit_to(d[d$block != k, ])))))
    expected <- 4 / 3 * var(t(matrix(found, ncol = 3)))
    found <- sandwich::vcovBS(fit_to(d), ~block, type = "jackknife")
    expect_close(c(found), c(expected), 1e-4, deparse1(call[[1L]]))
  }
})

test_that("a slim ordinal fit is resampled from its call, unless it left out rows", {
  skip_if_not_installed("sandwich")
  withr::local_package("sandwich")
  fit <- fastglm_ordinal(ordered(findInterval(breaks, c(20, 30))) ~ wool, warpbreaks)
  drawn <- function(fit) withr::with_seed(1, sandwich::vcovBS(fit, R = 10, cluster = 1:54 %% 9))
  expect_equal(drawn(slim(fit)), drawn(fit), tolerance = 1e-6)
  expect_error(sandwich::vcovBS(slim(update(fit, subset = -1))), class = "fastirls_no_rows")
})
