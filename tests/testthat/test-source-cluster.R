expect_clean_workers <- function(cl) {
  state <- function(k) {
    stores <- ls(asNamespace("fastirls")$the$stores)
    list(k, stores, list.files(tempdir(), "chunks"), ls(globalenv()))
  }
  environment(state) <- globalenv()
  expected <- lapply(seq_along(cl), function(k) list(k, character(), character(), character()))
  testthat::expect_identical(parallel::clusterApply(cl, seq_along(cl), state), expected)
}

d <- mixed_data(500)
chunks <- lapply(split(d, d$g), droplevels)

test_that("socket workers give the in-memory fit, from files, data frames or sources", {
  need("MASS")
  cl <- local_cluster(2)
  paths <- file.path(withr::local_tempdir(), paste0(1:5, ".csv"))
  Map(utils::write.csv, chunks, paths, row.names = FALSE)
  cut_off <- 0.3
  above <- function(v, limit = cut_off) v > limit
  formula <- count ~ above(x) + g + h + z + offset(o)
  reference <- glm(formula, poisson, d, w, k > 1)
  sources <- list(
    cluster_source(cl, paths), cluster_source(cl, 1:5, shard_reader(chunks)),
    cluster_source(cl, 1, shard_reader(list(d))),
    cluster_source(cl, 1:2, shard_reader(list(d[0, ], chunks_of(d, 3))))
  )
  for (source in sources) {
    expect_same_summary(fastglm(formula, poisson, source, w, k > 1), reference)
  }
  centred <- function(v) as.integer(v) - mean(as.integer(v))
  expect_input_error(
    fastglm(count ~ centred(w), poisson, cluster_source(cl, 1:2, shard_reader(split(d, d$w)))),
    "depends on all the data"
  )
  expect_same_summary(fastglm_nb(spread ~ x + g, sources[[2L]]), fastglm_nb(spread ~ x + g, d))
  expect_same_summary(
    fastglm(binary ~ x + g, binomial, sources[[2L]], firth = TRUE, solver = "qr"),
    fastglm(binary ~ x + g, binomial, d, firth = TRUE)
  )
  expect_warning(
    fastglm(
      count ~ x, poisson, cluster_source(cl, 1:5, shard_reader(chunks, quote(warning("dusty"))))
    ),
    "dusty"
  )
  expect_clean_workers(cl)
})

test_that("what a chunk store sends back does not grow with its rows", {
  answer_bytes <- function(rows) {
    workers <- open_workers(chunks_of(mixed_data(rows), 2), fastglm_control())
    bytes <- 0
    counted <- function(f) {
      force(f)
      function(...) {
        answers <- f(...)
        bytes <<- bytes + length(serialize(answers, NULL))
        answers
      }
    }
    workers[c("read", "run")] <- lapply(workers[c("read", "run")], counted)
    formula <- count ~ poly(x, 2) + g + h
    setup <- list(call = quote(f()), formula = formula, family = describe_family(poisson()))
    source_model(workers, setup, na.omit)
    bytes
  }
  expect_lt(answer_bytes(40000), 1.05 * answer_bytes(400))
})

test_that("a reader that throws, or a worker that dies, is named, and the others stay usable", {
  cl <- local_cluster(2)
  fit_with <- function(fault) {
    fastglm(count ~ x + g, poisson, cluster_source(cl, 1:5, shard_reader(chunks, fault)))
  }
  expect_input_error(fit_with(quote(stop("tape jammed"))), "In shard 3 \\(3\\): tape jammed")
  expect_input_error(
    fastglm(count ~ x, poisson, cluster_source(cl, "no-such.csv")),
    "shard 1 \\(no-such.csv\\): There is no file"
  )
  expect_clean_workers(cl)

  worker_directory <- parallel::clusterCall(cl[1], tempdir)[[1L]]
  withr::defer(unlink(worker_directory, recursive = TRUE))
  expect_input_error(
    fit_with(quote(tools::pskill(Sys.getpid(), tools::SIGKILL))), "Worker 1 died.*shard 3"
  )
  expect_length(store_directories(worker_directory), 0L)
  expect_input_error(fit_with(NULL), "Worker 1 died")
  expect_clean_workers(cl[2])
  expect_same_summary(
    fastglm(count ~ x + g, poisson, cluster_source(cl[2], 1:5, shard_reader(chunks))),
    glm(count ~ x + g, poisson, d)
  )
})

test_that("workers do a whole analysis from their caches", {
  need("splines")
  cl <- local_cluster(2)
  folder <- withr::local_tempdir()
  paths <- file.path(folder, paste0(1:5, ".csv"))
  parts <- split(d, rep(1:5, each = 100))
  Map(utils::write.csv, parts, paths, row.names = FALSE)
  read <- function(path) file_source(path, na = "NULL")
  environment(read) <- globalenv()
  source <- cluster_source(cl, paths, read)
  kept <- file.path(folder, "kept")
  cache_source(source, kept)
  stamps <- file_stamps(list.files(kept, recursive = TRUE, full.names = TRUE))
  caches <- list(cache_source(source), expect_silent(cache_source(source, kept)))
  expect_identical(file_stamps(names(stamps)), stamps)
  unlink(paths)
  formula <- count ~ splines::ns(x, 3) + g + scale(z)
  reference <- glm(formula, poisson, d)
  for (cached in caches) {
    fits <- list(fit = fastglm(formula, poisson, cached), reference = reference)
    expect_same_result(fits, function(m) c(anova(m, test = "Rao"), add1(m, ~ . + h)))
    expect_same_result(fits, function(m) confint(m, "gb"))
    expect_close(predict(fits$fit, cached), predict(reference))
    expect_close(
      vcov(fastglm(formula, poisson, cached, vcov = ~ k:h)),
      vcov(fastglm(formula, poisson, d, vcov = ~ k:h))
    )
  }
  expect_no_pointers(fits$fit)
  expect_clean_workers(cl)
  expect_false(any(unlist(parallel::clusterEvalQ(cl, "package:fastirls" %in% search()))))
})

test_that("a column has one type on all the workers", {
  cl <- local_cluster(2)
  d <- data.frame(y = 1:12, code = c(rep(c("01", "02"), 4), "01", "A", "A", "02"))
  paths <- c(local_csv(d[1:6, ], quote = FALSE), local_csv(d[7:12, ], quote = FALSE))
  formula <- y ~ factor(code)
  expect_same_summary(
    fastglm(formula, poisson, cluster_source(cl, paths)), glm(formula, poisson, d)
  )
})

test_that("an interrupt leaves the cluster in step", {
  skip_on_os("windows")
  cl <- local_cluster(2)
  fault <- bquote({
    tools::pskill(.(Sys.getpid()), tools::SIGINT)
    Sys.sleep(0.5)
  })
  source <- cluster_source(cl, 1:5, shard_reader(chunks, fault))
  expect_true(tryCatch(fastglm(count ~ x, poisson, source), interrupt = function(e) TRUE))
  expect_clean_workers(cl)
})

test_that("Open MPI workers give the in-memory fit", {
  skip_if_not(nzchar(Sys.getenv("FASTIRLS_FULL_TESTS")), "needs Open MPI")
  result <- withr::local_tempfile()
  withr::local_envvar(
    R_LIBS = paste(.libPaths(), collapse = ":"), R_TESTS = "", OMPI_ALLOW_RUN_AS_ROOT = "1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = "1"
  )
  # Open MPI 5 refuses the last setting, and needs none where loopback is the only interface.
  interfaces <- trimws(sub(":.*", "", readLines("/proc/net/dev")[-(1:2)]))
  loopback <- c(
    "--mca pml ob1 --mca btl self,tcp --mca btl_tcp_if_include lo",
    if (!identical(interfaces, "lo")) "--mca oob_tcp_if_include lo"
  )
  program <- c(
    shQuote(file.path(R.home("bin"), "Rscript")), shQuote(test_path("fixtures", "mpi.R")),
    shQuote(result)
  )
  output <- system2(
    "mpirun", c("--oversubscribe", loopback, "-n 3", program),
    stdout = TRUE, stderr = TRUE,
    timeout = 120
  )
  expect_true(file.exists(result), info = paste(output, collapse = "\n"))
  found <- readRDS(result)
  expect_match(found$fault, "In shard 2 \\(M\\): tape jammed")
  expect_same_summary(found$fit, glm(breaks ~ wool + tension, poisson, warpbreaks))
})
