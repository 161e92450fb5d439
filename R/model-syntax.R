# The syntax of other packages, which a plain model frame would run as something else. Whatever
# glm() fits is still fitted, with a warning; an error gains the same hint.

# Functions that are special only in their own package's formulas. `homes` are the packages whose
# versions evaluate without an error, to something that the user did not mean.
special_functions <- list(
  list(
    names = c("s", "te", "ti", "t2", "lo", "pspline"), homes = c("gam", "survival"),
    advice = "is no penalised smooth here. For a spline of fixed size, write `splines::ns(x, 4)`."
  ),
  list(
    names = "strata", homes = "survival",
    advice = paste(
      "is an ordinary factor here, so the fit is not conditional on it, and is biased if the",
      "strata are small. For matched sets use fastglm_conditional(), which is clogit()'s",
      "counterpart; for a factor, write `factor()`."
    )
  ),
  list(
    names = "cluster", homes = "survival",
    advice = "is an ordinary predictor here. For clustered errors, write `vcov = ~ id` instead."
  ),
  list(
    names = c("frailty", "frailty.gamma", "frailty.gaussian", "frailty.t", "Error", "re"),
    homes = "survival",
    advice = paste(
      "is no random effect here. For one, use fastglm_mixed() with `(1 | id)`; for fixed effects,",
      "write `factor(id)` or `absorb = ~ id`."
    )
  ),
  list(
    names = "ridge", homes = "survival", advice = "has no penalty here. Use fastglm_path()."
  ),
  list(
    names = "Surv", homes = "survival",
    advice = paste(
      "is only two columns here. For a rate model, take the event as a Poisson response, with",
      "`offset(log(time))`."
    )
  ),
  list(
    names = "i", advice = "is fixest's. Write `factor(f)`, `relevel(factor(f), ref)` or `f:x`."
  ),
  list(
    names = c("lag", "l", "f", "d"), homes = "stats",
    advice = "does not shift the rows here. Make the lagged variable first, within each unit."
  ),
  list(
    names = c("sw", "sw0", "csw", "csw0"), advice = "is fixest's. Fit one model at a time."
  )
)
special_names <- c("|", "||", "[", "[[", unlist(lapply(special_functions, `[[`, "names")))

# The variables of a formula that are calls, without expanding it; and the lags inside them.
formula_calls <- function(formula) {
  operators <- c("~", "+", "-", "*", "/", ":", "^", "%in%", "(")
  attributes(formula) <- NULL
  waiting <- list(formula)
  found <- list()
  while (length(waiting) > 0L) {
    x <- waiting[[1L]]
    is_operator <- is.call(x) && function_name(x) %in% operators
    waiting <- c(if (is_operator) as.list(x)[-1L], waiting[-1L])
    if (is.call(x) && !is_operator) found <- c(found, x, lags_in(x))
  }
  unique(found)
}

lags_in <- function(call) {
  inner <- if ("lag" %in% all.names(call)) Filter(is.call, as.list(call)[-1L])
  c(Filter(function(x) function_name(x) == "lag", inner), unlist(lapply(inner, lags_in)))
}

is_logical_term <- function(x, data, env) {
  logical_operators <- c("<", ">", "<=", ">=", "==", "!=", "!", "&", "%in%", "is.na")
  if (is_call_to(x, "(") || is_call_to(x, "|")) {
    return(all(vapply(as.list(x)[-1L], is_logical_term, NA, data, env)))
  }
  if (is.call(x) && function_name(x) %in% logical_operators) {
    return(TRUE)
  }
  values <- if (!is_source(data)) try_on(x, data, env)
  is.logical(values) || (is.numeric(values) && length(values) > 1L && all(values %in% c(0, 1, NA)))
}

bar_hint <- function(call, formula) {
  groups <- deparse1(call[[3L]])
  factors <- if (is.name(call[[3L]])) paste0("factor(", groups, ")") else "factor()"
  if (identical(call, formula[[length(formula)]])) {
    return(paste0(
      "In a formula `|` is a logical or: it gives no instruments and no fixed effects. For the ",
      "latter, write `", factors, "`, or in fastglm() `absorb = ~ ", groups, "`."
    ))
  }
  if (identical(call, formula[[2L]])) {
    return("In a response `|` is a logical or. Give `weights`, or cbind(successes, failures).")
  }
  paste0(
    ticked(deparse1(call)), " is a logical or here, not a random effect. For that, use ",
    "fastglm_mixed(). For fixed effects, write `", factors, "`, or in fastglm() `absorb = ~ ",
    groups, "`; for the or, write I()."
  )
}

# The package whose function a call would reach, or NULL if there is no such function.
home_of <- function(call, env) {
  f <- if (is.name(call[[1L]])) {
    get0(as.character(call[[1L]]), env, mode = "function")
  } else {
    try_on(call[[1L]], NULL, env)
  }
  if (is.function(f)) environmentName(environment(f) %||% baseenv())
}

# A variable's `hint`, and whether it `runs` as something else; or NULL.
syntax_hint <- function(call, formula, data, env) {
  name <- function_name(call)
  if (name %in% c("|", "||")) {
    is_meant <- name == "|" && is_logical_term(call, data, env)
    return(if (!is_meant) list(hint = bar_hint(call, formula), runs = TRUE))
  }
  if (asks_for_slopes(call, data, env)) {
    return(list(hint = slopes_hint(call), runs = TRUE))
  }
  special <- Find(function(special) name %in% special$names, special_functions)
  home <- if (!is.null(special)) home_of(call, env)
  runs <- isTRUE(home %in% special$homes)
  if (runs || (!is.null(special) && (is.null(home) || home %in% c("mgcv", "fixest")))) {
    list(hint = paste(ticked(deparse1(call)), special$advice), runs = runs)
  }
}

# Evaluates the `code` that fits a formula.
with_syntax_hints <- function(formula, data, env, code) {
  if (is_string(formula)) formula <- tryCatch(as.formula(formula, env), error = function(e) NULL)
  if (!is.call(formula) || !any(special_names %in% all.names(formula))) {
    return(code)
  }
  env <- environment(formula) %||% env
  found <- lapply(formula_calls(formula), syntax_hint, formula, data, env)
  found <- Filter(Negate(is.null), found)
  fit <- withCallingHandlers(code, fastirls_input = function(e) {
    e$message <- paste(c(conditionMessage(e), lapply(found, `[[`, "hint")), collapse = " ")
    stop(e)
  })
  for (one in found) if (one$runs) warning(one$hint, call. = FALSE)
  fit
}

# What to write for the families of other packages, by the start of their names.
family_advice <- c(
  `negative binomial|^nbinom|^negbin$|^nb$` = paste(
    "To estimate theta, use fastglm_nb(); for a known one, `MASS::negative.binomial(theta)`."
  ),
  `^tweedie|^tw$` = paste(
    "To estimate the power, use fastglm_tweedie(); for a known one, `statmod::tweedie(power, 0)`."
  ),
  `^multinom` = "For a multinomial model without a penalty, use fastglm_multinom().",
  `^ordered|^ocat$|^ordinal|^cumulative` = "For ordered categories, use fastglm_ordinal().",
  `zero.inflated|^zip` = "For extra zeros, use fastglm_zeroinfl() or fastglm_hurdle().",
  `^truncated` = "For counts with a separate model of zeros, use fastglm_hurdle().",
  `^cox|^mgaussian$` = "See ?family for those that are."
)

advice_for_family <- function(name) {
  family_advice[vapply(names(family_advice), grepl, NA, tolower(name))]
}

abort_unsupported_family <- function(name) {
  advice <- c(advice_for_family(name), "See ?family for those that are.")[[1L]]
  abort_input("The family \"", name, "\" is not supported here. ", advice)
}

# Given its theta, mgcv's negative binomial is that of MASS, but for an AIC that only mgcv can call.
without_mgcv_theta <- function(family) {
  is_known <- inherits(family, "extended.family") && identical(family[["n.theta"]], 0) &&
    startsWith(tolower(family[["family"]]), "negative binomial")
  if (!is_known) {
    return(family)
  }
  need_package("MASS", "A negative binomial family")
  count_family(family$getTheta(TRUE), make.link(family$link))
}

# mgcv and glmmTMB have families with parameters that only those packages estimate.
check_family_is_whole <- function(family) {
  variance <- .subset2(family, "variance")
  home <- if (is.function(variance)) environmentName(topenv(environment(variance) %||% baseenv()))
  has_parameters <- identical(home, "glmmTMB") && length(formals(variance)) > 1L
  if (has_parameters || inherits(family, c("extended.family", "general.family"))) {
    abort_unsupported_family(.subset2(family, "family"))
  }
}

# fixest's `firm[t]` asks for slopes. R would take it for the elements of `firm` at the places `t`,
# as it should if `firm` is a table from outside the data.
asks_for_slopes <- function(variable, data, env) {
  indices <- indices_by_row(variable, data, env)
  is_vector <- function(x) is.atomic(x) && is.null(dim(x)) && length(x) > 1L
  !is.null(indices) && all(vapply(indices, is_vector, NA)) && is.numeric(unclass(indices[[1L]]))
}

# The values in the brackets, if a column is indexed by others; or NULL.
indices_by_row <- function(variable, data, env) {
  if (!is_call_to(variable, "[") && !is_call_to(variable, "[[") || is_source(data)) {
    return(NULL)
  }
  if (is.list(data) && !any(all.vars(variable[[2L]]) %in% names(data))) {
    return(NULL)
  }
  parts <- lapply(as.list(variable)[-1L], function(x) if (nzchar(deparse1(x))) try_on(x, data, env))
  has_rows <- function(x) !is.null(x) && NROW(x) == length(parts[[1L]])
  if (is.atomic(parts[[1L]]) && is.null(dim(parts[[1L]])) && all(vapply(parts, has_rows, NA))) {
    parts[-1L]
  }
}

slopes_hint <- function(variable) {
  paste0(
    ticked(deparse1(variable)), " is R's indexing here, not slopes by level. For those, write ",
    "`factor(", deparse1(variable[[2L]]), ") / ", deparse1(variable[[3L]]), "`, or in fastglm() ",
    "`absorb = ~ ", deparse1(variable), "`. For the indexing, write I()."
  )
}
