test_that("robust covariances on a source are sandwich's", {
  need("sandwich")
  d <- transform(mixed_data(), firm = paste0("f", 1:300 %% 37), twice = 2 * x)
  d$x[1:30] <- NA
  formula <- count ~ x + twice + g + offset(o)
  reference <- glm(formula, quasipoisson, d, w)
  for (source in list(chunks_of(d, 11), file_source(local_csv(d), chunk_bytes = 9000))) {
    covariance <- function(kind) vcov(fastglm(formula, quasipoisson, source, w, vcov = kind), FALSE)
    for (type in robust_types) expect_close(covariance(type), sandwich::vcovHC(reference, type))
    expect_close(covariance(~firm), sandwich::vcovCL(reference, d["firm"]))
    expect_warning(two_way <- covariance(~ firm + k), "negative variance")
    expect_close(two_way, sandwich::vcovCL(reference, d[c("firm", "k")], fix = TRUE))
    expect_close(covariance(~ h:k), sandwich::vcovCL(reference, paste(d$h, d$k)))
  }
})

test_that("they are the in-memory ones for every kind of fit and of cluster", {
  need("MASS")
  d <- transform(mixed_data(), idle = ifelse(k == 2, 0, w), unused = factor(k, 0:9))
  calls <- alist(
    fastglm_nb(spread ~ x + g, data, vcov = ~k),
    fastglm(binary ~ x + g, binomial, data, firth = TRUE, vcov = "HC3"),
    fastglm(size ~ x, disguised(Gamma("log")), data, idle, vcov = "HC2"),
    fastglm(size ~ x, gaussian, data, idle, z > -1, vcov = ~ unused + I(round(5 * z))),
    fastglm(cbind(hits, 12 - hits) ~ x, binomial, data, idle, vcov = ~ factor(k))
  )
  for (call in calls) {
    fits <- lapply(list(chunks_of(d, 7), d), function(data) eval(call))
    expect_close(fits[[1L]]$engine$robust$label, fits[[2L]]$engine$robust$label)
    expect_close(vcov(fits[[1L]]), vcov(fits[[2L]]), label = deparse1(call))
  }
})

test_that("bad clusters on a source are named", {
  d <- transform(mixed_data(), firm = replace(k, 250, NA), one = 1)
  fit_by <- function(kind) fastglm(count ~ x, poisson, chunks_of(d, 3), vcov = kind)
  expect_input_error(fit_by(~firm), "chunk 3: The cluster variable `firm` is NA in row 250")
  expect_input_error(fit_by(~one), "all in one cluster")
  expect_input_error(fit_by(~absent), "`absent` uses no column")
  expect_input_error(fit_by(~ cut(x, 5)), "depends on all the data")
})
