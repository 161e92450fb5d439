# Runs tests against the installed package, and ends with their count.
#
#   run-tests.R FOLDER [PATTERN]     the files whose names match
#   run-tests.R FOLDER results.rds   completes the results of R CMD check: runs again the files in
#                                    which it skipped a test, and counts each test once
arguments <- commandArgs(TRUE)
pattern <- if (length(arguments) > 1) arguments[[2]]
earlier <- NULL
if (isTRUE(endsWith(c(pattern, "")[[1]], ".rds"))) {
  earlier <- readRDS(pattern)
  again <- unique(earlier$file[earlier$skipped])
  pattern <- paste0("^(", paste(gsub("^test-|\\.R$", "", again), collapse = "|"), ")$")
  earlier <- earlier[!earlier$file %in% again, ]
}
results <- as.data.frame(testthat::test_dir(
  arguments[[1]],
  filter = pattern,
  package = "fastirls", load_package = "installed", reporter = "summary", stop_on_failure = FALSE
))
if (!is.null(earlier)) results <- rbind(earlier, results[names(earlier)])

seconds <- utils::head(sort(tapply(results$real, results$file, sum), decreasing = TRUE), 8L)
cat("The slowest files:", toString(sprintf("%s %.0f s", names(seconds), seconds)), fill = 100)
failed <- results$failed > 0 | results$error | results$warning > 0
skipped <- results$skipped & !failed
writeLines(sprintf("Failed or warned: %s: %s", results$file, results$test)[failed])
cat(
  sprintf("%d passed, %d failed, %d skipped\n", sum(!failed & !skipped), sum(failed), sum(skipped))
)
quit(status = as.integer(any(failed)))
