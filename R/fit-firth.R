# Firth's fit, which is bias-reduced and so no maximum of the ordinary likelihood.

firth_estimator <- function(family, control) {
  if (control$algorithm == "newton") {
    warning("`algorithm = \"newton\"` is not used: Firth's fit has its own steps.", call. = FALSE)
  }
  if (!family$object$family %in% c("binomial", "poisson")) {
    abort_input(
      "`firth = TRUE` is for the binomial and poisson families, not ", family$object$family,
      ". Use one of those, or leave `firth` out."
    )
  }
  "firth"
}

#' @export
check_likelihood.firth <- function(fit, what) {
  abort_input(
    what, " rests on the ordinary likelihood, so it does not apply to a penalised fit ",
    "(`firth = TRUE`). Use the Wald tests in summary(), and confint.default()."
  )
}

#' @export
estimator_note.firth <- function(fit) {
  "This fit is penalised: the estimates are mean bias-reduced (Firth)."
}
