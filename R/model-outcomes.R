# The responses of the models of several predictors. Each may have `offsets`, as a matrix.

# The weights and the offsets are checked as those of any model are.
outcome_response <- function(family, frame, y, row_names, offsets = NULL,
                             weights = .subset2(frame, "(weights)")) {
  response <- prepare_response(
    list(y = y, weights = weights), unclass(family), names(frame)[[1L]], row_names,
    list(rows = .row_names_info(frame, 2L))
  )
  if (!is.null(offsets)) {
    check_finite(offsets, "The offset", row_names, response$used)
    response$offsets <- as.matrix(offsets)
  }
  response
}

# The response is a factor's codes, unless `numbers` stand for the categories. Text in memory brings
# its `levels`. Too many categories are refused before they are sorted, which would take seconds.
category_response <- function(family, frame, row_names, offsets) {
  y <- .subset2(frame, 1L)
  if (!is.factor(y) || nlevels(y) > 1000L) {
    used <- rows_with_weight(.subset2(frame, "(weights)"))
    check_category_count(length(unique(used_rows(unclass(y), used))), names(frame)[[1L]])
  }
  is_text <- is.character(y)
  if (is_text) y <- factor(y)
  # A number may be infinite, but not missing.
  numbers <- if (!is.factor(y)) signif(as.double(y), 15L)
  codes <- if (is.factor(y)) as.integer(y) else sign(numbers)
  response <- outcome_response(family, frame, codes, row_names, offsets)
  response$numbers <- numbers
  # Only a row of zero weight can have no code.
  if (anyNA(codes)) response$y[is.na(codes)] <- 1L
  c(response, if (is_text) list(levels = levels(y)))
}

check_category_count <- function(count, label) {
  if (count > 1000L) {
    abort_input(
      "The response ", ticked(label), " has ", with_commas(count), " categories, and the ",
      "limit is 1,000. Group them, or model it as a number with fastglm()."
    )
  }
}

#' @export
read_response.fastirls_ordinal_family <- function(family, frame, design, row_names) {
  label <- names(frame)[[1L]]
  if (!attr(attr(frame, "terms"), "dataClasses")[[1L]] %in% c("factor", "ordered")) {
    abort_input(
      "The response ", ticked(label), " must be a factor, whose levels give the order. Write ",
      "ordered(", label, ", levels = ), with the categories from lowest to highest."
    )
  }
  category_response(family, frame, row_names, frame_offset(frame))
}

# A matrix of counts becomes each category's `shares`, with the totals in the weights.
#' @export
read_response.fastirls_multinom_family <- function(family, frame, design, row_names) {
  y <- .subset2(frame, 1L)
  if (NCOL(y) == 1L) {
    return(category_response(family, frame, row_names, category_offsets(frame)))
  }
  label <- names(frame)[[1L]]
  what <- paste("The response", ticked(label))
  check_argument(is.numeric(y) || is.logical(y), label, "a factor, or a matrix of counts")
  ones <- rep(1L, nrow(y))
  given <- outcome_response(family, frame, ones, row_names)
  if (!is.null(given$used)) y[given$weights == 0, ] <- 0
  check_finite(y, what, row_names)
  check_rows(y < 0, y, what, row_names, "Counts cannot be negative.")
  totals <- rowSums(y)
  weights <- totals * (given$weights %||% 1)
  response <- outcome_response(family, frame, ones, row_names, category_offsets(frame), weights)
  c(response, list(shares = unname(y / replace(totals, totals == 0, 1))))
}

# The sum of a multinomial model's offsets, with a column for each category; or NULL. A vector is
# that of the second of two.
category_offsets <- function(frame) {
  places <- c(attr(attr(frame, "terms"), "offset"), match("(offset)", names(frame), 0L))
  total <- NULL
  for (offset in .subset(frame, places)) {
    if (NCOL(offset) == 1L) offset <- cbind(numeric(length(offset)), offset)
    check_argument(
      is.numeric(offset) && (is.null(total) || ncol(total) == ncol(offset)), "offset",
      "a matrix with a column for each category"
    )
    total <- (total %||% 0) + unname(offset)
  }
  total
}

# What takes such offsets to those of each category but the first. `kept` marks the categories of
# the data that are in the model.
offset_contrast <- function(offsets, kept) {
  if (is.null(offsets)) {
    return(NULL)
  }
  if (ncol(offsets) != length(kept)) kept <- kept[kept]
  check_argument(
    ncol(offsets) == length(kept), "offset",
    paste("a matrix with a column for each of the", sum(kept), "categories")
  )
  diag(length(kept))[, kept] %*% rbind(-1, diag(sum(kept) - 1L))
}

#' @export
read_response.fastirls_hurdle_family <- function(family, frame, design, row_names) {
  label <- names(frame)[[1L]]
  y <- .subset2(frame, 1L)
  check_argument(is.numeric(y) && NCOL(y) == 1L, label, "a vector of counts")
  offsets <- part_offsets(frame, family$parts)
  offsets <- if (any(lengths(offsets) > 0L)) cbind(offsets$count %||% 0, offsets$zero %||% 0)
  response <- outcome_response(family, frame, y, row_names, offsets)
  y <- used_rows(response$y, response$used)
  found <- summarise_values(y, length(y))
  if (found[["low"]] < 0 || found[["fraction"]] > 0) {
    check_rows(
      y < 0 | abs(y - round(y)) > 1e-7, y, paste("The response", ticked(label)),
      used_row_names(row_names, response$used),
      "Counts must be whole numbers of zero or more; for amounts, see fastglm_tweedie()."
    )
    response$y <- round(response$y)
  }
  response
}

#' @export
read_response.fastirls_zeroinfl_family <- read_response.fastirls_hurdle_family
