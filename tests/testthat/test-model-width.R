test_that("powers, products and factors past the limit are refused before they are expanded", {
  columns <- function(x, count) {
    cbind(y = 1:12, list2DF(setNames(rep(list(x), count), paste0("v", seq_len(count)))))
  }
  joined <- function(operator) paste0("v", 1:16, collapse = operator)
  refused <- list(
    `164,220` = list(y ~ .^4, columns(1:12, 45)), `122,437` = list(y ~ .^5, columns(1:12, 28)),
    `65,535` = list(reformulate(joined("*"), "y"), columns(1:12, 16)),
    `39,202` = list(reformulate(paste0("(", joined("+"), ")^8"), "y"), columns(1:12, 16)),
    `24,000` = list(y ~ ., columns(gl(3, 4), 12000))
  )
  for (count in names(refused)) {
    case <- refused[[count]]
    expect_error(fastglm(case[[1L]], data = case[[2L]]), count, class = "fastirls_limit")
  }
  for (case in refused[1:4]) {
    expect_error(fastglm(case[[1L]], data = chunks_of(case[[2L]], 1)), class = "fastirls_limit")
  }
  # Levels that no row has make no columns.
  expect_length(coef(fastglm(y ~ ., data = columns(factor(rep(1:2, 6), 1:20), 2001))), 2002L)
})
