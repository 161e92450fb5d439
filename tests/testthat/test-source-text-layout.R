written_by <- function(write, data, ..., env = parent.frame()) {
  path <- withr::local_tempfile(.local_envir = env)
  write(data, path, ...)
  path
}

test_that("what write.csv(), write.csv2() and write.table() write is read back without a model", {
  quoted <- data.frame(y = 1:6, g = c("a \"b\"", "12\"", "12\", wide"))
  tables <- list(
    iris, mtcars, airquality, trees, ToothGrowth, cars[c(1:25, 1:25), ], quoted,
    data.frame(y = c(1.5, 2.5, 3.1, 4.9)), data.frame(y = c(-10.5, 20, NA, 15.1))
  )
  tabs <- function(...) utils::write.table(..., sep = "\t")
  for (table in tables) {
    expected <- lapply(table, function(x) if (is.factor(x)) as.character(x) else x)
    for (write in c(utils::write.csv, utils::write.csv2, utils::write.table, tabs)) {
      for (row_names in c(FALSE, TRUE)) {
        path <- written_by(write, table, row.names = row_names)
        expect_equal(source_columns(file_source(path)), expected, label = readLines(path, 2L)[[2L]])
      }
    }
  }
})

test_that("row names such as 1.1 are found beside an empty last column", {
  d <- data.frame(y = c(1, 3, 2, 5), x = c(2, 1, 4, 3), z = NA, row.names = 1:4 + 0.1)
  path <- written_by(utils::write.table, d, sep = "\t", na = "")
  expect_close(coef(fastglm(y ~ x, data = file_source(path))), coef(lm(y ~ x, d)))
})

test_that("rows above the header are not taken for a title in silence", {
  sorted <- local_text_file(c("1,1", "3,2", "y,x", "5,4", "4,6", "9,7"))
  expect_warning(fastglm(y ~ x, data = file_source(sorted)), "line 3, and 2 of the lines above")
  titled <- local_text_file(c("Smith, John", "y,x,z", "5,4,1", "4,6,2", "9,7,2"))
  expect_named(source_columns(file_source(titled)), c("y", "x", "z"))
})

test_that("a bare whole number stands beside quoted decimal commas", {
  path <- local_text_file(c("y,x,z", "1,\"1,5\",7", "3,\"2,5\",7", "2,900,7", "5,\"4,1\",7"))
  expect_equal(source_columns(file_source(path))$x, c(1.5, 2.5, 900, 4.1))
})

test_that("a row of empty cells is a row, and a missing code with zeros is only itself", {
  path <- local_text_file(c("y,x", "1,00", ",", "", "2,0", "3,-9.0"))
  expect_equal(
    source_columns(file_source(path, na = c("00", "-9"))),
    list(y = c(1, NA, 2, 3), x = c(NA, NA, 0, NA))
  )
})
