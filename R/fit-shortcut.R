# Small fits come by the thousand, and R would spend longer around the engine than the engine takes.
# So one call of C++ checks an ordinary small problem, fits it and builds its components. It gives
# NULL if there is anything to convert, warn of or refuse, and the fit is then made the usual way.

# Beyond this many entries the engine takes most of the time anyway, and threads may help.
shortcut_entries <- 2e4

# `model` is from fit_glm(). With an offset or without an intercept, the null model is a fit.
allows_shortcut <- function(model, control) {
  design <- model[["design"]]
  given <- model$given
  !is.null(design) && design$centred && !model$has_offset && identical(control, the$control) &&
    is.null(c(model[["start"]], given$etastart, given$mustart))
}

shortcut_components <- function(model, family) {
  given <- model$given
  shortcut_terms(
    model$design, given$y, given$weights, family, attr(model$frame, "row.names"), the$shortcut
  )
}

shortcut_model <- function(model, family) {
  components <- shortcut_components(model, family)
  if (!is.null(components)) with_model_parts(components, model, model$design, NULL)
}

shortcut_regression <- function(call, family, formula, data) {
  described <- standard_description(family, the$remembered)
  model <- if (!is.null(described)) shortcut_regression_model(call, formula, data)
  if (!is.null(model)) shortcut_model(model, c(described, list(object = family)))
}

# The call of most simulations has only a formula, a family and data, and a sum of complete columns
# of numbers or factors. Its model needs no settings and no threads.
shortcut_regression_model <- function(call, formula, data) {
  usual <- identical(
    list(class(formula), class(data), attr(data, "na.action"), getOption("na.action")),
    list("formula", "data.frame", NULL, "na.omit")
  )
  places <- if (usual) match(all.names(formula), c("+", ".", "~", attr(data, "names"))) else NA
  rows <- if (!anyNA(places)) .row_names_info(data, 2L) else Inf
  if (rows > shortcut_entries) {
    return(NULL)
  }
  # A short sum of names alone, with one more name than operators, needs none of the usual checks.
  is_safe <- length(places) < 50L && 2L * sum(places > 3L) == length(places) + 1L
  frame <- plain_frame(if (is_safe) terms.formula(formula) else formula_terms(formula, data), data)
  terms <- attr(frame, "terms")
  is_small <- !is.null(frame) && rows * length(frame) <= shortcut_entries
  design <- if (is_small) sum_design(frame, terms)
  scan <- if (!is.null(design)) scan_columns(frame, rows, 1L)
  if (is.null(scan) || length(scan$incomplete) > 0L) {
    return(NULL)
  }
  list(
    call = call, formula = formula, data = data, frame = frame, terms = terms, design = design,
    given = list(y = .subset2(frame, 1L)), omitted = 0L, checksums = scan$checksums,
    borrowed = seq_along(frame), keep = list(model = TRUE, x = FALSE, y = TRUE)
  )
}

# What term_design() gives for an intercept plus each of the other columns. NULL unless all are
# numbers, or factors with treatment contrasts and no unused level.
sum_design <- function(frame, terms) {
  labels <- attr(terms, "term.labels")
  kinds <- attr(terms, "dataClasses")
  is_sum <- attr(terms, "response") + attr(terms, "intercept") == 2L && length(labels) > 0L &&
    kinds[[1L]] == "numeric" && identical(labels, attr(frame, "names")[-1L])
  if (!is_sum) {
    return(NULL)
  }
  parts <- .subset(frame, labels)
  contrasts <- NULL
  xlevels <- parts[0L]
  ids <- 0:length(labels)
  coded <- ids[kinds != "numeric"]
  names <- if (length(coded) > 0L) as.vector(labels, "list") else labels
  for (j in coded) {
    x <- parts[[j]]
    levels <- attr(x, "levels")
    count <- length(levels)
    is_treated <- kinds[[j + 1L]] == "factor" && count > 1L && is.null(attr(x, "contrasts")) &&
      identical(getOption("contrasts")[[1L]], "contr.treatment") && all(levels_present(x, count))
    if (!is_treated) {
      return(NULL)
    }
    parts[[j]] <- list(list(codes = x, levels = count, width = count - 1L))
    names[[j]] <- paste0(labels[[j]], levels[-1L])
    contrasts[labels[[j]]] <- list("contr.treatment")
    xlevels[[labels[[j]]]] <- levels
  }
  assign <- ids
  if (length(coded) > 0L) {
    assign <- rep.int(ids, c(1L, lengths(names)))
    names <- unlist(names)
  }
  new_design(
    c(list(list()), parts), .row_names_info(frame, 2L), c("(Intercept)", names), assign, TRUE, ids,
    contrasts = contrasts, xlevels = xlevels
  )
}
