# What follows a fit, on ours and on glm's; and the other kinds of fit.

after_fit <- list(
  summary = function(fit, w) coef(summary(fit))[, 1:2],
  predict = function(fit, w) predict(fit, w$data),
  `predict, se.fit` = function(fit, w) predict(fit, w$data, se.fit = TRUE),
  hatvalues = function(fit, w) hatvalues(fit),
  cooks.distance = function(fit, w) cooks.distance(fit),
  rstudent = function(fit, w) rstudent(fit),
  vcovHC = function(fit, w) diag(sandwich::vcovHC(fit)),
  vcovCL = function(fit, w) diag(sandwich::vcovCL(fit, w$cluster)),
  `vcovHC, cluster` = function(fit, w) {
    clustered <- if (inherits(fit, "fastirls")) sandwich::vcovHC else sandwich::vcovCL
    diag(clustered(fit, cluster = w$cluster))
  },
  anova = function(fit, w) anova(fit)[["Resid. Dev"]],
  drop1 = function(fit, w) drop1(fit)$Deviance,
  add1 = function(fit, w) add1(fit, w$scope)$Deviance,
  confint = function(fit, w) suppressMessages(confint(fit, 2))
)

sections$methods <- function() {
  cases <- list(
    fertility = c(workloads$fertility(), scope = ~ . + age:work + age:afam),
    diamonds = c(workloads$diamonds(), scope = ~ . + log(carat):cut + I(depth^2)),
    `factors / 10` = c(workloads$factors(size / 10), scope = ~ . + x2:f5 + x3:x4)
  )
  do.call(rbind, lapply(names(cases), function(name) {
    w <- cases[[name]]
    w$cluster <- sample(500, nrow(w$data), TRUE)
    assign("w", w, globalenv())
    fits <- list(
      fastirls = fastirls::fastglm(w$formula, w$family, w$data),
      glm = glm(w$formula, w$family, w$data)
    )
    rows <- record_each(after_fit, function(f) {
      with_ratio(race(lapply(fits, function(fit) function() f(fit, w)), identity, 3), 1e-6)
    })
    rows$case <- paste0(name, ": ", rows$case)
    rows
  }))
}

sections$negative_binomial <- function() {
  load_peers()
  set.seed(9)
  d <- numeric_frame(5e5 * size, 20)
  d$y <- rnbinom(nrow(d), size = 2, mu = exp(0.5 * linear_signal(d) + 1))
  formula <- reformulate(paste0("x", 1:20), "y")
  run <- race(digest = function(fit) c(coef(fit)[1:21], fit$theta), list(
    fastirls = function() fastirls::fastglm_nb(formula, d),
    glm.nb = function() MASS::glm.nb(formula, d),
    fastglm = function() fastglm::fastglm_nb(model.matrix(formula, d), d$y),
    fixest = function() fixest::fenegbin(formula, d, vcov = "iid", nthreads = threads)
  ))
  record("5e5 x 20", with_ratio(run, 1e-5))
}

sections$firth <- function() {
  w <- logistic_workload(1e5 * size, 20)
  loadNamespace("brglm2")
  run <- race(digest = function(fit) c(coef(fit), sqrt(diag(vcov(fit)))), list(
    fastirls = function() fit_workload(w, firth = TRUE),
    brglm2 = function() {
      glm(w$formula, w$family, w$data, method = brglm2::brglmFit, type = "AS_mean")
    }
  ))
  record("1e5 x 20", with_ratio(run, 1e-5))
}

# One entry in each of ten runs of 200 columns.
sparse_problem <- function(n) {
  set.seed(10)
  columns <- rep(0:9, each = n) * 200 + sample(200, 10 * n, TRUE)
  x <- Matrix::sparseMatrix(rep(seq_len(n), 10), columns, x = rnorm(10 * n))
  list(x = x, y = rbinom(n, 1, plogis(as.vector(x %*% rnorm(2000, sd = 0.2)))))
}

# CRAN's fastglm runs out of 24 GB of memory on the million rows, so the race has a tenth of them.
sections$sparse <- function() {
  ours <- function(d) fastirls::fastglm_fit(d$x, d$y, family = binomial())
  whole <- sparse_problem(1e6 * size)
  path <- tempfile()
  on.exit(unlink(path))
  saveRDS(whole, path, compress = FALSE)
  bytes <- in_fresh_process(bquote({
    loadNamespace("Matrix")
    d <- readRDS(.(path))
    added_memory(summary(fastglm_fit(d$x, d$y, family = binomial())))
  }))
  alone <- race(list(fastirls = function() ours(whole)), rounds = 3)$seconds

  tenth <- sparse_problem(1e5 * size)
  loadNamespace("fastglm")
  peers_bytes <- added_memory(run <- race(digest = function(fit) fit$coefficients, list(
    fastirls = function() ours(tenth),
    fastglm = function() fastglm::fastglm(tenth$x, tenth$y, binomial(), method = 2)
  )))
  rbind(
    record("1e5 x 2000", with_ratio(run, 1e-5), fastglm_MB = peers_bytes / 1e6),
    record("1e6 x 2000", alone, fastirls_MB = bytes / 1e6)
  )
}
