d <- grouped_data()

expect_like_geeglm <- function(call) {
  call <- as.call(c(quote(fastglm_gee), as.list(substitute(call))[-1L]))
  call$control <- geepack::geese.control(epsilon = 1e-11, maxit = 100)
  fit <- eval(call, parent.frame())
  call[[1L]] <- quote(geepack::geeglm)
  reference <- eval(call, parent.frame())
  numbers <- function(x) {
    list(
      coef(x), vcov(x), x$geese[c("alpha", "gamma", "vbeta.naiv")], c(fitted(x), use.names = FALSE),
      c(residuals(x), use.names = FALSE), coef(summary(x))[1:3], as.double(x$geese$clusz), nobs(x)
    )
  }
  expect_close(numbers(fit), numbers(reference), 1e-7, deparse1(call))
  invisible(list(fit = fit, reference = reference))
}

# Each cluster's derivatives of the means, working covariance and residuals, written out.
literal_clusters <- function(fit, data) {
  alpha <- fit$geese$alpha
  x <- model.matrix(fit)[, !is.na(coef(fit))]
  lapply(split(seq_len(nrow(data)), data$id), function(rows) {
    waves <- data$wave[rows]
    r <- switch(fit$corstr,
      exchangeable = matrix(alpha, length(rows), length(rows)),
      ar1 = alpha^abs(outer(waves, waves, "-")),
      unstructured = outer(waves, waves, function(a, b) {
        alpha[paste0("alpha.", pmin(a, b), ":", pmax(a, b))]
      })
    )
    diag(r) <- 1
    mu <- fitted(fit)[rows]
    sizes <- sqrt(fit$family$variance(mu) / fit$prior.weights[rows])
    list(
      d = fit$family$mu.eta(fit$linear.predictors[rows]) * x[rows, , drop = FALSE],
      v = r * outer(sizes, sizes), e = fit$y[rows] - mu
    )
  })
}

# The sandwich with the residuals times (I - H)^-power; and the next scoring step.
literal_sandwich <- function(fit, data, power = 0) {
  clusters <- literal_clusters(fit, data)
  bread <- solve(Reduce(`+`, lapply(clusters, function(own) crossprod(own$d, solve(own$v, own$d)))))
  scores <- sapply(clusters, function(own) {
    hat <- own$d %*% bread %*% t(solve(own$v, own$d))
    parts <- eigen(diag(nrow(hat)) - hat)
    corrected <- parts$vectors %*% (parts$values^-power * solve(parts$vectors, own$e))
    crossprod(own$d, solve(own$v, Re(corrected)))
  })
  influence <- bread %*% scores
  list(
    influence = influence, covariance = tcrossprod(influence), step = max(abs(rowSums(influence)))
  )
}

expect_solved <- function(fit, data) {
  literal <- literal_sandwich(fit, data)
  expect_lt(literal$step, 1e-7)
  expect_close(vcov(fit, complete = FALSE), literal$covariance, 1e-6)
}

test_that("each correlation gives geeglm's estimates and errors, with weights and offsets", {
  need("geepack")
  for (corstr in c("independence", "exchangeable", "ar1", "unstructured")) {
    expect_like_geeglm(gee(y ~ x + g, binomial("probit"), d, id = id, corstr = corstr))
    expect_like_geeglm(gee(count ~ x + offset(o), poisson, d, w, id = id, corstr = corstr))
    expect_like_geeglm(gee(amount ~ z, Gamma, d, id = id, corstr = corstr, scale.fix = TRUE))
    expect_like_geeglm(gee(cbind(count, 3) ~ x, binomial, d, id = id, corstr = corstr))
  }
  for_each_target(function(target) {
    expect_like_geeglm(gee(amount ~ x * g + age, data = d, id = id, corstr = "exch"))
  })
  d$day <- factor(c(1, 2, 4, 7, 8)[d$wave], 1:8)
  expect_like_geeglm(
    gee(count ~ z, poisson, d, subset = z > 0.2, id = id, waves = 7 * wave, corstr = "ar1")
  )
  fit <- expect_like_geeglm(
    gee(count ~ x, poisson, d[-2, ], id = id, waves = day, corstr = "ar1")
  )$fit
  gaps <- update(fit, data = transform(d, x = replace(x, 2, NA)), na.action = na.exclude)
  expect_close(unname(residuals(gaps)), append(unname(residuals(fit)), NA, 1))
  for (type in c("jack", "j1s", "fij")) {
    expect_like_geeglm(gee(count ~ x + age, poisson, d, id = id, corstr = "ar1", std.err = type))
  }
})

test_that("the order of the rows does not matter, and waves may be missing", {
  gaps <- d[d$z > 0.15, ]
  mixed <- transform(shuffled(gaps), id = paste("person", id))
  for (corstr in c("exchangeable", "ar1", "unstructured")) {
    fit <- fastglm_gee(y ~ x + g, binomial, gaps, id = id, waves = wave, corstr = corstr)
    expect_solved(fit, gaps)
    other <- update(fit, data = mixed)
    expect_close(list(vcov(other), fitted(other)[rownames(gaps)]), list(vcov(fit), fitted(fit)))
  }
  by_order <- fastglm_gee(count ~ x, poisson, d[order(d$wave), ], id = id, corstr = "ar1")
  expect_close(coef(by_order), coef(update(by_order, data = d, waves = wave)))
})

test_that("any family solves the equations, also one in R that has a value for each row", {
  need("MASS")
  families <- list(
    inverse.gaussian("log"), quasi("sqrt", "mu"), disguised(Gamma("inverse")),
    MASS::negative.binomial(2)
  )
  for (family in families) {
    expect_solved(fastglm_gee(amount ~ x, family, d, w, id = id, corstr = "ar1"), d)
  }
  mixed <- shuffled(d)
  exposed <- poisson()
  exposed$linkfun <- function(mu) log(mu) - mixed$o
  exposed$linkinv <- exposed$mu.eta <- function(eta) exp(eta + mixed$o)
  fit <- fastglm_gee(count ~ x, exposed, mixed, id = id, corstr = "exchangeable")
  expect_close(vcov(fit), vcov(update(fit, family = poisson, offset = o)), 1e-6)
})

test_that("the corrections for few clusters are those of their matrix formulas", {
  few <- d[d$id <= 25 & d$wave <= 3, ]
  for (corstr in c("exchangeable", "ar1", "unstructured")) {
    fit <- fastglm_gee(amount ~ x + I(-x) + age, Gamma("log"), few, w, id = id, corstr = corstr)
    for (type in c("mancl-derouen", "kauermann-carroll")) {
      expected <- literal_sandwich(fit, few, if (type == "mancl-derouen") 1 else 0.5)$covariance
      expect_close(vcov(update(fit, std.err = type), complete = FALSE), expected, 1e-6)
    }
  }
  expect_output(print(summary(fit)), "so few clusters")
  expect_warning(update(fit, . ~ I(id == 2), corstr = "indep", std.err = "md"), "One cluster alone")
})

test_that("the errors of the scale and the correlation are the sandwich's of their equations", {
  pairs <- which(outer(d$id, d$id, "==") & upper.tri(diag(nrow(d))), TRUE)
  lag <- d$wave[pairs[, 2]] - d$wave[pairs[, 1]]
  weights <- d$w[pairs[, 1]] * d$w[pairs[, 2]]
  for (corstr in c("exchangeable", "ar1")) {
    fit <- fastglm_gee(count ~ x, poisson, d, w, id = id, corstr = corstr)
    alpha <- fit$geese$alpha[[1]]
    power <- if (corstr == "ar1") lag else 1
    slope <- power * alpha^(power - 1)
    # Each cluster's terms for the scale and the correlation, at the coefficients and the scale.
    equations <- function(at) {
      mu <- exp(at[[1]] + at[[2]] * d$x)
      r <- (d$count - mu) / sqrt(mu)
      misfit <- weights * slope * (r[pairs[, 1]] * r[pairs[, 2]] / at[[3]] - alpha^power)
      cbind(
        rowsum(d$w * (r^2 - at[[3]]), d$id),
        tapply(misfit, factor(d$id[pairs[, 1]], 1:60), sum, default = 0)
      )
    }
    at <- c(coef(fit), fit$geese$gamma)
    slopes <- apply(
      diag(1e-6, 3), 1L, function(h) colSums(equations(at + h) - equations(at - h)) / 2e-6
    )
    moves <- t(literal_sandwich(fit, d)$influence)
    moves <- cbind(moves, (equations(at)[, 1] + moves %*% slopes[1, 1:2]) / sum(d$w))
    moves <- cbind(moves, (equations(at)[, 2] + moves %*% slopes[2, ]) / sum(weights * slope^2))
    found <- summary(fit)
    expect_close(
      c(found$dispersion$Std.err, found$corr$Std.err), unname(sqrt(colSums(moves^2))[3:4]), 1e-6
    )
  }
})

test_that("a cluster of many rows needs no matrix", {
  withr::local_seed(3)
  long <- data.frame(id = rep(1:2, c(1e5, 50)), x = rnorm(100050))
  long$y <- long$x + c(stats::filter(rnorm(100050), 0.7, "recursive"))
  fit <- fastglm_gee(y ~ x, data = long, id = id, corstr = "ar1")
  alpha <- fit$geese$alpha[[1]]
  expect_lt(abs(alpha - 0.7), 0.02)
  whitened <- function(v) {
    ave(v, long$id, FUN = function(u) c(sqrt(1 - alpha^2) * u[[1]], u[-1] - alpha * u[-length(u)]))
  }
  expected <- lm.fit(apply(model.matrix(fit), 2L, whitened), whitened(long$y))$coefficients
  expect_close(coef(fit), expected, 1e-6)
})

test_that("an invalid correlation, separation and too few iterations are clear warnings", {
  # Pairs that are opposed ask for a correlation that no larger cluster can have.
  opposed <- data.frame(id = c(rep(1:30, each = 2), rep(31, 6)), wave = c(rep(1:2, 30), 1:6))
  opposed$x <- sin(seq_len(66))
  opposed$y <- c(rep(c(-1, 1), 30) * rep(1 + 1:30 %% 3, each = 2), rep(0.1, 6))
  expect_warning(
    fit <- fastglm_gee(y ~ x, data = opposed, id = id, corstr = "exchangeable"), "valid range",
    class = "fastirls_convergence"
  )
  expect_close(fit$geese$alpha[[1]], -0.95 / 5, 1e-6)
  expect_solved(fit, opposed)
  expect_output(print(fit), "was shrunk")
  # Pairs that are alike, beside single rows that vary little, ask for more than 1.
  alike <- data.frame(
    id = c(rep(1:10, each = 2), 11:40), wave = c(rep(1:2, 10), rep(1, 30)), x = sin(1:50)
  )
  alike$y <- c(rep(c(-3, 3), each = 2, times = 5), cos(1:30))
  for (corstr in c("exchangeable", "ar1", "unstructured")) {
    expect_warning(other <- update(fit, data = alike, corstr = corstr), "valid range")
    expect_close(other$geese$alpha[[1]], 0.95, 1e-6)
    expect_solved(other, alike)
  }
  fit <- fastglm_gee(y ~ x, binomial, d, id = id, corstr = "ar1")
  expect_warning(short <- update(fit, maxit = 1), "did not converge in 1 ")
  expect_false(short$converged)
  found <- with_conditions(update(fit, . ~ . + I(y == 1 & z > 0.8)))
  expect_match(found$messages, "are infinite|has `corstr = \"independence\"`")
  expect_false(any(grepl("firth", found$messages)))
  expect_identical(found$value$corstr, "independence")
  expect_identical(is.na(coef(summary(found$value))$Std.err), c(FALSE, FALSE, TRUE))
  expect_input_error(suppressWarnings(update(found$value, std.err = "fij")), "Use \"j1s\"")
})

test_that("zero weights, aliasing and a fixed scale have their plain meanings", {
  fit <- fastglm_gee(count ~ x, poisson, d, subset = z > 0.2, id = id, corstr = "ar1")
  d$x[d$z <= 0.2] <- Inf
  other <- update(fit, . ~ . + I(2 * x), subset = NULL, weights = as.numeric(z > 0.2))
  expect_close(list(vcov(other, complete = FALSE), other$QIC), list(vcov(fit), fit$QIC))
  fixed <- update(fit, corstr = "exchangeable", scale.fix = TRUE, scale.value = 3)
  products <- tapply(residuals(fixed), fixed$id, function(e) sum(e)^2 - sum(e^2))
  sizes <- fixed$geese$clusz
  expect_close(fixed$geese$alpha[[1]], sum(products) / sum(sizes * (sizes - 1)) / 3)
})

test_that("waves that no row has add no parameters to the jackknife or QICC", {
  fit <- fastglm_gee(y ~ x, binomial, d, id = id, corstr = "unstructured", std.err = "j1s")
  other <- update(fit, waves = factor(wave, 0:6))
  expect_close(list(vcov(other), other$QIC), list(vcov(fit), fit$QIC))
})

test_that("bad clusters and geeglm's other arguments are refused by name", {
  fit <- fastglm_gee(count ~ x, poisson, d, id = id, corstr = "ar1")
  expect_input_error(update(fit, id = NULL), "`id` must be given")
  expect_input_error(update(fit, id = nobody), "`nobody` in `id`")
  expect_input_error(update(fit, id = 0 * id), "all in one cluster")
  expect_input_error(update(fit, waves = wave > 1), "same value twice in the cluster of row 3")
  expect_input_error(update(fit, corstr = "fixed"), "cannot take `zcor`")
  expect_input_error(update(fit, std.err = "hc9"), "`std.err` must be one of")
  expect_input_error(
    update(fit, id = replace(id, 4, NA), na.action = na.pass), "`id` is NA in row 4"
  )
  expect_error(update(fit, waves = z, corstr = "unstructured"), class = "fastirls_limit")
  for (method in c(AIC, step, hatvalues, dfbeta, simulate)) {
    expect_error(utils::capture.output(method(fit)), "needs a likelihood")
  }
})

test_that("QIC and the Wald tests are geepack's", {
  need("geepack")
  for (model in list(c(y ~ ., binomial), c(count ~ ., poisson), c(amount ~ ., gaussian))) {
    formula <- update(y ~ x + g + z, model[[1]])
    family <- model[[2]]
    fits <- expect_like_geeglm(gee(formula, family, d, id = id, corstr = "exchangeable"))
    expect_close(fits$fit$QIC, geepack::QIC(fits$reference, env = environment()))
    fits$reference$method <- geepack::geese.fit
    expect_close(as.matrix(anova(fits$fit))[, 1:2], as.matrix(anova(fits$reference))[, 1:2])
  }
  fit <- fits$fit
  smaller <- update(fit, . ~ . - g)
  b <- coef(fit)[3:4]
  wald <- sum(b * solve(vcov(fits$reference)[3:4, 3:4], b))
  expect_close(c(anova(smaller, fit)$X2, drop1(slim(fit))["g", "Chisq"]), c(wald, wald))
  expect_identical(geepack::QIC(fit, smaller)["smaller", "QIC"], smaller$QIC[["QIC"]])
  expect_input_error(anova(fit, test = "LRT"), "no likelihood")
})

test_that("anova() tests a model within one that is coded otherwise, as geepack does", {
  need("geepack")
  trend <- expect_like_geeglm(gee(count ~ x + wave, poisson, d, id = id, corstr = "ar1"))
  free <- expect_like_geeglm(gee(count ~ factor(wave) + x, poisson, d, id = id, corstr = "ar1"))
  expected <- unlist(anova(trend$reference, free$reference))
  expect_close(unlist(anova(trend$fit, free$fit)), expected, 1e-6)
  expect_close(unlist(anova(update(free$fit, . ~ . + I(-x)), trend$fit)), expected, 1e-6)
  expect_input_error(anova(update(trend$fit, . ~ z + wave), free$fit), "different coefficients")
  tables <- lapply(trend, function(fit) summary(fit)$geese[c("mean", "correlation", "scale")])
  expect_close(tables$fit$mean, tables$reference$mean, 1e-6)
  expect_close(lapply(tables$fit, `[`, "estimate"), lapply(tables$reference, `[`, "estimate"), 1e-6)
})

test_that("predictions, intervals and other packages use the robust covariance", {
  need("broom", "emmeans", "lmtest", "car")
  fit <- fastglm_gee(count ~ x + g, poisson, d, id = id, corstr = "ar1", std.err = "kc")
  errors <- sqrt(diag(vcov(fit)))
  x <- model.matrix(fit)[1:3, ]
  for (own in list(fit, slim(fit))) {
    expect_close(predict(own, d[1:3, ], se.fit = TRUE)$se.fit, sqrt(rowSums(x %*% vcov(fit) * x)))
    expect_close(confint(own)[, 2], coef(fit) + qnorm(0.975) * errors)
    expect_close(broom::tidy(own, conf.int = TRUE)$std.error, unname(errors))
    expect_identical(broom::glance(own)$n.clusters, 60L)
    found <- summary(emmeans::contrast(emmeans::emmeans(own, ~g, data = d), "trt.vs.ctrl"))
    expect_close(found$SE, unname(errors[3:4]))
    expect_close(relativities(own)$conf.high[-1], unname(exp(confint(fit)[3:4, 2])))
  }
  expect_close(lmtest::coeftest(fit, df = 9)[, 4], 2 * pt(-abs(coef(fit) / errors), 9))
  tests <- drop1(fit)$Chisq
  expect_close(c(car::Anova(fit)$Chisq, lmtest::waldtest(fit, "g")$Chisq[[2]]), tests[c(1, 2, 2)])
  empty <- update(fit, . ~ g * I(x > 0), subset = g != "c" | x > 0)
  expect_identical(
    sum(is.na(summary(emmeans::emmeans(empty, ~ g * x, at = list(x = c(-1, 1))))$emmean)), 1L
  )
  sizes <- sapply(list(d, grouped_data(600)), function(data) {
    length(serialize(slim(update(fit, data = data))[c("geese", "id", "engine")], NULL))
  })
  expect_lt(sizes[[2]], sizes[[1]] + 100)
})
