# Runs the tests in a folder against the installed package, and ends with the count of tests.
arguments <- commandArgs(TRUE)
results <- as.data.frame(testthat::test_dir(
  arguments[[1]],
  filter = if (length(arguments) > 1) arguments[[2]],
  package = "fastirls", load_package = "installed", reporter = "summary", stop_on_failure = FALSE
))
failed <- results$failed > 0 | results$error | results$warning > 0
skipped <- results$skipped & !failed
cat(
  sprintf("%d passed, %d failed, %d skipped\n", sum(!failed & !skipped), sum(failed), sum(skipped))
)
quit(status = as.integer(any(failed)))
