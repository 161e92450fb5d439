# What must hold of any fit, with no reference to compare it with. The tests judge a few dozen of
# the problems of invariant-problems.R; tools/differential.sh judges as many as it is asked to.
#
# A property is a function of a problem, its fit and that fit's facts. It gives its faults, or NA if
# it does not apply.

refit_facts <- function(problem, data = problem$data, rows = problem$data, ...) {
  fit_facts(fit_problem(problem, data, ...), rows)
}

is_plain_glm <- function(problem) "tables" %in% problem$model$features

# Which of two twins is aliased depends on their order.
with_terms_reversed <- function(problem, fit, facts) {
  problem$terms <- rev(problem$terms)
  if ("twin" %in% problem$terms) facts$slope <- facts$error <- NULL
  differences(refit_facts(problem), facts)
}

with_other_names <- function(problem, fit, facts) {
  names <- c(x = "age (years)", y = "the end", g = "weights", id = "x", w = "data", o = "offset")
  rename <- function(code) do.call(substitute, list(code, lapply(names, as.name)))
  names(problem$data)[match(names(names), names(problem$data))] <- names
  terms <- lapply(lapply(problem$terms, str2lang), rename)
  problem$terms <- vapply(terms, deparse1, "", backtick = TRUE)
  problem$arguments <- lapply(problem$arguments, function(x) if (is.language(x)) rename(x) else x)
  if (!is.null(problem$arguments$contrasts)) names(problem$arguments$contrasts) <- names[["g"]]
  problem$response <- as.name(names[["y"]])
  differences(fit_facts(fit_problem(problem), problem$data, "`age (years)`"), facts)
}

# Few rows get one thread, whatever is asked for.
with_more_threads <- function(problem, fit, facts) {
  if (runif(1) > 0.25) {
    return(NA)
  }
  many <- repeated_rows(problem, 40000 %/% nrow(problem$data))
  differences(refit_facts(problem, many, threads = 3), refit_facts(problem, many, threads = 1))
}

# As step() leaves it.
from_its_terms <- function(problem, fit, facts) {
  if (!is_plain_glm(problem)) {
    return(NA)
  }
  problem$formula <- terms(fit)
  differences(refit_facts(problem), facts)
}

when_saved <- function(problem, fit, facts) {
  path <- tempfile()
  on.exit(unlink(path))
  saveRDS(fit, path, compress = FALSE)
  differences(fit_facts(readRDS(path), problem$data), facts, 0)
}

with_predictor_rescaled <- function(problem, fit, facts) {
  scale <- 10^runif(1, -6, 9)
  problem$data$x <- scale * (problem$data$x + one_of(c(0, 1e3)) * sd(problem$data$x))
  for (name in intersect(c("slope", "error"), names(facts))) facts[[name]] <- facts[[name]] / scale
  differences(refit_facts(problem), facts)
}

with_response_rescaled <- function(problem, fit, facts) {
  if (!isTRUE(problem$model$scales)) {
    return(NA)
  }
  scale <- 10^runif(1, -6, 9)
  unit <- if (fit$family$link == "identity") scale else 1
  problem$data[c("y", "o")] <- list(scale * problem$data$y, unit * problem$data$o)
  power <- log(fit$family$variance(2), 2)
  factors <- list(means = scale, deviance = scale^(2 - power), slope = unit, error = unit)
  differences(refit_facts(problem), Map(`*`, facts, factors[names(facts)]))
}

# A dispersion, a robust covariance by row, and `small_sample` go by the number of rows.
with_rows_repeated <- function(problem, fit, facts) {
  if (all(problem$data$w == 1) || problem$name %in% c("tweedie", "gee", "linear_mixed")) {
    return(NA)
  }
  repeated <- transform(repeated_rows(problem, problem$data$w), w = 1)
  found <- refit_facts(problem, repeated)
  by_rows <- !isTRUE(problem$model$frequencies) || is.character(problem$arguments$vcov) ||
    isTRUE(problem$arguments$small_sample) ||
    (problem$name == "conditional" && !is.null(problem$arguments$vcov))
  if (by_rows) found$error <- NULL
  differences(found, facts)
}

with_extra_rows <- function(problem, change) {
  extra <- change(problem$data[sample(nrow(problem$data), 12L), ])
  rbind(problem$data, extra)[sample(nrow(problem$data) + 12L), ]
}

with_weightless_rows <- function(problem, fit, facts) {
  data <- with_extra_rows(problem, function(d) transform(d, w = 0, x = 1e3 * x, id = 98:99))
  differences(refit_facts(problem, data), facts)
}

with_missing_rows <- function(problem, fit, facts) {
  column <- one_of(c("x", "y", "g", "w", if ("offset(o)" %in% problem$terms) "o"))
  data <- with_extra_rows(problem, function(d) `[<-`(transform(d, id = 98:99), TRUE, column, NA))
  if (is.numeric(data[[column]]) && runif(1) < 0.5) {
    values <- as.double(data[[column]])
    data[[column]] <- haven::labelled_spss(replace(values, is.na(values), 999.5), na_values = 999.5)
  }
  rows <- problem$data
  differences(refit_facts(problem, data, rows), facts)
}

with_unused_levels <- function(problem, fit, facts) {
  data <- problem$data
  data$g <- factor(data$g, append(levels(factor(data$g)), "unused", 1L))
  data$id <- factor(data$id, 0:40)
  differences(refit_facts(problem, data), facts)
}

# A group that is set aside is separated as a column, and not counted among the rows or clusters.
with_columns_for_effects <- function(problem, fit, facts) {
  if (is.null(problem$arguments$absorb)) {
    return(NA)
  }
  # `small_sample` does not count absorbed effects that are nested in the clusters, and does count
  # redundant slopes.
  counts_alike <- is.character(problem$arguments$vcov) && !absorbs_slopes(problem)
  if (isTRUE(problem$arguments$small_sample) && !counts_alike) {
    facts$error <- facts$slope <- NULL
  }
  differences(refit_facts(without_absorbing(problem)), facts)
}

absorbs_slopes <- function(problem) "[" %in% all.names(problem$arguments$absorb)

without_absorbing <- function(problem) {
  absorb <- problem$arguments$absorb
  absorbed <- if (!is.null(absorb)) labels(terms(as.formula(absorb)))
  columns <- sub("[[](.*)[]]", " / I(\\1 - 2004)", sub("^(\\w+)", "factor(\\1)", absorbed))
  problem$terms <- c(columns, problem$terms)
  problem$arguments$absorb <- NULL
  problem
}

as_path_at_zero <- function(problem, fit, facts) {
  if (!"path" %in% problem$model$features || length(fit$engine$infinite) > 0L) {
    return(NA)
  }
  problem <- without_absorbing(problem)
  problem$model$fitter <- "fastglm_path"
  problem$arguments <- c(problem$arguments[c("family", "weights")], lambda = 0)
  differences(refit_facts(problem), facts, 1e-3)
}

when_slim <- function(problem, fit, facts) {
  if (inherits(fit, "fastirls_path")) {
    return(NA)
  }
  differences(fit_facts(fastirls::slim(fit), problem$data), facts, 0)
}

for_a_few_rows <- function(problem, fit, facts) {
  chosen <- sample(nrow(problem$data), 3L)
  if (problem$name == "conditional") chosen <- which(problem$data$id == problem$data$id[chosen[1L]])
  few <- transform(problem$data[chosen, ], g = as.character(g))
  if (is.ordered(problem$data$g)) few$g <- droplevels(problem$data$g[chosen])
  means <- matrix(facts$means, nrow(problem$data))[chosen, ]
  differences(list(means = means_of(fit, few)), list(means = means), 1e-9)
}

from_a_source <- function(problem, fit, facts) {
  has_several <- length(all.vars(problem$arguments$absorb)) > 1L ||
    length(fit$engine[["random"]]$factors) > 1L
  if (!"source" %in% problem$model$features || has_several) {
    return(NA)
  }
  chunks <- split(problem$data, sort(sample(2L, nrow(problem$data), TRUE)))
  source <- fastirls::chunk_source(function(i) if (i <= 2L) chunks[[i]])
  differences(refit_facts(problem, source), facts)
}

is_unabsorbed_glm <- function(problem, facts) {
  problem$name %in% c("binomial", "poisson", "amounts") && is.null(problem$arguments$absorb) &&
    !is.null(facts$slope)
}

# A sample of clusters has the clustered errors by linearisation, and the jackknife's by replicates.
as_a_survey <- function(problem, fit, facts) {
  if (!is_unabsorbed_glm(problem, facts)) {
    return(NA)
  }
  shared <- problem$arguments[intersect(c("family", "contrasts"), names(problem$arguments))]
  slope_in <- function(design) {
    arguments <- c(list(formula(fit), design, epsilon = 1e-12), shared)
    found <- suppressWarnings(do.call(fastirls::fastglm_survey, arguments))
    list(slope = coef(found)[["x"]], error = sqrt(vcov(found)[["x", "x"]]))
  }
  design <- survey::svydesign(~id, weights = ~w, data = problem$data)
  problem$arguments[c("vcov", "small_sample")] <- list(~id, FALSE)
  clustered <- list(slope = facts$slope, error = refit_facts(problem)$error)
  jackknife <- with_trouble_as_null(sandwich::vcovBS(fit, problem$data$id, type = "jackknife"))
  c(differences(slope_in(design), clustered), if (!is.null(jackknife)) {
    expected <- list(slope = facts$slope, error = sqrt(jackknife[["x", "x"]]))
    differences(slope_in(survey::as.svrepdesign(design, "JK1")), expected)
  })
}

with_trouble_as_null <- function(code) tryCatch(code, fastirls_status = function(w) NULL)

# The problem's rows are one group of a source, or those that one column gives weight.
as_a_member_of_a_source <- function(problem, fit, facts) {
  if (!is_unabsorbed_glm(problem, facts)) {
    return(NA)
  }
  problem$data$own <- 1
  data <- with_extra_rows(problem, function(d) transform(d, own = 0))
  chunks <- split(data, sort(sample(2L, nrow(data), TRUE)))
  source <- fastirls::chunk_source(function(i) if (i <= 2L) chunks[[i]])
  problem$model$fitter <- "fastglm_many"
  problem$arguments$model <- NULL
  slope_of <- function(fits) {
    last <- length(fits)
    list(slope = coef(fits)[[last, "x"]], error = fits$std.errors[[last, "x"]])
  }
  c(
    differences(slope_of(fit_problem(problem, source, by = ~own)), facts),
    differences(slope_of(fit_problem(problem, source, replicates = "own")), facts)
  )
}

# Theta and the Tweedie power are held in a table's deviances.
with_held_family <- function(problem, fit) {
  problem$model$fitter <- "fastglm"
  problem$arguments$family <- fit$family
  problem
}

without_term <- function(problem, label) {
  variables <- function(x) sort(all.vars(str2lang(x)))
  is_kept <- function(x) !identical(variables(x), variables(label))
  problem$terms <- c("1", Filter(is_kept, problem$terms))
  if (label == "g") problem$arguments$contrasts <- NULL
  problem
}

in_drop1 <- function(problem, fit, facts) {
  if (inherits(fit, "fastirls_mixed")) {
    problem$arguments$REML <- FALSE
    table <- drop1(fit)[-1L, ]
    smaller <- lapply(rownames(table), function(label) fit_problem(without_term(problem, label)))
    return(differences(table, list(AIC = sapply(smaller, AIC)), 1e-6))
  }
  if (!is_plain_glm(problem)) {
    return(NA)
  }
  table <- suppressWarnings(drop1(fit, test = "LRT"))[-1L, ]
  refits <- function(problem) {
    lapply(rownames(table), function(label) fit_problem(without_term(problem, label)))
  }
  fixed <- refits(with_held_family(problem, fit))
  expected <- list(deviance = sapply(fixed, deviance), df = fit$rank - sapply(fixed, `[[`, "rank"))
  if (problem$name == "tweedie") expected$aic <- sapply(refits(problem), AIC)
  if (problem$name %in% c("binomial", "poisson")) expected$aic <- sapply(fixed, AIC)
  differences(list(deviance = table$Deviance, df = table$Df, aic = table$AIC), expected, 1e-6)
}

in_anova <- function(problem, fit, facts) {
  if (!is_plain_glm(problem)) {
    return(NA)
  }
  table <- suppressWarnings(anova(fit))
  labels <- labels(terms(fit))
  fixed <- lapply(seq(0L, length(labels)), function(k) {
    later <- labels[seq_along(labels) > k]
    fit_problem(Reduce(without_term, later, with_held_family(problem, fit)))
  })
  differences(
    list(deviance = table$`Resid. Dev`, df = table$`Resid. Df`),
    list(deviance = sapply(fixed, deviance), df = sapply(fixed, df.residual)), 1e-6
  )
}

by_its_predictions <- function(problem, fit, facts) {
  d <- problem$data
  means <- matrix(facts$means, nrow(d))
  if (problem$name == "conditional") {
    return(differences(list(means = rowsum(means, d$id)), list(means = rowsum(d$y, d$id)), 1e-9))
  }
  if (inherits(fit, "fastirls_mixed")) {
    return(differences(list(means = fitted(fit)), facts, 1e-9))
  }
  deviance <- if (problem$name == "gee") {
    2 * (fit$QIC[["CIC"]] - sum(d$w * (d$y * log(means) - means)))
  } else if (!is.null(fit[["family"]]$dev.resids)) {
    apply(means, 2L, function(mu) sum(fit$family$dev.resids(d$y, mu, d$w)))
  } else if (is.factor(d$y)) {
    -2 * sum(d$w * log(means[cbind(seq_along(d$y), d$y)]))
  } else {
    -2 * sum(d$w * log(predict(fit, d, type = "prob")[cbind(seq_along(d$y), d$y + 1)]))
  }
  differences(facts, list(deviance = deviance), 1e-6)
}

# One linear predictor of some rows, for each lambda of a path.
predictor_of <- function(fit, rows, ...) {
  at <- function(type) suppressMessages(suppressWarnings(predict(fit, rows, type = type, ...)))
  if (inherits(fit, "clogit")) {
    return(cbind(suppressMessages(predict(fit, rows, reference = "zero", ...))))
  }
  if (inherits(fit, c("multinom", "polr"))) {
    p <- rbind(at("probs"))
    return(cbind(if (inherits(fit, "polr")) -qlogis(p[, 1L]) else log(p[, 2L] / p[, 1L])))
  }
  cbind(if (inherits(fit, c("hurdle", "zeroinfl"))) log(at("count")) else at("link"))
}

# The first row at each level of g, or NULL if their predictions are not all determined.
at_each_level <- function(problem, fit) {
  rows <- problem$data[rep(1L, 4L), ]
  rows$g <- levels(factor(problem$data$g))
  is_plain <- length(fit$engine$infinite) == 0L && !anyNA(fit$engine[["parameters"]])
  if (is_plain && all(is.finite(predictor_of(fit, rows)))) rows
}

level_exposures <- function(problem, fit) {
  d <- problem$data
  is_log <- inherits(fit, c("hurdle", "zeroinfl")) || any(fit$family$link == c("log", "mu^0"))
  weights <- d$w * if (is_log && "offset(o)" %in% problem$terms) exp(d$o) else 1
  if (!is.null(problem$arguments$absorb)) weights <- weights * is.finite(predict(fit, d))
  as.vector(tapply(weights, d$g, sum))
}

for_a_new_level <- function(problem, fit, facts) {
  rows <- at_each_level(problem, fit)
  if (is.null(rows)) {
    return(NA)
  }
  found <- predictor_of(fit, transform(rows[1L, ], g = "new"), new_levels = "average")
  expected <- proportions(level_exposures(problem, fit)) %*%
    predictor_of(fit_problem(problem), rows)
  differences(list(means = exp(found)), list(means = exp(expected)), 1e-7)
}

in_relativities <- function(problem, fit, facts) {
  rows <- at_each_level(problem, fit)
  if (is.null(rows) || problem$name %in% c("multinom", "class_path") || "g:z" %in% problem$terms) {
    return(NA)
  }
  table <- suppressMessages(fastirls::relativities(
    fit, lambda = fit[["lambda"]][1L], model = if (inherits(fit, c("hurdle", "zeroinfl"))) "count"
  ))
  table <- table[table$term == "g", ]
  effects <- predictor_of(fit_problem(problem), rows)[, 1L]
  effects <- effects - effects[[1L]]
  if (!isTRUE(fit$family$link %in% c("identity", "probit"))) effects <- exp(effects)
  differences(table, list(estimate = effects, weight = level_exposures(problem, fit)), 1e-7)
}

with_steps_as_columns <- function(problem, fit, facts) {
  if (problem$name != "path") {
    return(NA)
  }
  problem$arguments[c("grouped", "contrasts")] <- NULL
  problem$data$g <- factor(problem$data$g)
  problem$data$steps <- outer(as.integer(problem$data$g), 2:4, ">=") + 0
  fused <- refit_facts(problem, fuse = ~g)
  problem$terms[problem$terms == "g"] <- "steps"
  differences(fused, refit_facts(problem))
}

# The squared error of a path's cross-validation is that of the paths without each fold.
by_refitted_folds <- function(problem, fit, facts) {
  if (!inherits(fit, "fastirls_path")) {
    return(NA)
  }
  # Every fold needs rows of each level.
  g <- problem$data$g
  if (min(table(g)) < 12L) problem$data$g <- unique(g)[seq_along(g) %% 4L + 1L]
  d <- problem$data
  fold <- ave(seq_along(d$y), d$g, FUN = function(rows) seq_along(rows) %% 3L)
  seen <- if (is.factor(d$y)) outer(d$y, levels(d$y), `==`) else cbind(d$y)
  errors <- vapply(0:2, FUN.VALUE = fit$lambda, function(k) {
    own <- fold == k
    means <- means_of(fit_problem(problem, d[!own, ]), d[own, ])
    colSums(matrix(d$w[own] * (means - c(seen[own, ]))^2, ncol = length(fit$lambda)))
  })
  found <- fit_problem(problem, folds = fold, measure = "mse")$cv$score
  differences(list(deviance = found), list(deviance = rowSums(rbind(errors)) / sum(d$w)))
}

# A penalised or a mixed model's profile gives a coefficient the p-value that drop1() does.
in_penalised_tests <- function(problem, fit, facts) {
  p <- if (problem$name == "firth") drop1(fit)["x", "Pr(>Chi)"]
  if (inherits(fit, "fastirls_mixed")) p <- drop1(fit, "x", test = "Chisq")["x", "Pr(Chi)"]
  if (!isTRUE(p > 1e-10 && p < 0.99)) {
    return(NA)
  }
  limits <- confint(fit, "x", level = 1 - p)
  if (min(abs(limits)) > 1e-4 * diff(c(limits))) "a limit that is not zero"
}

# The same fit as a member of fastglm_many(), in each of its four ways.
as_one_of_many <- function(problem, fit, facts) {
  has_slope <- length(facts$slope) == 1L
  if (!inherits(fit, "fastirls") || !is.null(problem$arguments$absorb) || !has_slope) {
    return(NA)
  }
  d <- problem$data
  if (problem$name %in% c("negbin", "tweedie")) problem$arguments$family <- problem$name
  problem$model$fitter <- "fastglm_many"
  problem$arguments$model <- NULL
  one_sided <- c(problem, formula = reformulate(problem$terms, env = globalenv()))
  unweighted <- smaller <- problem
  unweighted$arguments$weights <- NULL
  smaller$terms <- setdiff(problem$terms, c("x", "twin"))
  halves <- rbind(transform(d, half = 1, y = rev(y)), transform(d, half = 2))
  ways <- list(
    fit_problem(unweighted, replicates = cbind(1, d$w)),
    fit_problem(one_sided, responses = cbind(rev(d$y), d$y)),
    fit_problem(smaller, candidates = cbind(d$year, d$x)), fit_problem(problem, halves, by = ~half)
  )
  unlist(Map(ways, c("x", "x", "candidate", "x"), f = function(fits, term) {
    differences(facts, list(
      slope = coef(fits)[2L, term], error = fits$std.errors[2L, term],
      deviance = fits$fits$deviance[[2L]]
    ))
  }))
}

invariant_properties <- list(
  `order of rows` = function(problem, fit, facts) {
    differences(refit_facts(problem, problem$data[sample(nrow(problem$data)), ]), facts)
  },
  `order of terms` = with_terms_reversed, names = with_other_names, threads = with_more_threads,
  terms = from_its_terms, `many fits` = as_one_of_many,
  saving = when_saved, `scale of a predictor` = with_predictor_rescaled,
  `scale of the response` = with_response_rescaled, `whole weights` = with_rows_repeated,
  `zero weights` = with_weightless_rows, `missing rows` = with_missing_rows,
  `unused levels` = with_unused_levels, absorb = with_columns_for_effects,
  `path at zero` = as_path_at_zero, slim = when_slim, `a few rows` = for_a_few_rows,
  `new level` = for_a_new_level, relativities = in_relativities, fuse = with_steps_as_columns,
  `penalised tests` = in_penalised_tests, measure = by_refitted_folds,
  survey = as_a_survey, `member of a source` = as_a_member_of_a_source,
  source = from_a_source, drop1 = in_drop1, anova = in_anova, deviance = by_its_predictions
)

# For each property, its faults as one string: empty if it holds, and NA if it does not apply.
judge_invariants <- function(seed, properties = invariant_properties) {
  problem <- draw_problem(seed)
  fit <- tryCatch(fit_problem(problem), error = identity)
  vapply(properties, FUN.VALUE = "", function(property) {
    set.seed(seed)
    faults <- tryCatch(error = function(e) paste("error:", conditionMessage(e)), {
      if (inherits(fit, "error")) stop(fit)
      property(problem, fit, fit_facts(fit, problem$data))
    })
    if (identical(faults, NA)) NA_character_ else paste(faults, collapse = "; ")
  })
}

# How many problems the tests draw.
invariant_count <- 4L * length(invariant_models)

# How often each property was `checked`, and every fault.
judge_all_invariants <- function(seeds, apply = lapply) {
  found <- do.call(rbind, apply(seeds, judge_invariants))
  bad <- which(!is.na(found) & nzchar(found), arr.ind = TRUE)
  seed <- seeds[bad[, 1L]]
  models <- names(invariant_models)[seed %% length(invariant_models) + 1L]
  list(
    checked = colSums(!is.na(found)),
    faults = sprintf("seed %d, %s, %s: %s", seed, models, colnames(found)[bad[, 2L]], found[bad])
  )
}
