withr::with_seed(1, {
  n <- 400
  d <- data.frame(
    g = sample(letters[1:6], n, TRUE, 1:6), h = ordered(sample(3, n, TRUE)), x = rnorm(n, 5),
    firm = sample(8, n, TRUE), w = sample(0:3, n, TRUE), t = runif(n, 0.5, 2)
  )
  d$y <- rnbinom(n, 3, mu = d$t * exp(match(d$g, letters) / 4 + d$x / 10)) * rbinom(n, 1, 0.8)
  d$grade <- cut(d$y, c(-1, 1, 4, Inf))
})
new <- data.frame(
  g = c("b", "new", "c", "other", NA, "new"), h = c("2", "3", "9", "9", "1", "2"),
  x = c(4, 5, 6, 7, 5, NA), firm = c(2, 3, 4, 99, 5, 6), t = 1.5
)
quietly <- suppressMessages

# The weighted mean of f(row) over the fitted levels of the variables that are new in it.
mean_over_levels <- function(f, weights, variables = c("g", "h"), data = d) {
  do.call(rbind, lapply(seq_len(nrow(new)), function(i) {
    shares <- lapply(setNames(nm = variables), function(name) {
      all <- proportions(tapply(weights, data[[name]], sum))
      own <- as.character(new[[name]][[i]])
      if (is.na(own) || own %in% names(all)) setNames(1, own) else all
    })
    grid <- expand.grid(lapply(shares, names), stringsAsFactors = FALSE)
    rows <- cbind(grid, new[rep(i, nrow(grid)), setdiff(names(new), variables)])
    c(Reduce(outer, shares)) %*% as.matrix(f(rows))
  }))
}

columns_of <- function(fit) {
  terms <- delete.response(terms(fit))
  function(rows) {
    frame <- model.frame(terms, rows, na.action = na.pass, xlev = fit$xlevels)
    model.matrix(terms, frame, fit$contrasts)
  }
}

test_that("the average and its error are glm's at the mean row, whatever the coding", {
  models <- c(y ~ g + h + x, y ~ g * h + x, y ~ 0 + g + h:x, y ~ g * x + h * x)
  for (model in lapply(models, update, ~ . + offset(log(t)))) {
    reference <- glm(model, poisson, d, w, epsilon = 1e-13)
    x <- mean_over_levels(columns_of(reference), d$w * d$t)
    expected <- list(c(x %*% coef(reference)) + log(1.5), sqrt(rowSums(x %*% vcov(reference) * x)))
    for (coding in list(NULL, list(g = "contr.sum", h = "contr.SAS"))) {
      fit <- fastglm(model, poisson, d, w, contrasts = coding, epsilon = 1e-13)
      on_source <- update(fit, data = chunks_of(d, 3))
      for (own in list(fit, slim(fit), on_source)) {
        found <- quietly(predict(own, new, se.fit = TRUE, new_levels = "average"))
        expect_close(unname(lapply(found[1:2], unname)), expected, 1e-6)
      }
    }
  }
  fit <- fastglm(y ~ g + h + x, poisson, d)
  terms <- quietly(predict(fit, new, "terms", new_levels = "average"))
  expect_lt(max(abs(terms[c(2, 4), "g"])), 1e-12)
})

test_that("each kind of fit takes each value, from a data frame or a source", {
  need("MASS", "statmod")
  exposure <- d$w * d$t
  fits <- list(
    fastglm(y > 2 ~ g + h + x, binomial, d, w, firth = TRUE),
    fastglm_nb(y ~ g + h + x + offset(log(t)), d, w),
    fastglm_tweedie(y ~ g + h + x, d, w, offset = log(t), power = 1.4),
    fastglm_path(y ~ g + h + x + offset(log(t)), poisson, d, weights = w, lambda = 0.01),
    fastglm_hurdle(y ~ g + h + x + offset(log(t)) | g, d, weights = w),
    fastglm_zeroinfl(y ~ g + h + x + offset(log(t)) | 1, chunks_of(d, 2), weights = w),
    fastglm_multinom(grade ~ g + h + x, d, w), fastglm_ordinal(grade ~ g + h + x, d, w)
  )
  for (fit in fits) {
    link <- function(rows, ...) {
      if (inherits(fit, c("hurdle", "zeroinfl"))) {
        return(log(predict(fit, rows, "count", ...)))
      }
      if (!is_multi(fit)) {
        return(predict(fit, rows, ...))
      }
      p <- rbind(predict(fit, rows, "probs", ...))
      if (inherits(fit, "polr")) qlogis(p[, 1]) else log(p[, 3] / p[, 1])
    }
    has_offset <- !inherits(fit, c("polr", "multinom")) && kind_of(fit) != "firth"
    base <- transform(new, g = c("b", "a", "c", "a", NA, "a"), h = c("2", "3", "1", "1", "1", "2"))
    expected <- list(
      na = replace(link(base), 2:6, NA), reference = link(base),
      average = mean_over_levels(link, if (has_offset) exposure else d$w)
    )
    for (rows in list(new, source_of(split(new, c(1, 2, 3, 3, 3, 3))))) {
      expect_input_error(link(rows), "new level new in row")
      expect_input_error(link(rows, new_levels = "error"), "new level")
      for (how in names(expected)) {
        said <- capture_messages(found <- link(rows, new_levels = how))
        expect_match(said, "^4 rows of `newdata` have a new level.*: 3 in `g`, 2 in `h`")
        expect_length(said, 1L)
        expect_close(unname(found), unname(c(expected[[how]])), 1e-9, paste(class(fit)[[1]], how))
      }
    }
  }
})

test_that("an absorbed factor gives what its columns would", {
  model <- y ~ x + h + offset(log(t))
  for (vcov in list(NULL, "HC0")) {
    fit <- fastglm(model, poisson, d, w, absorb = ~ g + firm, vcov = vcov, epsilon = 1e-13)
    plain <- update(fit, ~ . + g + factor(firm), absorb = NULL)
    for (how in c("na", "reference", "average")) {
      at <- function(fit, ...) quietly(predict(fit, new, new_levels = how, ...))
      expect_close(at(fit, se.fit = TRUE), at(plain, se.fit = TRUE), 1e-6)
      expect_close(at(slim(fit)), at(plain), 1e-6)
    }
  }
  at <- function(fit) quietly(predict(fit, new, new_levels = "average"))
  path <- fastglm_path(model, poisson, d, weights = w, absorb = ~ g + firm, lambda = c(0.1, 0))
  expect_close(at(path)[, 2], at(plain), 1e-4)
  on_source <- fastglm(y ~ 1, poisson, chunks_of(d, 2), w, absorb = ~g)
  expect_close(at(on_source), at(fastglm(y ~ g, poisson, d, w)), 1e-6)
  expect_warning(predict(on_source, new), "NA in 3 rows")
  expect_input_error(predict(on_source, new, new_levels = "error"), "`g` has a new level in row 2")

  apart <- transform(d, firm = firm + 10 * (g > "c"))
  fit <- fastglm(y ~ x, poisson, apart, absorb = ~ g + firm)
  expect_match(capture_warnings(found <- at(fit)), "do not connect")
  expect_identical(unname(is.na(found[1:3])), c(FALSE, TRUE, FALSE))
})

test_that("a level that is fitted perfectly is left out of the average", {
  d$y[d$g == "a"] <- 0
  at <- function(fit) quietly(predict(fit, new[2, ], new_levels = "average"))
  expected <- at(fastglm(y ~ g + x, poisson, d, subset = g != "a"))
  for (coding in c("contr.treatment", "contr.helmert")) {
    fit <- suppressWarnings(fastglm(y ~ g + x, poisson, d, contrasts = list(g = coding)))
    expect_close(expect_silent(at(slim(fit))), expected, 1e-6)
  }
  expect_close(at(quietly(fastglm(y ~ x, poisson, d, absorb = ~g))), expected, 1e-6)
  fit <- suppressWarnings(fastglm(x > 5 ~ g + x, binomial, d))
  expect_warning(at(fit), "may be arbitrary")
})

test_that("the reference follows the contrasts, and a level may be NA", {
  fit <- fastglm(y ~ g, poisson, d, contrasts = list(g = contr.treatment(6, base = 3)))
  found <- quietly(predict(fit, new, new_levels = "reference"))
  expect_identical(found[[2]], found[[3]])
  fit <- fastglm(y ~ g, poisson, transform(d, g = addNA(replace(g, g == "f", NA))))
  found <- quietly(predict(fit, new, new_levels = "na"))
  expect_identical(unname(which(is.na(found))), c(2L, 4L, 6L))
})

test_that("a fit without weights by level takes all but the average", {
  old <- slim(fastglm(y ~ g, poisson, d))
  old$engine$level_weights <- NULL
  expect_input_error(predict(old, new, new_levels = "average"), "earlier version.*Fit it again")
  expect_message(predict(old, new, new_levels = "reference"), class = "fastirls_new_levels")
  expect_silent(predict(old, d, new_levels = "average"))
  expect_input_error(predict(old, new, new_levels = "mean"), "`new_levels` must be one of")
  expect_null(fastglm(y ~ g, poisson, d)$engine$level_weights)
})
