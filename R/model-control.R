#' Settings of a fit
#'
#' Any `control` argument also accepts a [stats::glm.control()] list, or a plain list of some of
#' these settings.
#'
#' A fit has converged when the `criterion` is met and the score is near zero.
#' `vignette("algorithm", package = "fastirls")` has the details.
#'
#' @param epsilon A positive number: the convergence tolerance.
#' @param maxit A whole number: the maximum number of iterations from one starting point.
#' @param trace `TRUE` or `FALSE`: whether to print the deviance at each iteration.
#' @param threads A whole number, or `NULL` for `getOption("fastirls.threads")`. If that option is
#'   not set, the default is all the cores that the process may use, as limited by its control
#'   group's quota, `OMP_NUM_THREADS` and an allocation by Slurm, SGE, PBS or LSF. In a forked child
#'   process the default is one. Small fits use one thread. `OMP_THREAD_LIMIT` and the limit of
#'   `R CMD check` are always obeyed.
#' @param progress `TRUE`, `FALSE`, or `NULL` to show progress after two seconds
#'   in an interactive R.
#' @param algorithm A string: `"fisher"` for Fisher scoring, or `"newton"` for Newton-Raphson, which
#'   takes a scoring step whenever the observed information is not positive definite. [fastglm_nb()]
#'   always uses Newton's method, and `firth = TRUE` has its own iteration.
#' @param criterion A string: `"deviance"` stops when
#'   `|change| / (|deviance| + 0.1) < epsilon`, as `glm` does; `"coefficients"`
#'   when that holds for every coefficient.
#' @param solver A string: `"cholesky"`; `"qr"`, which is slow with factors; or `"auto"`, which uses
#'   Cholesky's method and refines it to the accuracy of QR if the design is ill conditioned.
#' @return A list of the validated settings, with a component for each argument.
#' @seealso [fastglm()]; [fastirls-package] for the options.
#' @examples
#' settings <- fastglm_control(algorithm = "newton", threads = 1)
#' fastglm(am ~ wt, binomial("cloglog"), mtcars, control = settings)
#' @export
fastglm_control <- function(epsilon = 1e-8, maxit = 100, trace = FALSE, threads = NULL,
                            progress = NULL, algorithm = c("fisher", "newton"),
                            criterion = c("deviance", "coefficients"),
                            solver = c("auto", "cholesky", "qr")) {
  check_argument(is_number(epsilon) && epsilon > 0, "epsilon", "one positive number, such as 1e-8")
  check_argument(is_count(maxit), "maxit", "one whole number of at least 1")
  if (!is.null(threads)) check_threads(threads, "threads")
  list(
    epsilon = epsilon, maxit = maxit, trace = check_flag(trace, "trace"), threads = threads,
    progress = if (!is.null(progress)) check_flag(progress, "progress"),
    algorithm = check_choice(algorithm, c("fisher", "newton"), "algorithm"),
    criterion = check_choice(criterion, c("deviance", "coefficients"), "criterion"),
    solver = check_choice(solver, c("auto", "cholesky", "qr"), "solver")
  )
}

as_control <- function(control) {
  check_argument(is.null(control) || is.list(control), "control", "a list: see ?fastglm_control")
  if (length(control) == 0L) {
    return(the$control)
  }
  known <- names(the$control)
  given <- names(control)[nzchar(names(control))]
  unknown <- given[is.na(pmatch(given, known, duplicates.ok = TRUE))]
  if (length(unknown) > 0L) {
    abort_input("Unknown setting ", ticked(unknown), ". The settings are ", ticked(known), ".")
  }
  with_input_errors(do.call(fastglm_control, control, quote = TRUE), "`control` is not valid")
}

# Settings given through `...` add to those in `control`, and win over them.
merge_control <- function(control, dots) {
  control <- as_control(control)
  if (length(dots) == 0L) {
    return(control)
  }
  named <- names(control)[pmatch(names(dots), names(control), 0L)]
  control[named] <- as_control(dots)[named]
  control
}
