for (file in c("messy-problems.R", "invariant-problems.R", "invariants.R")) {
  source(system.file("bench", file, package = "fastirls"), local = TRUE)
}

test_that("random models with random features keep every invariant", {
  need("haven", "MASS", "sandwich", "statmod", "survey")
  withr::local_preserve_seed()
  found <- judge_all_invariants(seq_len(invariant_count))
  expect_identical(found$faults, character())
  expect_gte(min(found$checked), 3)
})

test_that("each invariant finds fault with the fit of other data, and with a refusal", {
  need("haven", "MASS", "sandwich", "statmod", "survey")
  withr::local_preserve_seed()
  # These compare two results of their own.
  own <- c("threads", "fuse", "penalised tests", "measure")
  properties <- invariant_properties[!names(invariant_properties) %in% own]
  seeds <- 2L + length(invariant_models) * 0:40
  absorbs <- vapply(seeds, function(seed) !is.null(draw_problem(seed)$arguments$absorb), NA)
  seeds <- union(seeds[1:6], seeds[absorbs][[1L]])
  caught <- vapply(seeds, FUN.VALUE = logical(length(properties)), function(seed) {
    problem <- draw_problem(seed)
    other <- transform(problem$data, y = y * replace(rep(1, length(y)), 1:20, 2))
    fit <- fit_problem(problem, other)
    facts <- lapply(fit_facts(fit, problem$data), `*`, 1.01)
    vapply(properties, function(property) is.character(property(problem, fit, facts)), NA)
  })
  expect_identical(names(which(rowSums(caught) == 0)), character())
  refusing <- list(refusing = function(problem, fit, facts) fit_problem(problem, list()))
  expect_match(judge_invariants(1L, refusing), "^error")
})
