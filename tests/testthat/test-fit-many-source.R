d <- transform(mixed_data(360), shop = rep(c("b", "a", "C"), 120), firm = rep(1:12, each = 30))
d <- transform(d, r1 = rev(w) - 1L, r2 = rev(x), r3 = as.double(g != "a"), r4 = 0, r5 = z)
d <- transform(d, cost = size * binary, day = as.Date("2024-03-01") + firm %% 2, twin = 2 * x)
d$x[c(4, 200)] <- d$shop[c(5, 300)] <- d$r2[[8]] <- NA
d$w[[11]] <- 0
# One shop lacks the reference level, one has no complete row, and one has no weight.
d$g[d$shop %in% "C" & d$g == "a"] <- "b"
d$shop[c(4, 11)] <- c("incomplete", "unweighted")

local_gathering_limit <- function(limit, env = parent.frame()) {
  assign("gathering_limit", limit, the)
  withr::defer(rm("gathering_limit", envir = the), env)
}

expect_like_memory <- function(call, source = chunks_of(d, 5), data = d) {
  call <- substitute(call)
  env <- parent.frame()
  results <- lapply(list(source, data), function(d) {
    fits <- suppressWarnings(eval(call, list(d = d), env), classes = "fastirls_status")
    list(fits$coefficients, fits$std.errors, fits$fits[names(fits$fits) != "message"])
  })
  expect_close(results[[1L]], results[[2L]], 1e-5, deparse1(call))
}

test_that("groups of a source are those in memory, gathered at once, in batches or not at all", {
  need("MASS", "statmod")
  for (limit in c(1e6, 1200, 1)) {
    local({
      local_gathering_limit(limit)
      expect_like_memory(
        fastglm_many(count ~ x + twin + g + offset(o), poisson, d, by = ~shop, weights = w)
      )
      expect_like_memory(fastglm_many(
        cbind(hits, k) ~ poly(z, 2) * h + (k > 3), binomial("probit"), d,
        by = ~ day + I(firm > 4), subset = firm != 2
      ))
      expect_like_memory(fastglm_many(spread ~ z, "negbin", d, by = ~h))
      expect_like_memory(fastglm_many(cost ~ z, "tweedie", d, by = ~h))
      expect_like_memory(fastglm_many(binary ~ z, binomial, d, by = ~g, firth = TRUE))
      expect_like_memory(fastglm_many(size ~ z, disguised(Gamma()), d, by = ~g, vcov = "HC3"))
      expect_like_memory(
        fastglm_many(size ~ x, data = d, by = ~h, vcov = ~firm, small_sample = TRUE)
      )
    })
  }
})

test_that("replicates that are columns of a source are those in memory", {
  need("MASS")
  columns <- paste0("r", 1:5)
  expect_like_memory(
    fastglm_many(count ~ x + g, poisson, d, replicates = columns, weights = w, subset = k > 1)
  )
  expect_like_memory(fastglm_many(spread ~ z, "negbin", d, replicates = "r1", vcov = ~firm))
  kept <- d[c("count", "z", "r1", "r2")]
  fits <- fastglm_many(count ~ ., poisson, chunks_of(kept, 3), replicates = c("r1", "r2"))
  expect_close(coef(fits)["r2", ], coef(glm(count ~ z, poisson, d, r2)), 1e-6)
  expect_close(coef(fits[["r2"]]), coef(fits)["r2", ], 1e-6)
})

test_that("files, caches and workers serve, and each is read once", {
  kept <- d[c("count", "x", "h", "shop", "r1", "r2")]
  file <- file_source(local_csv(kept))
  cache <- cache_source(file, withr::local_tempdir())
  workers <- cluster_source(local_cluster(2), 1:4, shard_reader(split(kept, rep(1:4, each = 90))))
  for (source in list(file, cache, workers)) {
    expect_like_memory(fastglm_many(count ~ . - r1, poisson, d, by = ~shop), source, kept)
    expect_like_memory(fastglm_many(count ~ x, poisson, d, replicates = c("r1", "r2")), source)
    fits <- suppressWarnings(fastglm_many(count ~ x, poisson, source, by = ~shop, subset = r1 > 0))
    expect_close(coef(fits[["a"]]), coef(glm(count ~ x, poisson, d, subset = shop == "a" & r1 > 0)))
  }
  reads <- 0
  counted <- chunk_source(function(i) if (i == 1L && (reads <<- reads + 1)) d)
  local_gathering_limit(1200)
  fastglm_many(count ~ z, poisson, counted, by = ~firm)
  expect_identical(reads, 1)
})

test_that("what a source cannot take is refused by name", {
  many <- function(...) fastglm_many(count ~ z, poisson, chunks_of(d, 2), ...)
  expect_input_error(many(candidates = cbind(d$k)), "`candidates` with a source")
  expect_input_error(many(responses = cbind(d$k)), "`responses` with a source")
  expect_input_error(many(replicates = cbind(d$k)), "names of columns")
  expect_input_error(many(replicates = "r9"), "`r9` uses no column")
  expect_input_error(many(replicates = "h"), "`h` of `replicates` must be numeric")
  expect_input_error(many(by = ~shop, na.action = na.fail), "`by` has some")
  expect_input_error(fastglm_many(count ~ z, poisson, d, replicates = "r9"), "unlike `r9`")
})
