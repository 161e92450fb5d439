library(testthat)
library(fastirls)

test_check("fastirls")
