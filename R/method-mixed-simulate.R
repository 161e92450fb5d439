# Responses drawn from a mixed model.

#' @rdname predict.fastirls_mixed
#' @export
simulate.fastirls_mixed <- function(object, nsim = 1, seed = NULL, use.u = FALSE, re.form = NA,
                                    newdata = NULL, allow.new.levels = FALSE, na.action = na.pass,
                                    weights = NULL, ...) {
  warn_unused(...)("simulate()")
  refuse_new_parameters(...)
  check_argument(missing(use.u) || missing(re.form), "use.u", "left out with `re.form`")
  given <- with_effects_of(object, if (!check_flag(use.u, "use.u")) re.form)
  newdata <- checked_data(newdata, "newdata")
  check_argument(!is_source(newdata), "newdata", "a data frame for simulate()")
  if (is.null(newdata)) {
    need_rows(object, "simulate() without `newdata`")
    frame <- fit_frame(object)
    rows <- list(y = frame[[1L]], weights = weights %||% frame[["(weights)"]])
  } else {
    action <- as_na_action(na.action, parent.frame())
    frame <- new_frame(with_effects_of(object, NULL), newdata, action)
    rows <- new_trials(object, newdata, weights, attr(frame, "na.action"))
  }
  ok <- is.numeric(rows$weights) && length(rows$weights) == nrow(frame)
  check_argument(
    is.null(rows$weights) || (ok && !any(rows$weights < 0, na.rm = TRUE)), "weights",
    "a number of zero or more for each row"
  )
  asked <- list(
    type = "link", se.fit = FALSE, random.only = FALSE,
    allow.new.levels = check_flag(allow.new.levels, "allow.new.levels")
  )
  eta <- predict_mixed(given, frame, asked, NULL)$fit
  drawn <- drawn_rows(object, given, frame)
  draw_response <- response_sampler(object, rows$y, rows$weights %||% rep(1, length(eta)))
  stand_in <- list(fitted.values = eta, na.action = attr(frame, "na.action"))
  simulate_rows(stand_in, nsim, seed, function() {
    effects <- Map(drawn, engine_of(object)$random$factors, f = function(own, factor) {
      tcrossprod(matrix(rnorm(own$count * ncol(factor$root)), own$count), factor$root)
    })
    draw_response(object$family$linkinv(as.vector(eta) + random_sums(drawn, effects)))
  })
}

# As random_rows(), for the columns that the fit `given` leaves out, and the frame's own levels.
drawn_rows <- function(fit, given, frame) {
  factors <- engine_of(fit)$random$factors
  Map(random_rows(fit, frame), random_rows(given, frame), factors, f = function(own, kept, factor) {
    known <- which(!own$is_missing)
    groups <- lapply(grouping_columns(frame, factor$variables), `[`, known)
    codes <- if (length(known) > 0L) as.integer(group_codes(groups)$codes)
    # Each row whose level is missing has one of its own.
    own$codes[known] <- codes
    own$codes[own$is_missing] <- max(codes, 0L) + seq_len(sum(own$is_missing))
    columns <- own$columns - (kept$columns %||% 0)
    list(columns = columns, codes = own$codes, count = max(own$codes, 1L))
  })
}

# The `weights` of new rows, and a `y` in the form of the fitted response.
new_trials <- function(fit, newdata, weights, omitted) {
  found <- function(x) {
    with_input_errors(
      eval(x, newdata, environment(fit$terms)),
      "simulate() needs the trials or weights of `newdata`", " Give them as `weights`."
    )
  }
  kept <- function(x) if (is.null(omitted)) x else used_rows(x, seq_len(NROW(x))[-omitted])
  if (identical(attr(fit$terms, "dataClasses")[[1L]], "nmatrix.2")) {
    y <- if (is.null(weights)) found(fit$formula[[2L]]) else cbind(weights, 0, deparse.level = 0L)
    return(list(y = kept(y), weights = rep(1, NROW(y) - length(omitted))))
  }
  has_use <- is_linear(fit$family) || fit$family$family == "binomial"
  if (has_use) weights <- weights %||% found(fit$call[["weights"]])
  list(y = fit[["model"]][[1L]], weights = if (!is.null(weights)) kept(weights))
}

# A function of the rows' means that draws their responses, in the form of `y`.
response_sampler <- function(fit, y, weights) {
  family <- describe_family(fit$family)
  phi <- engine_of(fit)$dispersion
  has_trials <- family$name == "binomial" && !is.factor(y)
  is_weighted <- is_linear(family) || (has_trials && !is.matrix(y))
  if (!is_weighted && any(weights != 1, na.rm = TRUE)) {
    warning("ignoring prior weights", call. = FALSE)
  }
  sizes <- if (is_weighted) weights else rep(1, length(weights))
  if (has_trials) {
    if (is.matrix(y)) sizes <- rowSums(y)
    remedy <- "simulate() needs whole numbers: give them as `weights`."
    check_rows(abs(sizes - round(sizes)) > 1e-7, sizes, "The number of trials", NULL, remedy)
    sizes <- round(sizes)
  }
  if (family$name == "inverse_gaussian") need_package("statmod", "simulate() for this family")
  function(means) {
    rows <- which(!is.na(means + sizes) & (sizes > 0 | has_trials))
    mu <- means[rows]
    n <- length(rows)
    drawn <- replace(rep(NA, length(means)), rows, switch(family$name,
      gaussian = rnorm(n, mu, sqrt(phi / sizes[rows])),
      binomial = rbinom(n, sizes[rows], mu),
      poisson = rpois(n, mu),
      negative_binomial = rnbinom(n, family$parameter, mu = mu),
      inverse_gaussian = statmod::rinvgauss(n, mu, dispersion = phi),
      draw_tweedie(mu, phi, family$variance_power)
    ))
    if (is.factor(y)) {
      factor(levels(y)[1L + drawn], levels(y))
    } else if (!has_trials) {
      drawn
    } else if (is.matrix(y)) {
      `dimnames<-`(cbind(drawn, sizes - drawn), list(NULL, colnames(y)))
    } else {
      drawn / pmax(sizes, 1)
    }
  }
}
