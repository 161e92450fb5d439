# A spool holds one process's share of a source on disk. The operations below run where the spool
# is, which may be on a worker, and return only summaries: never rows.

open_spool <- function(id, threads) {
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

# Folds f(state, piece, path) over the pieces.
fold_pieces <- function(spool, state, f) {
  for (k in seq_along(spool$paths)) {
    piece <- read_piece(spool$paths[[k]], spool)
    state <- in_piece(piece$label, f(state, piece, spool$paths[[k]]), !is.null(piece$parsed))
    show_progress(spool$progress, spool$stage, ": piece ", k, " of ", length(spool$paths))
  }
  state
}

spool_operation <- function(id, operation, ...) {
  f <- switch(operation,
    read = spool_source,
    inspect = inspect_column,
    frame = spool_frames,
    total = total_pieces,
    sweep = sweep_pieces,
    check = check_pieces,
    foreign = foreign_pieces
  )
  f(the$spools[[id]], ...)
}

# Copies the model's columns to disk, and returns their profile.
spool_source <- function(spool, source, wanted) {
  profile <- NULL
  for_each_piece(source, wanted, function(data, label, parsed) {
    in_piece(label, {
      data <- piece_columns(data, wanted)
      if (nrow(data) > 0L) {
        profile <<- merge_profiles(profile, profile_piece(data, label, parsed))
        path <- file.path(spool$directory, length(spool$paths) + 1L)
        write_piece(list(data = data, label = label, parsed = parsed), path)
        spool$paths[[length(spool$paths) + 1L]] <- path
        show_progress(spool$progress, "Reading: ", with_commas(profile$rows), " rows")
      }
    })
  })
  profile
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

# Replaces each piece by its model frame, and returns what the frames have to agree on.
spool_frames <- function(spool, schema, model) {
  previous <- NULL
  summary <- fold_pieces(spool, NULL, function(summary, piece, path) {
    data <- conform_piece(piece$data, schema)
    check_by_trial(model$doubtful, data, previous, environment(model$terms))
    previous <<- utils::head(data, 20L)
    frame <- evaluate_frame(model$terms, data, model$extras)
    frame <- apply_na_action(frame, model$na_action, spool$threads)
    summary <- merge_frame_summaries(summary, summarise_frame(frame, piece$label))
    # The terms would bring their environment to every piece.
    piece$data <- structure(frame, terms = NULL, na.action = NULL)
    piece$data[] <- Map(
      function(x, name) if (is.character(x)) factor_from_strings(x, name) else x, frame,
      names(frame)
    )
    if (nrow(frame) > 0L) write_piece(piece, path) else unlink(path)
    summary
  })
  spool$paths <- spool$paths[file.exists(spool$paths)]
  summary
}

# A piece as the engine takes it, with the levels of all the data.
piece_task <- function(spool, piece, family, totals = list()) {
  frame <- with_levels_of(piece$data, spool$prototype)
  design <- term_design(frame, spool$contrasts)
  row_names <- attr(frame, "row.names")
  response <- prepare_response(frame_response(frame), family, names(frame)[[1L]], row_names, design)
  new_task(design, response, family, spool$threads, totals)
}

# The response's totals, and a scaling from the largest piece.
total_pieces <- function(spool, prototype, contrasts, family) {
  spool$prototype <- prototype
  spool$contrasts <- contrasts
  fold_pieces(spool, NULL, function(state, piece, path) {
    task <- piece_task(spool, piece, family)
    merge_totals(state, list(
      sums = additive_totals(task$response), largest = task$design$rows,
      scaling = design_scaling(task$design)
    ))
  })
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
  fold_pieces(spool, NULL, function(sums, piece, path) {
    task <- with_terms(piece_task(spool, piece, model$family), model$ids)
    task$design$scaling <- model$scaling
    merge_sums(sums, engine_sweep(task, request))
  })
}

check_pieces <- function(spool) {
  fold_pieces(spool, NULL, function(state, piece, path) {
    check_frame_finite(with_levels_of(piece$data, spool$prototype))
  })
}

# A foreign family's null deviance and AIC. An AIC that uses the deviance does not add over pieces.
foreign_pieces <- function(spool, family, coefficients, null_mean) {
  fold_pieces(spool, 0, function(total, piece, path) {
    task <- piece_task(spool, piece, family)
    eta <- linear_predictor(task$design, coefficients, spool$threads) +
      (task$response$offset %||% 0)
    at <- function(deviance) {
      foreign_statistics(
        family$object, task$response, family$object$linkinv(eta), null_mean, deviance
      )
    }
    statistics <- at(1)
    if (!identical(statistics, at(2))) statistics[["aic"]] <- NA
    total + statistics
  })
}
