#' Generalized estimating equations
#'
#' Takes the arguments of [geepack::geeglm()] and gives its results: a model of the population's
#' mean for clustered or repeated measurements, with standard errors that hold even if the working
#' correlation is wrong. It takes every family that [fastglm()] does, and rows in any order.
#'
#' | `corstr` | The correlation of two rows of a cluster |
#' |---|---|
#' | `"independence"` | Zero |
#' | `"exchangeable"` | `alpha` |
#' | `"ar1"` | `alpha` to the power of the distance between their waves |
#' | `"unstructured"` | One parameter for each pair of waves, of which there may be 100 |
#'
#' The first three take time in proportion to the rows, however large the clusters. As in geepack,
#' the scale is the weighted mean of the squared Pearson residuals, and the correlation is fitted by
#' least squares to their products, each weighted by the product of the two rows' weights.
#'
#' If that gives no valid correlation matrix, it is shrunk to 95% of the way to the edge of its
#' range, with a warning of class `fastirls_convergence`. If the data are separated, the equations
#' have no solution; a warning names the infinite estimates, and the fit is the one under
#' independence. In both cases the robust errors of the finite estimates still hold.
#'
#' @section Few clusters:
#' With fewer than about 50 clusters, the plain sandwich is too small. `std.err` corrects it by each
#' cluster's block `H` of the hat matrix:
#'
#' | `std.err` | Covariance |
#' |---|---|
#' | `"san.se"` | The plain sandwich |
#' | `"kauermann-carroll"` or `"kc"` | The residuals are multiplied by the inverse root of `I - H` |
#' | `"mancl-derouen"` or `"md"` | They are multiplied by its inverse, which is more cautious |
#' | `"jack"`, `"j1s"` | geepack's jackknives: that times `1 - parameters / clusters` |
#' | `"fij"` | geepack's full jackknife, which refits without each cluster |
#'
#' The tests are chi-squared. For t tests, use `lmtest::coeftest(fit, df = )`. The errors of the
#' scale and the correlation are always the plain sandwich's.
#'
#' @section Differences from geepack:
#' * A cluster is all the rows with one `id`. geeglm starts a new one wherever `id` changes.
#' * An aliased column gets `NA`, and a row of zero weight is left out of its cluster.
#' * `weights` multiply the trials of a binomial response of two columns.
#' * `scale.value` works, and the default for it takes the offset into account.
#' * geeglm goes on with a correlation matrix that is not valid, and may not converge, without a
#'   warning. An unstructured one is often so when the variance changes with time.
#' * The quasi-likelihood in QIC includes the prior weights and binomial trials. For the Gamma
#'   family it is `-y / mu - log(mu)`, and for a variance that geepack lacks, minus half the
#'   deviance.
#' * The standard errors of the scale and the correlation use the exact derivatives of their
#'   equations. geepack's can be far from the bootstrap's, above all for a binary response.
#' * The correlations `"fixed"` and `"userdefined"` are refused.
#'
#' @param data A data frame, Arrow table, list or environment.
#' @param id A vector with each row's cluster, looked up in `data` first.
#' @param waves A vector with each row's occasion, looked up in `data` first; or `NULL` for the
#'   order of a cluster's fitted rows, so that a row with `NA` or zero weight leaves no gap. As in
#'   geepack, numbers and text are replaced by their ranks among the distinct values, so for uneven
#'   times give a factor that has a level for every step.
#' @param zcor Not supported: it must be `NULL`.
#' @param corstr,std.err Strings: see the tables below.
#' @param scale.fix `TRUE` or `FALSE`: whether to hold the scale at `scale.value`.
#' @param scale.value A positive number; or `NULL` for geeglm's choice, the mean of the squared
#'   Pearson residuals under independence.
#' @param control A list of settings from [fastglm_control()] or [geepack::geese.control()]. The
#'   iterations end when a step moves the means by less than `epsilon` times the residuals' size.
#' @param method A string: `"glm.fit"`, or `"model.frame"` for the model frame without a fit.
#' @inheritParams fastglm
#' @return An object of class `"fastirls_gee"`, which inherits from `"geeglm"`. It has the
#'   components of a [fastglm()] fit, but for those of the likelihood and the QR decomposition; and
#'   these:
#'
#'   | Component | Content |
#'   |---|---|
#'   | `geese$alpha`, `geese$gamma` | The correlation's parameters, and the scale |
#'   | `geese$vbeta` | The plain sandwich |
#'   | `geese$vbeta.naiv` | The covariance if the working correlation is right |
#'   | `geese$clusz`, `id` | The clusters' sizes, and each row's cluster |
#'   | `QIC` | Pan's criterion and its parts, as from [geepack::QIC()] |
#'   | `corstr`, `std.err` | As fitted |
#' @seealso [fastirls-gee] for the methods; `vignette("panels", package = "fastirls")` for the
#'   choice among models of groups.
#' @references
#' Liang, K.-Y. and Zeger, S. L. (1986). Longitudinal data analysis using generalized linear models.
#' *Biometrika* 73, 13--22.
#'
#' Mancl, L. A. and DeRouen, T. A. (2001). A covariance estimator for GEE with improved small-sample
#' properties. *Biometrics* 57, 126--134.
#'
#' Kauermann, G. and Carroll, R. J. (2001). A note on the efficiency of sandwich covariance matrix
#' estimation. *Journal of the American Statistical Association* 96, 1387--1396.
#' @examples
#' fit <- fastglm_gee(weight ~ Time + Diet, Gamma("log"), ChickWeight, id = Chick, corstr = "ar1")
#' summary(fit)
#' fit$QIC
#' @export
fastglm_gee <- function(formula, family = gaussian, data, weights, subset, na.action, start = NULL,
                        etastart, mustart, offset, control = list(), method = "glm.fit",
                        contrasts = NULL, id, waves = NULL, zcor = NULL, corstr = "independence",
                        scale.fix = FALSE, scale.value = NULL, std.err = "san.se", ...) {
  call <- match.call()
  env <- parent.frame()
  check_argument(!is.null(call[["id"]]), "id", "given: each row's cluster, as in `id = clinic`")
  check_argument(is_string(method) && is_own_method(method), "method", "\"glm.fit\"")
  options <- gee_options(corstr, zcor, scale.fix, scale.value, std.err)
  dots <- model_dots("fastglm_gee", ...)
  control <- model_control("fastglm_gee", geese_settings(control), geese_settings(dots))
  setup <- model_setup(
    "fastglm_gee", call, env, formula, data,
    family = describe_family(as_family(family, env)), contrasts = contrasts, control = control,
    method = method, start = start, keep = kept_parts(TRUE, FALSE, TRUE)
  )
  setup$family$takes_amounts <- TRUE
  fit_glm(setup, function(model, task) {
    clusters <- gee_clusters(model$frame, task$response, options$corstr)
    first <- replace(control, c("epsilon", "trace"), list(min(control$epsilon, 1e-8), FALSE))
    first$maxit <- max(control$maxit, the$control$maxit)
    result <- run_fit(
      without_likelihood(task), first, model$start, lagged = FALSE, has_firth = FALSE
    )
    # The null deviance is not wanted.
    independent <- with_model_parts(
      fit_components(task, result, control, TRUE), model, task$design, own_offset(task, model)
    )
    as_gee_fit(independent, task, clusters, options)
  })
}

gee_structures <- c("independence", "exchangeable", "ar1", "unstructured")

gee_errors <- c(
  san.se = "the sandwich", jack = "the approximate jackknife", j1s = "the one-step jackknife",
  fij = "the jackknife", `mancl-derouen` = "Mancl and DeRouen's correction",
  `kauermann-carroll` = "Kauermann and Carroll's correction"
)

gee_options <- function(corstr, zcor, scale_fix, scale_value, std_err) {
  corstr <- check_choice(corstr, c(gee_structures, "userdefined", "fixed"), "corstr")
  if (!corstr %in% gee_structures || !is.null(zcor)) {
    abort_input(
      "fastglm_gee() cannot take `zcor`, or a `corstr` of \"userdefined\" or \"fixed\": it has no ",
      "design for the pairs of rows. Use \"unstructured\" with `waves`, or geepack::geeglm()."
    )
  }
  if (!is.null(scale_value)) {
    check_argument(is_number(scale_value) && scale_value > 0, "scale.value", "a positive number")
  }
  if (is_string(std_err)) {
    std_err <- switch(tolower(std_err), md = "mancl", kc = "kauermann", tolower(std_err))
  }
  list(
    corstr = corstr, scale.fix = check_flag(scale_fix, "scale.fix"), scale.value = scale_value,
    std.err = check_choice(std_err, names(gee_errors), "std.err")
  )
}

# geeglm() too sets these three from `std.err`.
geese_settings <- function(x) {
  if (is.list(x)) x[intersect(c("jack", "j1s", "fij"), names(x))] <- NULL
  x
}

# From the fit under independence.
as_gee_fit <- function(fit, task, clusters, options) {
  fit <- unclass(fit)
  engine <- fit$engine
  control <- engine$control
  task$design$scaling <- engine$scaling
  # There the equations have no solution, and their iterations would wander.
  options$is_solved <- length(engine$infinite) > 0L || fit$boundary || fit$rank == 0L
  if (options$is_solved) {
    if (options$std.err == "fij" && fit$rank > 0L) {
      abort_input(
        "`std.err = \"fij\"` refits without each cluster, but the equations have no finite ",
        "solution inside the range of the means. Use \"j1s\", which needs no refits."
      )
    }
    if (options$corstr != "independence" && fit$rank > 0L) {
      warn(
        "fastirls_convergence", "Without a finite solution inside the range of the means, no ",
        "correlation can be estimated. This fit has `corstr = \"independence\"`."
      )
    }
    if (fit$rank > 0L) options$corstr <- "independence"
    control$maxit <- 0L
  }
  settled <- with_gee_scale(options, task, fit$coefficients)
  found <- solve_gee(task, fit$coefficients, clusters, settled, control)
  independent_scale <- if (options$scale.fix) found$scale else engine$pearson / task$totals$weight
  root <- root_matrix(engine$factor)
  trace <- sum(root %*% found$sandwich * root) / independent_scale

  count <- length(clusters$sizes)
  name <- if (is.language(fit$call$id)) deparse1(fit$call$id) else "id"
  label <- robust_label(NULL, setNames(count, name), NULL)
  if (options$std.err != "san.se") label <- paste0(label, ", with ", gee_errors[[options$std.err]])
  fit$engine[c("kind", "factor", "pearson", "options", "largest", "robust")] <- list(
    "gee", found$factor, found$pearson, options, max(clusters$sizes),
    list(covariance = found$covariance, label = label, counts = count)
  )
  fit$engine[c("previous", "lagged_pearson", "missed")] <- NULL
  rows <- rows_at(task, found$coefficients)[c("eta", "mu", "residuals")]
  rows <- lapply(rows, `names<-`, task$response$row_names)
  fit[c("deviance", "null.deviance", "aic", "df.null", qr_components)] <- NULL
  own <- list(
    coefficients = found$coefficients, linear.predictors = rows$eta, fitted.values = rows$mu,
    residuals = rows$residuals, weights = fit$prior.weights, iter = found$iterations,
    converged = found$converged && (fit$converged || !options$is_solved),
    id = .subset2(fit$model, "(id)"), corstr = options$corstr, std.err = options$std.err,
    cor.link = "identity", geese = geese_components(found, clusters, options, engine$scaling),
    QIC = qic_of(found, trace, task, count)
  )
  fit[names(own)] <- own
  structure(fit, class = c("fastirls_gee", "geeglm", "gee", "glm", "lm"))
}

geese_components <- function(found, clusters, options, scaling) {
  known <- !is.na(found$coefficients)
  in_units <- function(x) unstandardised_covariance(x, scaling)[known, known, drop = FALSE]
  size <- length(found$alpha)
  alpha <- found$alpha
  if (size > 0L) {
    names(alpha) <- if (options$corstr == "unstructured") {
      utils::combn(max(clusters$waves), 2L, function(x) paste0("alpha.", x[[1L]], ":", x[[2L]]))
    } else {
      "alpha"
    }
  }
  variances <- nan_to_na(found$nuisance_variances)
  if (found$shrunk) variances[seq_len(size)] <- NA
  geese <- list(
    beta = found$coefficients[known], alpha = alpha, gamma = c(`(Intercept)` = found$scale),
    vbeta = in_units(found$sandwich), vbeta.naiv = in_units(found$scale * found$bread),
    alpha.se = sqrt(variances[seq_len(size)]), vgamma = matrix(variances[[size + 1L]]),
    clusz = clusters$sizes, error = as.integer(!found$converged), shrunk = found$shrunk,
    model = options[c("corstr", "scale.fix")]
  )
  jackknife <- c(jack = "vbeta.ajs", j1s = "vbeta.j1s", fij = "vbeta.fij")[options$std.err]
  if (!is.na(jackknife)) geese[[jackknife]] <- in_units(found$covariance)
  geese
}

# Pan's criterion. The quasi-likelihood is minus half the deviance, plus its value at a perfect fit.
qic_of <- function(found, trace, task, count) {
  response <- task$response
  y <- used_rows(response$y, response$used)
  entropy <- function(x) x * log(x + (x == 0))
  family <- task$family
  perfect <- if (isTRUE(family$proportions)) {
    if (task$totals$grouped > 0) entropy(y) + entropy(1 - y)
  } else if (isTRUE(family$variance_power == 1)) {
    entropy(y) - y
  } else if (isTRUE(family$variance_power == 2)) {
    -1 - log(y + (y == 0))
  }
  quasi <- sum((used_rows(response$weights, response$used) %||% 1) * perfect) - found$deviance / 2
  rank <- sum(!is.na(found$coefficients))
  all <- rank + sum(!is.na(found$alpha))
  qic <- 2 * (trace - quasi)
  c(
    QIC = qic, QICu = 2 * (rank - quasi), `Quasi Lik` = quasi, CIC = trace, params = rank,
    QICC = qic + 2 * all * (all + 1) / (count - all - 1)
  )
}

#' @export
known_dispersion.gee <- function(fit) unname(fit$geese$gamma)
