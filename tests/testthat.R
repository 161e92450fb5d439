# CRAN allows two threads. This holds the fits to them, whatever they ask for, and in other
# processes too.
Sys.setenv(OMP_THREAD_LIMIT = 2)

library(testthat)
library(fastirls)

# The results are kept for tools/check-as-cran.sh, which counts them.
results <- as.data.frame(test_check("fastirls", stop_on_failure = FALSE))
saveRDS(results[c("file", "test", "failed", "error", "warning", "skipped", "real")], "results.rds")
if (any(results$failed > 0 | results$error)) stop("Some tests failed.")
