test_that("predictions for a source are those for its rows", {
  d <- transform(mixed_data(), code = c("01", "02", "A")[w])
  new <- d[d$code != "A", setdiff(names(d), "count")]
  new$x[c(2, 90)] <- NA
  rownames(new) <- NULL
  formula <- count ~ poly(z, 2) + x + code + relevel(factor(h), "right")
  reference <- glm(formula, poisson, d, offset = o)
  sources <- list(chunks_of(new, 4), file_source(local_csv(new, quote = FALSE), chunk_bytes = 5000))
  for (data in list(d, chunks_of(d, 3))) {
    fit <- fastglm(formula, poisson, data, offset = o)
    for (source in sources) {
      expect_close(
        predict(fit, source, "response", se.fit = TRUE),
        predict(reference, new, "response", se.fit = TRUE)
      )
      expect_close(
        predict(fit, source, na.action = na.omit), na.omit(predict(reference, new))[TRUE]
      )
    }
  }
  expect_length(store_directories(), 0L)
  expect_input_error(predict(fit, cache_source(sources[[2L]])), "`text = \"code\"`")
  new$code[150] <- "B"
  expect_input_error(predict(fit, file_source(local_csv(new))), "new level B in line 151")
  expect_input_error(predict(fit, chunks_of(new["x"], 2)), "uses no column")
  expect_input_error(predict(fit, "new.csv"), "file_source")
})

test_that("a chunk of one row, or of missing values, is predicted too", {
  need("splines")
  d <- mixed_data()
  fit <- fastglm(count ~ splines::ns(size, 2) + poly(x, z, degree = 2), poisson, d)
  d$size[2:9] <- NA
  source <- source_of(list(d[1, ], d[2:9, ], d[10:300, ]))
  for (action in c(na.pass, na.omit)) {
    expect_close(
      predict(fit, source, se.fit = TRUE, na.action = action),
      predict(fit, d, se.fit = TRUE, na.action = action)
    )
  }
})

test_that("a fit with absorbed effects predicts for a source", {
  d <- mixed_data()
  fit <- fastglm(count ~ x, poisson, d, absorb = ~ g + k)
  expect_close(predict(fit, file_source(local_csv(d))), predict(fit, d))
})

test_that("a term that takes the whole column of new data gets it, or is refused", {
  d <- mixed_data()
  fit <- fastglm(count ~ I(scale(x)^2), poisson, d)
  expect_close(predict(fit, chunks_of(d[1:90, ], 3)), predict(fit, d[1:90, ]))
  centred <- function(v) v - mean(v)
  fit <- fastglm(count ~ centred(x), poisson, d)
  expect_input_error(predict(fit, chunks_of(d, 3)), "depends on all")
})

test_that("a column of new data has the type that it had in the fit", {
  d <- data.frame(y = c(1:8, 20), x = c("01", "02", "A"), size = rep(c(1e5, 2e5, 1.5), each = 3))
  path <- local_text_file(c("x,size", "01,100000", ",", "02,100000"))
  new <- data.frame(x = c("01", NA, "02"), size = c(1e5, NA, 1e5))
  for (formula in c(y ~ I(x == "01"), y ~ factor(x) + factor(size))) {
    for (data in list(d, file_source(local_csv(d), text = "x"))) {
      fit <- fastglm(formula, data = data)
      expect_equal(predict(fit, file_source(path)), predict(lm(formula, d), new))
    }
  }
})

test_that("absorbed labels that look like numbers stay labels in a file", {
  d <- transform(mixed_data(), id = c("007", "7", "07", "1e5", "100000")[g], firm = k)
  path <- withr::local_tempfile(fileext = ".csv")
  write.csv(d, path, row.names = FALSE, quote = FALSE)
  for (absorb in c(~id, ~ firm:id, ~ firm + factor(id))) {
    fit <- fastglm(count ~ x, poisson, d, absorb = absorb)
    expect_close(predict(fit, file_source(path)), predict(fit, d))
    lasso <- fastglm_path(count ~ x + z, poisson, d, absorb = absorb, lambda = 0.01)
    expect_close(c(predict(lasso, file_source(path))), c(predict(lasso, d)))
  }
  by_basis <- fastglm(count ~ z, poisson, d, absorb = ~ I(scale(x) > 0))
  expect_input_error(predict(by_basis, chunks_of(d, 3)), "scale")
})
