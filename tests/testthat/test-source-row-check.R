# Chunks within which any random half has the median, the range and the mode of the whole chunk.
lumpy_data <- function() {
  d <- mixed_data(600)
  d$chunk <- rep(1:3, each = 200)
  d$v <- d$chunk * 10 + rep_len(c(0, 0, 0, 1, -1), 600)
  d$gappy <- replace(d$v, 77, NA)
  d
}

test_that("a user's function of a whole column is caught, however few rows it touches", {
  d <- lumpy_data()
  functions <- list(
    function(d) ifelse(is.na(d$gappy), mean(d$gappy, na.rm = TRUE), d$gappy),
    function(d) ifelse(is.na(d$gappy), median(d$gappy, na.rm = TRUE), d$gappy),
    function(d) ifelse(is.na(d$gappy), max(d$chunk), d$gappy),
    function(d) ifelse(d$x > 0.6 & d$x < 0.605, d$x / max(d$chunk), d$x),
    function(d) d$v - min(d$v), function(d) d$x - ave(d$x, d$chunk),
    function(d) as.vector(table(d$g)[d$g]),
    function(d) Reduce(function(a, b) if (is.na(b)) a else b, d$gappy, accumulate = TRUE),
    function(d) 1e-14 * (d$x - mean(d$x)), function(d) d$g %in% names(which(table(d$g) > 110)),
    function(d) factor(d$h, names(sort(table(d$h))))
  )
  for (f in functions) {
    own <- function(...) f(list2DF(list(...)))
    formula <- count ~ own(gappy = gappy, v = v, x = x, chunk = chunk, g = g, h = h)
    expect_input_error(fastglm(formula, poisson, chunks_of(d, 3)), "depends on all the data")
  }
  by_person <- function(x, id) ave(x, id)
  d$id <- c(1:400, 1:200)
  expect_input_error(fastglm(count ~ by_person(x, id), poisson, chunks_of(d, 3)), "depends on all")
  relative <- function(w) ifelse(w == 3, 3 / mean(w), w)
  expect_input_error(
    fastglm(count ~ x, poisson, chunks_of(d, 3), weights = relative(w)), "`relative\\(w\\)` depends"
  )
  fill <- function(frame) replace(frame, is.na(frame), median(frame$gappy, na.rm = TRUE))
  expect_input_error(
    fastglm(count ~ gappy, poisson, chunks_of(d, 3), na.action = fill), "`na.action` depends"
  )
})

test_that("row-wise functions need no declaration", {
  d <- lumpy_data()
  filled <- function(x) ifelse(is.na(x), 20, x)
  each <- function(x, g) mapply(function(a, b) if (b == "a") a else a^2, x, g, USE.NAMES = FALSE)
  picky <- function(x) if (all(is.na(x))) stop("nothing to do") else cbind(x, log(x))
  banded <- function(x) factor(ifelse(x > 0.5, "high", "low"), c("low", "high"))
  formulas <- c(
    count ~ filled(gappy) + each(x, g), count ~ picky(gappy) + banded(x),
    count ~ ifelse(gappy > 20, 1, 0) + ifelse(gappy > 10, "high", "low") + ifelse(x > 0.9, NA, x)
  )
  for (formula in formulas) {
    for (count in c(1, 3, 40)) {
      expect_same_summary(fastglm(formula, poisson, chunks_of(d, count)), glm(formula, poisson, d))
    }
  }
  actions <- c(function(frame) replace(frame, is.na(frame), 20), function(frame) na.omit(frame))
  for (action in actions) {
    expect_same_summary(
      fastglm(count ~ gappy + h, poisson, chunks_of(d, 3), na.action = action),
      glm(count ~ gappy + h, poisson, d, na.action = action)
    )
  }
})

test_that("no vector that a user's function is given is changed afterwards", {
  seen <- new.env()
  keep <- function(x) {
    values <- if (is.list(x)) as.list(x)[[1L]] else x
    assign(paste(length(seen)), list(values, unserialize(serialize(values, NULL))), seen)
    x
  }
  family <- poisson()
  family$dev.resids <- function(y, mu, wt) poisson()$dev.resids(keep(y), mu, keep(wt))
  fastglm(count ~ keep(x), family, chunks_of(mixed_data(), 3), w, na.action = keep)
  expect_gt(length(seen), 30L)
  expect_identical(lapply(seen, `[[`, 1L), lapply(seen, `[[`, 2L))
})
