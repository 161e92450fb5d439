withr::with_seed(2, {
  n <- 600
  d <- data.frame(
    g = sample(letters[1:4], n, TRUE), h = ordered(sample(3, n, TRUE)), l = runif(n) < 0.4,
    x = rnorm(n), firm = sample(12, n, TRUE), w = sample(0:3, n, TRUE), t = runif(n, 0.5, 2)
  )
  d$y <- rnbinom(n, 3, mu = d$t * exp(match(d$g, letters) / 4 + d$x / 5)) * rbinom(n, 1, 0.8)
})
plain <- list(h = "contr.treatment")

numbers <- function(table) unname(as.matrix(table[c("estimate", "conf.low", "conf.high")]))

# The same from the coefficients of a fit with treatment contrasts, which has none for a reference.
by_name <- function(table, estimates, covariance, prefix = "") {
  names <- Map(paste0, strsplit(table$term, ":"), strsplit(table$level, ":"), collapse = ":")
  names <- paste0(prefix, names)
  limits <- estimates + outer(sqrt(diag(covariance))[names(estimates)], qnorm(c(0.5, 0.025, 0.975)))
  limits <- limits[match(names, names(estimates)), ]
  unname(exp(replace(limits, is.na(limits), 0)))
}

test_that("the table is glm's with treatment contrasts, whatever the coding or the data", {
  codings <- list(NULL, list(g = "contr.sum", h = "contr.helmert", l = "contr.sum"))
  for (model in c(y ~ g + h + l + poly(x, 2), y ~ g * h * l + x, y ~ g / h + l)) {
    model <- update(model, ~ . + offset(log(t)))
    reference <- glm(model, poisson, d, w, contrasts = plain, epsilon = 1e-13)
    for (coding in codings) {
      fit <- fastglm(model, poisson, d, w, contrasts = coding, epsilon = 1e-13)
      table <- relativities(fit)
      expect_close(numbers(table), by_name(table, coef(reference), vcov(reference)), 1e-6)
      expect_identical(relativities(slim(fit)), table)
      expect_equal(relativities(update(fit, ~ . - 1)), table, tolerance = 1e-6)
      expect_equal(relativities(update(fit, data = chunks_of(d, 3))), table, tolerance = 1e-6)
    }
    for (term in unique(table$term)) {
      exposure <- tapply(d$w * d$t, d[strsplit(term, ":")[[1]]], sum)
      expect_close(table$weight[table$term == term], as.vector(exposure))
    }
  }
  expect_named(table, c("term", "level", "weight", "estimate", "conf.low", "conf.high"))
})

test_that("the estimates multiply to the predictions, even without the margins", {
  for (model in c(y ~ g:h, y ~ g:h + g:l, y ~ l + g * h)) {
    fit <- fastglm(model, poisson, d, contrasts = list(g = "contr.sum"))
    table <- relativities(fit)
    product <- Reduce(`*`, lapply(split(table, table$term), function(own) {
      cells <- do.call(paste, c(d[strsplit(own$term[[1]], ":")[[1]]], sep = ":"))
      own$estimate[match(cells, own$level)]
    }))
    base <- fitted(fit)[d$g == "a" & d$h == 1 & !d$l][[1]]
    expect_close(base * product, unname(fitted(fit)))
  }
})

test_that("the limits are robust if the fit is, with absorbed factors too", {
  need("sandwich")
  reference <- glm(y ~ g + x + factor(firm), poisson, d, epsilon = 1e-13)
  fit <- fastglm(y ~ g + x, poisson, d, absorb = ~firm, vcov = "HC0", epsilon = 1e-13)
  expect_message(table <- relativities(slim(fit)), "absorbed factors are not in the table")
  expect_close(numbers(table), by_name(table, coef(reference), sandwich::sandwich(reference)), 1e-6)
})

test_that("each link has its measure", {
  table <- relativities(fastglm(cbind(pmin(y, 5), 5 - pmin(y, 5)) ~ l + offset(x), binomial, d))
  expect_identical(attr(table, "measure"), "Odds ratio")
  expect_close(table$weight, 5 * as.vector(table(d$l)))
  table <- relativities(fastglm(y ~ g, gaussian, d, contrasts = list(g = "contr.SAS")), level = 0.5)
  means <- as.vector(tapply(d$y, d$g, mean))
  expect_close(table$estimate, means - means[[4]])
  fit <- fastglm(l ~ g, binomial("probit"), d, contrasts = list(g = "contr.sum"), epsilon = 1e-13)
  expect_message(table <- relativities(fit), "differences of the linear predictor")
  probits <- qnorm(as.vector(tapply(d$l, d$g, mean)))
  expect_close(table$estimate, probits - probits[[1]])
  expect_message(relativities(fastglm(l ~ g, binomial, d, firth = TRUE)), class = "fastirls_wald")
  expect_input_error(relativities(fit, model = "count"), "`model` must be left out")
  expect_input_error(relativities(fastglm(y ~ x + x:g, poisson, d)), "a term that is a factor")
  expect_message(relativities(fastglm(y ~ x * g, poisson, d)), "`g` are compared where")
  expect_input_error(relativities(lm(y ~ g, d)), "`fit` must be")
  expect_input_error(relativities(fastglm(y ~ g, poisson, d), lambda = 1), "but for a path")
})

test_that("models of several predictors give one of them", {
  need("pscl", "MASS")
  fit <- fastglm_hurdle(y ~ h + offset(log(t)) | g + l, d, dist = "negbin")
  model <- y ~ factor(h, ordered = FALSE) + offset(log(t)) | g + l
  reference <- pscl::hurdle(model, d, dist = "negbin")
  estimates <- setNames(coef(reference), sub("factor.*[)]", "h", names(coef(reference))))
  covariance <- `dimnames<-`(vcov(reference), rep(list(names(estimates)), 2))
  for (part in c("count", "zero")) {
    table <- relativities(slim(fit), model = part)
    expect_close(numbers(table), by_name(table, estimates, covariance, paste0(part, "_")), 1e-4)
  }
  expect_message(table <- relativities(fit), "of the count part")
  expect_identical(table, relativities(fit, model = "count"))
  expect_input_error(relativities(fit, model = "mean"), "`model` must be one of")
  reference <- MASS::polr(h ~ g + x, d, Hess = TRUE)
  table <- relativities(fastglm_ordinal(h ~ g + x, d, contrasts = list(g = "contr.sum")))
  expect_close(numbers(table), by_name(table, coef(reference), vcov(reference)), 1e-3)
})

test_that("a multinomial fit or path has the odds ratios of the table of counts", {
  counts <- unclass(xtabs(w ~ g + h, d))
  fit <- fastglm_multinom(h ~ g, d, w, contrasts = list(g = "contr.sum"), epsilon = 1e-13)
  path <- fastglm_path(h ~ g, "multinomial", d, weights = w, lambda = 0, epsilon = 1e-14)
  for (category in c("2", "3")) {
    odds <- log(counts[, category] / counts[, 1])
    variances <- 1 / counts[, category] + 1 / counts[, 1]
    errors <- c(0, sqrt(variances[-1] + variances[[1]]))
    expected <- unname(exp(odds - odds[[1]] + outer(errors, qnorm(c(0.5, 0.025, 0.975)))))
    table <- relativities(slim(fit), model = category)
    expect_close(numbers(table), expected, 1e-6)
    expect_close(table$weight, unname(rowSums(counts)))
    expect_close(relativities(path, model = category)$estimate, expected[, 1], 1e-5)
  }
  expect_message(relativities(fit), "odds of \"2\" against \"1\"")
  expect_input_error(relativities(path, model = "1"), "`model` must be one of")
})

test_that("a fit that was saved without its levels' weights has all the rest", {
  withr::local_pdf(NULL)
  path <- fastglm_path(y ~ g, poisson, d, lambda = 0.01)
  for (fit in list(fastglm(y ~ g * l, poisson, d), path)) {
    old <- slim(fit)
    old$engine$level_weights <- NULL
    expect_message(table <- relativities(old), "weights are NA")
    expect_identical(numbers(table), numbers(relativities(fit)))
    expect_true(all(is.na(plot(table)$weight)))
  }
  old <- slim(suppressWarnings(fastglm(y * (g != "b") ~ g, poisson, d)))
  old$engine$level_weights <- NULL
  expect_identical(which(is.na(suppressMessages(relativities(old))$estimate)), 2L)
  old <- slim(fastglm(y ~ I(g == "b") + g, poisson, d))
  old$engine$null_direction <- NULL
  expect_input_error(relativities(old), "which levels are aliased")
})

test_that("a path has the ratios of its predictions, and no limits", {
  for (data in list(d, chunks_of(d, 2))) {
    path <- fastglm_path(y ~ h + g + x, poisson, data, weights = w, offset = log(t))
    table <- relativities(path, lambda = 0.02)
    means <- predict(path, data.frame(h = factor(1:3), g = "b", x = 1, t = 1), 0.02, "response")
    expect_close(table$estimate[1:3], unname(means / means[[1]]))
    expect_close(table$weight[1:3], as.vector(tapply(d$w * d$t, d$h, sum)))
    expect_true(all(is.na(table[c("conf.low", "conf.high")])))
  }
  expect_input_error(relativities(path), "`lambda` must be one number")
  validated <- fastglm_path(breaks ~ wool + tension, poisson, warpbreaks, folds = rep(1:3, 18))
  expect_message(table <- relativities(validated), "1se")
  expect_identical(table, relativities(validated, lambda = validated$lambda_1se))
})

test_that("aliased and separated levels get no made-up numbers", {
  d$pair <- d$g %in% c("c", "d")
  expect_message(table <- relativities(fastglm(y ~ pair + g, poisson, d)), "are NA")
  expect_identical(is.na(table$estimate), c(FALSE, TRUE, FALSE, FALSE, TRUE, TRUE))
  table <- suppressMessages(relativities(fastglm(y ~ h, poisson, d, w * (h != 2))))
  expect_identical(is.na(table$estimate), c(FALSE, TRUE, FALSE))

  for (none in 1:2) {
    for (vcov in list(NULL, "HC0")) {
      fit <- suppressWarnings(fastglm(y * (h != none) ~ h + g, poisson, d, vcov = vcov))
      table <- relativities(slim(fit))
      rest <- relativities(fastglm(y ~ h + g, poisson, d, subset = h != none, vcov = vcov))
      expect_close(numbers(table)[-none, ], numbers(rest), 1e-4)
      expect_identical(numbers(table)[none, ], c(0, NA, NA))
    }
  }
  fit <- suppressWarnings(fastglm(I(l | g == "b") ~ g, binomial, chunks_of(d, 2)))
  expect_identical(relativities(fit)$estimate[[2]], Inf)
  fit <- suppressWarnings(fastglm(x > 0 ~ x + g, binomial, d))
  expect_identical(suppressMessages(relativities(fit))$estimate, c(1, NA, NA, NA))
})

test_that("the plot has a panel for each term, and leaves the layout as it was", {
  withr::local_pdf(NULL)
  table <- relativities(suppressWarnings(fastglm(y * (g != "b") ~ g + h, poisson, d)))
  expect_identical(plot(table), table)
  expect_identical(par("mfrow"), c(1L, 1L))
  plot(table, "h", ylim = c(0.1, 10), main = "Bands")
  expect_true(par("ylog") && par("usr")[[4]] > 1)
  expect_input_error(plot(table, "x"), "`terms` must be among")
})

test_that("dummy.coef() of a slim fit is glm's", {
  need("MASS")
  model <- Claims ~ District + Age * Group + offset(log(Holders))
  cells <- transform(MASS::Insurance, Holders = replace(Holders, 5, NA))
  expect_equal(
    dummy.coef(slim(fastglm(model, poisson, cells))), dummy.coef(glm(model, poisson, cells)),
    tolerance = 1e-6
  )
})

test_that("a fit with small-sample corrections has its t limits", {
  fit <- fastglm(y ~ l + x, poisson, d, vcov = ~firm, small_sample = TRUE)
  limits <- coef(fit)[[2]] + sqrt(vcov(fit)[2, 2]) * qt(c(0.5, 0.025, 0.975), 11)
  expect_close(numbers(relativities(fit))[2, ], exp(limits))
})
