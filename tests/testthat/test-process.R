# Forks, signals and memory limits, which exist in this form only on Unix.

test_that("forked children fit on one thread after a threaded fit in the parent", {
  skip_on_os("windows")
  d <- mixed_data(1e5)
  run <- function(threads = NULL) coef(fastglm(binary ~ x + g, binomial, d, threads = threads))
  parent <- run(2)
  children <- parallel::mclapply(
    list(NULL, 2), function(threads) list(run(threads), resolve_threads()),
    mc.cores = 2
  )
  for (child in children) {
    expect_close(child[[1L]], parent, 1e-10)
    expect_identical(child[[2L]], 1L)
  }
  loaded_in_child <- in_new_process(function() {
    parallel::mccollect(parallel::mcparallel(asNamespace("fastirls")$resolve_threads()))[[1L]]
  })
  expect_identical(loaded_in_child, 1L)
})

test_that("an interrupt ends a fit, its threads and its spool", {
  skip_on_os(c("windows", "mac"))
  found <- in_new_process(function() {
    library(fastirls)
    set.seed(1)
    x <- cbind(1, matrix(rnorm(4e4 * 400), ncol = 400))
    y <- rbinom(4e4, 1, 0.5)
    interrupted <- function(code) {
      system(paste("sleep 0.3 && kill -INT", Sys.getpid()), wait = FALSE)
      tryCatch(repeat eval(code), interrupt = function(e) TRUE)
    }
    threads <- function() length(list.files("/proc/self/task"))
    before <- threads()
    endless <- chunk_source(function(i) mtcars)
    c(
      fit = interrupted(
        quote(fastglm_fit(x, y, family = binomial(), control = list(solver = "qr", threads = 2)))
      ),
      source = interrupted(quote(fastglm(am ~ wt, binomial, endless))),
      threads = threads() == before, spool = length(list.files(tempdir(), "spool")) == 0L,
      usable = fastglm(am ~ wt, binomial, mtcars)$converged
    )
  })
  expect_identical(names(which(!found)), character())
})

test_that("running out of memory is an R error", {
  skip_on_os(c("windows", "mac"))
  skip_if(nzchar(Sys.getenv("FASTIRLS_SANITIZED")), "AddressSanitizer needs all the address space")
  script <- withr::local_tempfile(lines = c(
    "x <- matrix(1, 4, 19000)",
    "cat(tryCatch(fastirls::fastglm_fit(x, 1:4), fastirls_limit = conditionMessage))"
  ))
  command <- paste(
    "ulimit -v 2000000 &&", shQuote(file.path(R.home("bin"), "Rscript")), shQuote(script)
  )
  withr::local_envvar(
    R_LIBS = paste(.libPaths(), collapse = ":"), R_TESTS = "", OPENBLAS_NUM_THREADS = "1"
  )
  expect_match(system(command, intern = TRUE), "not enough memory for a design of 19,000 columns")
})
