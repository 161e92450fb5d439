# The operations of a chunk store that turn its chunks into model frames. `model` is from
# chunk_model().

# Rows of the first and the last chunk, so that every chunk is checked with rows of another.
sample_end_chunks <- function(store, schema, model) {
  ends <- intersect(c(1L, length(store$paths)), seq_along(store$paths))
  add_sample <- function(other_rows, chunk, path) {
    data <- conform_chunk(chunk$data, schema, model$coded)
    check_chunk_levels(data, model, store$threads)
    merge_samples(other_rows, sample_terms(model, data, ignores_made_up_rows), model)
  }
  fold_chunks(store, NULL, add_sample, columns = names(schema), numbers = ends)
}

# The row-wise check is slow for very many levels, so they are counted first. Any other fault is
# left for that check or the frame to name.
check_chunk_levels <- function(data, model, threads) {
  if (nrow(data) > column_limit() && !is_own_na_action(model$na_action)) {
    frame <- tryCatch(suppressWarnings(chunk_frame(data, model, threads)), error = function(e) NULL)
    variables <- utils::head(as.list(frame), length(model$predvars) - 1L)
    for (j in which(column_kinds(variables) %in% c("factor", "ordered", "character"))) {
      check_level_count(sum(!duplicated(unclass(frame[[j]]))), names(frame)[[j]])
    }
  }
}

# Replaces each chunk by its model frame, and returns what the frames have to agree on.
store_frames <- function(store, schema, model, other_rows = NULL) {
  private <- length(model$doubtful) == 0L && !is_own_na_action(model$na_action)
  start <- list(omitted = 0, samples = other_rows, blank = names(schema))
  paths <- character()
  frame_of <- function(data) chunk_frame(data, model, store$threads)
  make_frame <- function(found, chunk, path) {
    data <- conform_chunk(chunk$data, schema, model$coded)
    check_identifiers(data, model$identifiers)
    samples <- sample_terms(model, data, passes_row_wise_check, found$samples)
    found$samples <- merge_samples(found$samples, samples, model)
    frame <- with_failing_part(frame_of, data, chunk$sources)
    found$omitted <- found$omitted + if (is.null(frame)) {
      nrow(data)
    } else {
      length(attr(frame, "na.action"))
    }
    rows <- c(integer(), .subset2(frame, "(clusters)"))
    members <- if (!is.null(model[["members"]])) member_values(data, model)
    sizes <- if (identical(model$members$kind, "by")) group_sizes(members, rows, data, model)
    if (!is.null(sizes)) found$group_sizes <- merge_cluster_sums(found$group_sizes, sizes)
    if (!is.null(model$clusters)) chunk$clusters <- chunk_clusters(data, frame, model)
    if (numbers_rows(model) && !is.null(frame)) frame <- without_last_column(frame)
    if (NROW(frame) == 0L) {
      found$blank <- Filter(function(name) all(is.na(data[[name]])), found$blank)
      return(found)
    }
    if (!is.null(model$absorb)) {
      chunk$absorbed <- chunk_levels(frame, model$absorb)
      for (variable in chunk$absorbed[-1L]) frame <- without_last_column(frame)
    }
    for (j in which(column_kinds(frame) == "character")) frame[[j]] <- as_coded_text(frame[[j]])
    found$stand_ins <- found$stand_ins %||% lapply(data, stand_in_values)
    summary <- summarise_frame(frame, chunk$label, is.null(found$summary))
    found$summary <- merge_frame_summaries(found$summary, summary)
    if (length(rows) < nrow(data)) members <- lapply(members, `[`, rows)
    if (length(members) > 0L) frame <- as_rows(c(frame, members), .row_names_info(frame, 0L))
    chunk$data <- frame
    save_chunk(chunk, path, "frame")
    paths[[length(paths) + 1L]] <<- path
    found
  }
  found <- fold_chunks(store, start, make_frame, private, columns = names(schema))
  store$paths <- paths
  found
}

# Whether a frame's last column has the places of its rows, for what goes beside them.
numbers_rows <- function(model) !is.null(model$clusters) || !is.null(model[["members"]])

# For emmeans: both logicals, or two values in a number's range that nobody would choose.
stand_in_values <- function(x) {
  if (is.logical(x)) {
    return(c(FALSE, TRUE))
  }
  if (is.factor(x) || !is.null(dim(x)) || !typeof(x) %in% c("integer", "double")) {
    return(NULL)
  }
  values <- as.double(x[seq_len(min(length(x), 1000L))])
  values <- values[is.finite(values)]
  ends <- if (length(values) > 0L) range(values) else c(0, 1)
  width <- if (ends[[2L]] > ends[[1L]]) diff(ends) else 1
  with_attributes_of(ends[[1L]] + width * c(1 / pi, sqrt(0.5)), x)
}

# Numbers that are only labels must not have lost digits, as those of a Parquet file can.
check_identifiers <- function(data, names) {
  for (name in names) {
    x <- data[[name]]
    if (is.double(x) && !is.object(x)) {
      check_rows(
        is.finite(x) & abs(x) >= 2^53, x, ticked(name), attr(data, "row.names"),
        "That is too long for a number to keep all its digits. Read or store the column as text."
      )
    }
  }
}

# NULL if a term, such as a spline, fails on a column that is all NA, whose rows would be omitted.
chunk_frame <- function(data, model, threads) {
  env <- environment(model$terms)
  extras <- c(
    model$extras, absorb_extras(model[["absorb"]], data, env),
    if (numbers_rows(model)) list(clusters = seq_len(nrow(data)))
  )
  frame <- tryCatch(evaluate_rows(model$terms, data, extras), fastirls_input = function(e) {
    omits <- identical(model$na_action, na.omit) || identical(model$na_action, na.exclude)
    if (!(omits && fails_on_gap(model$predvars, data, env))) stop(e)
  })
  if (is.null(frame)) {
    return(NULL)
  }
  if (is_own_na_action(model$na_action)) check_na_action(model$na_action, frame)
  apply_na_action(frame, model$na_action, threads)
}

fails_on_gap <- function(predvars, data, env) {
  empty <- names(data)[vapply(data, function(x) all(is.na(x)), NA)]
  failing <- Filter(function(x) is.null(try_on(x, data, env)), as.list(predvars)[-1L])
  any(names_in(failing) %in% empty)
}

# poly(x, z) would take a single z for the degree, so a single row is evaluated beside its copy.
evaluate_rows <- function(terms, data, extras) {
  if (nrow(data) > 1L) {
    return(evaluate_frame(terms, data, extras))
  }
  extras <- lapply(extras, function(x) if (is.language(x)) x else x[c(1L, 1L)])
  frame <- evaluate_frame(terms, take_rows(data, c(1L, 1L)), extras)
  kept <- seq_len(nrow(frame) / 2)
  columns <- lapply(frame, function(x) with_attributes_of(used_rows(x, kept), x))
  `attr<-`(as_rows(columns, attr(data, "row.names")[kept]), "terms", attr(frame, "terms"))
}

# A variable that is in no term has a say only in which rows are complete.
missing_marks <- function(x) {
  missing <- is.na(x)
  replace(integer(NROW(x)), if (is.matrix(missing)) rowSums(missing) > 0 else missing, NA)
}
