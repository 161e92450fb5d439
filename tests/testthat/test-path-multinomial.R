draw_classes <- function(x, count) {
  eta <- as.matrix(x[, 1:6] %*% matrix(rnorm(6 * count, sd = 0.7), 6))
  factor(letters[max.col(eta - log(rexp(length(eta))))])
}

# Rows, columns, and the share of entries that are not zero: by sweeps, and by columns.
class_problems <- function(count) {
  lapply(list(c(300, 8, 1), c(60, 150, 1), c(120, 200, 0.15)), function(shape) {
    x <- path_columns(shape[[1L]], shape[[2L]])$x
    if (shape[[3L]] < 1) x <- Matrix::Matrix(x * (runif(length(x)) < shape[[3L]]), sparse = TRUE)
    list(x = x, y = draw_classes(x, count), w = runif(nrow(x), 0.5, 2))
  })
}

# The largest breach of the optimality conditions, in standardised units.
class_gap <- function(path, x, y, w, factor = 1) {
  x <- if ("(Intercept)" %in% rownames(coef(path))) with_intercept(x) else as.matrix(x)
  free <- colnames(x) == "(Intercept)"
  spread <- replace(column_deviations(x, w), free, 1)
  factor <- replace(numeric(ncol(x)), !free, factor / mean(factor))
  max(vapply(path$lambda, FUN.VALUE = 0, function(lambda) {
    b <- coef(path, lambda)
    odds <- exp(x %*% b - apply(x %*% b, 1L, max))
    residuals <- outer(y, levels(y), `==`) - odds / rowSums(odds)
    b <- b * spread
    slope <- crossprod(x, w * residuals) / sum(w) / spread - lambda * (1 - path$alpha) * factor * b
    lasso <- lambda * path$alpha * factor
    max(ifelse(b == 0, abs(slope) - lasso, abs(slope - lasso * sign(b))))
  }))
}

test_that("the solutions meet the optimality conditions, with zero weights and free columns", {
  withr::local_seed(1)
  for (count in c(2, 4, 5)) {
    for (d in class_problems(count)) {
      factor <- c(0, runif(ncol(d$x) - 1L, 0.5, 2))
      d$w[1:5] <- 0
      for (alpha in c(1, 0.4, 0)) {
        path <- fastglm_path(
          d$x, d$y, "multinomial", weights = d$w, alpha = alpha, penalty_factor = factor,
          nlambda = 15
        )
        expect_length(path$unconverged, 0L)
        expect_lt(class_gap(path, d$x, d$y, d$w, factor), 1e-6)
      }
    }
  }
  for (d in class_problems(3)[1:2]) {
    x <- d$x
    for (alpha in c(1, 0)) {
      path <- fastglm_path(d$y ~ 0 + x, "multinomial", alpha = alpha, nlambda = 15)
      expect_lt(class_gap(path, x, d$y, rep(1, nrow(x))), 1e-6)
    }
  }
})

test_that("a rare class is solved as closely as the others, on a coarse sequence", {
  withr::local_seed(1)
  for (k in 1:60) {
    x <- cbind(x = rnorm(1500))
    eta <- x %*% rnorm(6) + rep(rnorm(6, sd = 2), each = 1500)
    y <- factor(max.col(eta - log(rexp(9000))))
    expect_lt(class_gap(fastglm_path(x, y, "multinomial", nlambda = 10), x, y, rep(1, 1500)), 2e-7)
  }
})

test_that("no solution is left at the end of a long step that loses a class of one row", {
  d <- readRDS(test_path("fixtures", "lone-class.rds"))
  # From the 72nd lambda the optimum is flat, and where the path then ends depends on rounding.
  for_each_target(function(...) {
    path <- suppressWarnings(fastglm_path(d$x, d$y, "multinomial"), "fastirls_convergence")
    expect_gte(length(path$lambda), 72L)
    expect_lt(class_gap(path, d$x, d$y, rep(1, 15)), 1e-6)
  })
})

test_that("the sequence, coefficients, predictions and deviances are glmnet's", {
  need("glmnet")
  withr::local_seed(2)
  for (count in 3:4) {
    for (d in class_problems(count)) {
      for (alpha in c(1, 0.5, 0)) {
        given <- list(
          d$x, d$y, "multinomial", weights = d$w, alpha = alpha, nlambda = 12,
          standardize = count == 3L
        )
        path <- do.call(fastglm_path, given)
        reference <- do.call(tight_glmnet, c(given, tolerance = 1e-16))
        expect_close(path$lambda, reference$lambda)
        # glmnet's first ridge solution is for an infinite lambda.
        expect_close(path$dev_ratio[-1L], reference$dev.ratio[-1L], 1e-5)
        lambda <- c(path$lambda[[5L]], 0.6 * path$lambda[[7L]])
        for (type in c("link", "response")) {
          found <- predict(path, d$x, lambda, type)
          expect_lt(max(abs(found - predict(reference, d$x, lambda, type))), 1e-4)
        }
        expected <- sapply(coef(reference, lambda[[1L]]), as.vector)
        expect_lt(max(abs(coef(path, lambda[[1L]]) - expected)), 1e-4)
        expect_identical(path$df[[5L]], reference$df[[5L]])
      }
    }
  }
})

test_that("counts, groups and each measure are glmnet's", {
  need("glmnet")
  withr::local_seed(3)
  d <- class_problems(3)[[1L]]
  counts <- outer(d$y, levels(d$y), `==`) * 2 + rpois(900, 0.3)
  folds <- rep_len(1:4, 300)
  for (y in list(d$y, counts)) {
    given <- list(d$x, y, family = "multinomial", weights = d$w, lambda = 0.2 * 0.5^(0:8))
    for (measure in c("deviance", "class", "mse", "mae")) {
      path <- do.call(fastglm_path, c(given, list(folds = folds, measure = measure, keep = TRUE)))
      reference <- do.call(tight_glmnet, c(given, list(
        foldid = folds, type.measure = measure, keep = TRUE, f = glmnet::cv.glmnet
      )))
      expect_close(path$cv$score, unname(reference$cvm), 1e-6)
      expect_close(path$cv$se, unname(reference$cvsd), 1e-5)
      expect_identical(path$lambda_1se, reference$lambda.1se)
    }
    expect_lt(max(abs(path$held_out - reference$fit.preval)), 1e-5)
    expect_close(path$dev_ratio, reference$glmnet.fit$dev.ratio, 1e-6)
  }
  for (d in class_problems(3)[1:2]) {
    x <- structure(d$x, assign = seq_len(ncol(d$x)))
    path <- fastglm_path(x, d$y, "multinomial", grouped = TRUE, alpha = 0.8, nlambda = 10)
    reference <- tight_glmnet(
      d$x, d$y, "multinomial", type.multinomial = "grouped", alpha = 0.8, nlambda = 10,
      tolerance = 1e-16
    )
    expect_lt(max(abs(predict(path, d$x) - predict(reference, d$x))), 1e-4)
  }
})

test_that("a wide grouped path meets the optimality conditions", {
  withr::local_seed(3)
  x <- scale(matrix(rnorm(60 * 150), 60)) * sqrt(60 / 59)
  y <- max.col(x[, 1:6] + rnorm(360))
  path <- fastglm_path(structure(x, assign = 1:150), y, "multinomial", grouped = TRUE, nlambda = 20)
  for (lambda in path$lambda[c(5L, 12L, 20L)]) {
    b <- coef(path, lambda)[-1L, ]
    scores <- crossprod(x, diag(6)[y, ] - predict(path, x, lambda, "response")) / (60 * lambda)
    norms <- sqrt(rowSums(b^2))
    expect_lt(max(abs(scores - b / norms)[norms > 0, ]), 1e-4)
    expect_lt(max(rowSums(scores^2)[norms == 0]), 1 + 1e-4)
  }
})

test_that("a grouped term enters whole, whatever its coding", {
  d <- transform(mixed_data(600), many = factor(rep_len(1:20, 600)))
  means <- lapply(c("contr.treatment", "contr.sum"), function(coding) {
    path <- fastglm_path(
      g ~ x * h + many, "multinomial", d, grouped = TRUE, nlambda = 8,
      contrasts = list(many = coding, h = coding)
    )
    entered <- apply(coef(path)[startsWith(rownames(coef(path)), "many"), , ] != 0, 3L, mean)
    expect_setequal(entered, 0:1)
    predict(path, d, type = "response")
  })
  expect_close(means[[1L]], means[[2L]], 1e-5)
})

test_that("no penalty gives the maximum likelihood, or a warning under separation", {
  d <- mixed_data()
  path <- fastglm_path(g ~ x + h, "multinomial", d, weights = w, lambda = 0)
  fit <- fastglm_multinom(g ~ x + h, d, weights = w)
  expect_close(t(coef(path)[, -1L] - coef(path)[, 1L]), coef(fit), 1e-6)
  expect_close(path$deviance, deviance(fit))
  expect_warning(
    fastglm_path(Species ~ Petal.Length, "multinomial", iris, lambda = 0),
    class = "fastirls_separation"
  )
})

test_that("a source gives the path, the curve and the predictions of its rows in memory", {
  d <- transform(mixed_data(), text = as.character(g), fold = rep_len(1:3, 300))
  d$x[1:4] <- NA
  sources <- list(
    chunks_of(d, 7), cluster_source(local_cluster(2), 1:3, shard_reader(split(d, gl(3, 100))))
  )
  for (formula in c(text ~ x + h, cbind(count, binary, k) ~ x + h)) {
    results <- lapply(c(list(d), sources), function(data) {
      path <- fastglm_path(
        formula, "multinomial", data, weights = w, folds = fold, measure = "mse", nlambda = 6
      )
      list(coef(path), path$cv, predict(path, data, "min"), predict(path, data, "min", "class"))
    })
    expect_equal(results[-1L], results[c(1L, 1L)], tolerance = 1e-6)
  }
})

test_that("its methods name the classes, after it is saved", {
  d <- transform(iris, wide = factor(Sepal.Width > 3), Species = ordered(Species))
  d$Sepal.Length[[2L]] <- NA
  path <- fastglm_path(
    Species ~ ., "multinomial", d, folds = rep_len(1:3, 150), keep = TRUE, nlambda = 20,
    na.action = na.exclude
  )
  path <- unserialize(serialize(path, NULL))
  expect_identical(dim(path$held_out), c(150L, 3L, length(path$lambda)))
  expect_identical(which(is.na(path$held_out[, 1L, 1L])), c(`2` = 2L))
  p <- predict(path, d, "min", "response")
  classes <- predict(path, d, "min", "class")
  likeliest <- apply(p, 1L, function(x) which.max(x)[1L])
  expect_identical(unname(classes), ordered(colnames(p))[likeliest])
  expect_gt(mean(classes == d$Species, na.rm = TRUE), 0.9)
  expect_identical(predict(path, d[1L, ], "min", "response"), p[1L, , drop = FALSE])
  expect_identical(dim(predict(path, d[0L, ], "min", "response")), c(0L, 3L))
  both <- predict(path, d, c("1se", "min"), "class")
  expect_identical(unname(both[, 2L]), as.character(classes))
  new <- transform(d[c(1L, 60L), ], wide = c("other", "TRUE"))
  at <- function(level) predict(path, transform(new, wide = c(level, "TRUE")), c(0.1, 0.001))
  share <- mean(d$wide[-2L] == "TRUE")
  expect_close(
    suppressMessages(predict(path, new, c(0.1, 0.001), new_levels = "average")),
    share * at("TRUE") + (1 - share) * at("FALSE")
  )
  expect_output(print(path), "multinomial family, 3 classes")
  withr::with_pdf(withr::local_tempfile(), expect_identical(plot(path), path))
  table <- tidy.fastirls_path(path, "min")
  expect_identical(table$estimate, coef(path, "min")[cbind(table$term, table$class)])
})

test_that("what it cannot take is refused by name", {
  d <- mixed_data()
  fit <- function(formula = g ~ x, ...) fastglm_path(formula, "multinomial", d, ...)
  expect_input_error(fit(absorb = ~h), "`absorb` with `family = \"multinomial\"`")
  expect_input_error(fit(lower = 0), "`lower` or `upper` with `family")
  expect_input_error(fit(g ~ x + offset(o)), "an offset with `family")
  expect_input_error(fastglm_path(cbind(d$x), d$g, "multinomial", offset = d$o), "an offset with")
  expect_input_error(fit(folds = 3, measure = "auc"), "an AUC is for two classes")
  expect_input_error(fit(folds = d$g), "Fold a has all the rows of the class \"a\"")
  expect_input_error(fit(I(0 * x) ~ z), "only the category")
  expect_input_error(fastglm_path(cbind(d$x), d$g[-1L], "multinomial"), "as long as `x`")
  expect_input_error(fastglm_path(cbind(d$x), replace(d$g, 3L, NA), "multinomial"), "row 3")
  expect_input_error(fit(g ~ I(1 / (x - x[[7L]]))), "row 7")
  expect_warning(path <- fastglm_path(g ~ x, "multinomial", d, subset = g != "b"), "'b' is empty")
  expect_false("b" %in% colnames(coef(path)))
})
