#' The Box-Cox link
#'
#' The link `(mu^alpha - 1) / alpha`, which is `log(mu)` at `alpha = 0`. It works
#' in [stats::glm()] too.
#'
#' @param alpha A finite number.
#' @return A link object of class `"link-glm"`, for the `link` of a family: a list
#'   of `linkfun`, `linkinv`, `mu.eta`, `valideta` and `name`.
#' @seealso [stats::power()] and [stats::make.link()] for other links.
#' @references
#' Box, G. E. P. and Cox, D. R. (1964). An analysis of transformations. *Journal of
#' the Royal Statistical Society B* 26, 211--252.
#' @examples
#' fastglm(Volume ~ Girth + Height, Gamma(box_cox(1 / 3)), trees)
#' @export
box_cox <- function(alpha) {
  check_argument(!missing(alpha) && is_number(alpha), "alpha", "one finite number")
  link <- if (alpha == 0) make.link("log") else box_cox_functions(as.double(alpha))
  link$name <- paste0("Box-Cox(", format(alpha), ")")
  structure(link, class = "link-glm")
}

# The functions see only alpha and base R, so a saved glm needs nothing from this package.
box_cox_functions <- function(alpha) {
  link <- list(
    linkfun = function(mu) expm1(alpha * log(mu)) / alpha,
    linkinv = function(eta) pmax(exp(log1p(alpha * eta) / alpha), .Machine$double.eps),
    mu.eta = function(eta) pmax(exp(log1p(alpha * eta) * (1 / alpha - 1)), .Machine$double.eps),
    valideta = function(eta) all(is.finite(eta)) && all(alpha * eta > -1)
  )
  scope <- list2env(list(alpha = alpha), parent = baseenv())
  lapply(link, `environment<-`, scope)
}
