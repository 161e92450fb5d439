# DHARMa's own methods ask a model for its family(), which one of two parts does not have.

#' @rawNamespace S3method(DHARMa::getFamily,fastirls_zeroinfl,counts_family)
#' @rawNamespace S3method(DHARMa::getFamily,fastirls_hurdle,counts_family)
counts_family <- function(object, ...) list(family = "integer-valued")

#' @rawNamespace S3method(DHARMa::getObservedResponse,fastirls_zeroinfl,observed_counts)
#' @rawNamespace S3method(DHARMa::getObservedResponse,fastirls_hurdle,observed_counts)
observed_counts <- function(object, ...) model.frame(object)[[1L]]

#' @rawNamespace S3method(DHARMa::getSimulations,fastirls_zeroinfl,simulated_counts)
#' @rawNamespace S3method(DHARMa::getSimulations,fastirls_hurdle,simulated_counts)
simulated_counts <- function(object, nsim = 1, type = "normal", ...) {
  draws <- simulate(object, nsim, ...)
  if (identical(type, "refit")) draws else as.matrix(draws)
}
