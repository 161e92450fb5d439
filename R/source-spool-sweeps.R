# The operations of a spool that put its frames in the engine's form, and sweep them.

# Gives each piece a response, and its predictors the levels of all the data, once for all the
# sweeps. Returns the response's totals, and a scaling from the largest piece.
prepare_pieces <- function(spool, prototype, contrasts, family) {
  spool$terms <- attr(prototype, "terms")
  spool$design <- term_design(prototype, contrasts)
  spool$names <- names(prototype)
  used <- spool$names[predictor_positions(spool$terms)]
  # Numbers are in the engine's form already, and only a foreign family may ask for them.
  stays <- family$native & !vapply(prototype[used], is.factor, NA) & used != spool$names[[1L]]
  numbers <- used[stays]
  rows <- numeric()
  prepare <- function(sums, piece, path) {
    frame <- with_levels_of(piece$data, prototype)
    design <- list(rows = nrow(frame))
    if (!family$native) design <- with_columns(spool$design, frame, spool$terms)
    response <- prepare_response(
      frame_response(frame), family, names(frame)[[1L]], attr(frame, "row.names"), design
    )
    # Only a foreign family's errors name a row in a sweep.
    piece$response <- lapply(response[!family$native | names(response) != "row_names"], unname)
    changed <- lapply(.subset(frame, setdiff(used, numbers)), without_levels)
    piece$data <- as_rows(changed, .row_names_info(frame, 0L))
    write_piece(piece, path, "prepared", keep_unread = TRUE)
    own <- additive_totals(response)
    rows <<- c(rows, own[["rows_with_weight"]])
    add_sums(sums, own)
  }
  sums <- fold_pieces(spool, NULL, prepare, family$native, columns = setdiff(spool$names, numbers))
  fold_pieces(spool, NULL, numbers = which.max(rows), private = TRUE, function(state, piece, path) {
    design <- piece_design(spool, spool$design, piece)
    list(sums = sums, largest = max(rows), scaling = design_scaling(design, piece$response$weights))
  })
}

piece_design <- function(spool, design, piece) {
  with_columns(design, .subset(piece$data, spool$names), spool$terms, length(piece$response$y))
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

# Folds f(state, task, piece) over the pieces. `model` is from sweep_model().
fold_tasks <- function(spool, model, state, f, parts = c("data", "response")) {
  working <- model$working
  design_of <- function(x) with_scaling(subset_design(spool$design, x$ids), x$scaling)
  design <- design_of(model)
  ids <- setdiff(c(model$ids, working$ids), 0L)
  used <- if (length(ids) > 0L) rowSums(attr(spool$terms, "factors")[, ids, drop = FALSE]) > 0
  private <- model$family$native && !isFALSE(working$family$native)
  columns <- spool$names[which(c(used, FALSE))]
  visit <- function(state, piece, path) {
    task_of <- function(design, response, family) {
      new_task(piece_design(spool, design, piece), response, family, spool$threads, totals = list())
    }
    response <- piece$response
    if (!is.null(working)) {
      rows <- piece_rows(task_of(design_of(working), response, working$family), working)
      response <- list(y = rows$residuals, weights = rows$weights)
    }
    f(state, task_of(design, response, model$family), piece)
  }
  fold_pieces(spool, state, visit, private, columns = columns, parts = parts)
}

# The working residuals and weights of a fit that has `previous` and `coefficients`.
piece_rows <- function(task, fit) {
  known <- function(x) replace(x, is.na(x), 0)
  engine_rows(task, known(fit$previous), known(fit$coefficients))
}

merge_sums <- function(a, b) if (is.null(a)) b else engine_merge(a, b)

sweep_pieces <- function(spool, model, request) {
  fold_tasks(spool, model, NULL, function(sums, task, piece) {
    sums <- merge_sums(sums, engine_sweep(task, request))
    fault <- task$faults$last
    if (!is.null(fault)) spool$fault <- piece_error(fault, piece, spool)
    sums
  })
}

# These two raise the cause of a failed fit, if they find one: in the data, or in a foreign family.
check_pieces <- function(spool) {
  fold_pieces(spool, NULL, function(state, piece, path) {
    columns <- setNames(.subset(piece$data, spool$names), spool$names)
    response <- list(row_names = attr(piece$data, "row.names"), used = piece$response$used)
    check_predictors(columns, spool$terms, response)
  })
}

spool_fault <- function(spool) if (!is.null(spool$fault)) stop(spool$fault)

# A foreign family's null deviance and AIC. An AIC that uses the deviance does not add over pieces.
foreign_pieces <- function(spool, model, coefficients, null_mean) {
  family <- model$family$object
  fold_tasks(spool, model, 0, function(total, task, piece) {
    if (identical(task$response$used, integer())) {
      return(total)
    }
    eta <- linear_predictor(task$design, coefficients, spool$threads) +
      (task$response$offset %||% 0)
    mu <- family$linkinv(covered_rows(eta, task$response$used))
    at <- function(deviance) foreign_statistics(family, task$response, mu, null_mean, deviance)
    statistics <- at(1)
    if (!identical(statistics, at(2))) statistics[["aic"]] <- NA
    total + statistics
  })
}
