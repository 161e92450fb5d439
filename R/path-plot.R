#' @rdname fastirls-path-methods
#' @export
plot.fastirls_path <- function(x, which = NULL, labels = 12, ...) {
  which <- which %||% c("path", if (any(is.finite(x$cv$deviance))) "cv")
  check_argument(
    length(which) > 0L && all(which %in% c("path", "cv")), "which", "\"path\", \"cv\" or both"
  )
  check_argument(is_number(labels) && labels >= 0, "labels", "a whole number")
  if ("cv" %in% which && !any(is.finite(x$cv$deviance))) {
    abort_input("The path has no validation curve. Refit with `folds = 10`.")
  }
  if (sum(x$lambda > 0) < 2L) {
    abort_input(
      "A plot needs two positive values of `lambda`. Refit with more, or with the default."
    )
  }
  if (length(which) > 1L && all(graphics::par("mfrow") == 1L)) {
    old <- graphics::par(mfrow = c(1L, 2L))
    on.exit(graphics::par(old))
  }
  for (panel in which) {
    if (panel == "cv") plot_validation(x, ...) else plot_coefficients(x, labels, ...)
  }
  invisible(x)
}

# Axes on which lambda falls from left to right, with the count of coefficients on top. `spare` is
# the share of the width that is kept free at the right.
path_axes <- function(path, range, label, spare, ...) {
  shown <- path$lambda > 0
  ends <- rev(range(path$lambda[shown]))
  limits <- ends * c(1, (ends[[2L]] / ends[[1L]])^(spare / (1 - spare)))
  settings <- utils::modifyList(
    list(
      x = ends, y = range, xlim = limits, log = "x", type = "n", xaxt = "n",
      xlab = "lambda", ylab = label
    ),
    list(...)
  )
  do.call(graphics::plot.default, settings[names(settings) != "main"], quote = TRUE)
  graphics::title(main = settings$main, line = 3)
  ticks <- graphics::axTicks(1L)
  ticks <- ticks[ticks >= ends[[2L]]]
  graphics::axis(1L, ticks, sprintf("%g", ticks))
  steps <- unique(round(seq(1, sum(shown), length.out = 7L)))
  graphics::axis(3L, path$lambda[steps], path$df[steps], tick = FALSE, line = -0.7, cex.axis = 0.8)
  graphics::mtext("Non-zero coefficients", 3L, 1.5, cex = 0.8 * graphics::par("cex"))
  chosen <- c(path$lambda_min, path$lambda_1se)
  graphics::abline(v = chosen[chosen > 0], lty = 3, col = "grey40")
}

plot_coefficients <- function(path, most, ...) {
  engine <- engine_of(path)
  lambda <- path$lambda[path$lambda > 0]
  # In the order in which they enter, and between equals by their size.
  rows <- unique(engine$column[order(engine$solution, -abs(engine$value))])
  columns <- path_columns_of(path)
  rows <- rows[columns$assign[rows] > 0L]
  values <- path_coefficients(path, lambda, rows)
  names <- if (path$grouped) engine$labels[columns$assign[rows]] else columns$name[rows]
  if (!path$grouped && class_count(path) > 1L) {
    names <- sprintf("%s: %s", columns$class[rows], names)
  }
  labelled <- utils::head(unique(names), most)
  palette <- grDevices::hcl(seq_along(labelled) * 137.5, 70, 45)
  colours <- c(palette, "grey75")[match(names, labelled, length(labelled) + 1L)]
  text <- ifelse(nchar(labelled) > 24L, paste0(substr(labelled, 1L, 22L), ".."), labelled)
  width <- max(0, graphics::strwidth(text, "inches", cex = 0.75)) + 0.2
  path_axes(
    path, range(0, values), "Coefficient", min(0.5, width / graphics::par("pin")[[1L]]), ...
  )
  graphics::abline(h = 0, col = "grey85")
  for (j in rev(seq_along(rows))) graphics::lines(lambda, values[j, ], col = colours[[j]])
  if (length(labelled) == 0L) {
    return(invisible())
  }
  # A term is labelled at its largest coefficient.
  last <- values[, length(lambda)]
  ends <- vapply(
    labelled, function(name) last[names == name][[which.max(abs(last[names == name]))]], 0
  )
  places <- spread_out(ends, 1.4 * graphics::strheight("X", cex = 0.75), graphics::par("usr")[3:4])
  left <- graphics::grconvertX(graphics::grconvertX(min(lambda), to = "inches") + 0.12, "inches")
  graphics::segments(min(lambda), ends, left, places, col = palette, lty = 3)
  graphics::text(left, places, text, col = palette, cex = 0.75, pos = 4L, offset = 0.1, xpd = TRUE)
}

# The places nearest to `at` that are in the same order, `gap` apart and within the limits.
spread_out <- function(at, gap, limits) {
  steps <- gap * (seq_along(at) - 1)
  base <- isoreg(sort(at) - steps)$yf
  base <- pmax(pmin(base, limits[[2L]] - max(steps) - 0.7 * gap), limits[[1L]] + 0.7 * gap)
  (base + steps)[rank(at, ties.method = "first")]
}

plot_validation <- function(path, ...) {
  cv <- replace(path$cv, "score", list(validation_scores(path)))
  cv <- cv[cv$lambda > 0 & is.finite(cv$score), ]
  low <- cv$score - cv$se
  high <- cv$score + cv$se
  label <- paste("Cross-validated", measure_names[[path_measure(path)]])
  path_axes(path, range(low, high), label, 0, ...)
  graphics::segments(cv$lambda, low, cv$lambda, high, col = "grey70")
  graphics::points(cv$lambda, cv$score, pch = 20, cex = 0.7, col = "firebrick")
  top <- graphics::grconvertY(c(0.96, 0.9), "npc")
  graphics::text(
    c(path$lambda_1se, path$lambda_min), top, c("1se", "min"), pos = 2L, offset = 0.2, cex = 0.8,
    xpd = TRUE
  )
}
