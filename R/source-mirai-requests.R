# Requests to all the daemons of a mirai cluster, which has no dispatcher: as many requests in a row
# as there are daemons reach one each, unless a daemon joins or leaves meanwhile.

# This is all the code that is sent. The `input` is not unserialised by another version.
daemon_entry <- quote({
  found <- load(libraries)
  reply <- list(
    name = paste(found[["host"]], Sys.getpid(), tempdir(check = TRUE)), host = found[["host"]],
    folder = tempdir(), version = found[["version"]]
  )
  if (reply$version == version) reply$value <- asNamespace("fastirls")[[f]](unserialize(input))
  reply
})

daemon_count <- function(cl) mirai::status(attr(cl, "id"))$connections

# Into how many parts the shards are divided. mirai gives a cluster one node if it was made without
# `n`, or for a scheduler, however many daemons it has. A cache in `dir` then keeps its parts.
mirai_size <- function(cl, dir) {
  if (length(cl) > 1L) {
    return(length(cl))
  }
  daemons <- length(roll_call(cl))
  replies <- if (!is.null(dir)) ask_daemons(cl, "count_cache_parts", dir)
  parts <- max(0L, unlist(lapply(replies, `[[`, "value")))
  if (parts > 0L) parts else daemons
}

daemon_wait <- function() {
  seconds <- getOption("fastirls.daemon_wait", 600)
  ok <- is.numeric(seconds) && length(seconds) == 1L && isTRUE(seconds >= 0)
  check_argument(ok, "options(fastirls.daemon_wait)", "a number of seconds")
  seconds
}

# Whether is_done() came true in time. The pauses add at most a twentieth to the wait.
wait_until <- function(is_done, seconds) {
  start <- as.double(Sys.time())
  while (!is_done()) {
    waited <- as.double(Sys.time()) - start
    if (waited >= seconds) {
      return(FALSE)
    }
    Sys.sleep(min(max(waited / 20, 5e-5), 0.05))
  }
  TRUE
}

# The replies that come within some `seconds`, by the daemons' names, with f(input) as their
# `value`. Errors of mirai are the attribute `failures`.
daemon_replies <- function(cl, f, input, seconds = Inf) {
  arguments <- list(
    f = f, input = serialize(input, NULL, xdr = FALSE), load = load_on_worker,
    libraries = dirname(getNamespaceInfo("fastirls", "path")),
    version = getNamespaceVersion("fastirls")[[1L]]
  )
  requests <- list()
  on.exit(for (request in requests) if (mirai::unresolved(request)) mirai::stop_mirai(request))
  for (k in seq_len(daemon_count(cl))) {
    requests[[k]] <- mirai::mirai(daemon_entry, .args = arguments, .compute = attr(cl, "id"))
  }
  # A request that the last daemon left behind would wait for the next to connect.
  is_done <- function() !mirai::unresolved(requests) || daemon_count(cl) == 0L
  patience <- max(daemon_wait(), 1)
  if (!wait_until(is_done, min(seconds, patience)) && seconds > patience) {
    message(
      "Still waiting for ", sum(vapply(requests, mirai::unresolved, NA)), " of ", length(requests),
      " mirai daemons to answer. If one is stuck, end it, and another will do its work."
    )
    wait_until(is_done, seconds)
  }
  replies <- lapply(Filter(Negate(mirai::unresolved), requests), function(request) request$data)
  failures <- Filter(mirai::is_mirai_error, replies)
  replies <- Filter(Negate(mirai::is_error_value), replies)
  names(replies) <- vapply(replies, `[[`, "", "name")
  structure(replies, failures = failures)
}

ask_daemons <- function(cl, f, input) {
  replies <- daemon_replies(cl, f, input)
  for (failure in attr(replies, "failures")) {
    abort_failure("The cluster failed: ", conditionMessage(failure))
  }
  part <- function(name) vapply(replies, `[[`, "", name)
  check_worker_versions(part("version"), paste("on", part("host")))
  replies
}

# The daemons that are connected, by name. If it `waits`, there is at least one. The `partitions`
# are those that have just lost their daemon.
roll_call <- function(cl, partitions = list(), waits = TRUE) {
  for (attempt in 1:10) {
    if (waits) await_daemon(cl, partitions)
    replies <- ask_daemons(cl, "call_roll", NULL)
    roster <- replies[!duplicated(names(replies))]
    is_enough <- length(roster) > 0L || !waits
    if (is_enough && (length(roster) == daemon_count(cl) || attempt == 10L)) {
      return(roster)
    }
  }
  abort_failure("The daemons of the mirai cluster die before they answer. Check their logs.")
}

await_daemon <- function(cl, partitions) {
  need_package("mirai", "A mirai cluster", "2.6.0")
  if (!mirai::daemons_set(attr(cl, "id"))) {
    abort_failure("The mirai cluster has been stopped. Make a new one, and a new source on it.")
  }
  seconds <- daemon_wait()
  is_connected <- function() daemon_count(cl) > 0L
  if (is_connected()) {
    return()
  }
  loss <- if (length(partitions) > 0L) {
    paste0("The daemon that held ", held_shards(partitions), " died or lost its connection. ")
  }
  message(loss, "Waiting up to ", seconds, " seconds for a mirai daemon to connect.")
  if (!wait_until(is_connected, seconds)) {
    abort_failure(
      loss, "No daemon connected to the mirai cluster in ", seconds, " seconds. Launch one with ",
      "the command from mirai::launch_remote(cl), which has `dispatcher = FALSE`; or wait longer ",
      "with options(fastirls.daemon_wait = )."
    )
  }
}
