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
