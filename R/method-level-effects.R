# The effects of a term's cells, as differences of the linear predictor at made-up rows. These rows
# have every numeric column at zero, and every factor at its reference unless it is said otherwise.

# What such rows need: the `design` and the `frame` without rows; the `levels` and the `reference`
# of each factor; the `weights` by level; and the sets of factors that are `tabled`, by term.
level_grid <- function(fit, predictor) {
  terms <- predictor$terms
  frame <- empty_frame(terms, fitted_levels(fit))
  design <- term_design(frame, predictor$contrasts)
  if (length(design$names) > length(predictor$coefficients)) design <- without_intercept(design)
  found <- factor_terms(design, terms)
  sets <- lapply(found, function(term) names(term$parts))
  is_pure <- vapply(found, `[[`, NA, "is_pure")
  if (!any(is_pure) && !is_mixed(fit)) {
    abort_input(
      "relativities() needs a term that is a factor, or an interaction of factors, and this model ",
      "has none. For slopes use coef(), and for absorbed factors fixed_effects()."
    )
  }
  weights <- level_weights_of(fit) %||% list(unexplained = TRUE)
  levels <- lapply(frame[unique(unlist(sets))], function(x) levels(x) %||% c("FALSE", "TRUE"))
  reference <- Map(levels, names(levels), f = function(own, name) {
    place <- reference_level(own, predictor$contrasts[[name]], name)
    is_usable <- cell_weights(weights, name, finite = TRUE) > 0
    if (isTRUE(is_usable[place])) place else match(TRUE, is_usable, place)
  })
  labels <- attr(terms, "term.labels")[vapply(found, `[[`, 0, "id")]
  list(
    design = design, frame = frame, positions = term_positions(terms), levels = levels,
    reference = reference, weights = weights, tabled = setNames(sets, labels)[is_pure],
    with_slopes = intersect(unlist(sets[!is_pure]), unlist(sets[is_pure]))
  )
}

# The design of the rows that have these `codes`, by factor.
grid_design <- function(grid, codes) {
  rows <- length(codes[[1L]])
  zeros <- numeric(rows)
  columns <- lapply(grid$frame, function(x) if (is.matrix(x)) matrix(0, rows, ncol(x)) else zeros)
  columns[names(codes)] <- codes
  with_columns(grid$design, columns, grid$positions, rows)
}

# The linear predictor is a sum of pure interactions, one for each subset U of the factors:
# sum over the V within U of (-1)^|U - V| eta(V), where eta(V) has only the factors of V away from
# their references. A term's effect is the sum of those that no earlier term contains. This gives
# each V with its `multiple` in that sum.
effect_differences <- function(factors, earlier) {
  subsets <- lapply(crossings_of(length(factors)), function(chosen) factors[chosen])
  is_within <- function(a, b) all(a %in% b)
  own <- Filter(function(u) !any(vapply(earlier, is_within, NA, a = u)), subsets)
  found <- lapply(c(list(character()), subsets), function(v) {
    containing <- own[vapply(own, is_within, NA, a = v)]
    list(factors = v, multiple = sum((-1)^(lengths(containing) - length(v))))
  })
  Filter(function(x) x$multiple != 0, found)
}

# For each cell of the k-th tabled term: its `estimate` on the link's scale, with its `error`.
term_relativities <- function(grid, k, predictor) {
  factors <- grid$tabled[[k]]
  cells <- expand.grid(lapply(grid$levels[factors], seq_along), KEEP.OUT.ATTRS = FALSE)
  differences <- effect_differences(factors, grid$tabled[seq_len(k - 1L)])
  # f(codes) at each row of the differences, times its multiple.
  terms_of <- function(f, rows = seq_len(nrow(cells))) {
    lapply(differences, function(own) {
      codes <- lapply(grid$reference, rep, length(rows))
      codes[own$factors] <- cells[rows, own$factors, drop = FALSE]
      own$multiple * f(codes)
    })
  }
  total <- function(...) Reduce(`+`, terms_of(...), 0)
  along <- function(b) total(function(codes) linear_predictor(grid_design(grid, codes), b, 1L))
  estimate <- rep_len(along(predictor$coefficients), nrow(cells))
  error <- NA_real_
  if (!is.null(predictor$covariance) && length(differences) > 0L) {
    blocks <- split(seq_along(estimate), seq_along(estimate) %/% 256L)
    found <- do.call(rbind, lapply(blocks, function(rows) {
      describe_combinations(total(function(x) expand_design(grid_design(grid, x)), rows), predictor)
    }))
    sides <- terms_of(function(codes) perfect_sides(grid$weights, codes, factors))
    estimate <- with_infinite_effects(estimate, found, sides, grid$weights$unexplained)
    if (!is.null(predictor$null_direction)) {
      estimate[abs(along(predictor$null_direction)) > 1e-6] <- NA
    }
    error <- ifelse(is.finite(estimate), sqrt(pmax(found$variance, 0)), NA)
  }
  labels <- Map(`[`, grid$levels[factors], cells)
  data.frame(
    term = names(grid$tabled)[[k]], level = do.call(paste, c(unname(labels), sep = ":")),
    weight = cell_weights(grid$weights, factors), estimate = estimate, error = error
  )
}

# For each row of a matrix that combines the coefficients.
describe_combinations <- function(rows, predictor) {
  is_used <- abs(rows) > 1e-12
  own <- colSums(is_used) > 0 & !is.na(predictor$coefficients)
  x <- rows[, own, drop = FALSE]
  data.frame(
    is_zero = rowSums(is_used) == 0,
    variance = rowSums(x %*% predictor$covariance[own, own, drop = FALSE] * x),
    has_infinite = rowSums(is_used[, predictor$infinite, drop = FALSE]) > 0
  )
}

# -1 or 1 for the rows that are in a perfectly fitted cell of a term that has some of the `factors`.
perfect_sides <- function(weights, codes, factors) {
  sides <- Filter(function(x) any(names(dim(x)) %in% factors), weights$sides)
  own <- lapply(sides, function(x) c(x)[cell_numbers(codes[names(dim(x))], dim(x))])
  sign(Reduce(`+`, own, numeric(length(codes[[1L]]))))
}

# A sum of infinite terms is known only if they have one sign.
with_infinite_effects <- function(estimate, found, sides, unexplained) {
  up <- Reduce(pmax, sides) > 0
  down <- Reduce(pmin, sides) < 0
  estimate[unexplained & found$has_infinite] <- NA
  estimate[up | down] <- c(Inf, -Inf, NA)[(up + 2L * down)[up | down]]
  replace(estimate, found$is_zero, 0)
}
