# A spool holds one process's share of a source on disk. The operations below run where the spool
# is, which may be on a worker, and return only summaries: never rows.

open_spool <- function(id, threads) {
  close_spool(id)
  spool <- new.env(parent = emptyenv())
  spool$directory <- tempfile("fastirls-spool-", tempdir(check = TRUE))
  spool$threads <- threads
  spool$paths <- character()
  the$spools[[id]] <- spool
  if (!dir.create(spool$directory, showWarnings = FALSE, mode = "0700")) {
    abort_full_disk(spool$directory)
  }
  spool$directory
}

close_spool <- function(id) {
  if (is.null(the$spools[[id]])) {
    return(invisible())
  }
  unlink(the$spools[[id]]$directory, recursive = TRUE)
  rm(list = id, envir = the$spools)
}

# Folds f(state, piece, path) over the pieces. See read_piece() for `private`.
fold_pieces <- function(spool, state, f, private = FALSE, paths = spool$paths) {
  for (k in seq_along(paths)) {
    piece <- read_piece(paths[[k]], spool, private)
    state <- in_piece(piece$label, f(state, piece, paths[[k]]), !is.null(piece$parsed))
    show_progress(spool$progress, spool$stage, ": piece ", k, " of ", length(paths))
  }
  state
}

spool_operation <- function(id, operation, ...) {
  f <- switch(operation,
    read = spool_source,
    inspect = inspect_columns,
    guests = spool_guests,
    frame = spool_frames,
    total = prepare_pieces,
    sweep = sweep_pieces,
    check = check_pieces,
    fault = spool_fault,
    foreign = foreign_pieces
  )
  f(the$spools[[id]], ...)
}

# Copies the model's columns to disk, and returns their census.
spool_source <- function(spool, source, wanted) {
  census <- NULL
  for_each_piece(source, wanted, function(data, label, parsed) {
    in_piece(label, {
      available <- attr(data, "available") %||% names(data)
      data <- piece_columns(data, wanted)
      if (nrow(data) > 0L) {
        census <<- merge_censuses(
          census, c(take_census(data, label, parsed), list(available = available))
        )
        path <- file.path(spool$directory, length(spool$paths) + 1L)
        write_piece(list(data = data, label = label, parsed = parsed), path)
        spool$paths[[length(spool$paths) + 1L]] <- path
        show_progress(spool$progress, "Reading: ", with_commas(census$rows), " rows")
      }
    })
  })
  census
}

piece_columns <- function(data, wanted) {
  if (!is.data.frame(data)) {
    abort_input(
      "a data frame was expected, but this is of class ", class(data)[[1L]],
      ". Make `read` return one."
    )
  }
  columns <- lapply(.subset(data, wanted_columns(names(data), wanted)), without_integer64)
  structure(columns, row.names = .row_names_info(data, 0L), class = "data.frame")
}

# Rows of the first and the last piece, so that every piece has guests from another in its trial.
spool_guests <- function(spool, schema, model) {
  paths <- unique(c(utils::head(spool$paths, 1L), utils::tail(spool$paths, 1L)))
  fold_pieces(spool, NULL, paths = paths, function(guests, piece, path) {
    samples <- sample_terms(model, conform_piece(piece$data, schema), withstands_crowd)
    merge_samples(guests, samples, model)
  })
}

# Replaces each piece by its model frame, and returns what the frames have to agree on.
spool_frames <- function(spool, schema, model, guests = NULL) {
  found <- fold_pieces(spool, list(omitted = 0, samples = guests), function(found, piece, path) {
    data <- conform_piece(piece$data, schema)
    samples <- sample_terms(model, data, is_row_wise_by_trial, found$samples)
    found$samples <- merge_samples(found$samples, samples, model)
    frame <- piece_frame(data, model, spool$threads)
    found$omitted <- found$omitted + if (is.null(frame)) {
      nrow(data)
    } else {
      length(attr(frame, "na.action"))
    }
    if (NROW(frame) == 0L) {
      unlink(path)
      return(found)
    }
    found$summary <- merge_frame_summaries(found$summary, summarise_frame(frame, piece$label))
    # The terms would bring their environment to every piece.
    piece$data <- structure(frame, terms = NULL, na.action = NULL)
    for (j in which(column_kinds(frame) == "character")) {
      piece$data[[j]] <- factor_from_strings(frame[[j]], names(frame)[[j]])
    }
    write_piece(piece, path)
    found
  })
  spool$paths <- spool$paths[file.exists(spool$paths)]
  found
}

# NULL if a term, such as a spline, fails on a column that is all NA, whose rows would be omitted.
piece_frame <- function(data, model, threads) {
  frame <- tryCatch(evaluate_frame(model$terms, data, model$extras), fastirls_input = function(e) {
    empty <- names(data)[vapply(data, function(x) all(is.na(x)), NA)]
    fails <- function(expression) is.null(try_on(expression, data, environment(model$terms)))
    explained <- vapply(Filter(fails, model$doubtful), function(x) any(all.vars(x) %in% empty), NA)
    omits <- identical(model$na_action, na.omit) || identical(model$na_action, na.exclude)
    if (!(omits && any(explained))) stop(e)
  })
  if (is.null(frame)) {
    return(NULL)
  }
  if (is_own_na_action(model$na_action)) check_na_action(model$na_action, frame)
  apply_na_action(frame, model$na_action, threads)
}

# Puts each piece in the engine's form, once for all the sweeps: a response, and predictors with the
# levels of all the data. Returns the response's totals, and a scaling from the largest piece.
prepare_pieces <- function(spool, prototype, contrasts, family) {
  spool$terms <- attr(prototype, "terms")
  spool$design <- term_design(prototype, contrasts)
  fold_pieces(spool, NULL, private = family$native, function(state, piece, path) {
    frame <- with_levels_of(piece$data, prototype)
    design <- with_columns(spool$design, frame, spool$terms)
    response <- prepare_response(
      frame_response(frame), family, names(frame)[[1L]], attr(frame, "row.names"), design
    )
    predictors <- setNames(vector("list", length(frame)), names(frame))
    used <- predictor_positions(spool$terms)
    predictors[used] <- .subset(frame, used)
    piece[c("data", "response")] <- list(predictors, lapply(response, unname))
    write_piece(piece, path)
    sums <- additive_totals(response)
    merge_totals(state, list(
      sums = sums, largest = sums[["rows_with_weight"]],
      scaling = design_scaling(design, response$weights)
    ))
  })
}

piece_task <- function(spool, piece, family, design = spool$design) {
  design <- with_columns(design, piece$data, spool$terms, length(piece$response$y))
  new_task(design, piece$response, family, spool$threads, totals = list())
}

merge_totals <- function(a, b) {
  if (is.null(a)) {
    return(b)
  }
  larger <- if (b$largest > a$largest) b else a
  larger$sums <- a$sums + b$sums
  larger
}

merge_sums <- function(a, b) if (is.null(a)) b else engine_merge(a, b)

sweep_pieces <- function(spool, model, request) {
  design <- with_scaling(subset_design(spool$design, model$ids), model$scaling)
  fold_pieces(spool, NULL, private = model$family$native, function(sums, piece, path) {
    task <- piece_task(spool, piece, model$family, design)
    sums <- merge_sums(sums, engine_sweep(task, request))
    fault <- task$faults$last
    if (!is.null(fault)) spool$fault <- placed_error(fault, piece$label, !is.null(piece$parsed))
    sums
  })
}

# These two raise the cause of a failed fit, if they find one: in the data, or in a foreign family.
check_pieces <- function(spool) {
  fold_pieces(spool, NULL, function(state, piece, path) {
    check_predictors(piece$data, spool$terms, piece$response)
  })
}

spool_fault <- function(spool) if (!is.null(spool$fault)) stop(spool$fault)

# A foreign family's null deviance and AIC. An AIC that uses the deviance does not add over pieces.
foreign_pieces <- function(spool, family, coefficients, null_mean) {
  fold_pieces(spool, 0, function(total, piece, path) {
    task <- piece_task(spool, piece, family)
    if (identical(task$response$used, integer())) {
      return(total)
    }
    eta <- linear_predictor(task$design, coefficients, spool$threads) +
      (task$response$offset %||% 0)
    mu <- family$object$linkinv(covered_rows(eta, task$response$used))
    at <- function(deviance) {
      foreign_statistics(family$object, task$response, mu, null_mean, deviance)
    }
    statistics <- at(1)
    if (!identical(statistics, at(2))) statistics[["aic"]] <- NA
    total + statistics
  })
}
