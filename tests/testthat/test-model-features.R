d <- transform(mixed_data(), firm = rep(1:10, 30), cost = size * binary)
models <- alist(
  fastglm = fastglm(count ~ x, poisson, d), fastglm_nb = fastglm_nb(spread ~ x, d),
  fastglm_tweedie = fastglm_tweedie(cost ~ x, d),
  fastglm_path = fastglm_path(count ~ x + z, poisson, d, lambda = 0.01),
  fastglm_multinom = fastglm_multinom(g ~ x, d), fastglm_ordinal = fastglm_ordinal(g ~ x, d),
  fastglm_hurdle = fastglm_hurdle(count ~ x, d), fastglm_zeroinfl = fastglm_zeroinfl(spread ~ x, d)
)

fit_with <- function(model, features) {
  arguments <- list(absorb = ~firm, vcov = ~firm, firth = TRUE)
  call <- as.call(c(as.list(models[[model]]), arguments[names(arguments) %in% features]))
  data <- if ("source" %in% features) chunks_of(d, 2) else d
  suppressMessages(eval(call, list(d = data)))
}

test_that("every cell of the table of features has its effect, or is refused by name", {
  need("MASS", "statmod")
  table <- feature_table()
  expect_setequal(rownames(table), setdiff(
    grep("^fastglm", getNamespaceExports("fastirls"), value = TRUE),
    c("fastglm_control", "fastglm_fit")
  ))
  slope <- function(fit) {
    covariance <- vcov(fit)
    k <- grep("x$", rownames(covariance))[[1]]
    c(c(t(coef(fit)))[[k]], covariance[k, k])
  }
  for (model in rownames(table)) {
    plain <- fit_with(model, NULL)
    for (feature in colnames(table)) {
      if (!table[model, feature]) {
        said <- paste0(model, "\\(\\) cannot take ", feature_names[[feature]], ": .*\\. [A-Z]")
        expect_input_error(fit_with(model, feature), said)
      } else if (feature == "source") {
        expect_close(coef(fit_with(model, feature)), coef(plain), 1e-6, model)
      } else {
        expect_gt(max(abs(slope(fit_with(model, feature)) / slope(plain) - 1)), 1e-4)
      }
    }
  }
})

test_that("each pair of features works in fastglm(), or is refused by both names", {
  for (pair in utils::combn(names(feature_names), 2L, simplify = FALSE)) {
    if (any(vapply(pair_refusals, function(x) setequal(x$features, pair), NA))) {
      for (name in feature_names[pair]) expect_input_error(fit_with("fastglm", pair), name)
    } else {
      fit <- fit_with("fastglm", pair)
      has <- c(
        source = is_slim(fit), absorb = is_absorbed(fit), vcov = !is.null(robust_part(fit)),
        firth = engine_of(fit)$firth
      )
      expect_identical(names(which(has)), pair)
    }
  }
})

test_that("a feature that is turned off is no unknown setting", {
  fit <- fastglm_multinom(g ~ x, d, vcov = NULL, firth = FALSE)
  expect_identical(coef(fit), coef(fastglm_multinom(g ~ x, d)))
  expect_input_error(fastglm_multinom(g ~ x, d, start = 1:3), "`start` is not a setting")
})
