# Clusters of up to five waves, in their order, with a response for each family.
grouped_data <- function(groups = 60, seed = 71) {
  withr::local_seed(seed)
  d <- expand.grid(wave = 1:5, id = seq_len(groups))
  d <- d[d$wave <= sample(c(1, 3, 4, 5, 5, 5), groups, TRUE)[d$id], ]
  n <- nrow(d)
  d[c("x", "z", "o", "w")] <- list(rnorm(n), runif(n), runif(n, -0.3, 0.3), runif(n, 0.5, 2))
  d$g <- factor(sample(letters[1:3], n, TRUE))
  d$age <- runif(groups, 20, 70)[d$id]
  d$site <- d$id %% 12L
  eta <- 0.5 * d$x + 0.3 * (d$g == "b") + rnorm(groups, sd = 0.6)[d$id]
  d$y <- rbinom(n, 1, plogis(2 * eta))
  d$count <- rpois(n, exp(0.5 + eta))
  d$amount <- rgamma(n, 5, 5 / exp(eta / 2))
  d$case <- as.integer(ave(eta + rlogis(n), d$id, FUN = function(u) u == max(u)))
  `rownames<-`(d, NULL)
}

shuffled <- function(d) d[withr::with_seed(1, sample(nrow(d))), ]
