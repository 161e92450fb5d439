# What the fitting functions of these models share: from their arguments to a frame, and from a
# maximum to a fit.
#
# A model is a function of a frame, its parts' designs, its `options` and the settings. It returns
# its `rows`, from joint_rows(), the `names` of its parameters, and two functions: `estimate`, from
# any start to a result like climb_joint()'s, and `scores`, of each row in each parameter.

joint_model <- function(kind) get(paste0(kind, "_model"), topenv(), mode = "function")

# The optimisers that these models replace have settings that mean nothing here.
joint_control <- function(model, control, dots) {
  dots <- check_features(model, dots)
  foreign <- c(
    "MaxNWts", "abstol", "reltol", "method", "separate", "EM", "fnscale", "hessian", "start",
    "decay"
  )
  if (!is.null(dots[["start"]]) || (is.list(control) && !is.null(control[["start"]]))) {
    abort_input(
      "`start` is not a setting of ", model, "(). Give it as that function's own argument if it ",
      "has one, or leave it out."
    )
  }
  if (isTRUE(dots[["decay"]] != 0)) {
    abort_input("nnet's penalty `decay` is not supported. Leave it out.")
  }
  if (is.list(control)) control <- control[!names(control) %in% foreign]
  merge_control(control, dots[!names(dots) %in% foreign])
}

# `data` may be the caller's missing argument.
joint_frame <- function(model, call, formula, data, env, control) {
  if (missing(data)) data <- environment(formula) %||% env
  data <- checked_data(data, "data")
  check_features(model, list(source = is_source(data)))
  scanned <- with_syntax_hints(
    formula, data, env, scanned_frame(call, formula, data, env, resolve_threads(control$threads))
  )
  terms <- attr(scanned$frame, "terms")
  check_has_response(terms)
  if (nrow(scanned$frame) == 0L) complete_totals(c(rows = 0), NULL)
  c(scanned, list(data = data, terms = terms))
}

checked_offset <- function(offset, rows) {
  if (!is.null(offset)) {
    check_finite(offset, "The offset", rows$response$row_names, rows$response$used)
  }
  offset
}

# The categories that have weight, and for each row its place among them. An empty category is
# dropped, with a warning.
category_codes <- function(y, rows, label) {
  sizes <- category_weights(rows$response$y, rows$response$weights, nlevels(y))
  check_categories(levels(y), sizes > 0, label)
  if (!all(sizes > 0)) rows$response$y <- pmax(cumsum(sizes > 0), 1L)[rows$response$y]
  c(rows, list(levels = levels(y)[sizes > 0], counts = sizes[sizes > 0]))
}

category_weights <- function(codes, weights, count) {
  if (is.null(weights)) {
    return(tabulate(codes, count))
  }
  used <- weights > 0
  sums <- rowsum(as.double(weights[used]), codes[used])
  replace(numeric(count), as.integer(rownames(sums)), sums)
}

check_categories <- function(levels, present, label) {
  if (sum(present) < 2L) {
    abort_input(
      "The response ", ticked(label), " has only the category \"", toString(levels[present]),
      "\" in the rows used. It needs two or more: check the response, `subset` and `weights`."
    )
  }
  check_category_count(sum(present), label)
  if (!all(present)) {
    warning(
      "The response's ", ngettext(sum(!present), "category ", "categories "),
      toString(sQuote(levels[!present], FALSE), width = 200),
      ngettext(sum(!present), " is", " are"),
      " empty in the rows used, and left out of the model.",
      call. = FALSE
    )
  }
}

check_category_count <- function(count, label) {
  if (count > 1000L) {
    abort_input(
      "The response ", ticked(label), " has ", with_commas(count), " categories, and the ",
      "limit is 1,000. Group them, or model it as a number with fastglm()."
    )
  }
}

# The frame has already lost the levels that no row has. Too many categories are refused before
# they are sorted, which would take seconds.
warn_of_unused_categories <- function(scanned) {
  y <- .subset2(scanned$frame, 1L)
  if (NCOL(y) == 1L && (!is.factor(y) || nlevels(y) > 1000L)) {
    used <- rows_with_weight(.subset2(scanned$frame, "(weights)"))
    check_category_count(length(unique(used_rows(unclass(y), used))), names(scanned$frame)[[1L]])
  }
  kept <- levels(scanned$frame[[1L]])
  given <- if (length(kept) > 1L) levels(given_response(scanned$terms, scanned$data))
  if (!is.null(given)) check_categories(given, given %in% kept, names(scanned$frame)[[1L]])
}

warn_about_joint <- function(found, names) {
  infinite <- setNames(Inf * found$infinite, names)[found$infinite != 0]
  if (length(infinite) > 0L) {
    in_theta <- any(endsWith(names(infinite), "Log(theta)"))
    shown <- paste0("`", names(infinite), "` (", ifelse(infinite > 0, "+Inf", "-Inf"), ")")
    warning(new_condition(
      c("fastirls_separation", "warning"),
      paste0(
        "The likelihood has no maximum", if (!in_theta) ", because of separation",
        ": the estimates of ", toString(shown, width = 400), " are infinite, and their values and ",
        "standard errors are arbitrary. ",
        if (in_theta) {
          "The data do not determine theta: choose another `dist` or `zero.dist`."
        } else {
          "Merge rare categories or levels, or use fewer terms."
        }
      ),
      infinite = infinite
    ))
  } else if (!found$converged) {
    warn(
      "fastirls_convergence", "algorithm did not converge in ", found$iterations, " iterations. ",
      "Raise `maxit`, or use fewer terms."
    )
  } else if (found$eigenvalue < 1e-11) {
    warn(
      "fastirls_limit",
      "The information is nearly singular, so the standard errors have few digits ",
      "or none. The data may not identify every parameter; or use poly() in place of raw powers."
    )
  }
  infinite
}

# Fits a model to a frame from joint_frame(). `finish(found, model)` gives the components that the
# fit shares with its reference's. `keep` says whether it keeps the frame.
fit_joint <- function(kind, scanned, designs, options, control, start, call, keep, classes,
                      finish) {
  model <- joint_model(kind)(scanned$frame, designs, options, control)
  found <- model$estimate(start)
  names(found$parameters) <- model$names
  dimnames(found$covariance) <- list(model$names, model$names)
  infinite <- warn_about_joint(found, model$names)
  frame <- scanned$frame
  totals <- model$rows$totals
  variables <- names_in(c(scanned$terms, call[["offset"]]))
  fit <- c(finish(found, model), list(
    converged = found$converged, iter = found$iterations, call = call,
    model = if (check_flag(keep, "model")) frame, na.action = attr(frame, "na.action"),
    engine = list(
      format = fit_format, kind = kind, options = options, terms = scanned$terms,
      parameters = found$parameters, covariance = found$covariance, likelihood = found$likelihood,
      df = found$df %||% sum(!is.na(found$parameters)), infinite = infinite,
      codings = lapply(designs, `[`, c("contrasts", "xlevels", "assign")),
      rows = as_count(totals$rows),
      rows_with_weight = as_count(totals$rows_with_weight), weight = totals$weight,
      omitted = length(attr(frame, "na.action")), time_units = time_units(frame, scanned$terms),
      checksums = scanned$checksums, borrowed = scanned$borrowed, slim = FALSE, control = control,
      columns = if (is.list(scanned$data)) intersect(names(scanned$data), variables),
      home = package_home
    )
  ))
  for (k in seq_along(designs)[anyNA(found$parameters)]) {
    check_part_rank(designs[[k]], options$terms[[k]] %||% scanned$terms, model$rows)
  }
  structure(fit, class = c(paste0("fastirls_", kind), "fastirls_joint", classes))
}

# The frame of a fit, which is made again if the fit kept none.
joint_fit_frame <- function(fit, what) {
  need_rows(fit, what)
  engine <- engine_of(fit)
  frame <- kept_frame(fit)
  if (is.null(frame)) {
    env <- environment(engine$terms)
    data <- with_input_errors(eval(fit$call[["data"]], env), "The fit's data could not be found")
    terms <- structure(engine$terms, predvars = NULL, dataClasses = NULL)
    scanned <- scanned_frame(fit$call, terms, data %||% env, env, fit_threads(fit))
    if (!identical(scanned$checksums, engine$checksums)) {
      abort_changed(NULL, "Restore them, or refit with `model = TRUE`.")
    }
    frame <- scanned$frame
  }
  frame
}

# A zero part that is certain has estimates of NA that count, and a theta that is held has not.
has_aliased_parameters <- function(engine) {
  anyNA(engine$parameters) && engine$df < length(engine$parameters)
}

part_terms <- function(fit) {
  if (inherits(fit$terms, "terms")) list(fit$terms) else fit$terms[c("count", "zero")]
}

# Where the variables of one part are among those of the `whole` model.
variable_places <- function(terms, whole) {
  labels <- function(x) vapply(term_variables(x), deparse1, "")
  match(labels(terms), labels(whole))
}

# The columns of a frame that belong to one part, as a frame of its own.
part_frame <- function(frame, terms, with_offset = TRUE) {
  own <- variable_places(terms, attr(frame, "terms"))
  columns <- .subset(frame, c(own, if (with_offset) which(names(frame) == "(offset)")))
  `attr<-`(as_rows(columns, .row_names_info(frame, 0L)), "terms", terms)
}

# The designs of a fit's parts on some frame.
part_designs <- function(fit, frame) {
  has_response <- attr(attr(frame, "terms"), "response") > 0L
  Map(part_terms(fit), engine_of(fit)$codings, f = function(terms, coding) {
    own <- part_frame(frame, if (has_response) terms else delete.response(terms))
    term_design(with_fitted_text(own, coding$xlevels), coding$contrasts)
  })
}

# A function that gives a fit's model again, with only the terms whose numbers are `kept` in each
# part.
joint_remaker <- function(fit, what) {
  engine <- engine_of(fit)
  frame <- joint_fit_frame(fit, what)
  designs <- part_designs(fit, frame)
  control <- replace(engine$control, "trace", FALSE)
  function(kept = NULL) {
    own <- if (is.null(kept)) designs else Map(subset_design, designs, lapply(kept, c, 0L))
    suppressWarnings(
      suppressMessages(joint_model(engine$kind)(frame, own, engine$options, control))
    )
  }
}

# The frame on which to predict, with its parts' `designs`. `newdata` may be NULL.
prediction_frame <- function(fit, newdata, na_action) {
  engine <- engine_of(fit)
  newdata <- checked_data(newdata, "newdata")
  if (is_source(newdata)) abort_input("This model predicts only for `newdata` in memory.")
  frame <- if (is.null(newdata)) {
    joint_fit_frame(fit, "predict() without `newdata`")
  } else {
    if (has_aliased_parameters(engine)) {
      warning("prediction from a rank-deficient fit may be misleading", call. = FALSE)
    }
    levels <- unlist(unname(lapply(engine$codings, `[[`, "xlevels")), recursive = FALSE)
    coding <- list(terms = engine$terms, call = fit$call, xlevels = levels, engine = engine)
    new_frame(coding, newdata, na_action)
  }
  list(frame = frame, designs = part_designs(fit, frame), names = frame_row_names(frame))
}
