# Runs the benchmark, each section in a fresh R process, and rewrites those sections of results.csv
# and the README's claims.
#
#   Rscript run.R [section ...]
#
# tools/benchmark.sh installs the package and its peers first. FASTIRLS_BENCH_SIZE scales the rows
# for a trial run, whose results are printed but not kept.

script <- normalizePath(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)))
here <- dirname(script)
size <- as.numeric(Sys.getenv("FASTIRLS_BENCH_SIZE", "1"))
parts <- c(
  "measure", "workloads", "neighbours", "awkward", "realistic-designs", "peers", "hard-problems",
  "panels", "outcome-problems", "mixed-problems"
)
for (file in parts) source(file.path(here, paste0(file, ".R")))
sections <- list()
for (file in list.files(here, "^sections-.*[.]R$", full.names = TRUE)) source(file)

arguments <- commandArgs(TRUE)
if (identical(arguments[1], "--call")) {
  library(fastirls)
  options(fastirls.threads = threads)
  saveRDS(eval(readRDS(arguments[[2]])), arguments[[2]])
  quit()
}

unknown <- setdiff(arguments, names(sections))
if (length(unknown) > 0) stop("The sections are ", toString(names(sections)), call. = FALSE)
path <- file.path(here, "results.csv")
for (name in if (length(arguments) > 0) arguments else names(sections)) {
  message("\n== ", name)
  rows <- in_fresh_process(bquote(sections[[.(name)]]()))
  if (size == 1 && !is.null(rows)) {
    kept <- if (file.exists(path)) read.csv(path, colClasses = "character")
    all <- rbind(kept[kept$section != name, ], cbind(section = name, rows))
    write.csv(all[order(match(all$section, names(sections))), ], path, row.names = FALSE)
    if (file.exists(file.path(here, "..", "..", "README.md"))) {
      system2(rscript, shQuote(file.path(here, "readme.R")))
    }
  }
}
