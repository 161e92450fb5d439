#' fastirls: fast generalized linear models
#'
#' Write [fastglm()] where you would write [stats::glm()]. Start with
#' `vignette("fastirls")`.
#'
#' @section Options:
#' * `fastirls.threads` (a whole number): the default for `threads` in
#'   [fastglm_control()].
#' * `fastirls.max_columns` (a number, 20,000 by default): the widest design that
#'   is fitted. A design of p columns can need several matrices of 8 p^2 bytes. For
#'   [fastglm_path()] in memory the default is a million, and a matrix has no limit.
#'   Unless this option is set, a formula may have 16,500 variables, soon after which R's own
#'   `terms()` fails.
#'
#' @section Conditions:
#' * `fastirls_input`: an error in the data or the arguments, or a request that
#'   this fit cannot meet. It names the variable, the first bad row and a remedy.
#' * `fastirls_limit`: an error for a design that is too wide, or for memory or
#'   disk that ran out; or a warning that rounding cost digits.
#' * `fastirls_convergence`: a warning that the fit did not converge, lies on a
#'   boundary, has fitted values at the end of their range, may have infinite
#'   estimates, or is not the lowest minimum. The last has a field `start`, and with
#'   `absorb` one `etastart`.
#' * `fastirls_separation`: a warning that some estimates are infinite. Its field
#'   `infinite` gives their names and signs, and `either_sign` the names of those
#'   that can run the other way too.
#'
#' @keywords internal
#' @import stats
#' @importFrom Rcpp evalCpp
#' @useDynLib fastirls, .registration = TRUE
"_PACKAGE"

# What the package remembers within one R process.
the <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) {
  the$process <- Sys.getpid()
  the$loaded_under_fork <- under_forking_call()
  the$remembered <- new.env(parent = emptyenv())
  the$stores <- new.env(parent = emptyenv())
  the$caches <- new.env(parent = emptyenv())
  the$streams <- new.env(parent = emptyenv())
  the$control <- fastglm_control()
  when_loaded("methods", register_s4_class)
  when_loaded("parsnip", register_parsnip_engine)
}

when_loaded <- function(package, action) {
  if (isNamespaceLoaded(package)) action()
  setHook(packageEvent(package, "onLoad"), function(...) action())
}

# S4 generics with a method for glm, as in arm and texreg, must be told that a fit is one.
register_s4_class <- function() {
  methods::setOldClass(c("fastirls", "glm", "lm"), where = new.env(parent = topenv()))
}

`%||%` <- function(x, y) if (is.null(x)) y else x
