# How many threads a fit may use.

check_threads <- function(threads, name) {
  check_argument(is_count(threads), name, "one whole number of at least 1")
  threads
}

# Whether a function of parallel that forks is running. A child never returns from it.
under_forking_call <- function() {
  if (.Platform$OS.type != "unix" || !isNamespaceLoaded("parallel")) {
    return(FALSE)
  }
  forking <- list(
    parallel::mclapply, parallel::mcparallel, parallel::pvec, parallel::makeForkCluster
  )
  forks <- function(k) any(vapply(forking, identical, NA, sys.function(k), ignore.srcref = FALSE))
  any(vapply(seq_len(sys.nframe()), forks, NA))
}

in_forked_child <- function() {
  the$process != Sys.getpid() || (the$loaded_under_fork && under_forking_call())
}

# The number of cores that OpenMP would use, or that a scheduler has granted but does not enforce.
core_variables <- c(
  "OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "NSLOTS", "PBS_NUM_PPN", "NCPUS", "LSB_DJOB_NUMPROC"
)

allotted_cores <- function() {
  given <- Sys.getenv(core_variables, names = FALSE)
  if (!any(nzchar(given))) {
    return(Inf)
  }
  counts <- strtoi(sub(",.*", "", given), 10L)
  min(Inf, counts[which(counts >= 1L)])
}

resolve_threads <- function(requested = NULL) {
  threads <- requested %||% getOption("fastirls.threads")
  if (!is.null(threads)) check_threads(threads, "options(fastirls.threads)")
  threads <- threads %||% if (in_forked_child()) 1L else min(core_count(), allotted_cores())
  limits <- Sys.getenv(c("OMP_THREAD_LIMIT", "_R_CHECK_LIMIT_CORES_"), names = FALSE)
  if (nzchar(limits[[1L]])) {
    limit <- strtoi(limits[[1L]], 10L)
    if (is_count(limit)) threads <- min(threads, limit)
  }
  if (nzchar(limits[[2L]]) && tolower(limits[[2L]]) != "false") threads <- min(threads, 2L)
  as.integer(min(threads, 1024L))
}
