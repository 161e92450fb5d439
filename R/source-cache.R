#' Read a source once, for many fits
#'
#' Reads a [source][file_source] now, and keeps its parsed columns on disk, at about 8 bytes for
#' each value. Give the result as the `data` of a fit. Methods that refit the model then use the
#' cache: `update()`, `anova()`, `drop1()`, `add1()`, `step()`, `profile()`, `confint()`, and the
#' likelihood-ratio tests of MASS and (if no coefficient is aliased) of car. Assign the cache to a
#' variable before fitting, since `update()` evaluates the fit's `data` argument again.
#'
#' Without `dir`, the cache is removed by `close()`, when it and its fits have been garbage
#' collected, or when R ends. A saved fit does not contain the cache. Its summary and predictions
#' work anywhere, but it can be refitted only while the cache exists.
#'
#' The cache of a [spark_source()] is kept by Spark, on the executors' disks, and takes no `dir`.
#'
#' @section A cache that is already in `dir`:
#'
#' | The existing cache is | What happens |
#' |---|---|
#' | Of the same files and settings, and they have not changed | It is used. |
#' | Of other data or settings, or of files that have changed | It is rebuilt, with a message. |
#' | Unfinished or damaged | It is rebuilt, with a message. |
#' | Apparently of the same query, function or stream | It is used, with a warning. |
#' | Being written by another process | The call waits, with a message. |
#' | From a newer version of fastirls | An error |
#'
#' `cache_source(dir = )` with no source opens the cache as it is. A fit warns if the size or
#' modification time of the original files has changed since the cache was made. Deleting those
#' files is allowed.
#'
#' @section Damage and other writers:
#' Every stored byte has a checksum. A fit checks what it reads, and stops if that is damaged.
#' `cache_source(source, dir)` checks the whole cache, and rebuilds it if necessary. A cache from
#' fastirls 0.2.0 is checked only by its manifest and its files' sizes: delete it to get checksums.
#'
#' A new cache replaces the old one only when it is complete, so a writer that is killed or fills
#' the disk leaves the old one intact. If the file system has locks, a second writer waits for the
#' first. It stops with an error if the first stores nothing for ten minutes.
#'
#' @section On a cluster:
#' Each worker keeps its own shards, in its own folder under `dir`, which is a path on the worker's
#' machine. To open the cache again, give the same shards and a cluster of the same size. Without
#' `dir`, a worker on another machine keeps its part of the cache until the worker exits.
#'
#' On a mirai cluster, every daemon must see the same `dir`. A cluster of length 1, as for a
#' scheduler, opens a cache made by any number of daemons. If a daemon is lost with its part of a
#' temporary cache, another copies that part if it can, or else reads the shards again. So keep the
#' shards unchanged while the cache is in use.
#'
#' @param source A [source][file_source].
#' @param dir A string: a folder that is to hold the cache and nothing else, for later use; or
#'   `NULL` for a temporary cache.
#' @param ... Not used; the arguments after it must be named.
#' @param columns A character vector of the columns to keep, or `NULL` for all.
#' @return An object of class `"fastirls_source"`.
#' @seealso [file_source()] for the sources; `vignette("large-data", package = "fastirls")`.
#' @examples
#' path <- tempfile(fileext = ".csv")
#' write.csv(warpbreaks, path, row.names = FALSE)
#' cached <- cache_source(file_source(path))
#' unlink(path)
#'
#' fit <- fastglm(breaks ~ wool * tension, poisson(), cached)
#' anova(fit, test = "Chisq")
#' confint(update(fit, . ~ . - wool:tension))
#' @export
cache_source <- function(source, dir = NULL, ..., columns = NULL) {
  if (!missing(source) && !inherits(source, "ArrowTabular")) source <- as_data(source)
  check_argument(
    if (missing(source)) !is.null(dir) else is_source(source), "source",
    "a source, such as file_source(path)"
  )
  check_argument(is.null(dir) || (is_string(dir) && nzchar(dir)), "dir", "the name of a folder")
  check_argument(
    is.null(columns) || (is.character(columns) && length(columns) > 0L && !anyNA(columns)),
    "columns", "a character vector of column names"
  )
  if (...length() > 0L) abort_input("cache_source() takes only `source`, `dir` and `columns`.")
  if (missing(source)) {
    directory <- absolute_paths(dir)
    manifest <- checked_manifest(directory)
    return(new_cache(directory, manifest$id, manifest$label, manifest$census$rows))
  }
  if (!is.null(spark_origin(source))) {
    return(cache_on_spark(source, dir, columns))
  }
  workers <- open_workers(source, the$control, dir = dir)
  cl <- source_cluster(source)
  partitions <- workers$partitions
  folders <- if (!is.null(dir) && !is.null(cl)) paste0("fastirls-worker-", seq_along(partitions))
  directories <- if (is.null(folders)) dir else file.path(dir, folders)
  inspect <- function() workers$each("inspect_cache", directories, partitions, list(columns))
  found <- if (!is.null(dir)) inspect()
  # Another process may be making the cache.
  if (length(faults_of(found)) > 0L) {
    lock_caches(workers, directories, dir)
    found <- inspect()
  }
  if (is.null(dir) || !is_reusable(found, dir)) found <- fill_cache(workers, directories, columns)
  part <- function(name) unlist(lapply(found, `[[`, name))
  new_cache(
    part("directory"), found[[1L]]$id, workers$label, sum(part("rows")), cl,
    temporary = if (is.null(dir)) part("directory")[part("host") == Sys.info()[["nodename"]]],
    recipe = workers$keep(part("directory"), is.null(dir))
  )
}

faults_of <- function(found) {
  is_mixed <- length(unique(lapply(found, `[[`, "id"))) > 1L
  c(unlist(lapply(found, `[[`, "fault")), if (is_mixed) cache_faults[["partial"]])
}

is_reusable <- function(found, dir) {
  faults <- faults_of(found)
  what <- paste("The cache in", dQuote(dir, FALSE))
  told <- setdiff(faults, cache_faults[["absent"]])
  if (length(told) > 0L) message(what, " ", told[[1L]], ", so it is made again.")
  if (length(faults) == 0L && !all(vapply(found, `[[`, NA, "only_files"))) {
    warning(
      what, " was made at ", format(found[[1L]]$made), ", and is used although its data may have ",
      "changed since. Delete the folder to read them again, or leave out `source` to accept it.",
      call. = FALSE
    )
  }
  length(faults) == 0L
}

fill_cache <- function(workers, directories, columns) {
  id <- sub("^file", "", basename(tempfile()))
  workers$each(
    "begin_cache", as.list(directories %||% NA), list(id), workers$partitions, list(columns)
  )
  summary <- read_source(
    workers, list(variables = as.character(columns), all = is.null(columns), to_keep = TRUE)
  )
  check_cached_columns(columns, names(summary$columns), summary$available, summary$label)
  workers$run("finish_cache", id, workers$label)
}

check_cached_columns <- function(columns, found, available, label) {
  absent <- setdiff(columns, found)
  if (length(absent) > 0L) {
    abort_input(
      "`columns` names ", ticked(absent), ", but ", label, " has ",
      toString(ticked(available), width = 400), ". Choose among those."
    )
  }
}

# A cache's `handle` lives as long as anything refers to it. Its cluster is stored separately, under
# the handle's `key`, so that a fit can refer to the cache and still be plain data.
new_cache <- function(directories, id, label, rows, cl = NULL, temporary = NULL, recipe = NULL) {
  handle <- new.env(parent = emptyenv())
  handle$key <- basename(tempfile(id))
  the$caches[[handle$key]] <- list(
    cl = cl, temporary = temporary, recipe = recipe, process = Sys.getpid()
  )
  reg.finalizer(handle, release_cache)
  new_source(
    "cache",
    directories = directories, id = id, label = label, rows = rows, on_cluster = !is.null(cl),
    handle = handle
  )
}

release_cache <- function(handle) {
  entry <- the$caches[[handle$key]]
  # A forked process has a copy of the handle.
  if (identical(entry$process, Sys.getpid())) {
    unlink(c(entry$temporary, entry$recipe$copies), recursive = TRUE, expand = FALSE)
    rm(list = handle$key, envir = the$caches)
  }
}

#' @rdname cache_source
#' @param con A cache. One without `dir` is freed; any other source is left as it is.
#' @export
close.fastirls_source <- function(con, ...) {
  entry <- if (con$kind == "cache") the$caches[[con$handle$key]]
  if (!is.null(entry$spark)) release_on_spark(entry$spark$packed$rows, "free")
  if (!is.null(entry$temporary)) release_cache(con$handle)
  invisible()
}

cache_recipe <- function(source) if (source$kind == "cache") the$caches[[source$handle$key]]$recipe

# The cluster that holds a source, or NULL.
source_cluster <- function(source) {
  if (!isTRUE(source[["on_cluster"]])) {
    return(source[["cl"]])
  }
  the$caches[[source$handle$key]]$cl %||% abort_no_rows(
    "This cache was closed, or is on a cluster of another R process. Call cache_source() again, ",
    "and refit."
  )
}
