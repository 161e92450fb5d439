# A vector of numbers with no class or dimensions, copied only if it had them.
plain_numbers <- function(x, what, rows) {
  if (is.null(x) || (is.numeric(x) && is.null(attributes(x)) && length(x) == rows)) {
    return(x)
  }
  if (is.object(x)) x <- without_integer64(x)
  if (is.factor(x) || !typeof(x) %in% c("double", "integer", "logical")) {
    abort_input(what, " must be numeric, but is of class ", class(x)[[1L]], ". Convert it first.")
  }
  if (length(x) != rows) {
    abort_input(what, " has ", length(x), " values for ", rows, " rows. Give one for each row.")
  }
  if (is.object(x) || is.array(x)) as.vector(plain_values(x)) else x
}

start_from_means <- function(family, mu) as.double(call_family(family, "linkfun", as.double(mu)))

# A frame's response, from prepare_response(). A family of several predictors has its own method.
read_response <- function(family, frame, design, row_names) UseMethod("read_response")

#' @export
read_response.default <- function(family, frame, design, row_names) {
  prepare_response(frame_response(frame), family, attr(frame, "names")[[1L]], row_names, design)
}

# Checks a response and what goes with it, and puts them in the engine's form.
#
# `given` has y, and may have weights, offset, etastart and mustart. The result has y, weights,
# offset, trials, eta_start, and `used` from rows_with_weight(). `flags` counts what only the whole
# data can warn about.
prepare_response <- function(given, family, label, row_names, design) {
  rows <- design$rows
  if (NROW(given$y) != rows) {
    abort_input(
      "The response `", label, "` has ", NROW(given$y), " rows but the design has ", rows,
      ". Give one response for each row."
    )
  }
  checked <- function(name, used) {
    values <- given[[name]]
    if (!is.null(values)) {
      what <- if (name == "offset") "The offset" else ticked(name)
      values <- plain_numbers(values, what, rows)
      check_finite(values, what, row_names, used)
    }
    values
  }
  weights <- checked("weights", NULL)
  if (!is.null(weights) && summarise_values(weights, rows)[["low"]] < 0) {
    check_rows(
      weights < 0, weights, "negative weights not allowed: `weights`", row_names,
      "Give that row a weight of zero or more."
    )
  }
  # Successes and failures that are both zero make a weight of zero too.
  counted <- NCOL(given$y) == 2L && is.numeric(given$y) && family$proportions
  used <- rows_with_weight(if (counted) trial_marks(given$y, weights) else weights)
  response <- list(
    y = given$y, weights = weights, offset = checked("offset", used),
    eta_start = checked("etastart", used), row_names = row_names, used = used,
    flags = c(fractional = 0, fractional_successes = 0, fractional_counts = 0, grouped = 0)
  )
  if (is.null(response$eta_start) && !is.null(given$mustart)) {
    mustart <- covered_rows(checked("mustart", used), used)
    response$eta_start <- start_from_means(family$object, mustart)
  }
  if (family$native) {
    return(native_response(response, family, label))
  }
  if (is.numeric(given$y)) {
    check_finite(given$y, paste0("The response `", label, "`"), row_names, used)
  }
  response <- initialize_foreign(family$object, response, label, design)
  response$flags[["grouped"]] <- !all(used_rows(response$y, response$used) %in% 0:1)
  response
}

# Zero for a row with no weight, or with neither successes nor failures, and otherwise one.
trial_marks <- function(counts, weights) {
  marks <- counts[, 1L] != 0 | counts[, 2L] != 0
  if (anyNA(marks)) marks[is.na(marks)] <- TRUE
  if (is.null(weights)) marks else marks & weights != 0
}

native_response <- function(response, family, label) {
  delayedAssign("what", paste0("The response `", label, "`"))
  y <- response$y
  rows <- NROW(y)
  columns <- NCOL(y)
  is_factor <- inherits(y, "factor")
  binomial <- family$name == "binomial"
  if (binomial && columns == 2L) {
    return(counted_response(response, family, what))
  }
  if (columns != 1L || is.character(y) || (is_factor && !binomial)) {
    abort_response_type(y, what, family$object$family, binomial)
  }
  if (!is_factor) y <- plain_numbers(y, what, rows)
  response$own_y <- binomial && !is.double(y)
  if (response$own_y) y <- double_rows(y, rows, response$row_names, 1L)
  used <- response$used
  if (binomial && !is.null(used)) y[response$weights == 0] <- 0
  response$y <- y
  y <- used_rows(y, used)
  found <- summarise_values(y, rows)
  check_range(y, found, family, what, used_row_names(response$row_names, used))
  response$flags[c("fractional", "grouped")] <- found[["fraction"]] > c(1e-7, 0)
  if (binomial) {
    weights <- used_rows(response$weights, used)
    successes <- if (is.null(weights)) found else summarise_values(weights * y, rows)
    response$flags[["fractional_successes"]] <- successes[["fraction"]] > 1e-3
  }
  response
}

abort_response_type <- function(y, what, family_name, binomial) {
  type <- if (NCOL(y) != 1L) paste("a matrix of", NCOL(y), "columns") else class(y)[[1L]]
  abort_input(
    what, " is ", type, ", which the ", family_name, " family cannot model. ",
    if (binomial) {
      "Give 0 and 1, a logical, a factor, proportions, or cbind(successes, failures)."
    } else {
      "Give one column of numbers, or use binomial() for a factor."
    }
  )
}

check_range <- function(y, found, family, what, row_names) {
  if (found[["finite"]] == 0) check_finite(y, what, row_names)
  if (family$admits_negatives) {
    return(invisible())
  }
  highest <- if (family$proportions) 1 else Inf
  too_low <- if (family$admits_zeros) `<` else `<=`
  if (too_low(found[["low"]], 0) || found[["high"]] > highest) {
    rule <- if (family$proportions) {
      "y values must be 0 <= y <= 1; for counts, give cbind(successes, failures)."
    } else {
      refused <- if (family$admits_zeros) "negative" else "non-positive"
      paste(refused, "values not allowed; correct that row or choose another family.")
    }
    remedy <- paste0("For the ", family$object$family, " family, ", rule)
    check_rows(too_low(y, 0) | y > highest, y, what, row_names, remedy)
  }
}

# A binomial response of successes and failures.
counted_response <- function(response, family, what) {
  counts <- as.matrix(response$y)
  if (!is.numeric(counts) && !is.logical(counts)) {
    abort_response_type(counts[, 1L], what, family$object$family, TRUE)
  }
  used <- used_rows(counts, response$used)
  delayedAssign("row_names", used_row_names(response$row_names, response$used))
  check_finite(used, what, row_names)
  found <- summarise_values(used, length(used))
  if (found[["low"]] < 0) {
    remedy <- "Successes and failures cannot be negative: the second column is trials - successes."
    check_rows(used < 0, used, what, row_names, remedy)
  }
  trials <- as.double(counts[, 1L]) + as.double(counts[, 2L])
  response$y <- as.double(counts[, 1L]) / replace(trials, trials == 0, 1)
  response$weights <- times_weights(response$weights %||% 1, trials)
  grouped <- any(used_rows(trials, response$used) > 1)
  response$flags[c("fractional_counts", "grouped")] <- c(found[["fraction"]] > 1e-3, grouped)
  if (grouped) {
    response$trials <- trials
  } else {
    # stats::binomial takes the weights for the trials here, but not in the starting means.
    response$eta_start <- response$eta_start %||%
      start_from_means(
        family$object, covered_rows((trials * response$y + 0.5) / (trials + 1), response$used)
      )
  }
  response
}

# Sums over a response that add across chunks of the data.
additive_totals <- function(response) c(response_totals(response), response$flags)

complete_totals <- function(sums, family) {
  totals <- as.vector(sums, "list")
  if (totals$rows == 0) {
    abort_input("No rows are left to fit. Check `subset`, and the missing values in the variables.")
  }
  if (totals$rows_with_weight == 0) {
    abort_input("No rows are left to fit: all the `weights` are zero. Give some a positive weight.")
  }
  totals$null_mean <- totals$weighted_y / totals$weight
  totals$null_eta <- central_eta(family, totals$null_mean)
  totals
}

# A valid eta, at the mean response if the link allows that.
central_eta <- function(family, mean) {
  domain <- family$eta_domain
  for (mu in c(mean, abs(mean), 0.5)) {
    eta <- if (family$native && mu > 0 && mu < family$highest_mu) {
      .subset2(family$object, "linkfun")(mu)
    } else {
      tryCatch(median(suppressWarnings(family$object$linkfun(mu))), error = function(e) NA)
    }
    if (is_number(eta) && eta > domain[[1L]] && eta < domain[[2L]]) {
      return(eta)
    }
  }
  0
}

warn_about_response <- function(totals, family) {
  if (!family$has_likelihood) {
    return(invisible())
  }
  if (totals$fractional_successes > 0) {
    warning("non-integer #successes in a binomial glm!", call. = FALSE)
  }
  if (totals$fractional_counts > 0) warning("non-integer counts in a binomial glm!", call. = FALSE)
  if (has_fractional_counts(family, totals) && is.null(family[["takes_amounts"]])) {
    warning("non-integer x in a Poisson response: the AIC is infinite.", call. = FALSE)
  }
}
