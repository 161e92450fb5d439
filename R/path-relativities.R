# A path's part in relativities().

#' @export
linear_part.fastirls_path <- function(fit, lambda, ...) {
  if (is.null(fit[["terms"]])) {
    abort_input("relativities() needs the factors, which a matrix has lost. Use a formula.")
  }
  if (is_multinomial(fit$family)) abort_multinomial_relativities()
  lambda <- path_lambda(fit, lambda)
  check_argument(length(lambda) == 1L, "lambda", "one number, \"min\" or \"1se\"")
  list(
    terms = fit$terms, contrasts = fit$contrasts, link = link_name(fit$family),
    coefficients = path_coefficients(fit, lambda)[, 1L]
  )
}
