# A mixed model's tables, as broom.mixed makes them for lme4's fits.

#' @exportS3Method generics::tidy
tidy.fastirls_mixed <- function(x, effects = c("ran_pars", "fixed"), scales = NULL,
                                exponentiate = FALSE, conf.int = FALSE, conf.level = 0.95,
                                conf.method = "Wald", ...) {
  kinds <- c("fixed", "ran_pars", "ran_vals", "ran_coefs")
  check_argument(
    length(effects) > 0L && all(effects %in% kinds), "effects", paste("among", ticked(kinds))
  )
  scale <- (scales %||% "sdcor")[[if (length(scales) > 1L) match("ran_pars", effects, 1L) else 1L]]
  is_variance <- identical(scale, "vcov")
  limits <- function(parm) {
    if (conf.int) confint(x, parm, conf.level, method = conf.method, oldNames = FALSE, quiet = TRUE)
  }
  level <- if (check_flag(conf.int, "conf.int")) conf.level
  tables <- lapply(setNames(nm = intersect(kinds, effects)), function(kind) {
    switch(kind,
      fixed = tidy_fixed(x, limits("beta_"), check_flag(exponentiate, "exponentiate")),
      ran_pars = tidy_variances(x, is_variance, if (conf.method != "Wald") limits("theta_")),
      ran_vals = tidy_effects(ranef(x), level),
      ran_coefs = tidy_effects(coef(x), NULL)
    )
  })
  columns <- c("group", "level", "term", "estimate", "std.error", "statistic", "p.value")
  columns <- intersect(columns, unlist(lapply(tables, names)))
  columns <- c(columns, if (conf.int) c("conf.low", "conf.high"))
  tables <- Map(tables, names(tables), f = function(table, kind) {
    for (name in setdiff(columns, names(table))) table[[name]] <- rep(NA_real_, nrow(table))
    cbind(effect = rep(kind, nrow(table)), table[columns])
  })
  as_table(`row.names<-`(do.call(rbind, unname(tables)), NULL))
}

with_conf_limits <- function(table, limits) {
  if (!is.null(limits)) table[c("conf.low", "conf.high")] <- list(limits[, 1L], limits[, 2L])
  table
}

tidy_fixed <- function(fit, limits, exponentiate) {
  tests <- coef(summary(fit))
  colnames(tests) <- c("estimate", "std.error", "statistic", "p.value")[seq_len(ncol(tests))]
  table <- data.frame(term = as.character(rownames(tests)), tests)
  table <- with_conf_limits(table, unname(limits))
  if (exponentiate) {
    scaled <- intersect(c("estimate", "conf.low", "conf.high"), names(table))
    table[scaled] <- exp(table[scaled])
    table$std.error <- table$std.error * table$estimate
  }
  table
}

tidy_variances <- function(fit, is_variance, limits) {
  # broom.mixed's order depends on the version of lme4.
  is_old <- nzchar(system.file(package = "lme4")) && utils::packageVersion("lme4") < "2.0.0"
  own <- as.data.frame(VarCorr(fit), order = if (is_old) "lower.tri" else "cov.last")
  is_pair <- !is.na(own$var2)
  is_residual <- is.na(own$var1)
  names <- ifelse(is_pair, paste(own$var1, own$var2, sep = "."), own$var1)
  names[is_residual] <- "Observation"
  prefixes <- if (is_variance) c("var__", "cov__") else c("sd__", "cor__")
  table <- data.frame(
    group = own$grp, term = paste0(prefixes[1L + is_pair], names),
    estimate = if (is_variance) own$vcov else own$sdcor
  )
  if (is.null(limits)) {
    return(table)
  }
  factors <- unlist(map_random_terms(engine_of(fit)$random, function(term, own, ...) own$name))
  labels <- ifelse(is_pair, paste0("cor_", own$var2, ".", own$var1), paste0("sd_", own$var1))
  labels <- replace(paste0(labels, "|", factors[own$grp]), is_residual, "sigma")
  limits <- unname(limits[match(labels, rownames(limits)), , drop = FALSE])
  with_conf_limits(table, if (is_variance) limits^2 * ifelse(is_pair, NA, 1) else limits)
}

tidy_effects <- function(effects, level) {
  own <- as.data.frame.fastirls_ranef(effects)
  table <- data.frame(
    group = own$grpvar, level = as.character(own$grp), term = as.character(own$term),
    estimate = own$condval
  )
  table$std.error <- own$condsd
  with_conf_limits(table, if (!is.null(level)) wald_intervals(own$condval, own$condsd, level))
}

#' @exportS3Method generics::glance
glance.fastirls_mixed <- function(x, ...) {
  table <- data.frame(
    nobs = nobs(x), sigma = sigma(x), logLik = c(logLik(x)), AIC = AIC(x), BIC = BIC(x),
    deviance = deviance(x), df.residual = df.residual(x)
  )
  if (is_restricted(x)) names(table)[names(table) == "deviance"] <- "REMLcrit"
  as_table(table)
}

#' @exportS3Method generics::augment
augment.fastirls_mixed <- function(x, data = model.frame(x), newdata = NULL,
                                   type.predict = "link", se_fit = FALSE, ...) {
  found <- predict(x, newdata, type = type.predict, se.fit = se_fit, ...)
  added <- if (se_fit) list(.fitted = found$fit, .se.fit = found$se.fit) else list(.fitted = found)
  if (is.null(newdata)) {
    added$.resid <- residuals(x)
    if (is_linear(x$family)) added[c(".hat", ".cooksd")] <- list(hatvalues(x), cooks.distance(x))
    added[c(".fixed", ".mu")] <- list(predict(x, re.form = NA), fitted(x))
  }
  with_added_columns(newdata %||% data, added, is.null(newdata))
}
