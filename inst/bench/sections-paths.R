# Penalised paths against glmnet, from the data frame to the whole path.

portfolio <- function(n) {
  d <- numeric_frame(n, 4)
  eta <- 0.3 * linear_signal(d)
  for (k in c(5, 12, 22, 50, 200)) {
    f <- uneven_factor(n, k)
    eta <- eta + (rnorm(k, sd = 0.3) * rbinom(k, 1, 0.5))[f]
    d[[paste0("f", k)]] <- f
  }
  d$claims <- rpois(n, exp(eta - 2))
  d$cost <- rgamma(n, shape = 2 * d$claims, scale = 50 * exp(eta / 2))
  d
}

# `matrix` makes glmnet's input in the quickest way, and `named` is the family as it takes it.
path_workloads <- list(
  tall = function(size) {
    set.seed(23)
    d <- numeric_frame(5e5 * size, 50)
    d$y <- rbinom(nrow(d), 1, plogis(linear_signal(d[1:15]) - 0.5))
    c(workload(y ~ ., binomial(), d), named = "binomial", matrix = function() as.matrix(d[1:50]))
  },
  frequency = function(size) {
    set.seed(24)
    formula <- claims ~ x1 + x2 + x3 + x4 + f5 + f12 + f22 + f50 + f200
    c(workload(formula, poisson(), portfolio(5e5 * size)), named = "poisson")
  },
  tweedie = function(size) {
    set.seed(25)
    formula <- cost ~ x1 + x2 + x3 + x4 + f5 + f12 + f22 + f50 + f200
    workload(formula, statmod::tweedie(1.5, 0), portfolio(1e5 * size))
  },
  more_columns_than_rows = function(size) {
    set.seed(26)
    x <- as.matrix(numeric_frame(1000 * size, 10000))
    y <- rbinom(nrow(x), 1, plogis(2 * linear_signal(as.data.frame(x[, 1:20]))))
    c(workload(y ~ x, binomial(), list(y = y, x = x)), named = "binomial", matrix = function() x)
  },
  sparse = function(size) {
    set.seed(27)
    x <- Matrix::rsparsematrix(2e4 * size, 5e4, 0.001)
    y <- rbinom(nrow(x), 1, plogis(as.vector(x[, 1:2000] %*% rnorm(2000))))
    list(family = binomial(), data = list(y = y), named = "binomial", matrix = function() x)
  }
)

# The most by which our objective is above glmnet's, as a share of it, at every tenth lambda.
objective_excess <- function(ours, theirs, x, y, family) {
  steps <- seq(10, min(length(ours$lambda), length(theirs$lambda)), by = 10)
  agreement(ours$lambda[steps], theirs$lambda[steps], 1e-6)
  spread <- sqrt(Matrix::colMeans(x^2) - Matrix::colMeans(x)^2)
  objective <- function(path) {
    beta <- as.matrix(coef(path))[, steps]
    mu <- family$linkinv(sweep(as.matrix(x %*% beta[-1, ]), 2, beta[1, ], "+"))
    apply(mu, 2, function(m) mean(family$dev.resids(y, m, 1))) / 2 +
      ours$lambda[steps] * colSums(abs(beta[-1, ]) * spread)
  }
  excess <- max(objective(ours) / objective(theirs)) - 1
  if (excess > 1e-10) stop("our objective is above glmnet's by ", format(excess), call. = FALSE)
  excess
}

sections$paths <- function() {
  loadNamespace("glmnet")
  timed <- record_each(path_workloads, function(make) {
    w <- make(size)
    design <- w$matrix
    if (is.null(design)) design <- function() Matrix::sparse.model.matrix(w$formula, w$data)[, -1]
    y <- w$data[[c(all.vars(w$formula), "y")[[1]]]]
    ours <- function(...) {
      if (is.null(w$formula)) {
        return(fastirls::fastglm_path(design(), y, w$family, ...))
      }
      fastirls::fastglm_path(w$formula, w$family, w$data, ...)
    }
    theirs <- function(f, ...) {
      f(design(), y, family = if (is.null(w$named)) w$family else w$named, ...)
    }
    run <- race(list(fastirls = ours, glmnet = function() theirs(glmnet::glmnet)), identity, 3)
    folds <- rep_len(1:10, length(y))
    validated <- if (!is.null(w$formula)) {
      race(rounds = 1, digest = identity, list(
        fastirls_cv = function() ours(folds = folds)$cv$deviance[2:40],
        glmnet_cv = function() theirs(glmnet::cv.glmnet, foldid = folds)$cvm[2:40]
      ))
    }
    if (!is.null(validated)) agreement(validated$digests[[1]], validated$digests[[2]], 1e-2)
    c(
      run$seconds, ratio = run$seconds[[2]] / run$seconds[[1]], validated$seconds,
      excess = objective_excess(run$digests[[1]], run$digests[[2]], design(), y, w$family)
    )
  })
  version <- as.numeric(sub("^([0-9]+[.][0-9]+).*", "\\1", utils::packageVersion("glmnet")))
  rbind(timed, record("glmnet", version = version))
}

# Rows, columns, classes, and the share of the entries that are not zero.
class_shapes <- list(
  tall = c(1e5, 50, 6, 1), wide = c(200, 5000, 3, 1), wide_6 = c(200, 5000, 6, 1),
  large = c(1000, 1e4, 3, 1), sparse = c(200, 5000, 3, 0.05), large_sparse = c(1000, 1e4, 6, 0.01)
)

class_workload <- function(rows, columns, classes, density) {
  set.seed(28)
  x <- if (density < 1) {
    Matrix::rsparsematrix(rows, columns, density)
  } else {
    as.matrix(numeric_frame(rows, columns))
  }
  used <- if (density < 1) 500 else 20
  count <- used * classes
  effects <- rnorm(count, sd = if (rows > columns) 0.3 else 1) * rbinom(count, 1, 0.5)
  eta <- as.matrix(x[, seq_len(used)] %*% matrix(effects, used))
  list(x = x, y = factor(max.col(eta - log(rexp(length(eta))))))
}

sections$class_paths <- function() {
  loadNamespace("glmnet")
  record_each(class_shapes, function(shape) {
    shape[[1]] <- max(100, size * shape[[1]])
    w <- do.call(class_workload, as.list(shape))
    run <- race(digest = identity, rounds = 3, list(
      fastirls = function() fastirls::fastglm_path(w$x, w$y, "multinomial"),
      glmnet = function() glmnet::glmnet(w$x, w$y, "multinomial")
    ))
    lambda <- run$digests$glmnet$lambda[[40]]
    spread <- sqrt(Matrix::colMeans(w$x^2) - Matrix::colMeans(w$x)^2)
    objective <- function(b) {
      eta <- sweep(as.matrix(w$x %*% b[-1, ]), 2, b[1, ], "+")
      mean(log(rowSums(exp(eta))) - eta[cbind(seq_along(w$y), w$y)]) +
        lambda * sum(abs(b[-1, ]) * spread)
    }
    theirs <- sapply(coef(run$digests$glmnet, lambda), as.vector)
    excess <- objective(coef(run$digests$fastirls, lambda)) / objective(theirs) - 1
    if (excess > 1e-10) stop("our objective is above glmnet's by ", format(excess), call. = FALSE)
    c(setNames(shape, c("rows", "columns", "classes", "density")), run$seconds, excess = excess)
  })
}
