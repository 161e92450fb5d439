# What a mirai daemon does for R/source-mirai.R. A `step` is an `operation` of a chunk store with
# its `arguments`. In a history it also has its proof, if any: see step_proof().

call_roll <- function(input) NULL

count_cache_parts <- function(dir) {
  sum(file.exists(manifest_path(list.files(dir, "^fastirls-worker-", full.names = TRUE))))
}

# The answers to the `jobs` that are this daemon's, by their stores' ids. A job has the `id` and the
# `holder` of a store, a `step` and its `number`, and for a new holder the `making` of the store.
serve_stores <- function(jobs) {
  name <- paste(Sys.info()[["nodename"]], Sys.getpid(), tempdir())
  own <- Filter(function(job) job$holder == name, jobs)
  answers <- lapply(own, function(job) {
    serve_store(replace(job, "step", list(job$step %||% jobs[[1L]]$step)))
  })
  setNames(answers, vapply(own, `[[`, "", "id"))
}

# As on_worker(), with the step's `proof` and the store's `fault`; or NULL if the store is gone.
serve_store <- function(job) {
  store <- the$stores[[job$id]]
  if (isTRUE(store$number >= job$number)) {
    return(if (store$number == job$number) store$answer)
  }
  if (is.null(store) && is.null(job$making)) {
    return(NULL)
  }
  # An interrupt may leave a step half done.
  on.exit(close_store(job$id))
  answer <- on_worker(list(name = "run_job", arguments = list(job)))
  store <- the$stores[[job$id]]
  if (!inherits(answer$value, "error")) answer <- c(answer$value, answer["signals"])
  if (!is.null(store)) list2env(list(number = job$number, answer = answer), store)
  on.exit()
  answer
}

run_job <- function(job) {
  if (!is.null(job$making)) do.call(remake_store, c(job$id, job$making), quote = TRUE)
  store <- the$stores[[job$id]]
  value <- run_step(job$id, job$step)
  list(value = value, proof = step_proof(store, job$step, value), fault = store$fault)
}

# A temporary cache is read from the store's `home`, wherever it was made.
run_step <- function(id, step) {
  home <- the$stores[[id]]$home
  arguments <- lapply(step$arguments, function(x) {
    if (!is.null(home) && is_source(x) && x$kind == "cache") x$directories <- home
    x
  })
  do.call(store_operation, c(list(id, step$operation), arguments), quote = TRUE)
}

# What must hold again when a step is repeated.
step_proof <- function(store, step, value) {
  if (step$operation == "store_source" && is.null(store$cache)) {
    list(checksums = shard_checksums(store))
  } else if (step$operation == "lock_cache" && is.null(value)) {
    list(is_locked = TRUE)
  }
}

# Of the rows that a store has read, by the number of their shard. The chunks' labels are left out,
# since a reader may give a file a new name each time.
shard_checksums <- function(store) {
  fold_chunks(store, numeric(), private = TRUE, function(sums, chunk, path) {
    vectors <- chunk$stored$views
    forms <- list(names(chunk$data), lapply(vectors, typeof), lapply(vectors, attributes))
    # The first bytes have the version of R.
    forms <- serialize(forms, NULL, version = 2L)[-(1:14)]
    shard <- as.character(chunk$shard %||% 0)
    own <- c(sum(sums[shard], na.rm = TRUE), vector_checksums(c(list(forms), vectors)))
    replace(sums, shard, vector_checksums(list(own)))
  })
}

# Opens a store and repeats its history, whose warnings have been given. Returns the last value.
remake_store <- function(id, history, threads, neighbours = 1L, fault = NULL, conventions = NULL) {
  close_store(id)
  open_store(id, threads, neighbours, conventions)
  store <- the$stores[[id]]
  store$id <- id
  store$fault <- fault
  value <- NULL
  for (step in history) {
    value <- tryCatch(suppressWarnings(suppressMessages(run_step(id, step))), error = function(e) {
      if (step$operation == "restore_cache") stop(e)
      abort_failure("A daemon was lost, and another failed at its work. ", conditionMessage(e))
    })
    if (isTRUE(step$is_locked) && !is.null(value)) abort_in_use(step$arguments[[1L]])
    if (!is.null(step$checksums)) check_reading(store, step$checksums, step$arguments[[1L]])
  }
  value
}

check_reading <- function(store, before, partition) {
  now <- shard_checksums(store)
  numbers <- union(names(before), names(now))
  changed <- numbers[!(before[numbers] == now[numbers]) %in% TRUE]
  if (length(changed) > 0L) {
    own <- partition$numbers %in% changed
    partition[c("shards", "numbers")] <- list(partition$shards[own], partition$numbers[own])
    abort_failure(
      "A daemon was lost, and another found other rows in ", held_shards(list(partition)),
      ". Nothing was fitted. Make `read` give the same rows in the same order each time, and keep ",
      "the data unchanged while they are in use."
    )
  }
}

# Brings a part of a temporary cache to this daemon, unless `steps` is NULL: from one of the
# `places` where it has been, or else from its shards.
restore_cache <- function(store, places, steps) {
  home <- store$home <- file.path(tempdir(), basename(places[[1L]]))
  is_whole <- function() {
    manifest <- read_manifest(home)
    is.null(manifest$fault) && is_intact(home, manifest, store$threads)
  }
  if (is.null(steps) || is_whole()) {
    return()
  }
  for (place in setdiff(places[dir.exists(places)], home)) {
    unlink(home, recursive = TRUE)
    file.copy(place, tempdir(), recursive = TRUE)
    if (is_whole()) {
      return()
    }
  }
  unlink(home, recursive = TRUE)
  id <- paste0(store$id, "-again")
  caches <- function() list.files(tempdir(), "^fastirls-cache-", full.names = TRUE)
  wanted <- c(caches(), home)
  on.exit({
    close_store(id)
    # The cache may have been made from another.
    unlink(setdiff(caches(), wanted), recursive = TRUE, expand = FALSE)
  })
  made <- remake_store(id, unserialize(steps), store$threads, conventions = store$conventions)
  if (!file.rename(made$directory, home)) abort_full_disk(home)
}

# Closes the stores whose ids start with an `id`.
release_stores <- function(input) {
  ids <- names(the$stores)
  for (id in ids[startsWith(ids, paste0(input$id, "-"))]) close_store(id)
  remove_folders(tempdir(), input$id, input$kept)
}

# Those of such stores in a daemon's `folder`, and of the caches that they made but are not `kept`.
remove_folders <- function(folder, id, kept) {
  names <- list.files(folder, paste0("^fastirls-(chunks|cache)-", id, "-"))
  unlink(file.path(folder, setdiff(names, basename(c("", kept)))), TRUE, expand = FALSE)
}
