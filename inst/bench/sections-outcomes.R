# Categories, grades, excess zeros and the Tweedie power, from the data frame to standard errors.

# The likelihoods agree, and ours is no lower.
versus <- function(case, ours, rival) {
  with_errors <- function(f) {
    function() {
      fit <- f()
      list(fit, sqrt(diag(vcov(fit))))
    }
  }
  run <- race(list(fastirls = with_errors(ours), rival = with_errors(rival)), function(x) x[[1]], 3)
  gain <- as.numeric(logLik(run$digests[[1]])) - as.numeric(logLik(run$digests[[2]]))
  stopifnot(gain > -1e-4, gain < 1)
  record(case, run$seconds, ratio = run$seconds[[2]] / run$seconds[[1]], gain = gain)
}

sections$outcomes <- function() {
  for (package in c("nnet", "ordinal", "fastglm")) loadNamespace(package)
  set.seed(27)
  d <- numeric_frame(2e5 * size, 20)
  utility <- as.matrix(d) %*% matrix(rnorm(20 * 6, sd = 0.2), 20) - log(rexp(6 * nrow(d)))
  d$y <- factor(max.col(utility, "first"))
  # nnet is spared its Hessian, which is slower still.
  errors <- function(fit) replace(fit, "Hessian", list(diag(length(coef(fit)))))
  multinomial <- versus(
    "multinomial", function() fastirls::fastglm_multinom(y ~ ., d),
    function() errors(nnet::multinom(y ~ ., d, trace = FALSE))
  )

  set.seed(28)
  d <- numeric_frame(5e5 * size, 20)
  d$y <- cut(
    linear_signal(d) + rlogis(nrow(d)), c(-Inf, -2, -0.5, 0.5, 2, Inf), ordered_result = TRUE
  )
  ordinal <- versus(
    "ordinal", function() fastirls::fastglm_ordinal(y ~ ., d),
    function() ordinal::clm(y ~ ., data = d)
  )

  set.seed(29)
  d <- numeric_frame(2e5 * size, 10)
  d$y <- rnbinom(
    nrow(d), mu = exp(1 + 0.5 * linear_signal(d)), size = 2
  ) * rbinom(nrow(d), 1, plogis(1 + d$x2))
  formula <- reformulate(paste0("x", 1:10), "y")
  zeros <- function(case, ours, rival) {
    versus(
      case, function() ours(formula, d, dist = "negbin"),
      function() rival(formula, d, dist = "negbin")
    )
  }
  hurdle <- zeros("hurdle", fastirls::fastglm_hurdle, fastglm::fastglm_hurdle)
  inflated <- zeros("zero-inflated", fastirls::fastglm_zeroinfl, fastglm::fastglm_zi)

  rbind(multinomial, ordinal, hurdle, inflated)
}

# gam() takes many minutes, so it is stopped at its first chance after 30 seconds.
sections$power <- function() {
  # tw() looks for its helpers on the search path.
  suppressMessages(library(mgcv))
  w <- path_workloads$tweedie(size)
  ours <- median_seconds(function() vcov(fastirls::fastglm_tweedie(w$formula, w$data)), 5)
  rival <- seconds(function() {
    setTimeLimit(elapsed = 30)
    on.exit(setTimeLimit())
    tryCatch(mgcv::gam(w$formula, mgcv::tw(), w$data, method = "ML"), error = function(e) {
      if (!grepl("time limit", conditionMessage(e))) stop(e)
    })
  })
  record("Tweedie", fastirls = ours, rival = rival, ratio = rival / ours)
}

sections$outcome_population <- function() {
  record_each(outcome_problems, function(problem) higher_counts(problem, seq_len(300 * size)))
}
