# A Poisson model of the stations that reported each earthquake off Fiji, by both fitters.
library(fastirls)

formula <- stations ~ mag + log(depth) + cut(long, 3)
fits <- list(fastglm = fastglm(formula, poisson(), quakes), glm = glm(formula, poisson(), quakes))
print(sapply(fits, coef), digits = 10)
stopifnot(all.equal(coef(summary(fits$fastglm)), coef(summary(fits$glm)), tolerance = 1e-7))

many <- list2DF(lapply(quakes, rep, 1000))
cat("\nSeconds for those rows a thousand times over, a million in all:\n")
print(sapply(list(fastglm = fastglm, glm = glm), function(fit) {
  system.time(fit(formula, poisson(), many))[["elapsed"]]
}))
