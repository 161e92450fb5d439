# A folder with a file for each element of `texts`, which are lines or bytes.
local_files <- function(texts, env = parent.frame()) {
  folder <- withr::local_tempdir(.local_envir = env)
  for (k in seq_along(texts)) {
    write <- if (is.raw(texts[[k]])) writeBin else writeLines
    write(texts[[k]], file.path(folder, sprintf("%02d.csv", k)))
  }
  folder
}

small_frames <- function(count = 30) {
  withr::local_seed(1)
  lapply(seq_len(count), function(k) {
    data.frame(x = round(rnorm(4), 2), g = sample(letters[1:5], 4), y = round(runif(4), 2))
  })
}

as_lines <- function(data, ...) utils::capture.output(write.table(data, row.names = FALSE, ...))

stored_chunks <- function(source) {
  workers <- open_workers(source, fastglm_control())
  read_source(workers, list(variables = character(), all = TRUE))
  workers$run("fold_chunks", 0, function(count, chunk, path) count + 1)[[1L]]
}

test_that("many small files are joined, and give the fit and the predictions of their rows", {
  frames <- small_frames()
  frames[[20L]]$x[[2L]] <- NA
  frames[[21L]] <- frames[[21L]][3:1]
  all <- do.call(rbind, frames)
  source <- file_source(local_files(lapply(frames, as_lines, sep = ",")))
  expect_identical(stored_chunks(source), 5)
  expected <- glm(y ~ exp(x) + g, gaussian, all)
  for (data in list(source, cache_source(source))) {
    fit <- fastglm(formula(expected), gaussian, data)
    expect_equal(coef(fit), coef(expected))
    expect_equal(predict(fit, data), predict(expected, all))
  }
})

test_that("each small file is read by its own conventions, also under the header of the last", {
  frames <- small_frames()
  texts <- lapply(frames, as_lines, sep = ";", quote = FALSE)
  texts[c(12L, 13L)] <- lapply(frames[c(12L, 13L)], as_lines, sep = ";", dec = ",", quote = FALSE)
  texts[[15L]] <- as_lines(frames[[15L]], sep = "\t")
  texts[[17L]][-1L] <- paste0("r", 1:4, ";", texts[[17L]][-1L])
  texts[[19L]][-1L] <- paste0(c("1", "1", "2", "2"), sub("^[^;]*", "", texts[[19L]][-1L]), ";")
  frames[[19L]]$x <- c(1, 1, 2, 2)
  texts[[21L]] <- c("A title", texts[[21L]])
  frames[[23L]]$g[[1L]] <- "\u00e9"
  texts[[23L]][[2L]] <- paste(frames[[23L]][1L, ], collapse = ";")
  encoded <- function(x, to) iconv(paste0(x, "\n", collapse = ""), "UTF-8", to, toRaw = TRUE)
  texts[23L] <- encoded(texts[[23L]], "latin1")
  texts[25L] <- encoded(texts[[25L]], "UTF-16LE")
  frames[[27L]]$g[[1L]] <- "a\";b"
  texts[[27L]][-1L] <- as_lines(frames[[27L]], sep = ";")[-1L]
  texts[[29L]] <- paste0(texts[[29L]], "\r")
  expect_message(columns <- source_columns(file_source(local_files(texts))), "23.csv.*Latin-1")
  expect_equal(columns, as.list(do.call(rbind, frames)))

  texts <- lapply(small_frames(), as_lines, sep = ",", quote = FALSE)
  texts[[20L]] <- c(texts[[20L]][[1L]], "\"1,5\",a,\"0,25\"", "\"2,25\",b,1")
  expect_message(columns <- source_columns(file_source(local_files(texts))), "decimal numbers")
  expect_equal(columns$x[77:78], c(1.5, 2.25))
})

test_that("an error in joined files names the file and the line", {
  texts <- lapply(small_frames(), as_lines, sep = ",")
  with_line <- function(line) {
    texts[[22L]][[4L]] <- line
    file_source(local_files(texts, parent.frame()))
  }
  place <- function(what) paste0("^In file \"[^\"]*22.csv\": ", what)
  for (keep in list(identity, cache_source)) {
    expect_error(fastglm(y ~ x, poisson, keep(with_line("1,a,-1"))), place(".* -1 in line 4"))
    expect_error(fastglm(y ~ x, data = keep(with_line("Inf,a,1"))), place(".*Inf in line 4"))
    expect_error(fastglm(y ~ x, data = keep(with_line("1,a,1,1"))), place("line 4 has 4 fields"))
    expect_error(fastglm(y ~ x, data = keep(with_line("1x,a,1"))), place(".*1x. in line 4"))
    expect_error(
      fastglm(y ~ x, data = keep(with_line("NA,a,1")), na.action = na.fail), place(".* in line 4")
    )
  }
  bounded <- function(x) if (any(x > 50)) stop("too large") else x
  expect_error(fastglm(y ~ bounded(x), data = with_line("99,a,1")), place(".*too large"))
})

test_that("joined chunks keep their factors' order and contrasts, and their rows' names", {
  all <- do.call(rbind, small_frames())
  all$g <- C(factor(all$g, letters[5:1]), contr.sum)
  row.names(all) <- paste0("r", seq_len(nrow(all)))
  source <- function(data) chunk_source(function(k) if (k <= 30) data[4 * k - 3:0, ])
  expect_identical(stored_chunks(source(all)), 5)
  expect_equal(coef(fastglm(y ~ g, data = source(all))), coef(glm(y ~ g, data = all)))
  all$y[[99L]] <- -1
  expect_error(fastglm(y ~ g, Gamma, source(all)), "In chunk 25: .* in row \"r99\"")
})

test_that("the first of several joined files that lack a column is named alone", {
  frames <- small_frames()
  frames[22:24] <- lapply(frames[22:24], `[`, c("g", "y"))
  source <- file_source(local_files(lapply(frames, as_lines, sep = ",")))
  expect_error(fastglm(y ~ x, data = source), "^In file \"[^\"]*22.csv\": .* no column `x`")
})

test_that("small files with decimal commas are read as read.csv2() reads them", {
  set.seed(1)
  paths <- file.path(withr::local_tempdir(), sprintf("%02d.csv", 1:12))
  for (k in seq_along(paths)) {
    d <- data.frame(x.a = round(rnorm(5, 3), k %% 4), y = round(rnorm(5), 3))
    write.csv2(d, paths[[k]], row.names = FALSE)
  }
  expect_equal(
    coef(suppressMessages(fastglm(y ~ x.a, data = file_source(paths)))),
    coef(glm(y ~ x.a, data = do.call(rbind, lapply(paths, read.csv2))))
  )
})
