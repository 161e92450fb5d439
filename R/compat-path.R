# broom's tables for a penalised path, with the columns that it gives glmnet's.

as_table <- function(x) if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(x) else x

#' @exportS3Method generics::tidy
tidy.fastirls_path <- function(x, lambda = NULL, return_zeros = FALSE, exponentiate = FALSE, ...,
                               conf.int = FALSE) {
  engine <- engine_of(x)
  lambda <- path_lambda(x, lambda)
  return_zeros <- check_flag(return_zeros, "return_zeros")
  columns <- path_columns_of(x)
  rows <- if (return_zeros) seq_along(columns$name) else sort(unique(engine$column))
  values <- t(path_coefficients(x, lambda, rows))
  step <- match(lambda, x$lambda)
  table <- data.frame(
    term = columns$name[rows][col(values)], step = step[row(values)], estimate = c(values),
    lambda = lambda[row(values)], dev.ratio = x$dev_ratio[step][row(values)]
  )
  if (!is.null(columns$class)) table <- cbind(class = columns$class[rows][col(values)], table)
  table <- `row.names<-`(table[return_zeros | table$estimate != 0, ], NULL)
  if (check_flag(exponentiate, "exponentiate")) table$estimate <- exp(table$estimate)
  if (check_flag(conf.int, "conf.int")) {
    message("The limits are NA: the usual ones do not hold for a path's penalised estimates.")
    table$conf.high <- table$conf.low <- rep(NA_real_, nrow(table))
  }
  as_table(table)
}

#' @exportS3Method generics::glance
glance.fastirls_path <- function(x, ...) {
  columns <- list(
    nulldev = x$null_deviance, lambda.min = x$lambda_min, lambda.1se = x$lambda_1se, nobs = x$nobs
  )
  as_table(list2DF(Filter(length, columns)))
}
