# People who move among firms, with a response for each kind of family.
panel_data <- function(people = 40L, years = 6L, firms = 9L, seed = 1) {
  withr::local_seed(seed)
  n <- people * years
  d <- data.frame(
    person = rep(seq_len(people) * 7, each = years), year = factor(2000L + seq_len(years)),
    firm = paste0("f", sample(firms, n, TRUE)), x = rnorm(n), z = runif(n),
    g = factor(sample(letters[1:5], n, TRUE)), w = sample(3L, n, TRUE), o = runif(n, 0, 0.2)
  )
  eta <- 0.4 * d$x - 0.3 * d$z + rnorm(people, sd = 0.4)[d$person / 7]
  d$count <- rpois(n, exp(1.5 + eta))
  d$spread <- rnbinom(n, size = 2, mu = exp(2.5 + eta))
  d$size <- rgamma(n, 8, 8 / exp(eta))
  d$hits <- rbinom(n, 20L, plogis(eta))
  d$event <- rbinom(n, 1L, plogis(eta))
  d[sample(n), ]
}

# Evaluates a call of fastglm() with `absorb`, and the glm() with a column for each level.
with_dummies <- function(call, env = parent.frame(), fitter = quote(glm)) {
  fit <- eval(call, env)
  groups <- gsub(":", ", ", labels(terms(fit$call$absorb)))
  dummies <- paste0("interaction(", groups, ", drop = TRUE)")
  formula <- eval(call[[2L]], env)
  call[[1L]] <- fitter
  call[[2L]] <- terms(keep.order = TRUE, reformulate(
    c(dummies, deparse1(formula[[3L]])), formula[[2L]], env = env
  ))
  list(fit = fit, reference = eval(call[!names(call) %in% c("absorb", "vcov")], env))
}

absorbed_numbers <- function(fit, names) {
  table <- suppressWarnings(coef(summary(fit)))
  list(
    unname(coef(fit)[names]), c(table[intersect(names, rownames(table)), 2:3]),
    deviance(fit),
    fit$null.deviance, AIC(fit), BIC(fit), fitted(fit), residuals(fit, "pearson"), fit$rank,
    c(fit$df.residual, fit$df.null, nobs(fit))
  )
}

expect_like_dummies <- function(call, tolerance = 1e-6, ...) {
  fits <- with_dummies(substitute(call), parent.frame(), ...)
  names <- names(coef(fits$fit))
  expect_close(
    absorbed_numbers(fits$fit, names), absorbed_numbers(fits$reference, names), tolerance,
    paste(deparse1(fits$fit$call), fits$fit$family$family, fits$fit$family$link)
  )
  invisible(fits)
}
