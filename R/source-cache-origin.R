# Whether a cache is that of a source, as far as can be told without reading the source.

is_cache_of <- function(manifest, partition, columns) {
  # Format 1 has no fingerprint.
  identical(manifest$origin, origin_of(partition, columns)) &&
    !isTRUE(manifest$fingerprint != fingerprint_of(partition)) &&
    (partition$kind != "shards" || !manifest$only_files || reads_same_files(manifest, partition))
}

origin_of <- function(source, columns) {
  code <- function(f) if (is.function(f)) deparse(f, control = "showAttributes") else class(f)
  own <- switch(source$kind,
    file = list(source$paths, source$options[names(source$options) != "chunk_bytes"]),
    dbi = list(class(source$con)[[1L]], source$query),
    arrow = code(source$x),
    chunk = code(source$read),
    cache = source$id,
    shards = list(
      lapply(source$shards, function(x) {
        if (is_source(x)) origin_of(x, NULL) else if (is.atomic(x)) x
      }),
      if (!identical(source$read, file_source)) code(source$read)
    )
  )
  list(source$kind, own, sort(as.character(columns), method = "radix"))
}

# A checksum of the values that the origin leaves out: those that a function uses, shards that are
# lists, a connection's database, and the files or the first rows of an Arrow object.
fingerprint_of <- function(source) {
  checksum <- function(x) scan_columns(list(x), length(x), 1L)$checksums
  describe <- function(x) {
    if (is.function(x) || is.language(x)) {
      deparse(x)
    } else if (inherits(x, "DBIConnection")) {
      info <- tryCatch(DBI::dbGetInfo(x), error = function(e) NULL)
      describe(info[names(info) %in% c("dbname", "host", "port", "user", "username")])
    } else if (inherits(x, c("Dataset", "arrow_dplyr_query"))) {
      c(utils::capture.output(print(x)), file_stamps(c(character(), dataset_files(x))))
    } else if (inherits(x, "ArrowTabular")) {
      describe(list(dim(x), as.data.frame(utils::head(x, 1e4))))
    } else if (is.list(x)) {
      c(names(x), unlist(lapply(unclass(x), describe), use.names = FALSE))
    } else if (typeof(x) %in% c("logical", "integer", "double", "character")) {
      sprintf("%.0f", checksum(x))
    }
  }
  parts <- source[names(source) %in% c("con", "x", "read", "shards")]
  parts <- lapply(parts, function(x) if (is.function(x)) enclosed_values(x) else x)
  checksum(c("", describe(parts)))
}

# The code of a function and of its helpers, and the values that they take from outside; but for
# those that any of them sets, such as a counter.
enclosed_values <- function(f) {
  targets <- function(x) {
    if (is.call(x)) c(if (is_call_to(x, "<<-")) all.vars(x[[2L]])[1L], unlist(lapply(x, targets)))
  }
  seen <- values <- list()
  visit <- function(f) {
    if (is_shared(environment(f), TRUE) || any(vapply(seen, identical, NA, f))) {
      return()
    }
    seen <<- c(seen, f)
    used <- free_names(f)
    found <- Map(function(name) enclosed_value(name, environment(f)), unique(unlist(used)))
    is_used <- names(found) %in% used$variables | vapply(found, is.function, NA)
    plain <- lapply(found[is_used], without_functions)
    values <<- c(values, plain)
  }
  without_functions <- function(x) {
    if (is.function(x)) visit(x)
    if (is.list(x) && !is.object(x)) lapply(x, without_functions) else if (!is.function(x)) x
  }
  visit(f)
  c(lapply(seen, deparse), values[!names(values) %in% unlist(lapply(lapply(seen, body), targets))])
}

# Where each shard stood for files, asking for them again reads none. Format 1 has only their paths.
reads_same_files <- function(manifest, partition) {
  local_attachment()
  field <- if (manifest$format == 1L) "paths" else "settings"
  cached <- unique(lapply(manifest$files, `[[`, field))
  places <- integer()
  for (k in seq_along(partition$shards)) {
    shard <- partition$shards[[k]]
    x <- in_chunk(shard_label(shard, partition$numbers[[k]]), partition$read(shard))
    is_files <- is_source(x) && x$kind == "file"
    now <- if (is_files) list(paths = x$paths, settings = origin_of(x, NULL))
    places[[k]] <- Position(function(files) identical(files, now[[field]]), cached)
    if (is.na(places[[k]])) break
  }
  identical(unique(places), seq_along(cached))
}

# The files that are not as they were when the cache was made, or are new.
changed_files <- function(manifest, with_deleted) {
  unlist(lapply(manifest$files, function(files) {
    paths <- lapply(files$paths, function(path) {
      tryCatch(list_files(path), error = function(e) NULL)
    })
    now <- file_stamps(c(character(), unlist(paths)))
    same <- paste(names(now), now) %in% paste(names(files$stamps), files$stamps)
    c(names(now)[!same], if (with_deleted) setdiff(names(files$stamps), names(now)))
  }), use.names = FALSE)
}
