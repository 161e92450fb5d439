# Estimating a mixed model. Beside its `random` part, its task has `mixed`: the `nodes` of the
# quadrature; whether the likelihood is `restricted`; the `shape` that is estimated, "none", "theta"
# or "power"; and the `powers` between which that one lies.
#
# Its parameters are the coefficients; for each factor and each of its terms, the lower triangle by
# columns of an L whose L L' is the covariance of the orthonormal columns' effects; and those of
# src/mixed/auxiliary_parameters.h. If a factor has a `rotation`, that times L is the root.

# The fit without random effects. It gives a start, the aliased columns, and any `separation`, since
# a direction that separates the rows does so whatever their effects.
pooled_fit <- function(task, control, diagnose = TRUE) {
  control[c("trace", "maxit")] <- list(FALSE, max(control$maxit, the$control$maxit))
  settings <- engine_control(control, diagnose = diagnose && task$family$can_separate)
  task <- without_likelihood(replace(task, "random", list(NULL)))
  result <- run_engine(task, settings)
  names(result$coefficients) <- task$design$names
  statistics <- result$statistics
  is_exact <- statistics[["deviance"]] <= 1e-26 * statistics[["size"]]
  if (is_exact && has_dispersion(task$family)) {
    abort_input("The fixed effects fit the response exactly, so there is no variance to estimate.")
  }
  result$separation <- named_separation(result, task, control)
  result
}

has_dispersion <- function(family) !family$name %in% c("binomial", "poisson", "negative_binomial")

# The maximum, from the `pooled` coefficients, which are NA where aliased. `start` has the
# parameters, NA where the engine is to choose. A `constraint` adds strength (normal'x - value)^2 to
# the deviance that is minimised. Unless the result `is_final`, it has no `covariance` and no
# `effect_slopes`. Unless it `estimates`, it only has the deviance, its gradient and the modes at
# `start`. The result is described in src/bindings/mixed.cpp; `deviance` is minus twice the
# log-likelihood.
mixed_maximum <- function(task, pooled, control, start = NULL, constraint = NULL, is_final = TRUE,
                          estimates = TRUE, report = NULL) {
  aliased <- is.na(pooled)
  options <- c(task$mixed, list(
    pooled = replace(pooled, aliased, 0), start = start, constraint = constraint,
    is_final = is_final, estimates = estimates
  ))
  fixed <- if (any(aliased)) ifelse(aliased, 0, NA_real_)
  found <- explaining_failure(
    task, engine_mixed(connected(task), engine_control(control, report), fixed, options)
  )
  check_dense_block(found, task$random)
  found$parameters[which(aliased)] <- NA
  found
}

check_dense_block <- function(found, random) {
  if (is.list(found) && !is.null(found[["dense_columns"]])) {
    abort_limit(
      "The grouping factors ", ticked(names(random$factors)), " are crossed, which leaves a dense ",
      "block of ", with_commas(found$dense_columns), " random effects. It needs ",
      with_commas(signif(found$bytes / 1e9, 3)), " GB, and this machine can spare ",
      signif(found$most_bytes / 1e9, 2), ". Merge or leave out levels of ",
      ticked(names(random$factors)[[2L]]), ", or give it fewer slopes."
    )
  }
}

# For each factor, the matrix L of some parameters, which come after `columns` coefficients.
factor_roots <- function(random, parameters, columns) {
  lapply(random$factors, function(factor) {
    term <- rep.int(seq_along(factor$widths), factor$widths)
    root <- matrix(0, length(term), length(term))
    is_free <- row(root) >= col(root) & term[row(root)] == term[col(root)]
    root[is_free] <- parameters[columns + seq_len(sum(is_free))]
    columns <<- columns + sum(is_free)
    root
  })
}

# Calls f(term, factor, its columns among the factor's) for each term, in the order of lme4: from
# the most levels down. The result has lme4's names.
map_random_terms <- function(random, f) {
  found <- list()
  sizes <- positions <- integer()
  for (name in names(random$factors)) {
    factor <- random$factors[[name]]
    ends <- cumsum(factor$widths)
    for (k in seq_along(ends)) {
      columns <- ends[[k]] - factor$widths[[k]] + seq_len(factor$widths[[k]])
      found <- c(found, setNames(list(f(factor$terms[[k]], c(factor, name = name), columns)), name))
      sizes <- c(sizes, factor$count)
      positions <- c(positions, factor$terms[[k]]$position)
    }
  }
  order <- order(positions)
  if (is.unsorted(-sizes[order])) order <- order(-sizes, -positions)
  setNames(found[order], make.unique(names(found)[order]))
}

# The random part of the linear predictor, for a task in memory.
random_predictor <- function(random, effects) {
  total <- 0
  for (k in seq_along(effects)) {
    factor <- random$factors[[k]]
    for (j in seq_along(factor$columns)) {
      own <- effects[[k]][, j][factor$codes]
      total <- total + if (is.null(factor$columns[[j]])) own else own * factor$columns[[j]]
    }
  }
  total
}

# The engine's vector of effects, as a matrix for each factor with a row for each level.
effects_by_factor <- function(random, values) {
  first <- 0
  lapply(random$factors, function(factor) {
    size <- factor$count * sum(factor$widths)
    first <<- first + size
    `dim<-`(values[(first - size + 1):first], c(factor$count, sum(factor$widths)))
  })
}

# The lower triangle L with L L' = x x', for a square x.
lower_root <- function(x) t(qr.R(qr(t(x), tol = 0)))

has_too_many_nodes <- function(nodes, factor) {
  count <- nodes^sum(factor$widths)
  count > 1e5 || (count > 1 && count * factor$count > 2e8)
}

# The most standard errors by which about twice the nodes would move any function of the estimates,
# by one step of Newton's method; or NULL.
quadrature_shift <- function(task, found, pooled, control) {
  nodes <- task$mixed$nodes <- 2L * task$mixed$nodes - 1L
  if (nodes > 1L && found$converged && !has_too_many_nodes(nodes, task$random$factors[[1L]])) {
    start <- replace(found$parameters, is.na(found$parameters), 0)
    finer <- if_any_valid(
      mixed_maximum(task, pooled$coefficients, control, start, estimates = FALSE)
    )
    score <- finer$gradient / 2
    if (!is.null(finer)) sqrt(abs(sum(score * found$covariance %*% score)))
  }
}
