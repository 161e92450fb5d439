d <- transform(mixed_data(), firm = rep(1:10, 30), cost = size * binary, one = 1)
models <- alist(
  fastglm = fastglm(count ~ x, poisson, d), fastglm_nb = fastglm_nb(spread ~ x, d),
  fastglm_tweedie = fastglm_tweedie(cost ~ x, d),
  fastglm_fit = fastglm_fit(
    if (is_source(d)) d else cbind(1, x = d$x), if (is_source(d)) 1 else d$count, family = poisson
  ),
  fastglm_path = fastglm_path(count ~ x + z, poisson, d, lambda = 0.01),
  fastglm_many = fastglm_many(count ~ x, poisson, d, replicates = "one"),
  fastglm_multinom = fastglm_multinom(g ~ x, d), fastglm_ordinal = fastglm_ordinal(g ~ x, d),
  fastglm_conditional = fastglm_conditional(binary ~ x + strata(firm), d),
  fastglm_gee = fastglm_gee(count ~ x, poisson, d, id = firm, corstr = "exchangeable"),
  fastglm_mixed = fastglm_mixed(count ~ x + (1 | firm), d, poisson),
  fastglm_survey = fastglm_survey(
    count ~ x, if (is_source(d)) d else survey::svydesign(~firm, weights = ~w, data = d),
    family = poisson
  ),
  fastglm_hurdle = fastglm_hurdle(count ~ x, d), fastglm_zeroinfl = fastglm_zeroinfl(spread ~ x, d)
)

# `start` and `etastart` are of the wrong size, which shows that they are read.
arguments <- alist(
  absorb = list(absorb = ~firm), vcov = list(vcov = ~firm), firth = list(firth = TRUE),
  small_sample = list(small_sample = TRUE),
  penalty = list(alpha = 0.1), folds = list(folds = 3), start = list(start = 1:99),
  etastart = list(mustart = 1:2), qr = list(solver = "qr"),
  criterion = list(criterion = "coefficients"), newton = list(algorithm = "newton")
)

fit_with <- function(model, features) {
  given <- lapply(arguments[names(arguments) %in% features], function(x) as.list(x)[-1])
  given <- c(list(), unlist(unname(given), recursive = FALSE))
  # glm() puts the arguments that it does not know in its method's `control`.
  own <- model != "fastglm_fit" | names(given) %in% names(formals(fastglm_fit))
  if (!all(own)) given <- c(given[own], control = as.call(c(quote(list), given[!own])))
  call <- as.call(c(as.list(models[[model]]), given))
  data <- if ("source" %in% features) chunks_of(d, 2) else d
  fit <- suppressMessages(eval(call, list(d = data)))
  if (model == "fastglm_many") fit[[1L]] else fit
}

test_that("every cell of the table of features has its effect, or is refused by name", {
  need("MASS", "statmod", "survey")
  table <- feature_table()
  expect_setequal(rownames(table), setdiff(
    grep("^fastglm", getNamespaceExports("fastirls"), value = TRUE),
    "fastglm_control"
  ))
  numbers <- function(fit) {
    if (inherits(fit, "fastirls_path")) {
      return(c(coef(fit, lambda = 0.01)[["x"]], 1 + length(fit$cv)))
    }
    k <- grep("x$", rownames(vcov(fit)))[[1]]
    c(c(t(if (is_mixed(fit)) fixef(fit) else coef(fit)))[[k]], vcov(fit)[k, k])
  }
  for (model in rownames(table)) {
    plain <- numbers(fit_with(model, NULL))
    for (feature in colnames(table)) {
      said <- paste0(model, "\\(\\) cannot take ", feature_names[[feature]], ": .*\\. [A-Z]")
      if (feature %in% c("source"[table[model, "source"]], computing_features)) {
        expect_warning(fit <- fit_with(model, feature), if (table[model, feature]) NA else said)
        expect_close(numbers(fit), plain, 1e-4, paste(model, feature))
      } else if (!table[model, feature]) {
        expect_input_error(fit_with(model, feature), said)
      } else if (feature == "small_sample") {
        expect_input_error(fit_with(model, feature), "needs `vcov`")
        variances <- sapply(list("vcov", c("vcov", feature)), function(x) vcov(fit_with(model, x)))
        expect_close(variances[, 2L], variances[, 1L] * 299 / 298, 1e-10)
      } else if (feature %in% c("start", "etastart")) {
        expect_input_error(fit_with(model, feature), "start")
      } else {
        expect_gt(max(abs(numbers(fit_with(model, feature)) / plain - 1)), 1e-4)
      }
    }
  }
})

test_that("each model takes each pair of its features, or refuses it by both names", {
  need("MASS", "statmod")
  table <- feature_table()[, c("source", "absorb", "vcov", "firth")]
  for (model in rownames(table)[rowSums(table) > 1L]) {
    taken <- colnames(table)[table[model, ]]
    for (pair in utils::combn(taken, 2L, simplify = FALSE)) {
      key <- intersect(paste(pair, rev(pair)), names(model_refusals[[model]]))
      if (length(key) > 0L) {
        expect_input_error(fit_with(model, pair), paste0(describe_features(key), ": .*\\. [A-Z]"))
        next
      }
      fit <- fit_with(model, pair)
      has <- c(
        source = is_slim(fit), absorb = is_absorbed(fit), vcov = !is.null(robust_part(fit)),
        firth = isTRUE(engine_of(fit)$firth)
      )
      expect_identical(names(which(has)), pair)
    }
  }
  expect_identical(nrow(refused_pairs()), 21L)
  expect_input_error(fastglm(count ~ x, poisson, d, absorb = ~g, solver = "qr"), "chosen `solver`")
  expect_input_error(fastglm_nb(spread ~ x, chunks_of(d, 2), absorb = ~ g + h), "more than one")
})

test_that("a feature that is turned off is no unknown setting", {
  fit <- fastglm_multinom(g ~ x, d, vcov = NULL, firth = FALSE)
  expect_identical(coef(fit), coef(fastglm_multinom(g ~ x, d)))
  expect_warning(fastglm_ordinal(g ~ x, d, control = list(start = 1)), "`start` in `control`")
  expect_input_error(fastglm(count ~ x, poisson, d, folds = firm), "cannot take `folds`")
  expect_input_error(fastglm_hurdle(count ~ x, d, etastart = z), "cannot take `etastart`")
  expect_input_error(fastglm_path(count ~ x, poisson, d, decay = 5), "`decay` is no setting")
  expect_input_error(fastglm_nb(spread ~ x, d, control = list(vcov = "HC0")), "is no setting")
})

test_that("an argument of another model is refused with the functions that take it", {
  expect_input_error(fastglm_multinom(g ~ x, d, family = poisson), "`family`.* of fastglm\\(\\)")
  expect_input_error(fastglm_zeroinfl(count ~ x, d, zero.dist = "poisson"), "of fastglm_hurdle")
  expect_input_error(fastglm_nb(spread ~ x, d, singular.ok = FALSE), "cannot take `singular.ok`")
  expect_input_error(fastglm(count ~ x, poisson, d, link = "log"), "cannot take `link`")
  expect_input_error(fastglm_ordinal(g ~ x, d, nominal = ~h), "cannot take `nominal`: .*clm")
  expect_input_error(fastglm(count ~ x, poisson, d, cluster = firm), "Use `vcov = ~ firm`")
  expect_input_error(fastglm_path(count ~ x, poisson, d, cluster = firm), "cannot take `vcov`")
  expect_input_error(glm(count ~ x, poisson, d, method = fastglm_fit, vcov = ~g), "take `vcov`")
})
