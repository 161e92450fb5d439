# A mixed model's fit, and what it tells the user. CONTRIBUTING.md lists the fields of its `engine`.

new_mixed_fit <- function(found, model, task) {
  frame <- model$frame
  in_memory <- is.null(task[["chunks"]])
  names <- task$design$names
  coefficients <- setNames(found$parameters[seq_along(names)], names)
  aliased <- which(is.na(coefficients))
  if (length(aliased) > 0L) found$covariance[aliased, ] <- found$covariance[, aliased] <- NA
  parts <- lapply(model$family$parts, with_frame_bases, model$terms)
  random <- fitted_random(task$random, found, length(names))
  shape <- task$mixed$shape
  family <- switch(shape,
    none = task$family$object,
    theta = count_family(found$shape, make.link(task$family$object$link)),
    power = tweedie_family(found$shape, tweedie_link(list(family = task$family$object)))
  )
  totals <- task$totals
  variables <- names_in(c(model$terms, model$call[["offset"]]))
  columns <- if (is.list(model$data)) names(model$data)
  engine <- c(found$pooled$separation, list(
    format = fit_format, kind = "mixed", options = task$mixed, terms = model$terms, parts = parts,
    codings = lapply(task$design$parts, `[`, c("contrasts", "xlevels", "assign")), random = random,
    parameters = found$parameters, covariance = found$covariance, likelihood = -found$deviance / 2,
    df = length(found$parameters) - length(aliased), dispersion = found$dispersion,
    residual_deviance = found$residual_deviance, decrement = found$decrement,
    sparse_levels = sparse_levels(random, task), rows = as_count(totals$rows),
    rows_with_weight = as_count(totals$rows_with_weight), weight = totals$weight,
    response_mean = totals$null_mean,
    omitted = model$omitted, time_units = time_units(frame, model$terms), slim = !in_memory,
    control = model$control, home = package_home, columns = columns[columns %in% variables]
  ))
  engine$quadrature_shift <- found$quadrature_shift
  if (length(aliased) > 0L) engine <- c(engine, aliased_directions(task))
  if (in_memory && is.list(model$data)) engine$types <- column_types(model$data, model$terms)
  optional <- model[c("checksums", "borrowed", "cache", "types", "readings", "stand_ins")]
  fit <- list(
    coefficients = coefficients, family = family, converged = found$converged,
    singular = any(vapply(random$factors, function(own) any(diag(own$root) == 0), NA)),
    iter = found$iterations, call = model$call, formula = model$written, terms = parts[[1L]],
    contrasts = engine$codings[[1L]]$contrasts, xlevels = engine$codings[[1L]]$xlevels,
    engine = c(engine, optional[lengths(optional) > 0L])
  )
  if (shape != "none") fit[[shape]] <- found$shape
  if (in_memory) fit <- c(fit, mixed_rows(fit, frame, task))
  class(fit) <- "fastirls_mixed"
  tell_about_mixed(fit, found, model, task)
  fit
}

# The changes of the coefficients that move no fitted row: their `null_space` in the user's units,
# and one `null_direction` in those of the `scaling`.
aliased_directions <- function(task) {
  task <- connected(replace(task, "random", list(NULL)))
  scaling <- task$design$scaling
  found <- engine_columns(task, engine_control(the$control))$null_space
  found <- matrix(found, length(scaling$scale))
  list(
    null_space = unstandardise_columns(found, scaling), scaling = scaling, layout = "terms",
    null_direction = drop(found %*% sqrt(1 + seq_len(ncol(found)) / pi))
  )
}

# The random part without its rows. Each factor gains its `root` L, and its levels' `effects` for
# the orthonormal columns. `information` has the cells of Z'WZ over the dispersion, and `slopes` the
# derivatives of all the effects in the parameters.
fitted_random <- function(random, found, columns) {
  roots <- factor_roots(random, found$parameters, columns)
  effects <- effects_by_factor(random, found$effects)
  kept <- c("variables", "count", "levels", "terms", "widths")
  for (k in seq_along(roots)) {
    fitted <- list(root = roots[[k]], effects = effects[[k]])
    random$factors[[k]] <- c(random$factors[[k]][kept], fitted)
  }
  list(
    factors = random$factors, information = found$information, slopes = found$effect_slopes,
    pairs = lapply(random$pairs, `[`, c("a", "b", "levels_a", "levels_b"))
  )
}

mixed_rows <- function(fit, frame, task) {
  response <- task$response
  effects <- lapply(fit$engine$random$factors, `[[`, "effects")
  eta <- linear_predictor(task$design, fit$coefficients, task$threads) +
    random_predictor(task$random, effects)
  if (!is.null(response$offset)) eta <- eta + response$offset
  attributes(eta) <- list(names = response$row_names)
  list(
    linear.predictors = eta, fitted.values = fit$family$linkinv(eta),
    y = named_rows(response$y, task, isTRUE(response$own_y)),
    prior.weights = named_rows(response$weights, task),
    offset = if (!is.null(response$offset)) own_copy(response$offset, task$threads), model = frame,
    na.action = attr(frame, "na.action")
  )
}

# The factors for whose variances Laplace's approximation is likely to be biased by several percent
# or more. A level's information is its sum of working weights: a quarter for each even binary
# trial, and about its expected count for a Poisson response.
sparse_levels <- function(random, task) {
  if (task$mixed$nodes > 1L || !task$family$can_separate) {
    return(character())
  }
  first <- 0
  is_sparse <- vapply(random$factors, FUN.VALUE = NA, function(factor) {
    own <- random$information[first + seq_len(factor$count)]
    first <<- first + factor$count * sum(factor$widths)^2
    mean(own[own != 0]) < (if (task$family$proportions) 2 else 1) && any(factor$root != 0)
  })
  names(which(is_sparse))
}

# The remarks under a printed fit or summary, by the classes of their messages.
mixed_remarks <- function(fit) {
  engine <- engine_of(fit)
  is_singular <- function(term, factor, own) any(diag(factor$root)[own] == 0)
  singular <- if (fit$singular) names(which(unlist(map_random_terms(engine$random, is_singular))))
  sparse <- engine$random$factors[engine$sparse_levels]
  c(
    fastirls_singular = if (fit$singular) {
      paste0(
        "boundary (singular) fit: the likelihood is highest where the effects of ",
        ticked(singular), " have a variance of zero, or are perfectly correlated."
      )
    },
    fastirls_laplace = if (length(sparse) > 0L) {
      paste0(
        "Each level of ", ticked(engine$sparse_levels), " says little about its effect, so ",
        "Laplace's approximation is likely to be biased, most of all in the variances. ",
        if (any(abs(unlist(lapply(sparse, `[[`, "root"))) > 4)) {
          "With variances this large it may have several maxima, and cannot be trusted. "
        },
        if (length(engine$random$factors) == 1L) {
          "Use `nAGQ = 15`, or with random slopes `nAGQ = 7`."
        } else {
          "Quadrature, by `nAGQ`, corrects that for one grouping factor."
        }
      )
    } else if (isTRUE(engine[["quadrature_shift"]] > 0.25)) {
      paste0(
        "The quadrature is too coarse for these variances: twice the nodes would move the ",
        "estimates by about ", signif(engine$quadrature_shift, 2), " standard errors. Raise `nAGQ`."
      )
    }
  )
}

tell_about_mixed <- function(fit, found, model, task) {
  engine <- fit$engine
  is_separated <- length(engine$infinite) > 0L
  warn_of_doubtful_rank(found$pooled)
  warn_about_separation(found$pooled$separation, NULL, has_firth = FALSE)
  if (task$family$name %in% c("poisson", "negative_binomial") && task$totals$fractional > 0) {
    warning("non-integer counts: the likelihood is that of the gamma function.", call. = FALSE)
  }
  is_exact <- found$residual_deviance < 1e-10 * found$pooled$statistics[["deviance"]]
  if (is_exact && has_dispersion(task$family)) {
    warn(
      "fastirls_limit", "The random effects fit the response exactly, or so nearly that rounding ",
      "makes the log-likelihood and the variances inexact. Fit the levels' means instead."
    )
  } else if (!fit$converged) {
    warn(
      "fastirls_convergence", "algorithm did not converge in ", fit$iter, " iterations. ",
      if (fit$iter >= model$control$maxit) {
        "Raise `maxit`, or use fewer random terms."
      } else if (any(is.finite(task$family$eta_domain))) {
        "The modes may be at the end of the means' range, with no maximum: try another link."
      } else {
        "The likelihood may have no maximum: use fewer random terms."
      }
    )
  } else if (found$flat > 0L && !fit$singular && !is_separated) {
    warn(
      "fastirls_limit", "The likelihood is flat in some of the variances, which the data do not ",
      "identify. Use fewer random terms."
    )
  }
  if (identical(fit[["theta"]], Inf)) negbin_theta(NULL, NULL)$at_limit(Inf)
  if (isTRUE(fit[["power"]] %in% tweedie_powers)) tweedie_power(0, NULL)$at_limit(fit$power)
  remarks <- if (fit$converged && !is_separated) mixed_remarks(fit)
  for (class in names(remarks)) {
    message(new_condition(c(class, "message"), paste0(remarks[[class]], "\n")))
  }
}
