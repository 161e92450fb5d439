# What modelsummary and texreg add below a glm's statistics, for a fit with `absorb` or `vcov`.

is_linear_model <- function(fit) fit$family$family == "gaussian" && fit$family$link == "identity"

deviance_r2 <- function(fit) 1 - fit$deviance / fit$null.deviance

# A table's facts, or NULL for a fit that is shown as a glm is.
table_facts <- function(fit) {
  robust <- robust_part(fit)
  if (is_absorbed(fit) || !is.null(robust)) {
    errors <- gsub(" \\([0-9,]+ clusters\\)", "", robust$label %||% "model-based")
    list(
      r2 = deviance_r2(fit), errors = sub("with small-sample corrections", "small sample", errors),
      levels = if (is_absorbed(fit)) labelled_levels(absorbed_facts(engine_of(fit)$absorbed))
    )
  }
}

#' @exportS3Method modelsummary::glance_custom
glance_custom.fastirls <- function(x, ...) {
  facts <- table_facts(x)
  if (!is.null(facts)) {
    rows <- list(r.squared = facts$r2)
    # modelsummary rounds only the statistics that it knows.
    if (!is_linear_model(x)) rows <- list(`R2 Deviance` = sprintf("%.3f", facts$r2))
    rows[sprintf("FE: %s", names(facts$levels))] <- "X"
    data.frame(rows, check.names = FALSE)
  }
}

# Only this generic, which modelsummary does not export, yields to a table's own `vcov`.
register_modelsummary_method <- function() {
  home <- asNamespace("modelsummary")
  if (exists("glance_custom_internal", home, inherits = FALSE)) {
    registerS3method("glance_custom_internal", "fastirls", envir = home, function(x, ...) {
      rows <- NextMethod()
      errors <- table_facts(x)$errors
      if (!is.null(errors)) rows$vcov.type <- sub("^clustered by", "by:", errors)
      rows
    })
  }
}

# texreg's statistics are numbers, so the kind of error is in a row's name.
extract_for_texreg <- function(model, include.rsquared = TRUE, include.groups = TRUE,
                               include.errors = TRUE, ...) {
  table <- methods::selectMethod(texreg::extract, "glm")(model, ...)
  facts <- table_facts(model)
  if (is.null(facts)) {
    return(table)
  }
  named <- function(x, format) if (!is.null(x)) setNames(x, sprintf(format, names(x)))
  robust <- robust_part(model)
  errors <- named(robust[["counts"]], "Std. errors: clusters of %s") %||%
    setNames(1, paste("Std. errors:", sub(", small sample", "", facts$errors)))
  r2 <- if (include.rsquared) {
    setNames(facts$r2, if (is_linear_model(model)) "R$^2$" else "Deviance R$^2$")
  }
  counts <- c(
    if (include.groups) named(facts$levels, "Num. groups: %s"),
    if (include.errors) c(errors, `Small-sample t tests: df` = robust[["df"]])
  )
  table@gof.names <- c(table@gof.names, names(r2), names(counts))
  table@gof <- unname(c(table@gof, r2, counts))
  table@gof.decimal <- c(table@gof.decimal, rep(c(TRUE, FALSE), c(length(r2), length(counts))))
  table
}

register_texreg_method <- function() {
  methods::setMethod(texreg::extract, "fastirls", extract_for_texreg, new.env(parent = topenv()))
}
