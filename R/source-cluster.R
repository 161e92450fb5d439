# Chunk stores on the workers of a cluster.

# Runs on a worker. Conditions travel back as values, so that every worker always answers.
on_worker <- function(task) {
  signals <- list()
  keep <- function(condition) {
    signals[[length(signals) + 1L]] <<- portable_condition(condition)
    tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
  }
  value <- tryCatch(
    withCallingHandlers(
      do.call(task$name, task$arguments, quote = TRUE), warning = keep, message = keep
    ),
    error = portable_condition
  )
  list(value = value, signals = signals)
}

# The values of answers of on_worker(), once their warnings, messages and first error are raised.
relayed <- function(answers) {
  for (signal in unique(unlist(lapply(answers, `[[`, "signals"), recursive = FALSE))) {
    if (inherits(signal, "warning")) warning(signal) else message(signal)
  }
  lapply(answers, function(answer) {
    if (inherits(answer$value, "error")) stop(answer$value) else answer$value
  })
}

portable_condition <- function(condition) {
  classes <- class(condition)
  new_condition(
    classes[startsWith(classes, "fastirls") | classes %in% c("error", "warning", "message")],
    conditionMessage(condition)
  )
}

# This is all that is sent for a call, rather than the code of on_worker().
worker_entry <- as.function(alist(task = , asNamespace("fastirls")$on_worker(task)), baseenv())

load_on_worker <- as.function(envir = baseenv(), alist(libraries = , {
  found <- requireNamespace("fastirls", lib.loc = c(.libPaths(), libraries), quietly = TRUE)
  c(
    version = if (found) getNamespaceVersion("fastirls")[[1L]] else "none",
    host = Sys.info()[["nodename"]]
  )
}))

# Returns open(), close(), and call(arguments), which runs store_operation() on each worker.
worker_stores <- function(cl, partitions, id, threads) {
  need_package("parallel", "cluster_source()")
  directories <- NULL
  in_step <- TRUE

  abort_lost <- function(error) {
    lost <- which(!resynchronise(cl))
    in_step <<- TRUE
    if (length(lost) == 0L) abort_failure("The cluster failed: ", conditionMessage(error))
    abort_failure(
      "Worker ", toString(lost), " died or lost its connection while it held ",
      held_shards(partitions[lost]),
      ". Nothing was fitted. Make a new cluster, or use the other workers."
    )
  }
  exchange <- function(inputs, f) {
    in_step <<- FALSE
    answers <- tryCatch(parallel::clusterApply(cl, inputs, f), error = abort_lost)
    in_step <<- TRUE
    answers
  }
  call_each <- function(name, arguments) {
    tasks <- lapply(arguments, function(each) list(name = name, arguments = each))
    relayed(exchange(tasks, worker_entry))
  }

  open <- function() {
    workers <- do.call(
      rbind,
      exchange(rep(list(dirname(system.file(package = "fastirls"))), length(cl)), load_on_worker)
    )
    check_worker_versions(workers[, "version"])
    neighbours <- as.vector(table(workers[, "host"])[workers[, "host"]])
    arguments <- lapply(neighbours, function(count) list(id, threads, count, own_conventions()))
    opened <- call_each("open_store", arguments)
    directories <<- ifelse(workers[, "host"] == Sys.info()[["nodename"]], unlist(opened), NA)
  }
  close <- function() {
    if (!in_step) resynchronise(cl)
    for (k in seq_along(cl)) {
      task <- list(name = "close_store", arguments = list(id))
      closed <- try(
        suppressWarnings(parallel::clusterCall(cl[k], worker_entry, task)), silent = TRUE
      )
      # A dead worker cannot delete its chunk store, but we can if it is on this machine.
      if (inherits(closed, "try-error") && isTRUE(!is.na(directories[k]))) {
        unlink(directories[[k]], recursive = TRUE)
      }
    }
  }
  list(open = open, close = close, call = function(each) call_each("store_operation", each))
}

held_shards <- function(partitions) {
  labels <- unlist(lapply(partitions, function(partition) {
    shards <- Map(shard_label, partition$shards, partition$numbers)
    c(if (partition$kind == "cache") "a cache", shards)
  }))
  toString(labels, width = 400)
}

check_worker_versions <- function(versions, labels = seq_along(versions)) {
  own <- getNamespaceVersion("fastirls")[[1L]]
  wrong <- which(versions != own)
  if (length(wrong) > 0L) {
    abort_failure(
      "Worker ", labels[[wrong[[1L]]]], " needs fastirls ", own, ", but has ",
      versions[[wrong[[1L]]]], ". Install it on every worker."
    )
  }
}

# After a failure or an interrupt some workers' answers are still unread, and the next caller would
# take them for its own. This discards answers up to a fresh token, and returns which workers are
# alive.
resynchronise <- function(cl) {
  token <- basename(tempfile("token-"))
  vapply(seq_along(cl), function(k) {
    tryCatch(suppressWarnings({
      answer <- tryCatch(parallel::clusterCall(cl[k], identity, token)[[1L]], error = function(e) {
        if (!grepl("produced", conditionMessage(e))) stop(e)
      })
      while (!identical(answer, token)) answer <- next_answer(cl[[k]])$value
      TRUE
    }), error = function(e) FALSE)
  }, NA)
}

# parallel exports this from R 4.4. Before that, a node is either a connection or one of snow's.
next_answer <- function(node) {
  if ("recvData" %in% getNamespaceExports("parallel")) {
    getExportedValue("parallel", "recvData")(node)
  } else if (inherits(node$con, "connection")) {
    unserialize(node$con)
  } else {
    snow::recvData(node)
  }
}
