# A cache on disk: the pieces of a spool, and a manifest that is written last. CONTRIBUTING.md
# describes the format. These functions run where the cache is, which may be on a worker.

cache_format <- 1L

manifest_path <- function(directory) file.path(directory, "fastirls-manifest")

cache_faults <- c(
  absent = "is not there", partial = "is unfinished or damaged",
  foreign = "was made on another kind of machine", other = "holds other data",
  stale = "is older than its files", shared = "was made on a cluster"
)

abort_cache <- function(directory, ...) {
  message <- paste0("The cache in ", dQuote(directory, FALSE), " ", ...)
  stop(new_condition(c("fastirls_cache", "fastirls_input", "error"), message))
}

# The manifest, with a `fault` unless the cache is whole.
read_manifest <- function(directory) {
  if (length(list.files(directory, "^fastirls-")) == 0L) {
    return(list(fault = cache_faults[["absent"]]))
  }
  has_workers <- dir.exists(file.path(directory, "fastirls-worker-1"))
  if (has_workers && !file.exists(manifest_path(directory))) {
    return(list(fault = cache_faults[["shared"]]))
  }
  manifest <- tryCatch(readRDS(manifest_path(directory)), condition = function(e) NULL)
  if (!is.list(manifest) || !is_count(manifest$format)) {
    return(list(fault = cache_faults[["partial"]]))
  }
  if (manifest$format > cache_format) {
    abort_cache(
      directory, "was made by a newer version of fastirls. Update the package, or use another ",
      "`dir`."
    )
  }
  sizes <- file.size(file.path(directory, names(manifest$sizes)))
  if (!identical(sizes, unname(manifest$sizes))) manifest$fault <- cache_faults[["partial"]]
  if (manifest$endian != .Platform$endian) manifest$fault <- cache_faults[["foreign"]]
  manifest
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

# The manifest of a cache that is to be used. `id` is that of the one expected.
checked_manifest <- function(directory, id = NULL) {
  manifest <- read_manifest(directory)
  remedy <- "Call cache_source() with its source again."
  if (!is.null(manifest$fault)) abort_cache(directory, manifest$fault, ". ", remedy)
  if (!is.null(id) && id != manifest$id) abort_cache(directory, "has been replaced. ", remedy)
  changed <- changed_files(manifest, FALSE)
  if (length(changed) > 0L) {
    warning(
      "The cache is stale: ", dQuote(changed[[1L]], FALSE), " has changed since it was made, and ",
      "the old rows are used. ", remedy,
      call. = FALSE
    )
  }
  manifest
}

adopt_cache <- function(spool, source) {
  manifest <- checked_manifest(source$directories, source$id)
  spool$paths <- file.path(source$directories, manifest$pieces)
  census <- manifest$census
  if (!is.null(census)) {
    census[c("label", "available")] <- list("the cache", names(census$columns))
  }
  census
}

# For a cache that is a shard, or that is copied to another.
read_cache <- function(source, wanted, take, threads) {
  if (length(source$directories) > 1L) {
    abort_input("A shard cannot be a cache on a cluster. Make `read` return another source.")
  }
  spool <- list2env(list(threads = threads))
  columns <- adopt_cache(spool, source)$columns
  guessed <- names(Filter(function(column) "text" %in% column$guessed, columns))
  for (path in spool$paths) {
    piece <- read_piece(path, spool, FALSE, if (!wanted$all) wanted$variables)
    if (!is.null(piece$sources)) piece$label <- paste("the cached rows of", piece$label)
    take(c(piece, list(guessed = guessed, available = names(columns))))
  }
}

# What tells one share of a source from another, as far as that can be told without reading it.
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

# The operations of a spool that check, begin and finish a cache.

describe_cache <- function(manifest, directory) {
  c(
    manifest[intersect(c("fault", "id", "made", "only_files"), names(manifest))],
    list(directory = directory, rows = manifest$census$rows, host = Sys.info()[["nodename"]])
  )
}

inspect_cache <- function(spool, directory, origin) {
  directory <- absolute_paths(directory)
  files <- list.files(directory)
  if (!all(startsWith(files, "fastirls-")) || isFALSE(file.info(directory)$isdir)) {
    abort_input(
      dQuote(directory, FALSE), " holds something other than a cache. Give `dir` a new or an ",
      "empty folder."
    )
  }
  manifest <- read_manifest(directory)
  manifest$fault <- manifest$fault %||% if (!identical(manifest$origin, origin)) {
    cache_faults[["other"]]
  } else if (length(changed_files(manifest, TRUE)) > 0L) {
    cache_faults[["stale"]]
  }
  describe_cache(manifest, directory)
}

# Until the cache is finished its pieces are the spool's, and go when that is closed. An older cache
# stays whole until then.
begin_cache <- function(spool, directory, id) {
  if (is.na(directory)) {
    directory <- spool$directory
  } else {
    dir.create(directory, showWarnings = FALSE, recursive = TRUE)
    directory <- absolute_paths(directory)
    if (file.access(directory, 2L) != 0L) {
      abort_input(dQuote(directory, FALSE), " cannot be written to. Give another `dir`.")
    }
  }
  spool$prefix <- file.path(directory, paste0("fastirls-", id, "-"))
  NULL
}

finish_cache <- function(spool, id, label, origin) {
  join_pieces(spool)
  directory <- dirname(spool$prefix)
  files <- list.files(directory, paste0("^", basename(spool$prefix)))
  manifest <- list(
    format = cache_format, endian = .Platform$endian, id = id, made = Sys.time(), label = label,
    origin = origin, files = unname(spool$files), only_files = spool$only_files,
    pieces = basename(spool$paths), sizes = setNames(file.size(file.path(directory, files)), files),
    census = spool$census
  )
  path <- manifest_path(directory)
  withCallingHandlers(condition = function(e) abort_full_disk(path), {
    saveRDS(manifest, paste0(spool$prefix, 0))
    file.rename(paste0(spool$prefix, 0), path)
  })
  older <- setdiff(list.files(directory, "^fastirls-[0-9a-f]+-[0-9]+(-[a-z]+)?$"), files)
  unlink(file.path(directory, older), expand = FALSE)
  if (dirname(file.path(spool$directory, "1")) == directory) {
    directory <- tempfile("fastirls-cache-")
    if (!file.rename(spool$directory, directory)) abort_full_disk(directory)
  }
  spool$prefix <- file.path(spool$directory, "")
  describe_cache(manifest, directory)
}
