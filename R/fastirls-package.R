#' fastirls: fast generalized linear models
#'
#' Write [fastglm()] where you would write [stats::glm()]. Start with
#' `vignette("fastirls")`.
#'
#' @section Options:
#' * `fastirls.threads` (a whole number): the default for `threads` in
#'   [fastglm_control()].
#' * `fastirls.max_columns` (a number, 20,000 by default): the largest number of columns in a
#'   design. A design of p columns can need several matrices of 8 p^2 bytes each. For
#'   [fastglm_path()] on data in memory, the default is a million with a formula, and there is no
#'   limit with a matrix. Unless this option is set, a formula may also have at most 16,500
#'   variables, because R's `terms()` fails not far beyond that.
#'
#' @section Conditions:
#' Errors and warnings have these classes.
#' * `fastirls_input`: an error in the data or the arguments, or a request that this fit cannot
#'   meet. It names the variable, the first bad row and a remedy.
#' * `fastirls_failure`: an error because a worker or Spark failed, or stored rows are lost, damaged
#'   or locked. It also has the class `fastirls_input`.
#' * `fastirls_limit`: an error because the design is too wide or a stratum too large, or memory or
#'   disk space ran out; or a warning that rounding reduced the accuracy.
#' * `fastirls_convergence`: a warning that the fit did not converge, lies on a boundary, has an
#'   invalid working correlation, has fitted values at the end of their range, may have infinite
#'   estimates, or is not the lowest minimum. In the last case, the warning's field `start` (with
#'   `absorb`, `etastart`) leads to the lower minimum.
#' * `fastirls_separation`: a warning that some estimates are infinite. Its field `infinite` gives
#'   their names and signs, and `either_sign` names those that can diverge in either direction.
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
  the$shortcut <- fixed_parts(the$control)
  the$shortcut[c("settings", "most_entries")] <- list(engine_control(the$control), shortcut_entries)
  when_loaded("methods", register_s4_class)
  when_loaded("data.table", copy_deferred_rows)
  when_loaded("parsnip", register_parsnip_engine)
  when_loaded("modelsummary", register_modelsummary_method)
  when_loaded("texreg", register_texreg_method)
  when_loaded("lme4", register_singular_method)
  lapply(names(lent_methods), function(name) when_loaded(name, \() register_mixed_methods(name)))
}

when_loaded <- function(package, action) {
  if (isNamespaceLoaded(package)) action()
  setHook(packageEvent(package, "onLoad"), function(...) action())
}

# S4 generics with a method for glm, as in arm and texreg, must be told that a fit is one.
register_s4_class <- function() {
  classes <- c("fastirls_absorbed", "fastirls", "glm", "lm")
  methods::setOldClass(classes, where = new.env(parent = topenv()))
}

`%||%` <- function(x, y) if (is.null(x)) y else x
