# How hurdle and zero-inflated models are estimated. Their parameters are the count part's
# coefficients, the zero part's, and log(theta) for each part that has one.

# What the two share: the parts' `columns` and the parameters' `names`; the `largest` count, and
# whether there are any `zeros`; and for each part its `offsets`' mean and highest value.
zeros_data <- function(kind, frame, task, options) {
  check_some_counts(task$totals, attr(frame, "terms"))
  found <- response_summary(task)
  columns <- lapply(task$design$parts, function(part) {
    task$design$names[term_columns(task$design, part$ids)]
  })
  list(
    columns = columns, largest = found$high[[1L]], has_zeros = found$low[[1L]] == 0,
    offsets = lapply(found[c("mean", "high")], function(x) c(x[-1L], 0, 0)[1:2]),
    names = c(
      paste0("count_", columns$count), paste0("zero_", columns$zero),
      paste0(names(which(options$dist == "negbin")), "_Log(theta)", recycle0 = TRUE)
    ),
    components = function(found, model) zeros_components(kind, found, model, columns, task)
  )
}

# A function of a distribution that gives the task of this `kind` of likelihood, for the parts whose
# numbers are `chosen`.
count_tasks <- function(kind, rows, data, chosen, link = "logit") {
  rows <- with_view(rows, list(contrast = diag(2L)[, chosen, drop = FALSE]))
  parts <- data$parts[chosen]
  function(dist) {
    theta <- c(poisson = Inf, geometric = 1, negbin = NaN, binomial = Inf)[[dist]]
    likelihood <- new_likelihood(kind, data$largest, link, theta)
    likelihood_task(rows, parts, likelihood, as.integer(dist == "negbin"))
  }
}

# The block of such tasks. With an infinite theta, it is Poisson.
count_block <- function(task_for, dist, parameters, places, predictors) {
  if (dist == "negbin" && parameters[[max(places)]] == Inf) {
    return(new_block(task_for("poisson"), utils::head(places, -1L), predictors))
  }
  new_block(task_for(dist), places, predictors)
}

# The coefficients that give every row of part k about this linear predictor. Under the log link, no
# offset may take a probability above 1.
level_start <- function(data, k, eta, link = "") {
  offset <- data$offsets[[if (link == "log") "high" else "mean"]][[k]]
  (data$parts[[k]]$assign == 0L) * (eta - offset)
}

# The highest maximum under a distribution, from starts without log(theta) or with it. Where theta
# runs to infinity, it is the Poisson one with that theta.
maximise_counts <- function(task_for, dist, starts, control, ...) {
  task <- task_for(dist)
  count <- length(task$aliased)
  starts <- lapply(Filter(length, starts), function(start) c(start, 0)[seq_len(count)])
  found <- best_maximum(task, starts, control, ...)
  is_finite <- found$converged && all(found$infinite == 0)
  if (dist == "negbin" && !is_finite && found$parameters[[count]] < -5) {
    return(at_zero_theta(task, found, control))
  }
  # The log(theta) above which the Poisson limit is worth fitting too.
  large <- if (found$infinite[[count]] > 0) 3 else 9
  if (dist != "negbin" || found$parameters[[count]] <= large) {
    return(found)
  }
  poisson <- best_maximum(
    task_for("poisson"), list(found$parameters[-count]), replace(control, "trace", FALSE), ...
  )
  if (is_higher(found, poisson)) {
    return(found)
  }
  joined(list(poisson, fixed_part(Inf)), list(seq_len(count - 1L), count), count)
}

# As theta goes to zero, a censored count's coefficients grow as 1 / theta. Newton's method follows
# that curve slowly, so a point far along it is tried.
at_zero_theta <- function(task, found, control) {
  if (task$likelihood$kind != "censored") {
    return(found)
  }
  is_theta <- seq_along(found$parameters) == length(found$parameters)
  step <- max(found$parameters[is_theta] + 14, 1)
  start <- ifelse(is_theta, found$parameters - step, found$parameters * exp(step))
  far <- find_maximum(task, start, replace(control, "trace", FALSE), is_theta, FALSE)
  if (is.null(far) || is_higher(found, far)) {
    return(found)
  }
  signs <- sign(replace(far$parameters, is.na(far$parameters), 0))
  replace(
    found, c("parameters", "likelihood", "covariance", "converged", "infinite"),
    list(far$parameters, far$likelihood, 0 * found$covariance, TRUE, signs)
  )
}

# A result for parameters that are not estimated.
fixed_part <- function(values) {
  list(
    parameters = values, covariance = matrix(0, length(values), length(values)),
    likelihood = 0, converged = TRUE, iterations = 0L, infinite = numeric(length(values)),
    eigenvalue = 1
  )
}

# The result of independent maxima, whose parameters have these places among all.
joined <- function(results, places, count) {
  each <- function(name) unlist(lapply(results, `[[`, name))
  covariance <- matrix(0, count, count)
  for (k in which(lengths(lapply(results, `[[`, "covariance")) > 0L)) {
    covariance[places[[k]], places[[k]]] <- results[[k]]$covariance
  }
  order <- order(unlist(places))
  list(
    parameters = each("parameters")[order], covariance = covariance,
    likelihood = sum(each("likelihood")), converged = all(each("converged")),
    iterations = sum(each("iterations")), infinite = each("infinite")[order],
    eigenvalue = min(each("eigenvalue")), boundary = any(each("boundary"))
  )
}

# A zero part that is certain: an infinite intercept, and nothing else.
certain_part <- function(part, value) {
  if (!0L %in% part$assign) {
    abort_input(
      "The data have no zeros for the zero part to explain, and it has no intercept. Add one, or ",
      "fit the counts alone with fastglm() or fastglm_nb()."
    )
  }
  ifelse(part$assign == 0L, value, NA)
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

# Whether the zero part has a coefficient for each of its distinct rows, so that it fits them alike
# under any link. Irregular coefficients tell the rows apart.
is_saturated <- function(part) {
  irregular <- sqrt(seq_along(part$sizes) + pi) / replace(part$sizes, part$sizes == 0, 1)
  rank <- sum(!part$aliased)
  length(reduce_rows(part$task, distinct_predictors, union, irregular, rank + 1L)) <= rank
}

distinct_predictors <- function(task, coefficients, most) {
  eta <- linear_predictor(task$design, coefficients, task$threads)
  if (!is.null(task$response[["offsets"]])) eta <- eta + task$response$offsets[, 2L]
  utils::head(unique(used_rows(eta, task$response$used)), most)
}

# The two parts have no parameter in common, so each is fitted alone.
hurdle_model <- function(frame, task, options, control) {
  data <- zeros_data("hurdle", frame, task, options)
  dist <- options$dist
  positive <- if (data$has_zeros) positive_rows(task) else task
  data$parts <- Map(new_part, list(count = positive, zero = task), task$design$parts)
  is_binary <- dist[["zero"]] == "binomial"
  link <- if (is_binary) options$link else "logit"
  counts_task <- count_tasks("truncated", positive, data, 1L)
  zeros_task <- count_tasks(if (is_binary) "binary" else "censored", task, data, 2L, link)
  places <- lapply(
    c(count = "count_", zero = "zero_"), function(part) which(startsWith(data$names, part))
  )
  share <- min(positive$totals$weight / task$totals$weight, 1 - 1e-9)
  is_fixed <- dist[["zero"]] == "negbin" && data$has_zeros && is_saturated(data$parts$zero)
  if (is_fixed) {
    warn(
      "fastirls_limit", "The zero part fits a probability to each of its groups of rows, so its ",
      "theta is not identified, and is held at 1. Choose another `zero.dist`."
    )
    dist[["zero"]] <- "geometric"
  }
  free <- utils::head(places$zero, length(places$zero) - is_fixed)
  estimate <- function(start = NULL, ...) {
    start <- zeros_start(start, data)
    first <- level_start(data, 1L, log(max(positive$totals$null_mean - 0.5, 0.5)))
    starts <- list(start[places$count], first)
    counts <- maximise_counts(counts_task, dist[["count"]], starts, control, ...)
    zeros <- if (data$has_zeros) {
      starts <- list(start[free], level_start(data, 2L, latent_quantile(share, link), link))
      maximise_counts(zeros_task, dist[["zero"]], starts, control, ...)
    } else {
      certain <- certain_part(data$parts$zero, if (link == "log") 0 else Inf)
      fixed_part(c(certain, if (dist[["zero"]] == "negbin") 0))
    }
    found <- joined(
      list(counts, zeros, fixed_part(numeric(sum(is_fixed)))),
      list(places$count, free, setdiff(places$zero, free)), length(data$names)
    )
    tell_limits(
      found, data$names,
      if (!data$has_zeros) "There are no zeros, so this is the truncated count model."
    )
    c(found, df = sum(!c(data$parts$count$aliased, data$parts$zero$aliased), dist == "negbin"))
  }
  blocks <- function(parameters) {
    c(
      list(count_block(counts_task, dist[["count"]], parameters, places$count, 1L)),
      if (data$has_zeros) list(count_block(zeros_task, dist[["zero"]], parameters, free, 2L))
    )
  }
  whole <- likelihood_task(task, data$parts, new_likelihood("inflated", data$largest))
  c(data, list(whole = whole, estimate = estimate, blocks = blocks))
}

zeroinfl_model <- function(frame, task, options, control) {
  data <- zeros_data("zeroinfl", frame, task, options)
  dist <- options$dist[["count"]]
  parts <- data$parts <- lapply(task$design$parts, new_part, task = task)
  mixed <- count_tasks("inflated", task, data, 1:2, options$link)
  plain <- count_tasks("count", task, data, 1L)
  is_zero <- startsWith(data$names, "zero_")
  estimate <- function(start = NULL, ...) {
    start <- zeros_start(start, data)
    first <- list(level_start(data, 1L, log(task$totals$null_mean)))
    quiet <- replace(control, "trace", FALSE)
    delayedAssign("alone", maximise_counts(plain, dist, first, quiet, ...))
    found <- if (data$has_zeros) {
      starts <- inflated_starts(task, data, options$link, control, alone)
      from <- function(starts, control) maximise_counts(mixed, dist, starts, control, ...)
      best_mixture(from(list(start, starts[[1L]]), control), starts[-1L], from, quiet, alone)
    }
    doubtful <- is.null(found) || !found$converged || any(found$infinite[is_zero] != 0) ||
      task$totals$rows < 1e4
    is_plain <- doubtful && (0L %in% parts$zero$assign || is.null(found)) &&
      !is_higher(found, alone)
    if (is_plain) {
      results <- list(alone, fixed_part(certain_part(parts$zero, -Inf)))
      found <- joined(results, list(which(!is_zero), which(is_zero)), length(is_zero))
    }
    tell_limits(
      found, data$names,
      if (is_plain) "There are no excess zeros, so this is the plain count model."
    )
    c(found, df = sum(!c(parts$count$aliased, parts$zero$aliased), dist == "negbin"))
  }
  blocks <- function(parameters) {
    list(if (any(parameters[is_zero] == -Inf, na.rm = TRUE)) {
      count_block(plain, dist, parameters, which(!is_zero), 1L)
    } else {
      count_block(mixed, dist, parameters, seq_along(is_zero), 1:2)
    })
  }
  c(data, list(whole = mixed("poisson"), estimate = estimate, blocks = blocks))
}

# Nearly any small sample has a supremum at infinity, where a few zeros at its edge are fitted
# perfectly. That replaces only another such, and never a true maximum or the `plain` model.
best_mixture <- function(best, starts, from, control, plain) {
  is_finite <- function(found) found$converged && all(found$infinite == 0)
  for (start in starts) {
    found <- try_fit(from(list(start), control))
    may_run <- !is_finite(best) && is_higher(best, plain)
    if (is_higher(found, best) && (may_run || is_finite(found))) best <- found
  }
  best
}

# The first start takes the counts from the positive rows, and every zero for a structural one. The
# others are for small data, where a mixture can have several maxima: they start from the plain
# model, with few structural zeros everywhere, or only at one end of a column of the zero part.
inflated_starts <- function(task, data, link, control, plain) {
  rough <- replace(control, c("trace", "epsilon", "maxit"), list(FALSE, 1e-2, 3L))
  positive <- positive_rows(task)
  share <- 1 - positive$totals$weight / task$totals$weight
  level <- function(p) level_start(data, 2L, latent_quantile(p, link), link)
  improved <- function(task, start) {
    find_maximum(task, start, rough, with_covariance = FALSE)$parameters %||% start
  }
  counts <- improved(
    count_tasks("truncated", positive, data, 1L)("geometric"),
    level_start(data, 1L, log(positive$totals$null_mean))
  )
  marks <- with_view(task, list(is_zero = TRUE))
  zeros <- improved(count_tasks("binary", marks, data, 2L, link)("binomial"), level(share))
  starts <- list(c(counts, zeros))
  width <- length(counts) + length(zeros)
  affordable <- min(20, floor(3e7 / (task$totals$rows * (200 + width^2))))
  if (affordable < 2) {
    return(starts)
  }
  own <- utils::head(plain$parameters, length(counts))
  theta <- pmin(utils::tail(plain$parameters, -length(counts)), 5)
  with_plain <- function(zero) c(own, zero, theta)
  starts <- c(
    starts, list(c(counts, level(share / 2))), lapply(list(zeros, level(share / 10)), with_plain)
  )
  part <- data$parts$zero
  if (link != "log" && 0L %in% part$assign) {
    # So few rows fit in memory.
    x <- reduce_rows(part$task, used_model_matrix, rbind)
    for (steepness in c(2, 8)) {
      for (j in which(part$assign > 0L & !part$aliased)) {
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

used_model_matrix <- function(task) used_rows(expand_design(task$design), task$response$used)
