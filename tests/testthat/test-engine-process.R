# Forks, signals and memory limits, which exist in this form only on Unix.

test_that("forked children fit on one thread after a threaded fit in the parent", {
  skip_on_cran()
  skip_on_os("windows")
  # In a process of its own, since parallel and callr compete for the signals of ended children.
  found <- in_new_process(function(d) {
    run <- function(threads) {
      fit <- fastirls::fastglm(binary ~ x + g, binomial, d, threads = threads)
      list(coef(fit), asNamespace("fastirls")$resolve_threads())
    }
    list(parent = run(2), children = parallel::mclapply(list(NULL, 2), run, mc.cores = 2))
  }, mixed_data(1e5))
  for (child in found$children) {
    expect_close(child[[1L]], found$parent[[1L]], 1e-10)
    expect_identical(child[[2L]], 1L)
  }
  loaded_in_child <- in_new_process(function() {
    parallel::mccollect(parallel::mcparallel(asNamespace("fastirls")$resolve_threads()))[[1L]]
  })
  expect_identical(loaded_in_child, 1L)
})

test_that("an interrupt ends a fit during a sweep, with its threads and its chunk store", {
  skip_on_cran()
  skip_on_os(c("windows", "mac"))
  found <- in_new_process(function() {
    library(fastirls)
    engine <- asNamespace("fastirls")
    # The signal is sent once the engine has been entered, and it must never return.
    interrupted <- function(entry, code) {
      returned <- FALSE
      send <- function() system(paste("(sleep 0.5 && kill -INT", Sys.getpid(), ")"), wait = FALSE)
      leave <- function(value) returned <<- !is.null(value)
      trace(
        entry, bquote(.(send)()), exit = bquote(.(leave)(returnValue())), print = FALSE,
        where = engine
      )
      on.exit(untrace(entry, where = engine))
      deadline <- function() Sys.sleep(20)
      tryCatch(!is.list(list(code, deadline())), interrupt = function(e) !returned)
    }
    threads <- function() length(list.files("/proc/self/task"))
    before <- threads()
    # One sweep of these 3,600 columns is some 10^12 multiply-adds.
    set.seed(1)
    a <- matrix(rnorm(2e5 * 60), ncol = 60)
    y <- rbinom(2e5, 1, 0.5)
    design <- engine$term_design(model.frame(y ~ 0 + a:I(a)))
    task <- engine$new_task(design, list(y = y), engine$describe_family(binomial()), 2L, list())
    slowly <- chunk_source(function(i) if (i <= 2000 && is.null(Sys.sleep(0.01))) mtcars)
    # Here the work is in the conjugate gradients, for 900 columns.
    panel <- list(b = a[, 1:30], i = sample(5e4, 2e5, TRUE), j = sample(5e4, 2e5, TRUE))
    c(
      absorbed = interrupted(
        "engine_fit", fastglm(y ~ b:I(b), gaussian, panel, absorb = ~ i + j, threads = 2)
      ),
      sweep = interrupted(
        "engine_statistics", engine$engine_statistics(task, numeric(3600), TRUE)
      ),
      fit = interrupted("engine_fit", fastglm(y ~ 0 + a:I(a), binomial, maxit = 1, threads = 2)),
      source = interrupted("store_source", fastglm(am ~ wt, binomial, slowly)),
      threads = threads() == before, store = length(list.files(tempdir(), "chunks")) == 0L,
      usable = fastglm(am ~ wt, binomial, mtcars)$converged
    )
  })
  expect_identical(names(which(!found)), character())
})

test_that("running out of memory is an R error", {
  skip_on_cran()
  skip_on_os(c("windows", "mac"))
  skip_if(nzchar(Sys.getenv("FASTIRLS_SANITIZED")), "AddressSanitizer needs all the address space")
  said <- run_within("ulimit -v 2000000", c(
    "x <- matrix(1, 4, 19000)",
    "cat(tryCatch(fastirls::fastglm_fit(x, 1:4), fastirls_limit = conditionMessage))"
  ))
  expect_match(said, "not enough memory for a design of 19,000 columns")
})

test_that("models past a limit are refused within 1 GB of memory", {
  skip_on_cran()
  skip_on_os(c("windows", "mac"))
  skip_if(nzchar(Sys.getenv("FASTIRLS_SANITIZED")), "AddressSanitizer needs all the address space")
  said <- run_within("ulimit -v 1000000", c(
    "library(fastirls)",
    "refusal <- function(code) cat(tryCatch(code, error = conditionMessage), '\\n')",
    "wide <- list2DF(setNames(rep(list(1:3), 20500), paste0('x', 1:20500)))",
    "refusal(fastglm(x1 ~ ., data = wide))",
    "refusal(fastglm(x1 ~ ., data = wide, weights = x2, absorb = ~x3))",
    "refusal(fastglm_hurdle(x1 ~ . | 1, wide))",
    "refusal(fastglm(x1 ~ .^2, data = wide[1:900]))",
    "refusal(fastglm(x1 ~ ., data = wide[1:18000]))",
    "refusal(fastglm_path(x1 ~ ., data = wide))",
    "long <- data.frame(x = sin(1:1e6), id = paste0('k', 1:1e6))",
    "refusal(fastglm_multinom(x ~ 1, long))",
    "refusal(fastglm_multinom(id ~ x, long))"
  ))
  expected <- rep(c("limit of 20,000", "limit of about 16,500", "1,000,000 categories"), c(4, 2, 2))
  expect_length(said, length(expected))
  for (k in seq_along(said)) expect_match(said[[k]], expected[[k]])
})
