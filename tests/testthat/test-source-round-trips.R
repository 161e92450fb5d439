source(system.file("bench", "round-trips.R", package = "fastirls"), local = TRUE)

for (name in names(Filter(Negate(needs_optional), round_trips))) {
  test_that(paste("random data frames come back whole from", name), {
    need(round_trips[[name]]$needs)
    withr::local_preserve_seed()
    if (!l10n_info()[["UTF-8"]]) withr::local_locale(LC_CTYPE = "C.UTF-8")
    expect_identical(judge_round_trips(seq_len(round_trip_count), round_trips[name]), character())
  })
}

test_that("a trip that changes a value, or loses an order, is a fault", {
  withr::local_preserve_seed()
  changing <- function(change) {
    list(run = function(d, folder) list(source = chunks_of(change(d), 2), rows = d))
  }
  wrapped <- changing(function(d) transform(d, amount = amount - 2^32 * (amount >= 2^31)))
  expect_true("estimates" %in% judge_round_trip(1L, wrapped))
  unordered <- changing(function(d) transform(d, grade = factor(grade, ordered = FALSE)))
  expect_true("names" %in% judge_round_trip(1L, unordered))
})
