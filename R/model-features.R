# Which model takes which feature. The refusals, the table in the manual and its test all read this.

feature_names <- c(
  source = "a source", absorb = "`absorb`", vcov = "`vcov`", firth = "`firth = TRUE`",
  small_sample = "`small_sample = TRUE`",
  penalty = "a penalty", folds = "`folds`", start = "`start`", etastart = "`etastart` or `mustart`",
  qr = "`solver = \"qr\"`", criterion = "`criterion = \"coefficients\"`",
  newton = "`algorithm = \"newton\"`"
)

# The arguments that ask for a feature of another name.
feature_arguments <- c(
  alpha = "penalty", lambda = "penalty", penalty_factor = "penalty", grouped = "penalty",
  decay = "penalty", lower = "penalty", upper = "penalty", mustart = "etastart", fuse = "penalty",
  cluster = "vcov"
)

# What can be refused only together with a feature.
condition_names <- c(
  multinomial = "`family = \"multinomial\"`", offset = "an offset", limits = "`lower` or `upper`",
  steps = "`fuse`", indicators = "the contrasts \"indicators\"", whole_terms = "`grouped`",
  terms = "more than one term in `absorb`", matrix = "a matrix `x`", solver = "a chosen `solver`",
  auc = "`measure = \"auc\"`", held_out = "`keep`", leverages = "\"HC2\" or \"HC3\"",
  slopes = "slopes by level", responses = "`responses`", candidates = "`candidates`",
  nodes = "`nAGQ` above 1", factors = "more than one grouping factor"
)

# These choose only how an estimate is computed. A function that cannot follow one warns, and fits.
computing_features <- c("qr", "criterion", "newton")

needs_columns <- "every factor must have columns. Put the factors in the formula."
needs_matrix_rows <- "the matrix goes with rows in memory. Read the source into a data frame."
needs_whole_groups <- "it needs each group's rows together in memory. Read them into a data frame."
is_not_bias_reduced <- c(firth = paste(
  "bias reduction is for the binomial and Poisson families. Use fastglm() with one of those."
))
is_unpenalised <- c(
  penalty = "it fits by maximum likelihood. For a penalised GLM, use fastglm_path().",
  folds = "it has no penalty to choose by cross-validation. Use fastglm_path(), or AIC()."
)
has_own_iterations <- c(
  etastart = "it does not start from a linear predictor. Leave that out.",
  qr = "it solves by Cholesky's method. Leave that out.",
  criterion = "it stops when the likelihood can gain no more. For more digits, lower `epsilon`."
)
absorbing_refusals <- c(
  `terms source` = paste(
    "solving for several sets of effects needs the rows in memory. Absorb the factor with the most",
    "levels and put the others in the formula, or read the source into a data frame."
  ),
  `slopes source` = paste(
    "they are solved for with the rows in memory. Read the source into a data frame, or put a term",
    "such as `factor(firm):year` in the formula."
  ),
  `absorb solver` = "absorbed effects have a solver of their own. Leave that out."
)
multi_predictor_refusals <- c(
  absorb = needs_columns, is_not_bias_reduced, is_unpenalised, has_own_iterations,
  small_sample = paste(
    "its corrections are for models of one linear predictor. Leave that out; for t tests, give",
    "lmtest::coeftest() a `df` of one less than the number of clusters."
  ),
  `vcov leverages` = "a row has no single leverage in such a model. Use \"HC1\", or clusters."
)
has_one_maximum <- c(start = "its result does not depend on where it starts. Leave that out.")

# For each fitting function, the reason and the remedy for each feature that it refuses, or for
# each two that it refuses together.
model_refusals <- list(
  fastglm = c(
    is_unpenalised, absorbing_refusals,
    `firth absorb` = "Firth's penalty needs the factors' columns. Put the factors in the formula."
  ),
  fastglm_fit = c(
    source = "it takes a matrix in memory. Use fastglm(), with a formula.",
    absorb = "the factors come from `data`. Use fastglm(), whose formula can name a matrix.",
    vcov = "it keeps no data. Use fastglm(), whose formula can name a matrix.",
    small_sample = "it has no robust errors. Use fastglm(), with `vcov`.",
    firth = "it is glm.fit()'s counterpart. Use fastglm(), whose formula can name a matrix.",
    is_unpenalised
  ),
  fastglm_nb = c(is_not_bias_reduced, is_unpenalised, absorbing_refusals),
  fastglm_tweedie = c(is_not_bias_reduced, is_unpenalised, absorbing_refusals),
  fastglm_path = c(
    `absorb source` = paste(
      "a path fits the effects in memory. Read the source into a data frame, or put the factors in",
      "the formula with a `penalty_factor` of 0."
    ),
    `absorb slopes` = paste(
      "a path absorbs only the levels' effects. Put a term such as `factor(firm):year` in the",
      "formula, with a `penalty_factor` of 0."
    ),
    `steps matrix` = "a matrix has no levels. Use a formula.",
    `steps whole_terms` = "a term that enters whole has no steps to merge. Leave out one of them.",
    `indicators whole_terms` = "a group's penalty does not depend on its coding. Leave those out.",
    `absorb matrix` = "the factors come from `data`. Use a formula, which can name a matrix.",
    `auc source` = "it ranks all the rows of a fold. Use \"class\", or a data frame.",
    `held_out source` = "the predictions would be in memory. Use a data frame.",
    `absorb multinomial` = needs_columns,
    `auc multinomial` = "an AUC is for two classes. Use \"class\", or the binomial family.",
    `offset multinomial` = "its classes have no offsets. Use fastglm_multinom(), or leave it out.",
    `limits multinomial` = "only the differences between classes have a meaning. Leave them out.",
    vcov = "penalised estimates have no standard errors. Fit the chosen terms with fastglm().",
    small_sample = "a path has no standard errors. Fit the chosen terms with fastglm().",
    firth = "a path has its own penalty. Use fastglm() for Firth's.",
    start = "each solution starts from the one before. Leave that out.",
    newton = "it chooses its own steps. Leave that out.", has_own_iterations
  ),
  fastglm_many = c(
    `responses source` = needs_matrix_rows, `candidates source` = needs_matrix_rows,
    absorb = needs_columns, is_unpenalised,
    start = "one start would not suit all its fits. Leave that out.",
    etastart = "one start would not suit all its fits. Leave that out."
  ),
  fastglm_multinom = c(multi_predictor_refusals, has_one_maximum),
  fastglm_ordinal = multi_predictor_refusals, fastglm_hurdle = multi_predictor_refusals,
  fastglm_zeroinfl = multi_predictor_refusals,
  fastglm_conditional = c(
    source = needs_whole_groups, is_unpenalised, has_own_iterations,
    absorb = "the strata are its only effects. Put other factors in the formula.",
    firth = "Firth's penalty is for the unconditional likelihood. Merge rare levels instead.",
    small_sample = "its tests are z tests. For t tests, give lmtest::coeftest() a `df`.",
    `vcov leverages` = "a stratum has no single leverage. Use \"HC1\", or clusters."
  ),
  fastglm_gee = c(
    source = needs_whole_groups, absorb = needs_columns,
    vcov = "its errors are always clustered by `id`. For their corrections, use `std.err`.",
    small_sample = "it has corrections of its own. Use `std.err = \"kauermann-carroll\"`.",
    firth = "Firth's penalty needs a likelihood. Merge rare levels, or use fastglm().",
    penalty = "it solves equations without one. For a penalised GLM, use fastglm_path().",
    folds = "it has no penalty to choose by cross-validation. Compare fits by their `QIC`.",
    has_own_iterations["qr"], newton = "it takes scoring steps. Leave that out.",
    criterion = "it stops when its steps are small. For more digits, lower `epsilon`."
  ),
  fastglm_mixed = c(
    `source factors` = paste(
      "only the sums of one factor's levels add over chunks. Put the smaller factors among the",
      "fixed effects, or read the source into a data frame."
    ),
    `nodes factors` = "their integrals cannot be taken one level at a time. Use `nAGQ = 1`.",
    absorb = "every fixed factor must have columns. Put it in the formula, or make it random.",
    vcov = "its errors already allow for the groups. For robust ones, use fastglm_gee().",
    small_sample = "it has no robust errors. For a small sample, use confint()'s profile limits.",
    firth = "Firth's penalty is for models without random effects. Merge rare levels.",
    is_unpenalised, has_own_iterations, newton = "it chooses its own steps. Leave that out."
  ),
  fastglm_survey = c(
    source = "a design holds its data in memory. Read the columns, and use survey::svydesign().",
    absorb = needs_columns,
    vcov = "the design decides the covariance. Give the clusters to survey::svydesign().",
    small_sample = "the design decides the degrees of freedom. Leave that out.",
    firth = "Firth's penalty is not for sampling weights. Merge rare levels, or leave that out.",
    is_unpenalised
  )
)

is_asked <- function(x) !is.null(x) && !isFALSE(x)

feature_argument_names <- function() {
  c(setdiff(names(feature_names), computing_features), names(feature_arguments))
}

# A fitting function's dots. One that names a column of the data cannot be evaluated here, and is
# refused by its name.
model_dots <- function(.model, ...) {
  withCallingHandlers(list(...), error = function(e) {
    without_features(.model, as.list(setNames(nm = setdiff(...names(), c("", NA)))))
  })
}

without_features <- function(model, x) {
  is_feature <- seq_along(x) %in% which(names(x) %in% feature_argument_names())
  check_features(model, x[is_feature])
  for (name in names(Filter(is_asked, x[is_feature]))) {
    remedy <- if (name == "cluster") "Use `vcov = ~ firm`" else "Give the argument for it"
    abort_input(ticked(name), " is no setting. ", remedy, ": see ?", model, ".")
  }
  check_other_arguments(model, names(x)[!is_feature])
  x[!is_feature]
}

# An argument of another fitting function is refused by the name of that function.
check_other_arguments <- function(model, given) {
  for (name in setdiff(given, c("", names(the$control)))) {
    takers <- Filter(function(x) name %in% names(formals(x)), setdiff(names(model_refusals), model))
    if (length(takers) > 0L) {
      abort_input(
        model, "() cannot take ", ticked(name), ", which is an argument of ",
        toString(paste0(takers, "()")), ". Use such a function, or leave that out.",
        if (name == "link" && "family" %in% names(formals(model))) " Or give it to the `family`."
      )
    }
  }
}

# `given` is a named list of features and conditions.
check_features <- function(model, given) {
  asked <- names(Filter(is_asked, given))
  asked <- c(setdiff(asked, names(feature_arguments)), feature_arguments[asked])
  refused <- model_refusals[[model]]
  for (key in intersect(c(asked, outer(asked, asked, paste)), names(refused))) {
    text <- paste0(model, "() cannot take ", describe_features(key), ": ", refused[[key]])
    if (!key %in% computing_features) abort_input(text)
    warning(text, " The model is fitted without it.", call. = FALSE)
  }
}

describe_features <- function(key) {
  paste(c(feature_names, condition_names)[strsplit(key, " ")[[1L]]], collapse = " with ")
}

# The settings of a fitting function, from its `control` and its dots. Either may name a feature.
model_control <- function(model, control, dots) {
  if (length(control) + length(dots) == 0L) {
    return(as_control(control))
  }
  if (is.list(control)) control <- without_features(model, control)
  control <- merge_control(control, without_features(model, dots))
  check_features(model, list(
    qr = control$solver == "qr", criterion = control$criterion != "deviance",
    newton = control$algorithm == "newton"
  ))
  control
}

# A row for each function, and a logical column for each feature.
feature_table <- function() {
  takes <- t(sapply(model_refusals, function(x) !names(feature_names) %in% names(x)))
  `colnames<-`(takes, names(feature_names))
}

# A row for each pair that is refused, with the functions that refuse it.
refused_pairs <- function() {
  keys <- lapply(model_refusals, function(x) grep(" ", names(x), value = TRUE))
  models <- split(rep(names(keys), lengths(keys)), unlist(keys))
  data.frame(
    Refused = vapply(names(models), describe_features, ""),
    By = vapply(models, function(x) ticked(paste0(x, "()")), ""), row.names = NULL
  )
}
