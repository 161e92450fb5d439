# How things are timed, checked and recorded.

threads <- 2L
rscript <- file.path(R.home("bin"), "Rscript")

in_fresh_process <- function(call, env = character()) {
  path <- tempfile(fileext = ".rds")
  on.exit(unlink(path))
  saveRDS(call, path)
  status <- system2(rscript, c(shQuote(script), "--call", shQuote(path)), env = env)
  if (status != 0) stop("this part of the benchmark failed: ", deparse1(call), call. = FALSE)
  readRDS(path)
}

# Rows of results.csv, which are printed too.
record <- function(case, ...) {
  values <- c(...)
  text <- if (is.numeric(values)) as.character(signif(values, 4)) else values
  message(format(case, width = 18), " ", paste0(names(values), "=", text, collapse = "  "))
  data.frame(case, name = names(values), value = unname(text))
}

record_each <- function(cases, f) {
  do.call(rbind, lapply(names(cases), function(name) record(name, f(cases[[name]]))))
}

machine_conditions <- function() {
  processor <- if (file.exists("/proc/cpuinfo")) {
    grep("model name", readLines("/proc/cpuinfo"), value = TRUE)[[1]]
  }
  c(
    date = format(Sys.Date()), processor = sub(".*: ", "", processor), cores = engine$core_count(),
    instructions = utils::tail(engine$simd_targets(), 1), R = format(getRversion()),
    BLAS = blas_name()
  )
}

# OpenBLAS's version is in the name of its file, and it tells which kernels it chose as it loads.
blas_name <- function() {
  path <- extSoftVersion()[["BLAS"]]
  if (!grepl("openblas", path)) {
    return(basename(path))
  }
  file <- list.files(dirname(path), "^libopenblas.*-r[0-9.]+so$")
  said <- system2(rscript, c("-e", "NULL"), TRUE, TRUE, env = "OPENBLAS_VERBOSE=2")
  kernels <- sub("^Core: (.*)", "(\\1 kernels)", unique(grep("^Core: ", said, value = TRUE)))
  paste(c("OpenBLAS", sub(".*-r(.*)[.]so$", "\\1", file), kernels), collapse = " ")
}

versions_of <- function(packages) vapply(packages, function(name) format(packageVersion(name)), "")

# For a section that may be run at another time than the rest.
record_conditions <- function(packages, ...) {
  record("conditions", machine_conditions(), versions_of(c("fastirls", packages)), ...)
}

seconds <- function(f) {
  start <- Sys.time()
  f()
  as.numeric(Sys.time() - start, units = "secs")
}

median_seconds <- function(f, times = 21) median(replicate(times, seconds(f)))

# Median seconds for each function, the first of which is ours. They take turns, so that a slow
# spell of the machine falls on all alike, and each starts after a garbage collection. A rival that
# takes over twice as long as the best rival, or over 20 seconds, is timed only once.
# `digest` keeps from each one's first result what is needed to check it.
race <- function(contenders, digest = function(result) NULL, rounds = 5) {
  times <- lapply(contenders, function(f) numeric())
  digests <- list()
  for (round in seq_len(rounds)) {
    firsts <- vapply(times, `[`, 0, 1)
    running <- if (round == 1) TRUE else c(TRUE, firsts[-1] < min(20, 2 * firsts[-1]))
    for (name in names(contenders)[running]) {
      result <- NULL
      gc()
      times[[name]][[round]] <- seconds(function() result <<- contenders[[name]]())
      if (round == 1) digests[name] <- list(digest(result))
    }
  }
  list(seconds = vapply(times, median, 0), digests = digests)
}

relative_error <- function(actual, expected) {
  actual <- as.numeric(unlist(actual))
  expected <- as.numeric(unlist(expected))
  stopifnot(
    length(actual) == length(expected), any(is.finite(expected)),
    identical(is.na(actual), is.na(expected))
  )
  size <- abs(expected)
  max(abs(actual - expected) / pmax(size, median(size, na.rm = TRUE) / 100, 1e-300), na.rm = TRUE)
}

# Stops the benchmark if an answer is wrong.
agreement <- function(actual, expected, tolerance) {
  error <- relative_error(actual, expected)
  if (error > tolerance) stop("the answers differ by ", format(error), call. = FALSE)
  error
}

# What evaluating `code` adds to the peak resident memory of this process, in bytes, on Linux.
added_memory <- function(code) {
  gc()
  writeLines("5", "/proc/self/clear_refs")
  before <- resident_bytes("VmRSS")
  force(code)
  resident_bytes("VmHWM") - before
}

resident_bytes <- function(field) {
  1024 * as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))
}

engine <- asNamespace("fastirls")
