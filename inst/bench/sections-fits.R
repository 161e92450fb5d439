# Fits against the peers.

sections$machine <- function() {
  packages <- c("fastirls", peers, "glm2", "MASS", "brglm2", "biglm", "sandwich")
  rbind(record("machine", machine_conditions()), record("versions", versions_of(packages)))
}

# The peers get OpenBLAS, which chooses its own kernels. FASTIRLS_BENCH_OPENBLAS is a folder with
# its libblas.so.3 and liblapack.so.3.
sections$workloads <- function() {
  Sys.unsetenv(c("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"))
  Sys.setenv(OPENBLAS_NUM_THREADS = threads, OMP_NUM_THREADS = threads)
  folder <- Sys.getenv("FASTIRLS_BENCH_OPENBLAS")
  libraries <- paste(file.path(folder, c("libblas.so.3", "liblapack.so.3")), collapse = ":")
  env <- paste0(c("LD_PRELOAD=", "LD_LIBRARY_PATH="), shQuote(c(libraries, folder)))
  in_fresh_process(env = env[nzchar(folder)], quote({
    if (!startsWith(blas_name(), "OpenBLAS")) message("OpenBLAS was not found: the peers lack it.")
    if (!nzchar(glum_python)) message("FASTIRLS_BENCH_GLUM is not set, so glum is left out.")
    load_peers()
    timed <- record_each(workloads, function(make) race_workload(make, glum = nzchar(glum_python)))
    rbind(timed, record_conditions(peers, glum = glum_version()))
  }))
}

sections$neighbours <- function() {
  load_peers()
  record_each(neighbours, function(make) {
    # On factors, the peers that build the model matrix are ten times slower than fixest.
    has_factors <- !all(vapply(make(size / 100)$data, is.numeric, NA))
    timed <- race_workload(make, c("fastirls", if (has_factors) "fixest" else peers))
    checked <- race_workload(function(size) make(size / 10), c("fastirls", "fixest", "glm"), 1)
    c(timed, checked["error"])
  })
}

sections$matrix <- function() {
  load_peers()
  record_each(workloads[c("tall", "wide")], function(make) {
    w <- make(size)
    m <- as_matrices(w)
    race_fitters(lapply(matrix_fitters, function(fit) function() fit(m$x, m$y, w$family)))
  })
}

sections$many_levels <- function() {
  set.seed(8)
  d <- numeric_frame(1e6 * size, 10)
  eta <- 0.3 * linear_signal(d)
  d$f <- uneven_factor(nrow(d), max(5000 * size, 50))
  d$y <- rpois(nrow(d), exp(eta + rnorm(nlevels(d$f), sd = 0.3)[d$f]))
  slopes <- paste0("x", 1:10)
  absorbing <- as.formula(paste("y ~", paste(slopes, collapse = " + "), "| f"))
  loadNamespace("fixest")
  run <- race(digest = function(table) as.matrix(table)[slopes, 1:2], list(
    fastirls = function() coef(summary(fastirls::fastglm(y ~ ., poisson, d))),
    fixest = function() {
      fit <- fixest::fepois(
        absorbing, d,
        vcov = "iid", ssc = fixest::ssc(K.adj = FALSE), nthreads = threads,
        notes = FALSE
      )
      fixest::coeftable(fit)
    }
  ))
  record("5000 levels", with_ratio(run, 1e-4))
}

# The seconds, the fastest rival's over ours, and our distance from the first rival's answer.
with_ratio <- function(run, tolerance) {
  c(
    run$seconds,
    ratio = min(run$seconds[-1]) / run$seconds[[1]],
    error = agreement(run$digests[[1]], run$digests[[2]], tolerance)
  )
}

sections$convergence <- function() {
  fitters <- list(
    fastirls = function(data, family) coef(fastirls::fastglm(y ~ ., family, data)),
    glm = function(data, family) coef(glm(y ~ ., family, data, maxit = 100)),
    glm2 = function(data, family) coef(glm2::glm2(y ~ ., family, data, maxit = 100)),
    fastglm = function(data, family) {
      coef(fastglm::fastglm(model.matrix(y ~ ., data), data$y, family))
    },
    fixest = function(data, family) {
      coef(
        fixest::feglm(
          reformulate(names(data)[-1], "y"), data, family,
          glm.iter = 100, notes = FALSE
        )
      )
    }
  )
  record_each(hard_problems(1000 + seq_len(100 * size)), function(problems) {
    c(
      problems = length(problems),
      vapply(fitters, function(fit) sum(vapply(problems, reaches_optimum, NA, fit)), 0)
    )
  })
}
