# A path's part in relativities().

#' @export
linear_part.fastirls_path <- function(fit, lambda, model, ...) {
  if (is.null(fit[["terms"]])) {
    abort_input("relativities() needs the factors, which a matrix has lost. Use a formula.")
  }
  if (is.null(lambda) && !is.null(fit[["lambda_min"]])) {
    message("These are the relativities at `lambda = \"1se\"`.")
    lambda <- "1se"
  }
  lambda <- path_lambda(fit, lambda)
  check_argument(length(lambda) == 1L, "lambda", "one number, \"min\" or \"1se\"")
  part <- list(terms = fit$terms, contrasts = fit$contrasts)
  values <- path_coefficients(fit, lambda)[, 1L]
  if (!is_multinomial(fit$family)) {
    return(c(part, list(link = link_name(fit$family), coefficients = values)))
  }
  classes <- path_columns_of(fit)$class
  model <- chosen_category(model, unique(classes))
  values <- values[classes == model] - values[classes == classes[[1L]]]
  c(part, list(link = "logit", coefficients = values, model = model))
}
