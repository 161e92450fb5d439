d <- transform(mixed_data(120), psu = rep(1:12, each = 10), pw = 5 * w + 20 * x)
# svyglm() fails on replicates if a variable is called `g`.
d$g <- NULL
d$gap <- replace(d$z, seq(1, 120, 4), NA)

test_that("the likelihood-ratio test compares fits to the same rows", {
  need("survey")
  clustered <- survey::svydesign(~psu, weights = ~pw, data = d)
  designs <- list(
    clustered, survey::calibrate(clustered, ~x, c(2500, 1400)), survey::as.svrepdesign(clustered)
  )
  for (design in designs) {
    d$scaled <- weights(design, "sampling") / mean(weights(design, "sampling"))
    fit <- fastglm_survey(count ~ gap * h + offset(o), design, family = quasipoisson)
    smaller <- glm(count ~ h + offset(o), quasipoisson, d, scaled, !is.na(gap))
    found <- survey::regTermTest(fit, ~ gap + gap:h, method = "LRT")
    expect_close(found$chisq, deviance(smaller) - deviance(fit), 1e-6)
    # The user's own update() takes all the rows, even as an argument of the test.
    whole <- fastglm_survey(count ~ h + offset(o), design, family = quasipoisson)
    expect_identical(
      survey::regTermTest(update(fit, . ~ h + offset(o)), ~h, method = "LRT")$p,
      survey::regTermTest(whole, ~h, method = "LRT")$p
    )
    # The design is not a global variable, and the last model has no coefficient.
    fit <- fastglm_survey(size ~ 0 + x + z, design)
    expect_identical(anova(fit)[[2L]]$p, survey::regTermTest(fit, ~z, method = "LRT")$p)
  }
})

test_that("a coefficient that is infinite in a replicate alone has no variance", {
  need("survey")
  d$rare <- as.numeric(seq_len(120) %% 5 == 0)
  d$count <- ifelse(d$rare == 1, 3 * (d$psu == 2), d$count)
  design <- survey::as.svrepdesign(survey::svydesign(~psu, weights = ~pw, data = d))
  expect_warning(
    fit <- fastglm_survey(count ~ z + rare, design, family = quasipoisson), "1 \"separation\""
  )
  expected <- survey::withReplicates(design, function(weight, data) {
    coef(glm(count ~ z + rare, quasipoisson, data, weight, epsilon = 1e-12, maxit = 50))[1:2]
  })
  expect_close(c(vcov(fit)[1:2, 1:2]), c(vcov(expected)), 1e-5)
  expect_identical(unname(is.na(coef(summary(fit))[, 2L])), c(FALSE, FALSE, TRUE))
})

test_that("negative replicate weights count as zero, with a warning", {
  need("survey")
  design <- survey::svydesign(~psu, weights = ~pw, data = d)
  design <- survey::as.svrepdesign(design, compress = FALSE)
  design$repweights[c(15, 70), 3] <- -0.5
  expect_warning(fit <- fastglm_survey(size ~ x, design), "Negative replicate weights")
  expect_close(c(vcov(fit)), c(vcov(suppressWarnings(survey::svyglm(size ~ x, design)))))
})
