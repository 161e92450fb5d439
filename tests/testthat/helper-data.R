# A data set with a response for every family, whose means lie well inside every link's range.
mixed_data <- function(n = 300, seed = 1) {
  withr::local_seed(seed)
  d <- data.frame(
    x = runif(n), z = rnorm(n), k = sample(1:6, n, TRUE), g = factor(sample(letters[1:5], n, TRUE)),
    h = sample(c("left", "right"), n, TRUE), w = sample(1:3, n, TRUE), o = runif(n, 0, 0.02)
  )
  level <- 1 + 0.4 * d$x + 0.05 * as.integer(d$g)
  d$binary <- rbinom(n, 1, 0.25 * level)
  d$count <- rpois(n, 4 * level)
  d$size <- rgamma(n, 30, 30 / level)
  d$spread <- rnbinom(n, size = 3, mu = 6 * level)
  d$hits <- rbinom(n, 12, 0.25 * level)
  d$share <- d$hits / 12
  d
}

# Every native distribution with every link that suits it, and the response that it models.
family_table <- function() {
  positive_links <- list(
    "identity", "log", "inverse", "1/mu^2", "sqrt", power(1 / 3), box_cox(0.4), box_cox(-0.5)
  )
  unit_links <- list("logit", "probit", "cloglog", "cauchit", "log", "identity")
  as_link <- function(link) if (is.character(link)) make.link(link) else link
  rows <- function(response, links, make) {
    lapply(links, function(link) list(response = response, family = make(as_link(link))))
  }
  with_variance <- function(variance) function(link) do.call(quasi, list(quote(link), variance))
  tweedie <- function(power, link) {
    list(response = if (power > 2) "size" else "count", family = statmod::tweedie(power, link))
  }
  c(
    rows("size", positive_links, gaussian), rows("size", positive_links, Gamma),
    rows("size", positive_links, inverse.gaussian), rows("count", positive_links[-(3:4)], poisson),
    rows("binary", unit_links, binomial), rows("binary", unit_links, quasibinomial),
    rows("count", list("log", "sqrt"), quasipoisson),
    rows("size", list("identity", "log"), with_variance("constant")),
    rows("share", list("logit"), with_variance("mu(1-mu)")),
    rows("count", list("log", "sqrt"), with_variance("mu")),
    rows("count", list("log"), with_variance("mu^2")),
    rows("size", list("log", "inverse"), with_variance("mu^3")),
    rows("spread", list("log", "sqrt", "identity"), function(link) {
      MASS::negative.binomial(2.5, link)
    }),
    Map(tweedie, c(0, 1, 1.5, 1.5, 1.3, 2, 2.5, 3), c(1, 0, 0, 0.5, -0.3, 0, 0, -1))
  )
}

family_label <- function(family) paste(family$family, family$varfun, family$link)

package_data <- function(name, package) {
  need(package)
  get(utils::data(list = name, package = package, envir = environment()))
}

births <- function() {
  d <- package_data("birthwt", "MASS")
  d$race <- factor(d$race, labels = c("white", "black", "other"))
  d
}

# Pairs of fits that between them have every feature that the methods must honour. Their data are
# in the formula's environment, where functions that refit look for them.
model_pairs <- function() {
  env <- new.env(parent = globalenv())
  env$births <- births()
  env$insurance <- package_data("Insurance", "MASS")
  env$mixed <- transform(mixed_data(120), twice = 2 * x, zeroed = replace(w, 1:4, 0))
  calls <- alist(
    logit = glm(low ~ age + lwt + race + smoke, binomial, births),
    probit = glm(cbind(ncases, ncontrols) ~ agegp + alcgp, binomial("probit"), esoph),
    rates = glm(Claims ~ District + Group + Age + offset(log(Holders)), poisson, insurance),
    gamma = glm(
      Ozone ~ Temp + poly(Wind, 2), Gamma("log"), airquality[-1, ],
      na.action = na.exclude,
      subset = !is.na(Ozone) | Month == 5
    ),
    gaussian = glm(size ~ x * h + g, gaussian, mixed, weights = w),
    aliased = glm(count ~ x + twice + g, quasipoisson, mixed),
    zeroed = glm(count ~ 0 + g + x, poisson, mixed, weights = zeroed)
  )
  lapply(calls, fit_both, env)
}

chunks_of <- function(data, count) {
  source_of(split(data, ceiling(seq_len(nrow(data)) * count / nrow(data))))
}

source_of <- function(chunks) chunk_source(function(i) if (i <= length(chunks)) chunks[[i]])

expect_same_summary <- function(fit, reference, label = deparse1(formula(reference))) {
  numbers <- function(fit) {
    list(
      coef(fit), suppressWarnings(coef(summary(fit)))[, 2L], deviance(fit), fit$null.deviance,
      AIC(fit), c(fit$df.residual, fit$df.null, nobs(fit)), fit$xlevels
    )
  }
  expect_close(numbers(fit), numbers(reference), 1e-7, label)
}

store_directories <- function(directory = tempdir()) list.files(directory, "^fastirls-chunks-")
