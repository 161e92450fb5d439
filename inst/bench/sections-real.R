# Work as it really comes: awkward designs, other packages' analyses, and small fits.

quiet_fit <- function(formula, family, data, ...) {
  suppressWarnings(fastirls::fastglm(formula, family, data, ...))
}

against_twin <- function(awkward, twin, rounds) {
  times <- replicate(rounds, c(awkward = race(list(f = awkward), rounds = 1)$seconds[[1]],
                               twin = race(list(f = twin), rounds = 1)$seconds[[1]]))
  times <- apply(times, 1, median)
  c(times, multiple = times[[1]] / times[[2]])
}

# The deviance is checked against QR's on a tenth of the rows.
sections$awkward <- function() {
  models <- awkward_models(size)
  tenth <- models$data[seq_len(nrow(models$data) / 10), ]
  record_each(models$pairs, function(pair) {
    deviances <- lapply(c("auto", "qr"), function(solver) {
      quiet_fit(pair$awkward, pair$family, tenth, solver = solver)$deviance
    })
    c(
      against_twin(
        function() quiet_fit(pair$awkward, pair$family, models$data),
        function() quiet_fit(pair$twin, pair$twin_family, models$data), 7
      ),
      error = agreement(deviances[[1]], deviances[[2]], 1e-7)
    )
  })
}

sections$random_designs <- function() {
  timed <- function(seed, rounds) {
    fits <- lapply(c(TRUE, FALSE), function(awkward) {
      p <- realistic_design(seed, 1e5 * size, 600 * size, awkward)
      function() quiet_fit(p$formula, p$family, p$data)
    })
    against_twin(fits[[1]], fits[[2]], rounds)[["multiple"]]
  }
  multiples <- vapply(1:300, timed, 0, rounds = 1)
  # One timing is noisy, so the worst are timed again.
  for (seed in order(-multiples)[1:20]) multiples[[seed]] <- timed(seed, 3)
  record(
    "1e5 rows",
    designs = length(multiples), median = median(multiples),
    ninetieth = unname(quantile(multiples, 0.9)), largest = max(multiples),
    over_four = sum(multiples > 4), worst_seed = which.max(multiples)
  )
}

analyses <- list(
  `MASS::stepAIC` = function(fit) coef(MASS::stepAIC(fit, trace = 0)),
  `car::Anova, type II` = function(fit) car::Anova(fit)[[1]],
  `car::Anova, type III` = function(fit) car::Anova(fit, type = 3)[[1]],
  emmeans = function(fit) summary(emmeans::emmeans(fit, ~g))[2:3],
  effects = function(fit) effects::Effect("g", fit)[c("fit", "se")],
  model_performance = function(fit) performance::model_performance(fit)
)

sections$analyses <- function() {
  set.seed(12)
  d <- numeric_frame(1e5 * size, 3)
  signal <- linear_signal(d)
  d$g <- uneven_factor(nrow(d), 30)
  d$s <- uneven_factor(nrow(d), 2)
  d$y <- rbinom(nrow(d), 1, plogis(signal + rnorm(30, sd = 0.3)[d$g]))
  assign("analysed", d, globalenv())
  formula <- as.formula("y ~ x1 * s + x2 + x3 + g", globalenv())
  fits <- list(
    fastirls = eval(bquote(fastirls::fastglm(.(formula), binomial, analysed))),
    glm = eval(bquote(glm(.(formula), binomial, analysed)))
  )
  d$amount <- d$y * rgamma(nrow(d), 2, exp(-signal))
  tweedie <- lapply(c(fastirls = fastirls::fastglm, glm = glm), function(fitter) {
    function() fitter(amount ~ x1 + x2 + x3 + g, mgcv::Tweedie(1.5), d)[c("coefficients", "aic")]
  })
  rbind(
    record_each(analyses, function(f) {
      suppressMessages(f(fits$fastirls))
      contenders <- lapply(fits, function(fit) function() suppressMessages(f(fit)))
      with_ratio(race(contenders, identity, if (seconds(contenders$glm) < 2) 15 else 3), 1e-6)
    }),
    record("mgcv::Tweedie", with_ratio(race(tweedie, identity, 3), 1e-7))
  )
}

sections$small_fits <- function() {
  set.seed(13)
  x <- cbind(1, matrix(rnorm(300), 100))
  responses <- list(
    binomial = rbinom(100, 1, plogis(x[, 2])), poisson = rpois(100, exp(x[, 2] / 2)),
    gaussian = x[, 2] + rnorm(100)
  )
  record_each(setNames(nm = names(responses)), function(name) {
    family <- get(name)()
    y <- responses[[name]]
    fitters <- list(fastirls = fastirls::fastglm_fit, glm.fit = glm.fit)
    with_ratio(tolerance = 1e-7, race(digest = coef, rounds = 9, lapply(fitters, function(f) {
      function() {
        for (again in 1:1000) fit <- f(x, y, family = family)
        fit
      }
    })))
  })
}
