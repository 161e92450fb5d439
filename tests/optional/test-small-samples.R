# Where a restricted fit has several maxima, logistf can stop at a lower one. Such a case is
# compared with a search from many starts, in test-method-firth.R.
test_that("Firth's intervals and tests are logistf's, on separated data too", {
  tight <- logistf::logistf.control(maxit = 1000, lconv = 1e-12, gconv = 1e-10, xconv = 1e-10)
  tight_profile <- logistf::logistpl.control(maxit = 1000, lconv = 1e-11, xconv = 1e-10)
  problems <- list(
    list(case ~ age + oc + vic + vicl + vis + dia, package_data("sex2", "logistf")),
    list(case ~ education + age + spontaneous, infert),
    list(y ~ x + z, data.frame(x = 1:10, z = sin(1:10), y = rep(0:1, each = 5)))
  )
  for (problem in problems) {
    fits <- lapply(list(problem[[1]], update(problem[[1]], ~ . - x - age)), function(model) {
      list(
        ours = fastglm(model, binomial, problem[[2]], firth = TRUE),
        theirs = do.call(logistf::logistf, list(
          model, problem[[2]], control = tight, plcontrol = tight_profile
        ))
      )
    })
    fit <- fits[[1]]$ours
    reference <- fits[[1]]$theirs
    expect_close(unname(confint(fit)), unname(cbind(reference$ci.lower, reference$ci.upper)), 1e-6)
    assign <- attr(model.matrix(fit), "assign")
    ratios <- vapply(seq_len(max(assign)), FUN.VALUE = 0, function(id) {
      -2 * diff(logistf::logistftest(reference, which(assign == id), control = tight)$loglik)
    })
    expect_close(drop1(fit)$LRT[-1], ratios, 1e-6)
    expected <- anova(reference, fits[[2]]$theirs, method = "nested")
    expect_close(anova(fits[[2]]$ours, fit)$LRT[[2]], unname(expected$chisq), 1e-6)
  }
})

test_that("DHARMa finds uniform residuals for the model that made the data, and not for another", {
  withr::local_seed(1)
  d <- data.frame(x = runif(600))
  d$cost <- rgamma(600, 2 * rpois(600, exp(d$x - 1)), scale = 100)
  d$count <- rnbinom(600, 1, mu = exp(2 + d$x)) * rbinom(600, 1, 0.6)
  p_value <- function(fit) {
    # It warns of any class that is not its own.
    found <- suppressWarnings(DHARMa::simulateResiduals(fit))
    suppressWarnings(ks.test(residuals(found), "punif"))$p.value
  }
  expect_gt(p_value(fastglm_tweedie(cost ~ x, d)), 0.05)
  expect_gt(p_value(fastglm_zeroinfl(count ~ x | 1, d, dist = "negbin")), 0.05)
  expect_gt(p_value(fastglm_hurdle(count ~ x, d, dist = "negbin")), 0.05)
  expect_lt(p_value(fastglm_hurdle(count ~ x, d)), 0.001)
})
