# Shapes that need a method of their own. Each is a function of the size that returns our call, the
# `other` call beside which it is timed, and the `goal`: the least time of the other over ours.
# `rival` says that the other is another package's. If there is a `digest`, the two must agree.

cliff <- function(goal, fastirls, other, rival = FALSE, digest = NULL) {
  calls <- list(fastirls = fastirls, other = other)
  list(goal = goal, calls = calls, rival = rival, digest = digest)
}

wide_logistic <- function(goal, alpha) {
  function(size) {
    set.seed(1)
    x <- matrix(rnorm(300 * ceiling(1e4 * size)), 300)
    y <- rbinom(300, 1, plogis(x[, 1] - x[, 2]))
    cliff(
      goal, function() fastirls::fastglm_path(x, y, "binomial", alpha = alpha),
      function() glmnet::glmnet(x, y, "binomial", alpha = alpha),
      rival = TRUE
    )
  }
}

cliffs <- list(
  wide_lasso = wide_logistic(2, 1),
  wide_elastic_net = wide_logistic(2, 0.1),
  wide_ridge = wide_logistic(5, 0),
  # Nearly every column becomes active. glmnet is held to a threshold that gives a like accuracy.
  square_sparse = function(size) {
    set.seed(2)
    n <- ceiling(1000 * sqrt(size))
    x <- Matrix::rsparsematrix(n, n, 0.02)
    y <- as.numeric(x %*% rnorm(n, 0, 0.5)) + rnorm(n)
    lambda <- glmnet::glmnet(x, y)$lambda
    cliff(
      1.5, function() fastirls::fastglm_path(x, y, lambda = lambda),
      function() glmnet::glmnet(x, y, lambda = lambda, thresh = 1e-10),
      rival = TRUE
    )
  },
  grouped_factor = function(size) {
    set.seed(1)
    n <- ceiling(3e4 * size)
    levels <- ceiling(2000 * size)
    d <- data.frame(x = rnorm(n), f = factor(sample(levels, n, TRUE)))
    d$y <- d$x + rnorm(levels)[d$f] + rnorm(n)
    path <- function(...) function() fastirls::fastglm_path(y ~ x + f, data = d, ...)
    cliff(1 / 3, path(grouped = TRUE), path())
  },
  dot_of_many_columns = function(size) {
    set.seed(3)
    d <- data.frame(matrix(rnorm(20 * ceiling(1e4 * size)), 20), y = rpois(20, 1))
    x <- as.matrix(d[names(d) != "y"])
    cliff(
      1 / 3, function() fastirls::fastglm_path(y ~ ., data = d),
      function() fastirls::fastglm_path(x, d$y),
      digest = deviance
    )
  },
  # Each part has its own columns, so a large factor in one part stays cheap.
  inflated_factor = function(size) {
    set.seed(4)
    f <- gl(ceiling(1500 * size), 40)
    d <- data.frame(x = rnorm(length(f)), f)
    d$y <- rpois(nrow(d), exp(1 + d$x / 3)) * rbinom(nrow(d), 1, 0.7)
    cliff(
      1 / 3, function() fastirls::fastglm_zeroinfl(y ~ x + f | 1, d),
      function() fastirls::fastglm_hurdle(y ~ x + f | 1, d)
    )
  },
  small_negbin = function(size) {
    set.seed(1)
    d <- data.frame(g = gl(2, 50), age = rnorm(100), y = rnbinom(100, mu = 200, size = 5))
    repeated <- function(f) {
      function() {
        for (again in seq_len(ceiling(100 * size))) fit <- f(y ~ g + age, d)
        fit
      }
    }
    cliff(
      5, repeated(fastirls::fastglm_nb), repeated(MASS::glm.nb),
      rival = TRUE, digest = function(fit) c(coef(fit), fit$theta)
    )
  },
  tiny_files = function(size) {
    set.seed(5)
    folder <- tempfile()
    dir.create(folder)
    for (path in file.path(folder, paste0(seq_len(ceiling(200 * size)), ".csv"))) {
      write.csv(data.frame(x = rnorm(5), y = rnorm(5)), path, row.names = FALSE)
    }
    whole <- function() do.call(rbind, lapply(list.files(folder, full.names = TRUE), read.csv))
    cliff(
      1 / 3, function() fastirls::fastglm(y ~ x, data = fastirls::file_source(folder)),
      function() fastirls::fastglm(y ~ x, data = whole()),
      digest = coef
    )
  }
)

sections$cliffs <- function() {
  for (name in c("glmnet", "MASS")) loadNamespace(name)
  timed <- record_each(cliffs, function(make) {
    pair <- make(size)
    run <- suppressWarnings(race(pair$calls, if (is.null(pair$digest)) length else pair$digest))
    if (!is.null(pair$digest)) agreement(run$digests[[1]], run$digests[[2]], 1e-6)
    c(run$seconds, goal = pair$goal, ratio = if (pair$rival) run$seconds[[2]] / run$seconds[[1]])
  })
  rbind(timed, record_conditions(c("glmnet", "MASS")))
}
