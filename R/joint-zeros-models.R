# How hurdle and zero-inflated models are estimated. Their parameters are the count part's
# coefficients, the zero part's, and log(theta) for each part that has one.

# What the two share: the `rows`, the parts' `offsets`, and the parameters' `names`.
zeros_data <- function(frame, designs, options, control) {
  label <- names(frame)[[1L]]
  y <- .subset2(frame, 1L)
  check_argument(is.numeric(y) && NCOL(y) == 1L, label, "a vector of counts")
  rows <- joint_rows(frame, y, .subset2(frame, "(weights)"), control)
  y <- used_rows(rows$response$y, rows$response$used)
  found <- summarise_values(y, length(y))
  if (found[["low"]] < 0 || found[["fraction"]] > 0) {
    check_rows(
      y < 0 | abs(y - round(y)) > 1e-7, y, paste("The response", ticked(label)),
      used_row_names(rows$response$row_names, rows$response$used),
      "Counts must be whole numbers of zero or more; for amounts, see fastglm_tweedie()."
    )
    rows$response$y <- round(rows$response$y)
  }
  check_some_counts(rows$totals, attr(frame, "terms"))
  offsets <- Map(options$terms, c(TRUE, FALSE), f = function(terms, with_offset) {
    checked_offset(frame_offset(part_frame(frame, terms, with_offset)), rows)
  })
  list(
    rows = rows, offsets = offsets, largest = round(found[["high"]]),
    has_zeros = found[["low"]] < 0.5,
    names = c(
      paste0("count_", designs$count$names), paste0("zero_", designs$zero$names),
      paste0(names(which(options$dist == "negbin")), "_Log(theta)", recycle0 = TRUE)
    )
  )
}

positive_rows <- function(rows) {
  positive <- rows$response$y > 0
  prior <- rows$response$weights
  weights <- if (is.null(prior)) as.double(positive) else times_weights(prior, positive)
  rows$response[c("weights", "used")] <- list(weights, NULL)
  rows$totals <- complete_totals(additive_totals(rows$response), describe_family(gaussian()))
  rows
}

# A function of a distribution that gives the task of this `kind` of likelihood.
count_tasks <- function(kind, parts, rows, data, link = "logit") {
  function(dist) {
    theta <- c(poisson = Inf, geometric = 1, negbin = NaN, binomial = Inf)[[dist]]
    likelihood <- list(kind = kind, theta = theta, largest = data$largest, link = link)
    new_joint_task(parts, rows, likelihood, as.integer(dist == "negbin"))
  }
}

# The coefficients that give every row about this linear predictor.
level_start <- function(part, rows, eta) {
  offset <- used_rows(part$offset, rows$response$used)
  (part$design$assign == 0L) * (eta - if (is.null(offset)) 0 else mean(offset))
}

# The best climb under a distribution, from starts without log(theta) or with it. Where theta runs
# to infinity, it is the Poisson one with that theta.
climb_counts <- function(task_for, dist, starts, control, ...) {
  task <- task_for(dist)
  count <- length(task$places)
  starts <- lapply(Filter(length, starts), function(start) c(start, 0)[seq_len(count)])
  found <- best_climb(task, starts, control, ...)
  # The log(theta) above which the Poisson limit is worth a climb of its own.
  large <- if (found$infinite[[count]] > 0) 3 else 9
  if (dist != "negbin" || found$parameters[[count]] <= large) {
    return(found)
  }
  poisson <- best_climb(
    task_for("poisson"), list(found$parameters[-count]), replace(control, "trace", FALSE), ...
  )
  if (is_higher(found, poisson)) {
    return(found)
  }
  joined(list(poisson, fixed_part(Inf)), list(seq_len(count - 1L), count), count)
}

# A result for parameters that are not estimated.
fixed_part <- function(values) {
  list(
    parameters = values, covariance = matrix(NA_real_, length(values), length(values)),
    likelihood = 0, converged = TRUE, iterations = 0L, infinite = numeric(length(values)),
    eigenvalue = 1
  )
}

# The result of independent climbs, whose parameters have these places among all.
joined <- function(results, places, count) {
  each <- function(name) unlist(lapply(results, `[[`, name))
  covariance <- matrix(0, count, count)
  for (k in which(lengths(lapply(results, `[[`, "covariance")) > 0L)) {
    covariance[places[[k]], places[[k]]] <- results[[k]]$covariance
  }
  unknown <- is.na(diag(covariance))
  covariance[unknown, ] <- covariance[, unknown] <- NA
  order <- order(unlist(places))
  list(
    parameters = each("parameters")[order], covariance = covariance,
    likelihood = sum(each("likelihood")), converged = all(each("converged")),
    iterations = sum(each("iterations")), infinite = each("infinite")[order],
    eigenvalue = min(each("eigenvalue"))
  )
}

# A zero part that is certain: an infinite intercept, and nothing else.
certain_part <- function(design, value) {
  if (!0L %in% design$assign) {
    abort_input(
      "The data have no zeros for the zero part to explain, and it has no intercept. Add one, or ",
      "fit the counts alone with fastglm() or fastglm_nb()."
    )
  }
  ifelse(design$assign == 0L, value, NA)
}

tell_limits <- function(found, names, limit) {
  is_poisson <- endsWith(names, "Log(theta)") & found$parameters %in% Inf
  notes <- c(limit, paste0(
    "The ", sub("_.*", "", names[is_poisson]), " part has no overdispersion: its theta is ",
    "infinite, and it is Poisson.",
    recycle0 = TRUE
  ))
  if (length(notes) > 0L) message(paste(notes, collapse = " "))
}

# Whether a part has a coefficient for each of its distinct rows, so that it fits them alike under
# any link. Irregular coefficients tell the rows apart.
is_saturated <- function(part, rows) {
  irregular <- sqrt(seq_along(part$sizes) + pi) / replace(part$sizes, part$sizes == 0, 1)
  eta <- linear_predictor(part$design, irregular, rows$threads) + (part$offset %||% 0)
  length(unique(used_rows(eta, rows$response$used))) <= sum(!part$aliased)
}

# The two parts have no parameter in common, so each is fitted alone.
hurdle_model <- function(frame, designs, options, control) {
  data <- zeros_data(frame, designs, options, control)
  rows <- data$rows
  dist <- options$dist
  positive <- if (data$has_zeros) positive_rows(rows) else rows
  count <- new_part(designs$count, positive, data$offsets$count)
  zero <- new_part(designs$zero, rows, data$offsets$zero)
  tasks <- list(
    count = count_tasks("truncated", list(count), positive, data),
    zero = count_tasks(
      if (dist[["zero"]] == "binomial") "binary" else "censored", list(zero), rows, data,
      options$link
    )
  )
  places <- lapply(
    c(count = "count_", zero = "zero_"), function(part) which(startsWith(data$names, part))
  )
  share <- min(positive$totals$weight / rows$totals$weight, 1 - 1e-9)
  is_held <- dist[["zero"]] == "negbin" && data$has_zeros && is_saturated(zero, rows)
  if (is_held) {
    warn(
      "fastirls_limit", "The zero part fits a probability to each of its groups of rows, so its ",
      "theta is not identified, and is held at 1. Choose another `zero.dist`."
    )
  }
  zero_link <- if (dist[["zero"]] == "binomial") options$link else "logit"
  data$estimate <- function(start = NULL, with_covariance = TRUE) {
    first <- level_start(count, positive, log(max(positive$totals$null_mean - 0.5, 0.5)))
    counts <- climb_counts(
      tasks$count, dist[["count"]], list(start[places$count], first), control,
      with_covariance = with_covariance
    )
    zeros <- if (data$has_zeros) {
      first <- level_start(zero, rows, latent_quantile(share, zero_link))
      # No offset may then take a probability above 1.
      if (zero_link == "log") {
        first <- first - (zero$design$assign == 0L) * diff(range(zero$offset %||% 0))
      }
      found <- climb_counts(
        tasks$zero, if (is_held) "geometric" else dist[["zero"]], list(start[places$zero], first),
        control, with_covariance = with_covariance
      )
      last <- length(places$zero)
      if (is_held) found <- joined(list(found, fixed_part(0)), list(seq_len(last - 1L), last), last)
      found
    } else {
      certain <- certain_part(zero$design, if (zero_link == "log") 0 else Inf)
      fixed_part(c(certain, if (dist[["zero"]] == "negbin") 0))
    }
    found <- joined(list(counts, zeros), places, length(data$names))
    tell_limits(
      found, data$names,
      if (!data$has_zeros) "There are no zeros, so this is the truncated count model."
    )
    c(found, df = sum(!c(count$aliased, zero$aliased), dist == "negbin") - is_held)
  }
  data$scores <- function(parameters) {
    own <- lapply(c("count", "zero"), function(part) {
      if (part == "zero" && !data$has_zeros) {
        return(matrix(0, designs$zero$rows, length(zero$aliased)))
      }
      coefficient_scores(tasks[[part]], dist[[part]], parameters[places[[part]]])
    })
    do.call(cbind, own)
  }
  data
}

# As in sandwich, these are without theta's.
coefficient_scores <- function(task_for, dist, parameters) {
  slopes <- seq_len(length(parameters) - (dist == "negbin"))
  if (dist == "negbin" && parameters[[length(parameters)]] == Inf) {
    return(joint_scores(task_for("poisson"), parameters[slopes]))
  }
  joint_scores(task_for(dist), parameters)[, slopes, drop = FALSE]
}

zeroinfl_model <- function(frame, designs, options, control) {
  data <- zeros_data(frame, designs, options, control)
  rows <- data$rows
  dist <- options$dist[["count"]]
  parts <- list(count = new_part(designs$count, rows, data$offsets$count))
  parts$zero <- new_part(designs$zero, rows, data$offsets$zero)
  mixed <- count_tasks("inflated", parts, rows, data, options$link)
  plain <- count_tasks("whole", parts[1L], rows, data)
  is_zero <- startsWith(data$names, "zero_")
  data$estimate <- function(start = NULL, with_covariance = TRUE) {
    first <- level_start(parts$count, rows, log(rows$totals$null_mean))
    delayedAssign(
      "alone",
      climb_counts(
        plain, dist, list(first), replace(control, "trace", FALSE),
        with_covariance = with_covariance
      )
    )
    found <- if (data$has_zeros) {
      starts <- inflated_starts(parts, data, options, control, alone)
      climb <- function(starts, control) {
        climb_counts(mixed, dist, starts, control, with_covariance = with_covariance)
      }
      best_mixture(climb(list(start, starts[[1L]]), control), starts[-1L], climb, control, alone)
    }
    doubtful <- is.null(found) || !found$converged || any(found$infinite[is_zero] != 0) ||
      rows$totals$rows < 1e4
    is_plain <- doubtful && (0L %in% designs$zero$assign || is.null(found)) &&
      !is_higher(found, alone)
    if (is_plain) {
      results <- list(alone, fixed_part(certain_part(designs$zero, -Inf)))
      found <- joined(results, list(which(!is_zero), which(is_zero)), length(is_zero))
    }
    tell_limits(
      found, data$names,
      if (is_plain) "There are no excess zeros, so this is the plain count model."
    )
    c(found, df = sum(!c(parts$count$aliased, parts$zero$aliased), dist == "negbin"))
  }
  data$scores <- function(parameters) {
    if (!any(parameters[is_zero] == -Inf, na.rm = TRUE)) {
      return(coefficient_scores(mixed, dist, parameters))
    }
    cbind(
      coefficient_scores(plain, dist, parameters[!is_zero]),
      matrix(0, designs$zero$rows, sum(is_zero))
    )
  }
  data
}

# Nearly any small sample has a supremum at infinity, where a few zeros at its edge are fitted
# perfectly. That replaces only another such, and never a true maximum or the `plain` model.
best_mixture <- function(best, starts, climb, control, plain) {
  is_finite <- function(found) found$converged && all(found$infinite == 0)
  for (start in starts) {
    found <- tryCatch(
      climb(list(start), replace(control, "trace", FALSE)), fastirls_input = function(e) NULL
    )
    may_run <- !is_finite(best) && is_higher(best, plain)
    if (is_higher(found, best) && (may_run || is_finite(found))) best <- found
  }
  best
}

# The first start takes the counts from the positive rows, and every zero for a structural one. The
# others are for small data, where a mixture can have several maxima: they start from the plain
# model, with few structural zeros everywhere, or only at one end of a column of the zero part.
inflated_starts <- function(parts, data, options, control, plain) {
  rows <- data$rows
  rough <- replace(control, c("trace", "epsilon", "maxit"), list(FALSE, 1e-2, 3L))
  positive <- positive_rows(rows)
  share <- 1 - positive$totals$weight / rows$totals$weight
  level <- function(p) level_start(parts$zero, rows, latent_quantile(p, options$link))
  climb <- function(task, start) {
    climb_joint(task, start, rough, with_covariance = FALSE)$parameters %||% start
  }
  counts <- climb(
    count_tasks("truncated", parts[1L], positive, data)("geometric"),
    level_start(parts$count, rows, log(positive$totals$null_mean))
  )
  marks <- replace(
    rows, "response", list(replace(rows$response, "y", list(as.double(rows$response$y == 0))))
  )
  zeros <- climb(
    count_tasks("binary", parts[2L], marks, data, options$link)("binomial"), level(share)
  )
  starts <- list(c(counts, zeros))
  width <- length(counts) + length(zeros)
  affordable <- min(20, floor(3e7 / (rows$totals$rows * (200 + width^2))))
  if (affordable < 2) {
    return(starts)
  }
  own <- utils::head(plain$parameters, length(counts))
  theta <- pmin(utils::tail(plain$parameters, -length(counts)), 5)
  with_plain <- function(zero) c(own, zero, theta)
  starts <- c(
    starts, list(c(counts, level(share / 2))), lapply(list(zeros, level(share / 10)), with_plain)
  )
  if (options$link != "log" && 0L %in% parts$zero$design$assign) {
    x <- used_rows(expand_design(parts$zero$design), rows$response$used)
    for (steepness in c(2, 8)) {
      for (j in which(parts$zero$design$assign > 0L & !parts$zero$aliased)) {
        for (slope in c(-1, 1) * steepness / sd(x[, j])) {
          edge <- quantile(slope * x[, j], 1 - 0.2 / steepness, names = FALSE)
          starts <- c(
            starts,
            list(with_plain(replace(level(0.5) - edge * (seq_along(zeros) == 1L), j, slope)))
          )
        }
      }
    }
  }
  utils::head(starts, affordable)
}
