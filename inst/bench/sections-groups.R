# Conditional logistic models and estimating equations, from the data frame to standard errors.

# Each function of a size gives our fit and the rival's, as functions.
group_workloads <- list(
  # One case and four controls in each set.
  matched = function(size) {
    set.seed(35)
    sets <- 1e5 * size
    d <- numeric_frame(5 * sets, 10)
    utility <- linear_signal(d) - log(rexp(nrow(d)))
    d$y <- as.numeric(rep(max.col(matrix(utility, sets, byrow = TRUE), "first"), each = 5) == 1:5)
    conditional_workload(d, rep(seq_len(sets), each = 5))
  },
  # Twenty periods for each person, so several events in a stratum.
  panel_logit = function(size) {
    set.seed(36)
    id <- gl(1e4 * size, 20)
    d <- numeric_frame(length(id), 5)
    d$y <- rbinom(nrow(d), 1, plogis(linear_signal(d) + rnorm(nlevels(id))[id]))
    conditional_workload(d, id)
  },
  clinics = function(size, each = 40, corstr = "exchangeable") {
    set.seed(37)
    clinic <- gl(2e5 * size / each, each)
    d <- numeric_frame(length(clinic), 10)
    d$y <- rbinom(nrow(d), 1, plogis(linear_signal(d) + rnorm(nlevels(clinic), sd = 0.6)[clinic]))
    formula <- reformulate(paste0("x", 1:10), "y")
    list(
      fastirls = function() fastglm_gee(formula, binomial, d, id = clinic, corstr = corstr),
      rival = function() geepack::geeglm(formula, binomial, d, id = clinic, corstr = corstr)
    )
  }
)

conditional_workload <- function(d, set) {
  formula <- reformulate(c(setdiff(names(d), "y"), "strata(set)"), "y")
  d$set <- set
  list(
    fastirls = function() fastirls::fastglm_conditional(formula, d),
    rival = function() survival::clogit(formula, d)
  )
}

sections$groups <- function() {
  # clogit() looks for its helpers on the search path.
  library(survival)
  loadNamespace("geepack")
  estimates <- function(fit) c(coef(fit), sqrt(diag(vcov(fit))))
  rbind(record_conditions(c("survival", "geepack")), record_each(group_workloads, function(make) {
    run <- race(make(size), estimates)
    error <- agreement(run$digests$fastirls, run$digests$rival, 1e-4)
    c(run$seconds, ratio = run$seconds[[2]] / run$seconds[[1]], error = error)
  }))
}

# Ten times the groups; and the same rows in two clusters.
sections$group_growth <- function() {
  compared <- function(first, second) {
    times <- vapply(list(first = first$fastirls, second = second$fastirls), median_seconds, 0, 5)
    c(times, ratio = times[[2]] / times[[1]])
  }
  in_two <- function(corstr) {
    clinics <- function(each) group_workloads$clinics(size, each, corstr)
    compared(clinics(40), clinics(1e5 * size))
  }
  rbind(
    record_each(group_workloads, function(make) compared(make(size), make(10 * size))),
    record_each(list(`long exchangeable` = "exchangeable", `long ar1` = "ar1"), in_two)
  )
}
