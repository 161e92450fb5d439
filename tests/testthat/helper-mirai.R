# A mirai cluster on loopback, whose daemons are launched apart. launch() starts one more, and
# returns its process once it has connected; end() kills some.
local_daemons <- function(nodes, launched = nodes, env = parent.frame()) {
  testthat::skip_on_cran()
  need("mirai", "callr")
  local_deadline(env)
  utils::capture.output(cl <- mirai::make_cluster(nodes, url = "tcp://127.0.0.1:0"))
  folder <- withr::local_tempdir(.local_envir = env)
  processes <- list()
  withr::defer(envir = env, {
    for (process in processes) process$kill()
    mirai::stop_cluster(cl)
  })
  await <- function(count) expect_soon(daemon_count(cl) == count)
  launch <- function(count = 1L, waits = TRUE, libraries = NULL, variables = NULL) {
    before <- daemon_count(cl)
    code <- sprintf("mirai::daemon('%s', dispatcher = FALSE)", mirai::status(cl)$daemons)
    libraries <- paste(c(libraries, .libPaths()), collapse = .Platform$path.sep)
    for (k in seq_len(count)) {
      processes[[length(processes) + 1L]] <<- callr::process$new(
        file.path(R.home("bin"), "Rscript"), c("--default-packages=stats", "-e", code),
        env = c("current", R_LIBS = libraries, R_TESTS = "", TMPDIR = folder, variables)
      )
    }
    if (waits) await(before + count)
  }
  alive <- function() Filter(function(process) process$is_alive(), processes)
  # With `wipe`, as when a machine is lost, no daemon that is dead leaves its files.
  end <- function(which = 1L, wipe = FALSE) {
    doomed <- alive()[which]
    left <- daemon_count(cl) - length(doomed)
    roster <- roll_call(cl)
    for (process in doomed) process$kill()
    await(left)
    gone <- roster[!names(roster) %in% names(roll_call(cl, waits = FALSE))]
    if (wipe) unlink(vapply(gone, `[[`, "", "folder"), recursive = TRUE)
  }
  if (launched > 0L) launch(launched)
  list(
    cl = cl, launch = launch, end = end, alive = alive,
    folders = function() list.files(list.files(folder, full.names = TRUE), "^fastirls-")
  )
}

# A fit would wait for ever for a daemon that is stuck.
local_deadline <- function(env = parent.frame()) {
  withr::local_options(fastirls.daemon_wait = 30, .local_envir = env)
  setTimeLimit(elapsed = 300)
  withr::defer(setTimeLimit(), env)
}

expect_soon <- function(condition) {
  condition <- substitute(condition)
  env <- parent.frame()
  came_true <- wait_until(function() eval(condition, env), 30)
  testthat::expect_true(came_true, label = deparse1(condition))
}
