# One writer at a time in a cache's folder. A chunk store holds the lock until it is closed, and the
# system releases it if the process ends first.

# Waits until every worker has the lock of its folder. No lock is kept during the wait,
# so that two clusters cannot each wait for the other. The wait ends in an error once the writer has
# shown no progress for `patience` seconds.
lock_caches <- function(workers, directories, dir, patience = 600) {
  before <- NULL
  repeat {
    fixed <- unlist(workers$each("lock_cache", directories))
    if (is.null(fixed)) {
      return(invisible())
    }
    workers$run("unlock_cache")
    if (is.null(before)) message("Waiting for another writer of ", dQuote(dir, FALSE), ".")
    if (!identical(fixed, before)) since <- proc.time()[["elapsed"]]
    before <- fixed
    if (proc.time()[["elapsed"]] - since > patience) abort_in_use(dir)
    Sys.sleep(0.05 + Sys.getpid() %% 17 / 200)
  }
}

abort_in_use <- function(directory) {
  abort_cache(directory, "is in use by another writer. Wait for that, or give another `dir`.")
}

# NULL once the chunk store has the lock, or else how many bytes the folder holds.
lock_cache <- function(store, directory) {
  dir.create(directory, showWarnings = FALSE, recursive = TRUE)
  directory <- absolute_paths(directory)
  if (file.access(directory, 2L) != 0L) {
    abort_input(dQuote(directory, FALSE), " cannot be written to. Give another `dir`.")
  }
  own <- list(directory = directory, process = Sys.getpid())
  for (other in as.list(the$stores)) if (identical(other$lock$own, own)) abort_in_use(directory)
  descriptor <- lock_file(enc2native(file.path(directory, ".fastirls-lock")))
  if (descriptor == -1L) {
    return(sum(file.size(list.files(directory, full.names = TRUE)), na.rm = TRUE))
  }
  # Where the file system has no locks, the checksums are the only guard.
  if (descriptor >= 0L) store$lock <- list(descriptor = descriptor, own = own)
  NULL
}

unlock_cache <- function(store) {
  if (!is.null(store$lock)) unlock_file(store$lock$descriptor)
  store$lock <- NULL
}
