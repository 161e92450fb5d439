#' Predictions for levels that the fit has not seen
#'
#' Every `predict()` method of the package takes `new_levels`, so that one new level of a factor
#' need not stop a batch. `newdata` may be a data frame or a [source][file_source]. One message, of
#' class `fastirls_new_levels`, says how many rows were affected; its field `rows` has the count for
#' each variable.
#'
#' | `new_levels` | A row with a new level |
#' |---|---|
#' | `"error"` | Stops the prediction |
#' | `"na"` | Is predicted as `NA` |
#' | `"reference"` | Is taken to have the reference level |
#' | `"average"` | Gets the weighted mean of its linear predictors at all the fitted levels |
#' | `NULL`, the default | Is an error; but for a factor in `absorb`, is `NA` with a warning |
#'
#' The reference is the level that the contrasts code as all zeros, or else the first. For an
#' absorbed factor it is the first that has a finite effect in [fixed_effects()]. A value that the
#' formula itself makes `NA`, as `cut()` and `factor(levels = )` can, is missing and not new. For a
#' mixed model's grouping factor, the reference and the average are both effects of zero.
#'
#' @section The average:
#' A level counts by its weight in the fitted data, which is the one in [relativities()]: the sum of
#' the prior weights, each times `exp(offset)` under a log link. The mean is taken on the scale of
#' each linear predictor, so under a log link it is a geometric mean. It does not depend on the
#' contrasts. In an interaction, the row keeps its other variables; two new levels in one row are
#' averaged over all pairs, with the products of their weights.
#'
#' `se.fit` is the standard error of that mean. It leaves out how far a new level may lie from the
#' mean, which is usually much more.
#'
#' A level that is fitted perfectly, such as one without any claims, has an infinite effect and is
#' left out of the mean. So is an absorbed level that lacks one of its slopes; the others are taken
#' at the row's own slope variables. Any other infinite estimate gives a warning. A slim fit or a
#' path that an earlier version saved without weights by level takes all but `"average"`.
#' @examples
#' fit <- fastglm(breaks ~ wool + tension, poisson, warpbreaks)
#' batch <- data.frame(wool = c("A", "B", "C"), tension = "M")
#' predict(fit, batch, type = "response", new_levels = "average")
#' @name fastirls-new-levels
#' @aliases new_levels
NULL

check_new_levels <- function(x) {
  if (!is.null(x)) check_choice(x, c("error", "na", "reference", "average"), "new_levels")
}

# f(fit, frame) for the model frame of new data. It gives a vector or a matrix with a row for each
# of the frame's, or a list of those. also_new(frame) lists new levels that `f` itself deals with.
predict_new_rows <- function(fit, newdata, na_action, new_levels, f, with_offset = TRUE,
                             also_new = function(frame) NULL) {
  allows_new <- !is.null(new_levels) && new_levels != "error"
  frame <- new_frame(fit, newdata, na_action, with_offset, allows_new)
  new <- if (!is.null(new_levels)) c(new_factor_levels(fit, frame), new_absorbed_levels(fit, frame))
  counted <- c(new, if (allows_new) also_new(frame))
  if (length(counted) == 0L) {
    return(f(fit, frame))
  }
  if (!allows_new) abort_new_level(new[[1L]], frame)
  rows_of <- function(factors) sort(unique(unlist(lapply(factors, `[[`, "rows"))))
  rows <- rows_of(new)
  result <- if (new_levels == "reference" || length(new) == 0L) {
    for (own in new) frame <- at_reference(frame, own)
    f(fit, frame)
  } else if (new_levels == "na") {
    replace_rows(f(fit, without_new_levels(frame, new)), rows, NA)
  } else {
    with_distinct_warnings(at_average_levels(fit, frame, new, rows, f))
  }
  counts <- vapply(counted, function(own) as.double(length(own$rows)), 0)
  names(counts) <- vapply(counted, `[[`, "", "name")
  tell_new_levels(counts, length(rows_of(counted)), new_levels)
  result
}

# These two list the factors that have new levels: each one's `name`, its `rows` that do, and the
# values that its `reference` level has in the frame's columns.
new_factor_levels <- function(fit, frame) {
  levels <- fitted_levels(fit)
  used <- names(frame)[predictor_positions(attr(frame, "terms"))]
  has_new <- function(name) !is.null(attr(frame[[name]], "new_rows"))
  lapply(Filter(has_new, intersect(used, names(levels))), function(name) {
    own <- levels[[name]]
    place <- reference_level(own, fitted_contrasts(fit)[[name]], name)
    list(
      name = name, rows = attr(frame[[name]], "new_rows"),
      reference = setNames(list(recode_factor(place, seq_along(own), own)), name)
    )
  })
}

# An absorbed factor also has its `number`, and the `place` of its reference among its levels.
new_absorbed_levels <- function(fit, frame) {
  absorbed <- engine_of(fit)[["absorbed"]]
  found <- lapply(formula_order(absorbed$factors), function(k) {
    factor <- absorbed$factors[[k]]
    columns <- absorbed_columns(frame, fit$call$absorb)[[factor$position]]
    is_complete <- !Reduce(`|`, lapply(columns, is.na))
    labels <- paste0("(absorb ", names(columns), ")")
    is_finite <- has_finite_effect(absorbed, k)
    place <- match(TRUE, is_finite & has_all_slopes(factor), match(TRUE, is_finite))
    list(
      name = names(absorbed$factors)[[k]], number = k, place = place,
      rows = which(is.na(match_groups(columns, factor$levels)) & is_complete),
      reference = setNames(lapply(factor$levels, `[`, place), labels)
    )
  })
  Filter(function(own) length(own$rows) > 0L, found)
}

has_finite_effect <- function(absorbed, k) {
  !is.na(as.matrix(absorbed$values)[level_places(absorbed$factors)[[k]], 1L])
}

abort_new_level <- function(own, frame) {
  abort_input(
    "The absorbed factor ", ticked(own$name), " has a new level in ",
    row_label(own$rows[[1L]], attr(frame, "row.names")), " of `newdata`. Use one of the fitted ",
    "levels, or another `new_levels`."
  )
}

# Absorbed levels are matched by value, so a column need not have the type that it had in the fit.
at_reference <- function(frame, own, rows = own$rows) {
  for (name in names(own$reference)) {
    x <- frame[[name]]
    value <- own$reference[[name]]
    if (!is.null(own$number)) frame[[given_column(name)]] <- frame[[given_column(name)]] %||% x
    if (is.null(own$number)) {
      x <- `attributes<-`(replace(as.integer(x), rows, as.integer(value)), attributes(value))
    } else if (is.factor(x) || is.character(x) || is.factor(value) || is.character(value)) {
      x <- replace(absorbed_text(x), rows, absorbed_text(value))
    } else {
      x[rows] <- value
    }
    frame[[name]] <- x
  }
  frame
}

absorbed_text <- function(x) {
  if (is.double(x) && !is.object(x)) replace(level_labels(x), is.na(x), NA) else as.character(x)
}

# A factor of the formula has no code in those rows already.
without_new_levels <- function(frame, new) {
  for (own in Filter(function(own) !is.null(own$number), new)) {
    is.na(frame[[names(own$reference)[[1L]]]]) <- own$rows
  }
  frame
}

# The rows that are new in the same factors are predicted together, with those factors at their
# means. So no matrix has both a row and a column for every level.
at_average_levels <- function(fit, frame, new, rows, f) {
  weights <- level_weights_of(fit) %||%
    abort_no_rows("`new_levels = \"average\"` is not possible: ", lacks_level_weights)
  for (k in seq_along(new)) new[[k]]$shares <- level_shares(fit, weights, new[[k]])
  result <- replace_rows(f(fit, without_new_levels(frame, new)), rows, NA)
  is_new <- lapply(new, function(own) rows %in% own$rows)
  for (group in split(seq_along(rows), group_codes(lapply(is_new, as.integer))$codes)) {
    averaged <- fit
    part <- frame[rows[group], , drop = FALSE]
    for (own in new[vapply(is_new, `[[`, NA, group[[1L]])]) {
      part <- at_reference(part, own, seq_along(group))
      if (is.null(own$number)) {
        attr(part[[own$name]], "level_shares") <- own$shares
      } else {
        averaged$engine <- with_mean_level(averaged$engine, own, fit[["coefficients"]])
      }
    }
    result <- replace_rows(result, rows[group], f(averaged, part))
  }
  result
}

level_shares <- function(fit, weights, own) {
  is_crossed <- function(sides) {
    length(dim(sides)) > 1L && own$name %in% names(dim(sides)) && any(sides != 0)
  }
  if (weights$unexplained || any(vapply(weights$sides, is_crossed, NA))) {
    warn(
      "fastirls_separation", "Some estimates are infinite, so a prediction at the average level ",
      "may be arbitrary. Merge the levels that are separated, or use a penalty."
    )
  }
  shares <- if (is.null(own$number)) {
    cell_weights(weights, own$name, finite = TRUE)
  } else {
    absorbed <- engine_of(fit)$absorbed
    weights$absorbed[[own$number]] * has_finite_effect(absorbed, own$number) *
      has_all_slopes(absorbed$factors[[own$number]])
  }
  if (!is.finite(sum(shares)) || sum(shares) == 0) {
    abort_input(
      ticked(own$name), " has no average: no level has both a finite effect and a finite weight. ",
      "Use another `new_levels`."
    )
  }
  shares / sum(shares)
}

# An engine in which the reference level of an absorbed factor stands for the mean of its levels.
# That mean has no value unless the fitted rows connect them all. `means` is for standard errors.
with_mean_level <- function(engine, own, coefficients) {
  absorbed <- engine$absorbed
  factor <- absorbed$factors[[own$number]]
  places <- column_places(absorbed$factors)[[own$number]]
  counted <- own$shares > 0
  # The mean of the levels' lines is a line, about the reference level's origin. The mean for each
  # of its columns reads only that column and later ones.
  at <- lapply(factor[["slopes"]], function(slope) slope$basis$origin[[own$place]])
  lines <- slope_lines(factor, at)
  means <- lapply(seq_along(lines), function(j) {
    later <- j:length(lines)
    shares <- unlist(lapply(lines[later], function(line) (own$shares * line[, j])[counted]))
    list(place = places[[own$place, j]], of = c(places[counted, later]), shares = shares)
  })
  for (j in seq_along(at)) {
    factor$slopes[[j]]$basis$shares[own$place, ] <- 0
    factor$slopes[[j]]$basis$scale[[own$place]] <- 1
  }
  absorbed$factors[[own$number]] <- factor
  at_means <- function(x) Reduce(at_mean_level, means, x)
  # See new_absorbed_rows() for coefficients that other code has changed.
  change <- coefficients - absorbed[["coefficients"]]
  moved <- if (length(change) > 0L) drop(absorbed$projections %*% replace(change, is.na(change), 0))
  absorbed$values <- at_means(absorbed$values - (moved %||% 0)) + (moved %||% 0)
  if (!is.null(absorbed[["members"]])) absorbed$members <- at_means(absorbed$members)
  place <- means[[1L]]$place
  for (check in absorbed$checks) {
    if (any(check[places[counted, 1L]] != check[[place]])) {
      absorbed$values <- absorbed$values + replace(numeric(length(check)), place, NA)
    }
  }
  absorbed$means <- c(absorbed[["means"]], means)
  if (!is.null(engine$null_direction)) {
    effects <- seq_along(engine$null_direction) > length(coefficients)
    engine$null_direction[effects] <- at_means(engine$null_direction[effects])
  }
  replace(engine, "absorbed", list(absorbed))
}

# `x` has an element or a row for each absorbed level.
at_mean_level <- function(x, mean) {
  value <- crossprod(mean$shares, used_rows(x, mean$of))
  if (is.matrix(x)) x[mean$place, ] <- value else x[[mean$place]] <- value[[1L]]
  x
}

# The transpose of that: from multiples of the levels that stand for means, to those of all levels.
spread_mean_level <- function(sides, mean) {
  amounts <- sides[mean$place, ]
  sides[mean$place, ] <- 0
  sides[mean$of, ] <- sides[mean$of, ] + outer(mean$shares, amounts)
  sides
}

replace_rows <- function(x, rows, values) {
  if (is.list(x)) {
    return(Map(replace_rows, x, list(rows), if (is.list(values)) values else list(values)))
  }
  if (is.matrix(x)) x[rows, ] <- values else x[rows] <- values
  doubtful <- sort(c(setdiff(attr(x, "non-estim"), rows), rows[attr(values, "non-estim")]))
  `attr<-`(x, "non-estim", if (length(doubtful) > 0L) setNames(doubtful, names(x)[doubtful]))
}

# `rows` counts the rows by variable, and `total` those that have any new level.
tell_new_levels <- function(rows, total, new_levels) {
  outcome <- c(
    na = "predicted as NA", reference = "predicted at the reference level",
    average = "predicted at the average level"
  )
  text <- paste0(
    with_commas(total), if (total == 1) " row of `newdata` has" else " rows of `newdata` have",
    " a new level, and ", if (total == 1) "is " else "are ", outcome[[new_levels]], ": ",
    toString(paste0(vapply(rows, with_commas, ""), " in `", names(rows), "`")), ".\n"
  )
  message(new_condition(c("fastirls_new_levels", "message"), text, rows = rows, total = total))
}
