# The operations of a chunk store that put its frames in the engine's form, and sweep them.

# Gives each chunk a response, and its predictors the levels of all the data, once for all the
# sweeps. Returns the response's totals, and a scaling from the largest chunk.
prepare_chunks <- function(store, prototype, contrasts, family) {
  store$terms <- attr(prototype, "terms")
  store$design <- model_design(family, prototype, contrasts)
  store$design$positions <- store$design[["positions"]] %||% term_positions(store$terms)
  store$names <- names(prototype)
  used <- store$names[predictor_positions(store$terms)]
  # Numbers are in the engine's form already, and only a foreign family may ask for them.
  stays <- family$native & !vapply(prototype[used], is.factor, NA) & used != store$names[[1L]]
  numbers <- used[stays]
  rows <- numeric()
  prepare <- function(sums, chunk, path) {
    frame <- with_levels_of(chunk$data, prototype)
    design <- list(rows = nrow(frame))
    if (!family$native) design <- with_columns(store$design, frame, store$design$positions)
    response <- read_response(family, frame, design, attr(frame, "row.names"))
    # Only a foreign family's errors name a row in a sweep.
    chunk$response <- lapply(response[!family$native | names(response) != "row_names"], unname)
    changed <- lapply(.subset(frame, setdiff(used, numbers)), without_levels)
    chunk$data <- as_rows(changed, .row_names_info(frame, 0L))
    save_chunk(chunk, path, "prepared", keep_unread = TRUE)
    own <- additive_totals(response)
    rows <<- c(rows, own[["rows_with_weight"]])
    add_sums(sums, own)
  }
  sums <- fold_chunks(store, NULL, prepare, family$native, columns = setdiff(store$names, numbers))
  fold_chunks(store, NULL, numbers = which.max(rows), private = TRUE, function(state, chunk, path) {
    design <- chunk_design(store, store$design, chunk)
    list(sums = sums, largest = max(rows), scaling = design_scaling(design, chunk$response$weights))
  })
}

chunk_design <- function(store, design, chunk) {
  columns <- .subset(chunk$data, store$names)
  with_columns(design, columns, store$design$positions, length(chunk$response$y))
}

without_levels <- function(x) if (is.factor(x)) `attributes<-`(x, NULL) else x

merge_totals <- function(a, b) {
  if (is.null(a)) {
    return(b)
  }
  larger <- if (b$largest > a$largest) b else a
  larger$sums <- a$sums + b$sums
  larger
}

# Folds f(state, task, chunk) over the chunks. `model` is from sweep_model().
fold_tasks <- function(store, model, state, f, parts = c("data", "response")) {
  working <- model$working
  ids <- union(model$ids, c(working$ids, random_ids(model[["random"]])))
  # The null model of a fit with absorbed effects has an intercept, even if the formula has none.
  design <- if (identical(ids, 0L)) intercept_design(0L) else select_terms(store$design, ids)
  private <- model$family$native && !isFALSE(working$family$native)
  member <- model[["member"]]
  columns <- c(store$names[sort(unique(unlist(store$design$positions[ids])))], member$columns)
  if (!is.null(member)) parts <- c(parts, "rows")
  visit <- function(state, chunk, path) {
    own <- chunk_design(store, design, chunk)
    if (model$levels > 0L) own$absorbed$factors <- list(c(chunk$absorbed, count = model$levels))
    task_of <- function(model, response) {
      task <- new_task(own, response, model$family, store$threads, totals = list())
      if (!is.null(model[["random"]])) task$random <- chunk_random(model$random, task, chunk)
      as_modelled(task, model)
    }
    response <- if (is.null(member)) chunk$response else member_response(chunk, member)
    if (!is.null(working)) {
      rows <- chunk_rows(task_of(working, response), working)
      response <- list(y = rows$residuals, weights = rows$weights)
    }
    f(state, task_of(model, response), chunk)
  }
  fold_chunks(store, state, visit, private, columns = columns, parts = c(parts, "absorbed"))
}

reduce_chunks <- function(store, model, f, merge, ...) {
  fold_tasks(store, model, NULL, function(total, task, chunk) merge(total, f(task, ...)))
}

# The working residuals and weights of a fit that has `previous`, `coefficients` and any `effects`.
chunk_rows <- function(task, fit) {
  known <- function(x) replace(x, is.na(x), 0)
  effects <- fit[["effects"]]
  engine_rows(
    task, known(c(fit$previous, effects$previous)), known(c(fit$coefficients, effects$values))
  )
}

sweep_chunks <- function(store, model, request) {
  fold_tasks(store, model, NULL, function(sums, task, chunk) {
    sums <- merge_sums(sums, engine_sweep(task, request))
    fault <- task$faults$last
    if (!is.null(fault)) store$fault <- chunk_error(fault, chunk, store)
    sums
  })
}

# These two raise the cause of a failed fit, if they find one: in the data, or in a foreign family.
check_chunks <- function(store) {
  fold_chunks(store, NULL, function(state, chunk, path) {
    columns <- setNames(.subset(chunk$data, store$names), store$names)
    response <- list(row_names = attr(chunk$data, "row.names"), used = chunk$response$used)
    check_predictors(columns, store$terms, response)
  })
}

store_fault <- function(store) if (!is.null(store$fault)) stop(store$fault)

# A foreign family's null deviance and AIC. An AIC that uses the deviance does not add over chunks.
foreign_chunks <- function(store, model, coefficients, null_mean) {
  family <- model$family$object
  fold_tasks(store, model, 0, function(total, task, chunk) {
    if (identical(task$response$used, integer())) {
      return(total)
    }
    eta <- linear_predictor(task$design, coefficients, store$threads) +
      (task$response$offset %||% 0)
    mu <- family$linkinv(covered_rows(eta, task$response$used))
    at <- function(deviance) foreign_statistics(family, task$response, mu, null_mean, deviance)
    statistics <- at(1)
    if (!identical(statistics, at(2))) statistics[["aic"]] <- NA
    total + statistics
  })
}
