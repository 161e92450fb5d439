# Minus twice the log-likelihood of a linear mixed model with one random term, by dense algebra, at
# its least with one quantity held. The quantities are the standard deviations, the correlation of
# any two effects, sigma, and the coefficients.
literal_profile <- function(y, x, z, group, held = NULL, value = NULL) {
  same <- outer(group, group, `==`)
  width <- ncol(z)
  count <- if (width == 1L) 2L else 4L
  column <- held - count
  if (isTRUE(column > 0)) {
    y <- y - value * x[, column]
    x <- x[, -column, drop = FALSE]
  }
  is_free <- !seq_len(count) %in% held
  deviance <- function(free) {
    p <- replace(rep(c(value, 0)[[1L]], count), is_free, free)
    rho <- if (width == 2L) p[[3L]]
    covariance <- tcrossprod(p[seq_len(width)]) * matrix(c(1, rho, rho, rho^0), width)
    root <- chol(same * (z %*% covariance %*% t(z)) + diag(p[[count]]^2, length(y)))
    left <- qr.resid(qr(backsolve(root, x, transpose = TRUE)), backsolve(root, y, transpose = TRUE))
    length(y) * log(2 * pi) + 2 * sum(log(diag(root))) + sum(left^2)
  }
  lower <- c(numeric(width), if (width == 2L) -1, 1e-3 * sd(y))[is_free]
  upper <- c(rep(Inf, width), if (width == 2L) 1, Inf)[is_free]
  min(mapply(c(1, 0.3, 0.3), c(0, -0.8, 0.8), FUN = function(size, rho) {
    start <- c(rep(size * sd(y), width), if (width == 2L) rho, sd(y) / 2)[is_free]
    nlminb(start, deviance, lower = lower, upper = upper)$objective
  }))
}

# For each limit, how far the literal statistic is from the critical value. At the end of a range,
# it need only be below it.
profile_errors <- function(fit, d, slopes) {
  limits <- confint(fit, signames = FALSE)
  rows <- rownames(limits)
  limits <- limits[order(!startsWith(rows, "sd_"), !startsWith(rows, "cor_")), ]
  z <- cbind(rep(1, nrow(d)), if (slopes) d$t)
  least <- function(...) literal_profile(d$y, cbind(1, d$t), z, d$g, ...)
  errors <- mapply(least, row(limits), limits) - least() - qchisq(0.95, 1)
  structure(ifelse(limits %in% -1:1, pmax(errors, 0), errors), limits = limits)
}

small_panel <- function(groups, each, sds = c(1, 0.5)) {
  d <- data.frame(g = rep(seq_len(groups), each = each), t = rnorm(groups * each, 1))
  d$y <- d$t + rnorm(groups, 0, sds[[1L]])[d$g] + rnorm(groups, 0, sds[[2L]])[d$g] * d$t +
    rnorm(nrow(d))
  d
}
