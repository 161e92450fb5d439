# What a fit says about estimates that are not finite.

# The engine's verdict, as the fields `infinite`, `either_sign` and `undecided` of a fit.
named_separation <- function(result, task, control) {
  found <- result$separation
  verdict <- list(infinite = numeric(), either_sign = character(), undecided = !found$decided)
  if (found$rows == 0) {
    return(verdict)
  }
  if (!is.null(result$effects)) verdict$separated <- found$rows
  coefficients <- result$coefficients
  which <- which(is.na(found$signs) | found$signs != 0)
  signs <- found$signs[which]
  names <- names(coefficients)[which] %||% character(length(which))
  names <- ifelse(nzchar(names), names, paste("column", which))
  verdict$infinite <- setNames(ifelse(is.na(signs), Inf, signs * Inf), names)
  either <- is.na(signs)
  # Each look is a small fit, so large data get few or none. In one dimension there is one way.
  row_work <- length(coefficients)^2 + if (is.null(result$effects)) 100 else 1000
  affordable <- 4e7 / (task$totals$rows * row_work)
  looks <- seq_len(min(length(which), affordable, if (found$dimensions == 1L) 0 else most_signs))
  either[looks] <- has_either_sign(task, control, coefficients, which[looks], found$rows)
  verdict$either_sign <- names[either]
  verdict
}

# How many coefficients a message shows with their signs.
most_signs <- 20L

# An infinite estimate can have either sign exactly when the others separate the same rows without
# it. `rows` is the number that they separate with it.
has_either_sign <- function(task, control, coefficients, positions, rows = NULL) {
  aliased <- ifelse(is.na(coefficients), 0, NA_real_)
  separable <- function(j) {
    fixed <- replace(aliased, j, 0)
    own <- connected(with_fixed_coefficient(task, j))
    found <- engine_separation(own, engine_control(control), fixed)
    if (found$decided) found$rows else NA
  }
  rows <- rows %||% separable(integer())
  vapply(positions, function(j) isTRUE(separable(j) >= rows), NA)
}

# A sentence that names the first coefficients, with `remark` before its full stop; then `advice`;
# then the other names. R cuts a long warning short, and must not cut the advice.
describe_separation <- function(verdict, remark, advice) {
  infinite <- verdict[["infinite"]]
  signs <- ifelse(infinite > 0, "+Inf", "-Inf")
  signs[names(infinite) %in% verdict[["either_sign"]]] <- "either sign"
  first <- seq_along(infinite) <= most_signs
  paste0(
    "estimates of ", paste0("`", names(infinite)[first], "` (", signs[first], ")", collapse = ", "),
    if (!all(first)) paste(" and", sum(!first), "more"), " are infinite", remark, ". ", advice,
    if (!all(first)) paste0(" The others are ", ticked(names(infinite)[!first]), ".")
  )
}

describe_undecided <- function(verdict) {
  paste0(
    "the check for separation and other runaway estimates was undecided, so ",
    if (length(verdict[["infinite"]]) > 0L) "further" else "some", " estimates may be infinite. ",
    "Look for huge standard errors, and for predictors with extreme values."
  )
}

# With absorbed factors, `separated` counts the rows, since some effects are infinite too.
describe_separated_rows <- function(verdict) {
  rows <- verdict[["separated"]]
  with_regressors <- length(verdict[["infinite"]]) > 0L
  if (!is.null(rows)) {
    paste0(
      if (with_regressors) "With the absorbed effects they fit " else "the absorbed effects fit ",
      with_commas(rows), ngettext(rows, " row", " rows"), " perfectly",
      if (!with_regressors) " by running to infinity together. The coefficients are finite", "."
    )
  }
}

warn_about_separation <- function(verdict, extreme, has_firth = TRUE) {
  rows <- describe_separated_rows(verdict)
  text <- if (length(verdict$infinite) > 0L) {
    advice <- paste0(
      "The values and standard errors shown for them mean nothing. Merge or remove those terms",
      if (is.null(rows) && has_firth) ", or use `firth = TRUE` in a binomial or Poisson model", "."
    )
    remark <- if (!is.null(extreme)) paste0(", and ", extreme)
    paste("the", describe_separation(verdict, remark, paste(c(rows, advice), collapse = " ")))
  }
  if (!is.null(text %||% rows)) {
    warning(new_condition(
      c("fastirls_separation", "warning"), paste("separation:", text %||% rows),
      infinite = verdict$infinite, either_sign = verdict$either_sign
    ))
  }
  if (verdict$undecided) warn("fastirls_convergence", describe_undecided(verdict))
}

# The notes under a printed fit or summary.
separation_notes <- function(verdict) {
  c(
    if (length(verdict[["infinite"]]) > 0L) {
      paste("Warning: separation. The", describe_separation(
        verdict, NULL, "The values, standard errors and tests shown for them mean nothing."
      ))
    } else if (!is.null(verdict[["separated"]])) {
      paste("Warning: separation:", describe_separated_rows(verdict))
    },
    if (isTRUE(verdict[["undecided"]])) paste("Warning:", describe_undecided(verdict))
  )
}
