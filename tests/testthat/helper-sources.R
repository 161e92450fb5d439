local_text_file <- function(lines, end = "\n", encoding = "UTF-8", mark = "", last = end,
                            env = parent.frame()) {
  path <- withr::local_tempfile(fileext = ".csv", .local_envir = env)
  text <- enc2utf8(paste0(mark, paste(lines, collapse = end), last))
  writeBin(iconv(text, "UTF-8", encoding, toRaw = TRUE)[[1L]], path)
  path
}

local_cluster <- function(workers, env = parent.frame()) {
  testthat::skip_on_cran()
  need("parallel")
  withr::local_envvar(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "")
  cl <- parallel::makePSOCKcluster(rep("localhost", workers), master = "127.0.0.1")
  withr::defer(
    for (k in seq_along(cl)) {
      if (inherits(try(parallel::stopCluster(cl[k]), TRUE), "try-error")) close(cl[[k]]$con)
    },
    env
  )
  cl
}

# A reader that carries its data, and nothing of the test around it.
shard_reader <- function(chunks, fault = NULL) {
  read <- function(shard) {
    if (shard == 3) eval(fault)
    chunks[[shard]]
  }
  environment(read) <- list2env(list(chunks = chunks, fault = fault), parent = globalenv())
  read
}

local_csv <- function(data, ..., env = parent.frame()) {
  path <- withr::local_tempfile(fileext = ".csv", .local_envir = env)
  utils::write.csv(data, path, row.names = FALSE, ...)
  path
}

# The columns of a source as a model would get them, with all its rows.
source_columns <- function(source, threads = 2) {
  workers <- open_workers(source, fastglm_control(threads = threads))
  wanted <- list(variables = character(), all = TRUE)
  summary <- read_source(workers, wanted)
  schema <- source_schema(summary, c(wanted, list(declared_text = names(summary$columns))))
  chunks <- workers$run("fold_chunks", list(), function(chunks, chunk, path) {
    c(chunks, list(conform_chunk(chunk$data, schema)))
  })[[1L]]
  as.list(do.call(rbind, chunks))
}

expect_no_pointers <- function(x) {
  kinds <- character()
  serialize(x, NULL, refhook = function(reference) {
    kinds <<- c(kinds, typeof(reference))
    NULL
  })
  testthat::expect_false("externalptr" %in% kinds)
}
