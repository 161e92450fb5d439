# Chunk stores on the daemons of a mirai cluster. mirai gives each request to the next daemon in
# turn, and daemons come and go. So a request goes to all of them, and names the holder of each
# store. A store whose holder is lost is made again on another, from the steps that changed it.
# R/source-mirai-daemon.R is the daemons' side.

# How many daemons may be lost with one store, in one operation.
most_daemon_losses <- 3L

# As worker_stores(). The `pool` has the `roster` of the daemons that are connected, all that were
# ever `employed`, the `number` of the operation, and what is known here of each of the `stores`.
mirai_stores <- function(cl, partitions, id, threads, recipe = NULL) {
  stores <- lapply(seq_along(partitions), function(k) {
    as.environment(list(
      k = k, id = paste0(id, "-", k), partition = partitions[[k]], holder = NA_character_,
      is_made = FALSE
    ))
  })
  pool <- as.environment(list(
    cl = cl, id = id, threads = threads, recipe = recipe, stores = stores, employed = list(),
    number = 0
  ))
  list(
    open = function() pool$roster <- roll_call(cl), close = function() close_pool(pool),
    call = function(arguments) call_pool(pool, arguments),
    keep = function(directories, is_temporary) keep_cache(pool, directories, is_temporary)
  )
}

holders_of <- function(stores) vapply(stores, `[[`, "", "holder")

partitions_of <- function(stores) lapply(stores, `[[`, "partition")

call_pool <- function(pool, arguments) {
  pool$number <- pool$number + 1
  for (store in pool$stores) {
    own <- arguments[[store$k]]
    step <- list(operation = own[[2L]], arguments = own[-(1:2)])
    list2env(list(step = step, answer = NULL, losses = 0L), store)
  }
  for (round in seq_len(100L + length(pool$stores))) {
    place_stores(pool)
    asked <- Filter(function(store) is.null(store$answer) && !is.na(store$holder), pool$stores)
    jobs <- with_shared_step(lapply(asked, store_job, pool))
    replies <- ask_daemons(pool$cl, "serve_stores", jobs)
    for (store in asked) take_answer(store, pool, replies[[store$holder]]$value[[store$id]])
    answers <- lapply(pool$stores, `[[`, "answer")
    has_failed <- vapply(answers, function(x) inherits(x$value, "error"), NA)
    if (all(lengths(answers) > 0L) || any(has_failed)) {
      return(relayed(answers))
    }
    note_losses(pool, Filter(function(store) is.null(store$answer), asked), names(replies))
  }
  abort_failure("The mirai cluster does not pass requests to each of its daemons. Make a new one.")
}

# A part of a cache goes to the daemon that has it. Otherwise a daemon gets one new store at a time,
# so that any which join meanwhile get a share.
place_stores <- function(pool) {
  holders <- holders_of(pool$stores)
  if (!anyNA(holders)) {
    return()
  }
  daemons <- names(pool$roster)
  homes <- pool$recipe$holders %||% holders
  returns <- is.na(holders) & homes %in% daemons
  holders[returns] <- homes[returns]
  free <- daemons[order(tabulate(match(holders, daemons), length(daemons)))]
  waiting <- utils::head(which(is.na(holders)), length(free))
  holders[waiting] <- free[seq_along(waiting)]
  for (store in pool$stores) store$holder <- holders[[store$k]]
  used <- intersect(holders, daemons)
  pool$employed[used] <- pool$roster[used]
  if (!is.null(pool$recipe$steps)) note_copies(pool$recipe, pool$employed)
}

# See serve_stores().
store_job <- function(store, pool) {
  job <- list(id = store$id, holder = store$holder, number = pool$number, step = store$step)
  if (!store$is_made) {
    is_near <- vapply(pool$roster, `[[`, "", "host") == pool$employed[[store$holder]]$host
    job$making <- list(
      history = c(restoring_step(pool$recipe, store$k, store$holder), store$history),
      fault = store$fault, threads = pool$threads, conventions = own_conventions(),
      neighbours = max(1L, min(length(pool$stores), sum(is_near)))
    )
  }
  job
}

take_answer <- function(store, pool, answer) {
  store$answer <- answer
  if (is.null(answer) || inherits(answer$value, "error")) {
    return()
  }
  if (!store$is_made && !is.null(pool$recipe)) {
    note_holder(pool$recipe, store$k, pool$employed[[store$holder]])
  }
  store$is_made <- TRUE
  store$fault <- answer$fault
  if (changes_store(store$step$operation)) {
    store$history <- c(store$history, list(c(store$step, answer$proof)))
  }
}

# Of the `silent` stores, those are lost whose holder is gone, or `replied` without an answer. The
# other holders were passed over, and are asked again.
note_losses <- function(pool, silent, replied) {
  is_last <- vapply(silent, `[[`, 0L, "losses") + 1L >= most_daemon_losses
  pool$roster <- roll_call(pool$cl, partitions_of(silent), waits = !any(is_last))
  is_lost <- !holders_of(silent) %in% setdiff(names(pool$roster), replied)
  if (any(is_lost & is_last)) {
    abort_failure(
      most_daemon_losses, " daemons in turn died or lost their connection while they held ",
      held_shards(partitions_of(silent[is_lost & is_last])), ". Nothing was fitted. Check that ",
      "one daemon has the memory and the time to read that much."
    )
  }
  for (store in silent[is_lost]) {
    list2env(list(holder = NA_character_, is_made = FALSE, losses = store$losses + 1L), store)
  }
}

# The `recipe` of a cache that the stores have made or found, which is needed to open it: the
# `holders` of its parts; and for a temporary cache the `steps` that make each part, the `places`
# where it has been, and the `copies` that this machine may have.
keep_cache <- function(pool, directories, is_temporary) {
  pool$kept <- directories
  # As bytes, a reader cannot refer to the cache and so keep it from being collected.
  steps_of <- function(store) {
    serialize(c(restoring_step(pool$recipe, store$k), store$history), NULL)
  }
  as.environment(list(
    holders = holders_of(pool$stores), places = as.list(directories),
    steps = if (is_temporary) lapply(pool$stores, steps_of)
  ))
}

close_pool <- function(pool) {
  input <- list(id = pool$id, kept = pool$kept)
  # A daemon that is still busy finds the request when it has finished.
  for (attempt in seq_len(if (length(pool$employed) > 0L) 2L else 0L)) {
    replies <- daemon_replies(pool$cl, "release_stores", input, seconds = 1)
    if (all(holders_of(pool$stores) %in% c(NA, names(replies)))) break
  }
  for (daemon in Filter(is_on_this_machine, pool$employed)) {
    remove_folders(daemon$folder, pool$id, pool$kept)
  }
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
