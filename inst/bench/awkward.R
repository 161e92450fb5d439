# Designs as analysts really write them. Each `awkward` model has the rows and about the
# terms of its `twin`, which is well conditioned, so it should cost about as much.
awkward_models <- function(size = 1) {
  set.seed(11)
  n <- 3e5 * size
  d <- data.frame(
    age = sample(18:90, n, TRUE), year = sample(2005:2024, n, TRUE), x = rnorm(n), z = rnorm(n),
    zip = factor(sample(800, n, TRUE, prob = 1 / (1:800))), make = factor(sample(60, n, TRUE)),
    sex = sample(c("f", "m"), n, TRUE), exposure = runif(n, 0.05, 1)
  )
  d$region <- factor(as.integer(d$zip) %% 20)
  d$visits <- rpois(n, 5)
  d$claims <- rpois(n, d$exposure * exp(-3 + 0.5 * d$x + (d$age < 25) / 2)) *
    (as.integer(d$zip) < 795)
  d$any <- as.integer(d$claims > 0)
  d$none_in_first <- d$visits * (d$zip != "1")
  d$none_in_second <- d$visits * (d$zip != "2")

  pair <- function(awkward, twin, family = poisson(), twin_family = family) {
    list(awkward = awkward, twin = twin, family = family, twin_family = twin_family)
  }
  list(data = d, pairs = list(
    trend_by_level = pair(visits ~ year * make, visits ~ x * make),
    cubic_in_year = pair(visits ~ year + I(year^2) + I(year^3) + zip, visits ~ age + x + z + zip),
    empty_reference = pair(none_in_first ~ x + zip, none_in_second ~ x + zip),
    nested_and_rare = pair(claims ~ age + x + region + zip, claims ~ age + x + make + zip),
    risk_difference = pair(
      any ~ age + x + make + sex, any ~ age + x + make + sex, binomial("identity"), binomial()
    ),
    additive_rate = pair(
      claims ~ age + x + make + sex, claims ~ age + x + make + sex, poisson("identity"), poisson()
    )
  ))
}
