# Absorbed effects with clustered errors: against fixest, and at ten times the size.

fit_panel <- function(w) {
  suppressMessages(
    fastirls::fastglm(w$formula, w$family, w$data, absorb = w$absorb, vcov = w$cluster)
  )
}

# fixest has a function of its own for least squares.
race_panel <- function(w, ...) {
  as_fixest <- function(formula) gsub(":", "^", deparse1(formula[[2]]))
  formula <- as.formula(paste(deparse1(w$formula), "|", as_fixest(w$absorb)))
  cluster <- reformulate(as_fixest(w$cluster))
  fitter <- fixest::feols
  if (w$family$family != "gaussian") fitter <- function(...) fixest::feglm(..., family = w$family)
  with_ratio(tolerance = 1e-5, race(digest = function(table) table[, 1], ..., list(
    fastirls = function() coef(summary(fit_panel(w))),
    fixest = function() {
      fixest::coeftable(
        fitter(formula, w$data, cluster = cluster, nthreads = threads, notes = FALSE)
      )
    }
  )))
}

sections$absorbed <- function() {
  loadNamespace("fixest")
  timed <- record_each(panels, function(make) race_panel(make(size)))
  rbind(timed, record_conditions("fixest"))
}

sections$absorbed_slopes <- function() {
  loadNamespace("fixest")
  timed <- record_each(trend_panels, function(make) race_panel(make(size), rounds = 3))
  rbind(timed, record_conditions("fixest"))
}

# Memory is that of the first fit in a fresh process, and time the median of the next three.
sections$absorbed_growth <- function() {
  record_each(panels, function(make) {
    measured <- vapply(c(size, 10 * size), FUN.VALUE = c(bytes = 0, seconds = 0), function(size) {
      path <- tempfile()
      on.exit(unlink(path))
      saveRDS(make(size), path, compress = FALSE)
      in_fresh_process(bquote({
        w <- readRDS(.(path))
        fastglm(am ~ wt, binomial, mtcars, absorb = ~cyl, vcov = ~cyl)
        bytes <- added_memory(fit_panel(w))
        c(bytes, race(list(f = function() fit_panel(w)), rounds = 3)$seconds)
      }))
    })
    c(
      seconds = measured[[2, 1]], tenfold = measured[[2, 2]],
      growth = measured[[2, 2]] / measured[[2, 1]], MB = measured[[1, 1]] / 1e6,
      memory_growth = measured[[1, 2]] / measured[[1, 1]]
    )
  })
}
