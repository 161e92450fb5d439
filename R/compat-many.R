# broom's table of many fits.

#' @rdname fastirls-many-methods
#' @exportS3Method generics::tidy
tidy.fastirls_many <- function(x, conf.int = FALSE, conf.level = 0.95, exponentiate = FALSE, ...) {
  warn_unused(...)("tidy()")
  table <- as.data.frame(x)
  if (check_flag(conf.int, "conf.int")) {
    ok <- is_number(conf.level) && conf.level > 0 && conf.level < 1
    check_argument(ok, "conf.level", "one number between 0 and 1")
    quantiles <- rep(qt((1 + conf.level) / 2, x$fits$df), each = ncol(x$coefficients))
    table$conf.low <- table$estimate - quantiles * table$std.error
    table$conf.high <- table$estimate + quantiles * table$std.error
    tell_wald("many fits are not profiled")
  }
  if (check_flag(exponentiate, "exponentiate")) {
    scaled <- intersect(c("estimate", "conf.low", "conf.high"), names(table))
    table[scaled] <- exp(table[scaled])
  }
  as_table(table)
}
