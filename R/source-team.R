# Spools live in this process or on the workers of a cluster. A team hides which. It has:
#   shares                 a source for each spool
#   each(operation, ...)   each spool's answer, given its own element of each further argument
#   run(operation, ...)    the same, with the same arguments for all
#   read(wanted)           each spool's census, once it has read its share

# The spools are closed when the call of `frame` ends.
local_team <- function(source, control, frame = parent.frame()) {
  id <- basename(tempfile(paste0("fit-", Sys.getpid(), "-")))
  cl <- source_cluster(source)
  shares <- source_shares(source, length(cl))
  progress <- new_progress(control$progress)
  threads <- resolve_threads(control$threads)
  members <- if (is.null(cl)) {
    own_spool(id, threads, progress)
  } else {
    worker_spools(cl[seq_along(shares)], shares, id, control$threads)
  }
  close <- function() {
    members$close()
    close_progress(progress)
  }
  do.call(on.exit, list(as.call(list(close)), add = TRUE), envir = frame)
  members$open()
  each <- function(operation, ...) {
    members$call(Map(function(share, ...) list(id, operation, ...), shares, ..., USE.NAMES = FALSE))
  }
  list(
    shares = shares, each = each, threads = threads, progress = progress, label = format(source),
    run = function(operation, ...) {
      members$call(rep(list(list(id, operation, ...)), length(shares)))
    },
    read = function(wanted) each("spool_source", shares, list(wanted))
  )
}

source_shares <- function(source, workers) {
  if (source$kind == "cache") {
    return(lapply(source$directories, function(own) {
      new_source("cache", directories = own, id = source$id)
    }))
  }
  if (source$kind != "cluster") {
    return(list(source))
  }
  numbers <- split(seq_along(source$shards), rep_len(seq_len(workers), length(source$shards)))
  lapply(unname(numbers), function(own) {
    new_source("shards", shards = source$shards[own], numbers = own, read = source$read)
  })
}

# As worker_spools(), for one spool in this process.
own_spool <- function(id, threads, progress) {
  list(
    open = function() {
      open_spool(id, threads)
      the$spools[[id]]$progress <- progress
    },
    call = function(arguments) {
      is_sweep <- arguments[[1L]][[2L]] == "sweep_pieces"
      the$spools[[id]]$stage <- if (is_sweep) "Fitting" else "Preparing"
      list(do.call(spool_operation, arguments[[1L]], quote = TRUE))
    },
    close = function() close_spool(id)
  )
}
