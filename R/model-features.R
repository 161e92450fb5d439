# Which model takes which feature. The refusals, the table in the manual and its test all read this.

feature_names <- c(
  source = "a source", absorb = "`absorb`", vcov = "`vcov`", firth = "`firth = TRUE`"
)

needs_columns <- "every factor must have columns. Put the factors in the formula."
is_not_bias_reduced <- paste(
  "bias reduction is for the binomial and Poisson families. Use fastglm() with one of those."
)
multi_predictor_refusals <- c(absorb = needs_columns, firth = is_not_bias_reduced)

# For each fitting function, the reason and the remedy for each feature that it refuses.
model_refusals <- list(
  fastglm = character(),
  fastglm_nb = c(firth = is_not_bias_reduced),
  fastglm_tweedie = c(firth = is_not_bias_reduced),
  fastglm_path = c(
    absorb = paste(needs_columns, "A `penalty_factor` of 0 leaves a term unpenalised."),
    vcov = "penalised estimates have no standard errors. Fit the chosen terms with fastglm().",
    firth = "a path has its own penalty. Use fastglm() for Firth's."
  ),
  fastglm_multinom = multi_predictor_refusals, fastglm_ordinal = multi_predictor_refusals,
  fastglm_hurdle = multi_predictor_refusals, fastglm_zeroinfl = multi_predictor_refusals
)

# The same for two features that no model takes together.
pair_refusals <- list(
  list(features = c("absorb", "source"), why = paste(
    "absorbing needs data in memory. Read the source into a data frame, or put the factors in the",
    "formula."
  )),
  list(
    features = c("firth", "absorb"),
    why = "Firth's penalty needs the factors' columns. Put the factors in the formula."
  )
)

# `given` is a named list, in which a feature that is NULL or FALSE is not asked for. Returns the
# elements that are no features.
check_features <- function(model, given) {
  is_feature <- (names(given) %||% character(length(given))) %in% names(feature_names)
  asked <- names(Filter(function(x) !is.null(x) && !isFALSE(x), given[is_feature]))
  refused <- model_refusals[[model]]
  for (name in intersect(asked, names(refused))) {
    abort_input(model, "() cannot take ", feature_names[[name]], ": ", refused[[name]])
  }
  for (pair in Filter(function(pair) all(pair$features %in% asked), pair_refusals)) {
    names <- feature_names[pair$features]
    abort_input(names[[1L]], " cannot be used with ", names[[2L]], ": ", pair$why)
  }
  given[!is_feature]
}

# A row for each function, and a logical column for each feature.
feature_table <- function() {
  takes <- t(vapply(model_refusals, function(x) !names(feature_names) %in% names(x), logical(4L)))
  `colnames<-`(takes, names(feature_names))
}
