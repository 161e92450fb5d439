# Random designs as analysts write them, each with a twin: the same formula on well-conditioned
# data. The tests compare small ones with glm, and the benchmark times large ones against their
# twins.

# Each trait draws the columns of some terms, either awkward or not, for n rows and at most `most`
# levels. Both versions must use the random numbers alike. Its columns are named a, b and c.
design_traits <- local({
  pick <- function(...) c(...)[[sample.int(length(c(...)), 1L)]]
  uneven <- function(n, levels) {
    factor(c(seq_len(levels), sample.int(levels, n - levels, TRUE, 1 / seq_len(levels))))[sample(n)]
  }
  some_levels <- function(n, most) uneven(n, min(most, pick(3, 6, 20, 60, 200, 600)))
  number <- function(n, awkward, centre, spread) {
    x <- runif(n, -1, 1)
    force(spread)
    if (awkward) round(centre + spread * x) else x
  }
  list(
    time_by_level = function(n, most, awkward) {
      a <- number(n, awkward, 1.7e9, pick(3600, 1e5, 1e7, 1e8))
      list(terms = pick("a * b", "b / a"), a = a, b = some_levels(n, most))
    },
    time_by_grade = function(n, most, awkward) {
      a <- number(n, awkward, 1.7e9, pick(1e5, 1e7))
      list(terms = "a * b", a = a, b = as.ordered(uneven(n, pick(3, 8))))
    },
    place_by_area = function(n, most, awkward) {
      b <- some_levels(n, most)
      a <- rnorm(n)
      placed <- runif(nlevels(b), 30, 50)[b] + pick(1e-4, 1e-2) * a
      list(terms = "a * b", a = if (awkward) placed else a, b = b)
    },
    powers_of_year = function(n, most, awkward) {
      terms <- pick(
        "a + I(a^2)", "a + I(a^2) + I(a^3)", "(a + I(a^2)) * b", "poly(a, 3, raw = TRUE) * b"
      )
      a <- number(n, awkward, 2010, 15)
      list(terms = terms, a = a, b = uneven(n, min(most, pick(2, 5, 12, 40))))
    },
    near_copy = function(n, most, awkward) {
      a <- rnorm(n)
      noise <- pick(1e-3, 1e-5, 1e-7)
      list(terms = "a + b", a = a, b = a + rnorm(n) * if (awkward) noise else 1)
    },
    total_of_parts = function(n, most, awkward) {
      a <- rlnorm(n)
      b <- rlnorm(n)
      other <- rlnorm(n)
      list(terms = "a + b + c", a = a, b = b, c = if (awkward) a + b else other)
    },
    nested = function(n, most, awkward) {
      b <- some_levels(n, most)
      a <- factor(as.integer(b) %% max(2, nlevels(b) %/% pick(3, 20)))
      shuffled <- a[sample(n)]
      list(terms = pick("a + b", "b + a"), a = if (awkward) a else shuffled, b = b)
    },
    area_measure = function(n, most, awkward) {
      b <- some_levels(n, most)
      a <- rnorm(nlevels(b))[b]
      shuffled <- a[sample(n)]
      list(terms = pick("a + b", "b + a"), a = if (awkward) a else shuffled, b = b)
    },
    empty_cells = function(n, most, awkward) {
      size <- min(floor(sqrt(most)) + 1, pick(3, 6, 15))
      cells <- sample.int(size^2)
      kept <- c(seq(1, size^2, size + 1), cells[seq_len(if (awkward) 0.7 * size^2 else size^2)])
      cell <- kept[ceiling(runif(n) * length(kept))] - 1
      list(terms = "a * b", a = factor(cell %% size), b = factor(cell %/% size))
    },
    # The rows in `silent` have no events. In the twin they are not in the reference level.
    silent_levels = function(n, most, awkward) {
      a <- some_levels(n, most)
      silent <- as.integer(a) %in% c(if (awkward) 1 else 2, seq(5, 600, 15)[seq_len(pick(0, 40))])
      list(terms = "a", a = a, silent = silent)
    }
  )
})

# A formula, a family and data with two or three traits, which are named in `traits`.
realistic_design <- function(seed, n, most, awkward = TRUE) {
  set.seed(seed)
  traits <- sample(names(design_traits), sample(2:3, 1L))
  family <- list(poisson(), binomial(), poisson(), binomial("probit"))[[sample.int(4L, 1L)]]
  data <- data.frame(x = rnorm(n))
  counts <- family$family == "poisson"
  data$y <- if (counts) rpois(n, exp(1 + data$x / 4)) else rbinom(n, 1, plogis(data$x / 2))
  terms <- "x"
  for (k in seq_along(traits)) {
    part <- design_traits[[traits[[k]]]](n, most, awkward)
    terms <- c(terms, gsub("\\b([abc])\\b", paste0("\\1", k), part$terms))
    for (name in intersect(names(part), c("a", "b", "c"))) data[[paste0(name, k)]] <- part[[name]]
    data$y[part$silent] <- 0
  }
  formula <- reformulate(terms, "y", env = globalenv())
  list(formula = formula, family = family, data = data, traits = traits)
}
