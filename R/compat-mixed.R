# Other packages' generics, for mixed models.

#' @exportS3Method lme4::ngrps
ngrps.fastirls_mixed <- function(object, ...) level_counts(object)

#' @exportS3Method lme4::isREML
isREML.fastirls_mixed <- function(x, ...) is_restricted(x)

#' @exportS3Method lme4::isLMM
isLMM.fastirls_mixed <- function(x, ...) is_linear_mixed(x)

#' @exportS3Method lme4::isGLMM
isGLMM.fastirls_mixed <- function(x, ...) !is_linear_mixed(x)

#' @exportS3Method lme4::isNLMM
isNLMM.fastirls_mixed <- function(x, ...) FALSE
