# These tests need current R and the packages that DESCRIPTION lists under Config/Needs/optional.
# tools/current-r.sh runs them.
for (name in c("compare", "data", "outcomes")) {
  source(file.path("..", "testthat", paste0("helper-", name, ".R")), TRUE)
}

# The packages refit a model, and look for its data, in the global environment.
assign("study", births(), globalenv())
assign("cancer", transform(esoph, agegp = factor(agegp, ordered = FALSE)), globalenv())
assign("school", MASS::quine, globalenv())
library(MASS)
# model.avg() calls itself by name.
library(MuMIn)

pairs <- lapply(env = globalenv(), FUN = fit_both, alist(
  logit = glm(low ~ age + race + smoke, binomial, study, na.action = na.fail),
  grouped = glm(cbind(ncases, ncontrols) ~ agegp + alcgp, binomial, cancer, na.action = na.fail),
  counts = glm(breaks ~ wool + tension, poisson, warpbreaks, na.action = na.fail),
  gamma = glm(bwt ~ lwt + race, Gamma("log"), study, na.action = na.fail),
  gaussian = glm(mpg ~ wt + hp, gaussian, mtcars, na.action = na.fail)
))
pairs$negbin <- evalq(envir = globalenv(), list(
  fit = fastglm_nb(Days ~ Eth + Age, school, na.action = na.fail),
  reference = glm.nb(Days ~ Eth + Age, school, na.action = na.fail, control = glm.control(1e-12))
))

first_term <- function(fit) labels(terms(fit))[[1L]]

# A result's values and names, without the attributes and parts that hold the model itself.
bare <- function(x) {
  if (is.list(x) && inherits(x, "glm")) {
    coef(x)
  } else if (is.list(x)) {
    setNames(lapply(unclass(x), bare), names(x))
  } else if (is.atomic(x)) {
    as.vector(x)
  }
}

# Each function must give the same on both fits of every pair, and warn of ours only if of glm's.
expect_same_reports <- function(..., among = names(pairs)) {
  for (f in list(...)) {
    for (name in among) {
      runs <- lapply(pairs[[name]], function(fit) {
        with_conditions(withr::with_seed(1, bare(f(fit))))
      })
      label <- paste(deparse1(body(f)), "on", name)
      testthat::expect_gt(length(unlist(runs$reference$value)), 0L, label = label)
      testthat::expect_equal(runs$fit$value, runs$reference$value, tolerance = 1e-4, label = label)
      if (!"warning" %in% runs$reference$classes) {
        testthat::expect_false("warning" %in% runs$fit$classes, info = c(label, runs$fit$messages))
      }
    }
  }
}

printed <- function(code) utils::capture.output(print(code))
