# One writer at a time in a cache's folder. A spool holds the lock until it is closed, and the
# system releases it if the process ends first.

# Seconds for which a writer may show no progress before those who wait for it give up.
lock_patience <- 600

# Waits until every spool of a team has the lock of its folder. It keeps none while it waits, so
# that two clusters cannot each wait for the other.
lock_caches <- function(team, directories, dir, patience = lock_patience) {
  before <- NULL
  repeat {
    held <- unlist(team$each("lock_cache", directories))
    if (is.null(held)) {
      return(invisible())
    }
    team$run("unlock_cache")
    if (is.null(before)) message("Waiting for another writer of ", dQuote(dir, FALSE), ".")
    if (!identical(held, before)) since <- proc.time()[["elapsed"]]
    before <- held
    if (proc.time()[["elapsed"]] - since > patience) abort_in_use(dir)
    Sys.sleep(0.05 + Sys.getpid() %% 17 / 200)
  }
}

abort_in_use <- function(directory) {
  abort_cache(directory, "is in use by another writer. Wait for that, or give another `dir`.")
}

# NULL once the spool has the lock, or else how many bytes the folder holds.
lock_cache <- function(spool, directory) {
  dir.create(directory, showWarnings = FALSE, recursive = TRUE)
  directory <- absolute_paths(directory)
  if (file.access(directory, 2L) != 0L) {
    abort_input(dQuote(directory, FALSE), " cannot be written to. Give another `dir`.")
  }
  own <- list(directory = directory, process = Sys.getpid())
  for (other in as.list(the$spools)) if (identical(other$lock$own, own)) abort_in_use(directory)
  descriptor <- lock_file(enc2native(file.path(directory, ".fastirls-lock")))
  if (descriptor == -1L) {
    return(sum(file.size(list.files(directory, full.names = TRUE)), na.rm = TRUE))
  }
  # Where the file system has no locks, the checksums are the only guard.
  if (descriptor >= 0L) spool$lock <- list(descriptor = descriptor, own = own)
  NULL
}

unlock_cache <- function(spool) {
  if (!is.null(spool$lock)) unlock_file(spool$lock$descriptor)
  spool$lock <- NULL
}
