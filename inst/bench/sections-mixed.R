# Mixed models, from the data frame to standard errors, against glmer, glmmTMB and glmmML.

mixed_workloads <- local({
  effect <- function(group, sd) rnorm(nlevels(group), sd = sd)[group]
  from_lme4 <- function(name) get(utils::data(list = name, package = "lme4", envir = environment()))
  list(
    intercept = function(size) {
      set.seed(31)
      n <- 1e5 * size
      d <- numeric_frame(n, 8)
      signal <- linear_signal(d)
      d$site <- droplevels(uneven_factor(n, n / 50))
      d$y <- rbinom(n, 1, plogis(signal - 1 + effect(d$site, 0.7)))
      workload(y ~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + (1 | site), binomial(), d)
    },
    slopes = function(size) {
      set.seed(32)
      people <- 5000 * size
      x <- numeric_frame(10 * people, 4)
      d <- cbind(x, id = gl(people, 10), time = (1:10 - 5.5) / 5)
      level <- effect(d$id, 0.6)
      trend <- 0.2 + 0.2 * level + effect(d$id, 0.3)
      d$y <- rpois(nrow(d), exp(0.5 + 0.3 * linear_signal(x) + level + trend * d$time))
      workload(y ~ x1 + x2 + x3 + x4 + time + (time | id), poisson(), d)
    },
    nested = function(size) {
      set.seed(33)
      n <- 6e4 * size
      x <- numeric_frame(n, 4)
      d <- cbind(x, school = gl(n / 200, 200), class = gl(10, 20, n))
      effects <- effect(d$school, 0.5) + effect(gl(n / 20, 20), 0.4)
      d$y <- rbinom(n, 1, plogis(linear_signal(x) + effects))
      workload(y ~ x1 + x2 + x3 + x4 + (1 | school / class), binomial(), d)
    },
    negbin = function(size) {
      set.seed(34)
      n <- 5e4 * size
      x <- numeric_frame(n, 4)
      d <- cbind(x, donor = uneven_factor(n, 200 * size), depth = runif(n, 0.5, 2))
      mu <- d$depth * exp(0.4 * linear_signal(x) + effect(d$donor, 0.5))
      d$y <- rnbinom(n, size = 1.5, mu = mu)
      workload(y ~ x1 + x2 + x3 + x4 + offset(log(depth)) + (1 | donor), "negbin", d)
    },
    verbagg = function(size) {
      formula <- r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)
      workload(formula, binomial(), from_lme4("VerbAgg"))
    },
    insteval = function(size) {
      workload(I(y > 3) ~ service + studage + (1 | s) + (1 | d), binomial(), from_lme4("InstEval"))
    },
    cbpp = function(size) {
      formula <- cbind(incidence, size - incidence) ~ period + (1 | herd)
      workload(formula, binomial(), from_lme4("cbpp"), fits = 100)
    }
  )
})

fit_mixed_workload <- function(w) {
  suppressMessages(fastirls::fastglm_mixed(w$formula, w$data, w$family))
}

# glmer is the slowest, and is stopped two seconds after the fastest rival has ended.
versus_mixed_peers <- function(make) {
  w <- make(size)
  repeated <- function(f) function() suppressWarnings(lapply(seq_len(w$fits), function(k) f())[[1]])
  family <- if (is.list(w$family)) w$family else glmmTMB::nbinom2()
  contenders <- list(fastirls = function() fit_mixed_workload(w), glmmTMB = function() {
    control <- glmmTMB::glmmTMBControl(parallel = threads)
    glmmTMB::glmmTMB(w$formula, w$data, family, control = control)
  })
  bars <- engine$parse_mixed(w$formula)
  if (length(bars$random) == 1 && identical(bars$random[[1]]$left, 1) && is.list(w$family)) {
    cluster <- bars$random[[1]]$variables[[1]]
    call <- bquote(glmmML::glmmML(.(bars$fixed), .(w$family), .(w$data), cluster = .(cluster)))
    contenders$glmmML <- function() eval(call)
  }
  run <- race(lapply(contenders, repeated), identity, 3)
  fits <- run$digests
  best <- min(run$seconds[-1])
  setTimeLimit(elapsed = best + 2)
  glmer <- repeated(function() mixed_fitters$glmer(w$formula, w$data, w$family))
  times <- c(run$seconds, glmer = tryCatch(seconds(glmer), error = function(e) NA))
  setTimeLimit()
  gain <- c(logLik(fits$fastirls) - logLik(fits$glmmTMB))
  stopifnot(fits$fastirls$converged, gain > -1e-3)
  agreement(coef(summary(fits$fastirls))[, 2], coef(summary(fits$glmmTMB))$cond[, 2], 1e-3)
  times <- setNames(times[c("fastirls", "glmer", "glmmTMB", "glmmML")], NULL) / w$fits
  c(
    fastirls = times[[1]], glmer = times[[2]], glmmTMB = times[[3]], glmmML = times[[4]],
    ratio = min(times[-1], na.rm = TRUE) / times[[1]]
  )
}

sections$mixed <- function() {
  peers <- c("lme4", "glmmTMB", "glmmML")
  lapply(peers, loadNamespace)
  rbind(record_conditions(peers), record_each(mixed_workloads, versus_mixed_peers))
}

# Ten times the rows and groups; and 10 million rows, with the memory that the fit adds.
sections$mixed_growth <- function() {
  record_each(mixed_workloads[1:4], function(make) {
    time <- function(w) median_seconds(function() fit_mixed_workload(w), 5)
    small <- make(size)
    ratio <- time(make(10 * size)) / time(small)
    w <- make(round(1e7 * size / nrow(make(1)$data), 1))
    added <- added_memory(taken <- seconds(function() stopifnot(fit_mixed_workload(w)$converged)))
    c(ratio = ratio, seconds = taken, GB = added / 1e9)
  })
}

# On seeded problems, how often each fitter gives no estimates, ends over 0.001 below the best of
# the three by one literal likelihood, and warns. A warning of separation is a right one.
sections$mixed_reliability <- function() {
  lapply(c("lme4", "glmmTMB"), loadNamespace)
  found <- parallel::mclapply(seq_len(1000 * size), mc.cores = threads, function(seed) {
    problem <- mixed_problem(seed)
    fits <- lapply(mixed_fitters, mixed_estimates, problem)
    likelihoods <- vapply(fits, FUN.VALUE = 0, function(fit) {
      tryCatch(judged_likelihood(problem, fit), error = function(e) NA)
    })
    warnings <- lapply(fits, `[[`, "warnings")
    shortfall <- max(-Inf, likelihoods, na.rm = TRUE) - likelihoods
    below <- shortfall > 1e-3 & !is.na(shortfall)
    is_separated <- any(startsWith(warnings$fastirls, "separation"))
    if (below[[1]]) message("Seed ", seed, " ends ", signif(shortfall[[1]], 2), " below the best.")
    warns <- lengths(warnings) > 0
    cbind(
      fails = is.na(likelihoods), below = below, silently = below & !warns, warns = warns,
      in_vain = warns & !below & !is.na(likelihoods) & !is_separated
    )
  })
  counts <- asplit(Reduce(`+`, found), 1)
  rbind(record_conditions(c("lme4", "glmmTMB")), record_each(counts, c))
}
