# A cache on disk: the chunks of a chunk store, and a manifest that is written last. CONTRIBUTING.md
# describes the format. These functions run where the cache is, which may be on a worker.

cache_format <- 2L

manifest_path <- function(directory) file.path(directory, "fastirls-manifest")

cache_faults <- c(
  absent = "is not there", partial = "is unfinished or damaged",
  foreign = "was made on another kind of machine", other = "holds other data",
  stale = "is older than its files", shared = "was made on a cluster"
)

abort_cache <- function(directory, ...) {
  abort_failure("The cache in ", dQuote(directory, FALSE), " ", ..., class = "fastirls_cache")
}

abort_faulty_cache <- function(directory, fault) {
  abort_cache(directory, fault, ". Call cache_source() with its source again.")
}

# An RDS file of one gzip member, or NULL. Its CRC is checked first, since unserialize() can crash R
# on damaged bytes.
read_checked_rds <- function(path) {
  tryCatch(warning = function(w) NULL, error = function(e) NULL, {
    trailer <- last_bytes(path, 8L)
    connection <- gzfile(path, "rb")
    on.exit(close(connection))
    # Deflate compresses by no more than this.
    bytes <- readBin(connection, "raw", min(unsigned_at(trailer, 4L), 1032 * file.size(path)))
    is_whole <- length(bytes) == unsigned_at(trailer, 4L)
    if (is_whole && crc32_of(bytes, 0) == unsigned_at(trailer, 0L)) unserialize(bytes)
  })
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
  manifest <- read_checked_rds(manifest_path(directory))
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

# The manifest of a cache that is to be used. `id` is that of the one expected.
checked_manifest <- function(directory, id = NULL) {
  manifest <- read_manifest(directory)
  if (!is.null(manifest$fault)) abort_faulty_cache(directory, manifest$fault)
  if (!is.null(id) && id != manifest$id) abort_faulty_cache(directory, "has been replaced")
  changed <- changed_files(manifest, FALSE)
  if (length(changed) > 0L) {
    warning(
      "The cache is stale: ", dQuote(changed[[1L]], FALSE), " has changed since it was made, and ",
      "the old rows are used. Call cache_source() with its source again.",
      call. = FALSE
    )
  }
  manifest
}

take_chunks <- function(store, directory, manifest) {
  store$cache <- directory
  store$paths <- file.path(directory, manifest$pieces)
  store$checksums <- setNames(c(manifest$checksums, NA)[seq_along(store$paths)], store$paths)
}

# Reads all of a cache that has checksums.
is_intact <- function(directory, manifest, threads) {
  store <- list2env(list(threads = threads))
  take_chunks(store, directory, manifest)
  tryCatch(fastirls_cache = function(e) FALSE, {
    for (path in store$paths[!is.na(store$checksums)]) {
      load_chunk(path, store, TRUE, parts = chunk_parts)
    }
    TRUE
  })
}

adopt_cache <- function(store, source) {
  manifest <- checked_manifest(source$directories, source$id)
  take_chunks(store, source$directories, manifest)
  summary <- manifest$census
  if (!is.null(summary)) {
    summary[c("label", "available")] <- list("the cache", names(summary$columns))
  }
  summary
}

# For a cache that is a shard, or that is copied to another.
read_cache <- function(source, request, take, threads) {
  if (length(source$directories) > 1L) {
    abort_input("A shard cannot be a cache on a cluster. Make `read` return another source.")
  }
  store <- list2env(list(threads = threads))
  columns <- adopt_cache(store, source)$columns
  guessed <- names(Filter(function(column) "text" %in% column$guessed, columns))
  for (path in store$paths) {
    chunk <- load_chunk(path, store, FALSE, if (!request$all) request$variables)
    if (!is.null(chunk$sources)) chunk$label <- paste("the cached rows of", chunk$label)
    chunk$sources <- NULL
    take(c(chunk, list(guessed = guessed, available = names(columns))))
  }
}

# The operations of a chunk store that check, begin and finish a cache.

describe_cache <- function(manifest, directory) {
  c(
    manifest[intersect(c("fault", "id", "made", "only_files"), names(manifest))],
    list(directory = directory, rows = manifest$census$rows, host = Sys.info()[["nodename"]])
  )
}

inspect_cache <- function(store, directory, partition, columns) {
  directory <- absolute_paths(directory)
  files <- list.files(directory)
  if (!all(startsWith(files, "fastirls-")) || isFALSE(file.info(directory)$isdir)) {
    abort_input(
      dQuote(directory, FALSE), " holds something other than a cache. Give `dir` a new or an ",
      "empty folder."
    )
  }
  manifest <- read_manifest(directory)
  manifest$fault <- manifest$fault %||% if (!is_cache_of(manifest, partition, columns)) {
    cache_faults[["other"]]
  } else if (length(changed_files(manifest, TRUE)) > 0L) {
    cache_faults[["stale"]]
  } else if (!is_intact(directory, manifest, store$threads)) {
    cache_faults[["partial"]]
  }
  describe_cache(manifest, directory)
}

# Until the cache is finished its chunks are the chunk store's, and go when that is closed. An older
# cache stays whole until then.
begin_cache <- function(store, directory, id, partition, columns) {
  if (is.na(directory)) {
    directory <- store$directory
  } else {
    store$origin <- list(
      origin = origin_of(partition, columns), fingerprint = fingerprint_of(partition)
    )
    directory <- absolute_paths(directory)
    # A writer that was killed has left files.
    remove_other_chunks(directory, names(read_manifest(directory)$sizes))
  }
  store$prefix <- file.path(directory, paste0("fastirls-", id, "-"))
  NULL
}

remove_other_chunks <- function(directory, kept) {
  others <- setdiff(list.files(directory, "^fastirls-[0-9a-f]+-[0-9]+(-[a-z]+)?$"), kept)
  unlink(file.path(directory, others), expand = FALSE)
}

finish_cache <- function(store, id, label) {
  join_chunks(store)
  directory <- dirname(store$prefix)
  files <- list.files(directory, paste0("^", basename(store$prefix)))
  manifest <- c(store$origin, list(
    format = cache_format, endian = .Platform$endian, id = id, made = Sys.time(), label = label,
    files = unname(store$files), only_files = store$only_files, pieces = basename(store$paths),
    checksums = vector_checksums(lapply(store$paths, file_bytes)),
    sizes = setNames(file.size(file.path(directory, files)), files), census = store$summary
  ))
  path <- manifest_path(directory)
  draft <- paste0(store$prefix, 0)
  is_written <- tryCatch(warning = function(w) FALSE, error = function(e) FALSE, {
    saveRDS(manifest, draft)
    !is.null(read_checked_rds(draft)) && file.rename(draft, path)
  })
  if (!is_written) abort_full_disk(path)
  store$prefix <- file.path(store$directory, "")
  remove_other_chunks(directory, files)
  if (dirname(file.path(store$directory, "1")) == directory) {
    directory <- file.path(tempdir(), sub("chunks", "cache", basename(store$directory)))
    if (!file.rename(store$directory, directory)) abort_full_disk(directory)
  }
  describe_cache(manifest, directory)
}
