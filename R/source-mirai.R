# Chunk stores on the daemons of a mirai cluster. mirai gives each request to the next daemon in
# turn, and daemons come and go. So a request goes to all of them, and names the holder of each
# store. A store whose holder is lost is made again on another, from the steps that changed it.
# R/source-mirai-daemon.R is the daemons' side.
#
# A failure of the cluster is a limit, since callers take bad input for the fault of one refit.

# How many daemons may be lost with one store, in one operation.
most_daemon_losses <- 3L

# As worker_stores(). keep() gives the `recipe` of a cache that the stores have made or found, which
# is needed to open it: the `holders` of its parts; and for a temporary cache the `steps` that make
# each part, the `places` where it has been, and the `copies` that this machine may have.
mirai_stores <- function(cl, partitions, id, threads, recipe = NULL) {
  need_package("mirai", "A mirai cluster", "2.6.0")
  count <- length(partitions)
  histories <- faults <- vector("list", count)
  holders <- rep(NA_character_, count)
  is_made <- logical(count)
  # The daemons that are connected, and all that were given a store.
  roster <- employed <- list()
  number <- 0
  kept <- NULL

  # A daemon gets one new store at a time, so that any which join meanwhile get a share.
  place <- function() {
    homes <- recipe$holders %||% holders
    returns <- is.na(holders) & homes %in% names(roster)
    holders[returns] <<- homes[returns]
    free <- names(roster)[order(tabulate(match(holders, names(roster)), length(roster)))]
    waiting <- utils::head(which(is.na(holders)), length(free))
    holders[waiting] <<- free[seq_along(waiting)]
    used <- intersect(holders, names(roster))
    employed[used] <<- roster[used]
    if (!is.null(recipe$steps)) note_copies(recipe, employed)
  }
  job <- function(k, step) {
    own <- list(id = paste0(id, "-", k), holder = holders[[k]], number = number, step = step)
    if (is_made[[k]]) {
      return(own)
    }
    hosts <- vapply(roster, `[[`, "", "host")
    host <- employed[[holders[[k]]]]$host
    own$making <- list(
      history = c(restoring_step(recipe, k, holders[[k]]), histories[[k]]), fault = faults[[k]],
      threads = threads, neighbours = max(1L, min(count, sum(hosts == host)))
    )
    own
  }
  accept <- function(k, step, answer) {
    if (!is_made[[k]] && !is.null(recipe)) note_holder(recipe, k, employed[[holders[[k]]]])
    is_made[[k]] <<- TRUE
    faults[k] <<- list(answer$fault)
    if (changes_store(step$operation)) {
      histories[[k]] <<- c(histories[[k]], list(c(step, answer$proof)))
    }
  }
  call <- function(arguments) {
    number <<- number + 1
    steps <- lapply(arguments, function(x) list(operation = x[[2L]], arguments = x[-(1:2)]))
    answers <- vector("list", count)
    losses <- integer(count)
    pending <- seq_len(count)
    for (round in seq_len(100L + count)) {
      if (anyNA(holders)) place()
      asked <- pending[!is.na(holders[pending])]
      replies <- ask_daemons(cl, "serve_stores", with_shared_step(Map(job, asked, steps[asked])))
      served <- unlist(lapply(unname(replies), `[[`, "value"), recursive = FALSE)
      found <- lapply(paste0(id, "-", asked), function(name) served[[name]])
      is_answered <- vapply(found, function(x) !is.null(x$signals), NA)
      answers[asked[is_answered]] <- found[is_answered]
      for (k in asked[is_answered]) {
        if (!inherits(answers[[k]]$value, "error")) accept(k, steps[[k]], answers[[k]])
      }
      pending <- setdiff(pending, asked[is_answered])
      has_failed <- vapply(answers, function(x) inherits(x$value, "error"), NA)
      if (length(pending) == 0L || any(has_failed)) {
        return(relayed(answers))
      }
      silent <- asked[!is_answered]
      doomed <- silent[losses[silent] + 1L >= most_daemon_losses]
      roster <<- roll_call(cl, partitions[silent], waits = length(doomed) == 0L)
      # A daemon that replied without an answer has lost the store, unlike one that was passed over.
      lost <- silent[holders[silent] %in% names(replies) | !holders[silent] %in% names(roster)]
      if (any(lost %in% doomed)) abort_deadly(partitions[intersect(lost, doomed)])
      losses[lost] <- losses[lost] + 1L
      holders[lost] <<- NA
      is_made[lost] <<- FALSE
    }
    abort_limit("The mirai cluster does not pass requests to each of its daemons. Make a new one.")
  }
  keep <- function(directories, is_temporary) {
    kept <<- directories
    # As bytes, a reader cannot refer to the cache and so keep it from being collected.
    steps <- if (is_temporary) {
      lapply(seq_len(count), function(k) {
        serialize(c(restoring_step(recipe, k), histories[[k]]), NULL)
      })
    }
    as.environment(list(holders = holders, places = as.list(directories), steps = steps))
  }
  close <- function() {
    # A daemon that is still busy finds the request when it has finished.
    for (attempt in seq_len(if (length(employed) > 0L) 2L else 0L)) {
      replies <- daemon_replies(cl, "release_stores", list(id = id, kept = kept), seconds = 1)
      if (all(holders %in% c(NA, names(replies)))) break
    }
    for (daemon in Filter(is_on_this_machine, employed)) remove_folders(daemon$folder, id, kept)
  }
  list(open = function() roster <<- roll_call(cl), close = close, call = call, keep = keep)
}

# Every daemon gets all the jobs, so a step that is the same as the first job's is left out.
with_shared_step <- function(jobs) {
  for (k in seq_along(jobs)[-1L]) {
    if (identical(jobs[[k]]$step, jobs[[1L]]$step)) jobs[[k]]$step <- NULL
  }
  jobs
}

is_on_this_machine <- function(daemon) daemon$host == Sys.info()[["nodename"]]

# The first step of a store on a temporary cache, in a list. Its holder needs no more than its name.
restoring_step <- function(recipe, k, daemon = NULL) {
  if (!is.null(recipe$steps)) {
    steps <- if (!identical(daemon, recipe$holders[[k]])) recipe$steps[[k]]
    list(list(operation = "restore_cache", arguments = list(recipe$places[[k]], steps)))
  }
}

note_holder <- function(recipe, k, daemon) {
  recipe$holders[[k]] <- daemon$name
  places <- recipe$places[[k]]
  recipe$places[[k]] <- union(file.path(daemon$folder, basename(places[[1L]])), places)
}

# Any of these daemons may come to have any part.
note_copies <- function(recipe, daemons) {
  folders <- vapply(Filter(is_on_this_machine, daemons), `[[`, "", "folder")
  parts <- unique(basename(unlist(recipe$places)))
  recipe$copies <- union(recipe$copies, outer(folders, parts, file.path))
}

abort_deadly <- function(partitions) {
  abort_limit(
    most_daemon_losses, " daemons in turn died or lost their connection while they held ",
    held_shards(partitions), ". Nothing was fitted. Check that one daemon has the memory and the ",
    "time to read that much."
  )
}
