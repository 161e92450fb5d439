source(system.file("bench", "round-trips.R", package = "fastirls"), local = TRUE)

for (name in names(Filter(needs_optional, round_trips))) {
  test_that(paste("random data frames come back whole from", name), {
    withr::local_preserve_seed()
    expect_identical(judge_round_trips(seq_len(round_trip_count), round_trips[name]), character())
  })
}
