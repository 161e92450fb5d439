# A source's chunk stores are in this process or on the workers of a cluster. `workers` hides which:
#   partitions             a source for each store
#   each(operation, ...)   each store's answer, given its own element of each further argument
#   run(operation, ...)    the same, with the same arguments for all
#   read(request)          each store's column summary, once it has read its partition
#   keep(...)              the recipe of the cache that they hold, if any: see keep_cache()

# A store that is lost can be made again, from its partition and the operations that changed it.
changes_store <- function(operation) {
  !operation %in% c(
    "check_chunks", "count_groups", "count_levels", "foreign_chunks", "inspect_cache",
    "reduce_chunks", "sample_end_chunks", "store_cluster_sums", "store_fault", "store_fold_labels",
    "store_group_rows", "store_panel_sizes", "store_predictions", "store_statistic", "sweep_chunks"
  )
}

# The chunk stores are closed when the call of `frame` ends. `dir` is that of a cache to be made.
open_workers <- function(source, control, frame = parent.frame(), dir = NULL) {
  id <- basename(tempfile(paste0("fit-", Sys.getpid(), "-")))
  cl <- source_cluster(source)
  spark <- spark_origin(source)
  is_mirai <- inherits(cl, "miraiCluster")
  partitions <- source_partitions(
    spark %||% source, if (is_mirai) mirai_size(cl, dir) else length(cl)
  )
  progress <- new_progress(control$progress)
  threads <- resolve_threads(control$threads)
  members <- if (!is.null(spark)) {
    spark_stores(spark, control$threads)
  } else if (is.null(cl)) {
    own_store(id, threads, progress)
  } else if (is_mirai) {
    mirai_stores(cl, partitions, id, control$threads, cache_recipe(source))
  } else {
    worker_stores(cl[seq_along(partitions)], partitions, id, control$threads)
  }
  close <- function() {
    members$close()
    close_progress(progress)
  }
  do.call(on.exit, list(as.call(list(close)), add = TRUE), envir = frame)
  members$open()
  each <- function(operation, ...) {
    arguments <- function(partition, ...) list(id, operation, ...)
    members$call(Map(arguments, partitions, ..., USE.NAMES = FALSE))
  }
  list(
    partitions = partitions, each = each, threads = threads, progress = progress,
    label = format(source), keep = members$keep %||% function(...) NULL,
    run = function(operation, ...) {
      members$call(rep(list(list(id, operation, ...)), length(partitions)))
    },
    read = function(request) each("store_source", partitions, list(request))
  )
}

source_partitions <- function(source, workers) {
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

# As worker_stores(), for one chunk store in this process.
own_store <- function(id, threads, progress) {
  list(
    open = function() {
      open_store(id, threads)
      the$stores[[id]]$progress <- progress
    },
    call = function(arguments) {
      is_sweep <- arguments[[1L]][[2L]] == "sweep_chunks"
      the$stores[[id]]$stage <- if (is_sweep) "Fitting" else "Preparing"
      list(do.call(store_operation, arguments[[1L]], quote = TRUE))
    },
    close = function() close_store(id)
  )
}
