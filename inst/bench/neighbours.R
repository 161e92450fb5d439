# Shapes near the workloads, which show that the general path is what was tuned.

changed <- function(w, columns, f) {
  w$data[columns] <- lapply(w$data[columns], f)
  w
}

logistic_workload <- function(n, p) {
  set.seed(7)
  d <- numeric_frame(n, p)
  d$y <- rbinom(n, 1, plogis(linear_signal(d)))
  workload(y ~ ., binomial(), d)
}

neighbours <- list(
  `3e6 x 8` = function(size) logistic_workload(3e6 * size, 8),
  `2e5 x 60` = function(size) logistic_workload(2e5 * size, 60),
  `2e4 x 400` = function(size) logistic_workload(max(2e4 * size, 4000), 400),
  `tall, weighted` = function(size) {
    w <- workloads$tall(size)
    w$formula <- reformulate(paste0("x", 1:20), "y", env = globalenv())
    w$data$prior <- as.double(sample(3, nrow(w$data), TRUE))
    w
  },
  `tall, integers` = function(size) {
    changed(workloads$tall(size), 1:20, function(x) as.integer(round(10 * x)))
  },
  `factors, character` = function(size) {
    changed(workloads$factors(size), c("f5", "f12", "f50", "f130"), function(f) paste0("level ", f))
  },
  `factors, ordered` = function(size) {
    changed(workloads$factors(size), c("f5", "f12", "f50"), as.ordered)
  },
  `factors, crossed` = function(size) {
    w <- workloads$factors(size)
    w$formula <- update(w$formula, . ~ . + f5:f12)
    w
  }
)
