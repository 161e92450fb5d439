#!/usr/bin/env bash
# Judges many more random problems than the tests do, and prints every disagreement.
#
#   tools/differential.sh [times] [part]   as many problems as the tests, times this (100: about 35
#                                          minutes); the parts are references and invariants
#   tools/current-r.sh -- tools/differential.sh [times] sources
#                                          the same for the round trips, which need arrow and DuckDB
set -euo pipefail
source "$(dirname "$0")/setup.sh"

install_package
need_r_packages brglm2 haven MASS statmod
Rscript - "${1:-100}" "$cores" "${2:-both}" <<'R'
arguments <- commandArgs(TRUE)
times <- as.numeric(arguments[[1]])
for (file in c("messy-problems.R", "invariant-problems.R", "invariants.R", "round-trips.R")) {
  source(system.file("bench", file, package = "fastirls"))
}
in_parallel <- function(seeds, judge) parallel::mclapply(seeds, judge, mc.cores = as.integer(arguments[[2]]))
for (name in if (arguments[[3]] %in% c("both", "references")) names(messy_judges)) {
  count <- times * messy_counts[[name]]
  found <- judge_all(messy_judges[[name]], seq_len(count), in_parallel)
  cat(name, ": ", count, " problems, of which it solved ", found$solved, "; ", sep = "")
  cat(length(found$faults), "disagreements\n")
  writeLines(sprintf("  seed %s: %s", names(found$faults), found$faults))
}
if (arguments[[3]] %in% c("both", "invariants")) {
  found <- judge_all_invariants(seq_len(times * invariant_count), in_parallel)
  cat("invariants:", times * invariant_count, "problems,", sum(found$checked), "checks; ")
  cat(length(found$faults), "faults\n")
  print(found$checked)
  writeLines(sprintf("  %s", found$faults))
}
if (arguments[[3]] == "sources") {
  faults <- judge_round_trips(seq_len(times * round_trip_count), apply = in_parallel)
  cat("sources:", times * round_trip_count, "frames for each of", length(round_trips), "trips; ")
  cat(length(faults), "faults\n")
  writeLines(sprintf("  %s", faults))
}
R
