# predict() with a source as `newdata`. Except on Spark, the predictions themselves are in memory.

# `arguments` are those of predict() for each chunk. On Spark they may ask for one of the `classes`.
predict_source <- function(fit, source, arguments, new_levels = NULL, classes = NULL) {
  spark <- spark_origin(source)
  fit <- without_rows_of(fit, weighs = identical(new_levels, "average"))
  arguments$new_levels <- new_levels
  se_fit <- isTRUE(arguments$se.fit)
  check_argument(
    arguments$type != "terms", "type", "\"link\" or \"response\" when `newdata` is a source"
  )
  if (se_fit && is_absorbed(fit)) {
    abort_input("With `absorb`, predict(se.fit = TRUE) needs `newdata` as a data frame.")
  }
  whole <- whole_terms(fit)
  terms <- delete.response(whole)
  grouping <- c(engine_of(fit)$absorbed$factors, engine_of(fit)[["random"]]$factors)
  grouping <- unlist(lapply(unname(grouping), `[[`, "levels"), FALSE)
  labelled <- Filter(function(x) is.character(x) || is.factor(x), grouping)
  levels <- c(fitted_levels(fit), lapply(labelled, as.character))
  extras <- as.list(fit$call)[names(fit$call) == "offset"]
  groups <- if (is_absorbed(fit)) group_terms(fit$call$absorb, "absorb")$variables
  request <- column_request(terms, extras, groups)
  # A column has the type that it had in the fit, whatever it looks like in the new data.
  types <- engine_of(fit)[["types"]]
  text <- intersect(c(names(levels), names(types)[types == "text"]), request$variables)
  request$types <- c(
    setNames(rep("text", length(text)), text), types[names(types) %in% request$factors]
  )
  # Use the fitted file's decimal and thousands marks, or 1.200 could be read as another number.
  request$readings <- engine_of(fit)[["readings"]]
  marked <- names(Filter(function(x) grepl("^([.].|,)", x$name), request$readings))
  request$types[marked] <- "text"
  request$declared_text <- c(request$declared_text, text)
  request$checks_early <- FALSE
  request$in_order <- TRUE
  workers <- open_workers(source, engine_of(fit)$control)
  summary <- read_source(workers, request)
  schema <- source_schema(summary, request)
  for (name in text) check_spelling(name, summary$columns[[name]], levels[[name]])
  for (name in marked) check_marks_kept(name, summary$columns[[name]])
  schema[intersect(text, names(schema))] <- list(character())

  expressions <- c(as.list(attr(terms, "predvars"))[-1L], extras, groups)
  for (expression in expressions) check_uses_columns(expression, names(schema), summary)
  check_dropped_variables(terms, c(extras, groups), names(schema))
  env <- portable_environment(environment(terms), expressions, names(schema))
  if (identical(get0("relevel", env), relevel)) env$relevel <- relevel_in_chunk
  # A basis inside another call has no constants from the fit. As in memory, they are computed from
  # the new rows.
  own <- seq_len(length(expressions) - length(groups))
  expressions[own] <- lapply(expressions[own], with_fixed_bases, workers, schema, env)
  doubtful <- Filter(function(x) !is_row_wise(x, names(schema), env), expressions)
  count <- length(term_variables(terms))
  attr(whole, "predvars")[2L + seq_len(count)] <- expressions[seq_len(count)]
  if (length(extras) > 0L) fit$call$offset <- expressions[["offset"]]
  if (inherits(fit, c("glm", "fastirls_mixed"))) {
    fit$family[] <- lapply(fit$family, pruned_function, portable = TRUE)
  }
  environment(whole) <- env
  fit <- with_whole_terms(fit, whole)
  model <- list(terms = whole, doubtful = doubtful)
  keep <- if (is.null(spark)) identity else prediction_form
  parts <- with_distinct_warnings(
    workers$run("store_predictions", fit, schema, model, arguments, keep)
  )
  parts <- unlist(parts, recursive = FALSE)
  counts <- unlist(lapply(unname(parts), `[[`, "new_rows"))
  if (length(counts) > 0L) {
    rows <- rowsum(counts, names(counts), reorder = FALSE)
    total <- sum(unlist(lapply(parts, `[[`, "new_total")))
    tell_new_levels(setNames(c(rows), rownames(rows)), total, new_levels)
  }
  if (is.null(spark)) {
    return(joined_predictions(parts, se_fit))
  }
  with_spark_predictions(spark$x, parts, fit, schema, arguments, classes)
}

with_distinct_warnings <- function(code) {
  seen <- character()
  withCallingHandlers(code, warning = function(w) {
    if (conditionMessage(w) %in% seen) invokeRestart("muffleWarning")
    seen <<- c(seen, conditionMessage(w))
  })
}

# A chunk's count of rows is not the source's, and would make each chunk's warning distinct.
without_row_counts <- function(code) {
  withCallingHandlers(code, fastirls_unknown_effects = function(w) {
    warning("The prediction is NA in the rows of `newdata` ", w$reason, ".", call. = FALSE)
    invokeRestart("muffleWarning")
  })
}

# For each chunk, what is to `keep` of its predicted_part().
store_predictions <- function(store, fit, schema, model, arguments, keep) {
  samples <- NULL
  fold_chunks(store, list(), columns = names(schema), f = function(parts, chunk, path) {
    data <- conform_chunk(chunk$data, schema)
    found <- sample_terms(model, data, passes_row_wise_check, samples)
    samples <<- merge_samples(samples, found, model)
    c(parts, list(keep(c(predicted_part(fit, data, arguments), shard = chunk$shard %||% 0))))
  })
}

# predict()'s result for a chunk, its count of `rows`, and the `places` of those that it kept.
predicted_part <- function(fit, data, arguments) {
  new <- NULL
  part <- withCallingHandlers(
    without_row_counts(predict_chunk(fit, data, arguments)),
    fastirls_new_levels = function(m) {
      # A single row was predicted beside its copy.
      new <<- list(new_rows = pmin(m$rows, nrow(data)), new_total = min(m$total, nrow(data)))
      invokeRestart("muffleMessage")
    }
  )
  if (NROW(part$fit) < nrow(data)) {
    part$places <- match(rownames(part$fit) %||% names(part$fit), row.names(data))
  }
  part$doubtful <- attr(part$fit, "non-estim")
  unnamed <- if (is.matrix(part$fit)) `rownames<-`(part$fit, NULL) else as.vector(part$fit)
  part[c("fit", "se.fit")] <- list(unnamed, as.vector(part$se.fit))
  c(part, new, rows = nrow(data))
}

# See chunk_frame() and evaluate_rows() for the two cases.
predict_chunk <- function(fit, data, arguments) {
  rows <- if (nrow(data) > 1L) data else data[c(1L, 1L), , drop = FALSE]
  part <- tryCatch(do.call(predict, c(list(fit, rows), arguments)), fastirls_input = function(e) {
    passes <- is.null(arguments$na.action) || identical(arguments$na.action, na.pass)
    omits <- identical(arguments$na.action, na.omit) || identical(arguments$na.action, na.exclude)
    predvars <- attr(delete.response(whole_terms(fit)), "predvars")
    if (!(passes || omits) || !fails_on_gap(predvars, rows, environment(whole_terms(fit)))) {
      stop(e)
    }
    gaps <- setNames(rep(NA_real_, nrow(rows)), row.names(rows))[rep(passes, nrow(rows))]
    list(fit = gaps, se.fit = if (isTRUE(arguments$se.fit)) gaps)
  })
  if (!is.list(part)) part <- list(fit = part)
  if (nrow(data) == 1L) {
    part[c("fit", "se.fit")] <- lapply(part[c("fit", "se.fit")], utils::head, 1L)
  }
  part
}

# A cache has read such a column as numbers already.
check_spelling <- function(name, summary, levels) {
  numbers <- as_numbers(levels)
  if ("number" %in% summary$guessed && any(sprintf("%.15g", numbers) != levels & !is.na(numbers))) {
    abort_input(
      ticked(name), " has codes such as \"01\" in the fit, but numbers in the cache. Make the ",
      "cache again, with `text = \"", name, "\"` in its file_source()."
    )
  }
}

check_marks_kept <- function(name, summary) {
  if ("number" %in% summary$guessed && summary$double) {
    warning(
      ticked(name), " had other marks in the fitted file than in the cached one, where 1.200 or ",
      "1,200 is a decimal. If it should not be, make the cache again with `thousands`.",
      call. = FALSE
    )
  }
}

# They are named by their rows' numbers in the source.
joined_predictions <- function(parts, se_fit) {
  parts <- parts[order(vapply(parts, `[[`, 0, "shard"))]
  all_of <- function(name) unlist(lapply(parts, `[[`, name), use.names = FALSE)
  fits <- lapply(parts, `[[`, "fit")
  # A chunk whose terms could not be evaluated has one NA for each row.
  like <- Find(is.matrix, fits)
  widened <- function(x) matrix(x, NROW(x), ncol(like), dimnames = dimnames(like))
  fit <- if (is.null(like)) c(numeric(), all_of("fit")) else do.call(rbind, lapply(fits, widened))
  rows <- as.double(all_of("rows"))
  places <- if (NROW(fit) == sum(rows)) {
    seq_len(NROW(fit))
  } else {
    row_numbers(unlist(Map(parts, cumsum(rows) - rows, f = function(part, before) {
      before + (part$places %||% seq_len(part$rows))
    })))
  }
  if (is.matrix(fit)) rownames(fit) <- places else names(fit) <- places
  kept <- as.double(vapply(fits, NROW, 0L))
  doubtful <- unlist(Map(`+`, lapply(parts, `[[`, "doubtful"), cumsum(kept) - kept))
  if (length(doubtful) > 0L) {
    attr(fit, "non-estim") <- setNames(doubtful, places[doubtful]) # nolint: object_name_linter.
  }
  if (!se_fit) {
    return(fit)
  }
  error <- setNames(all_of("se.fit"), places)
  list(fit = fit, se.fit = error, residual.scale = all_of("residual.scale")[1L])
}
