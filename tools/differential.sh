#!/usr/bin/env bash
# Judges many more of the messy problems than the tests do, and prints every disagreement.
#
#   tools/differential.sh [times]   as many problems as the tests, times this (100: about 20 minutes)
set -euo pipefail
source "$(dirname "$0")/setup.sh"

install_package
need_r_packages brglm2 MASS
Rscript - "${1:-100}" "$cores" <<'R'
arguments <- as.numeric(commandArgs(TRUE))
source(system.file("bench", "messy-problems.R", package = "fastirls"))
in_parallel <- function(seeds, judge) parallel::mclapply(seeds, judge, mc.cores = arguments[[2]])
for (name in names(messy_judges)) {
  count <- arguments[[1]] * messy_counts[[name]]
  found <- judge_all(messy_judges[[name]], seq_len(count), in_parallel)
  cat(name, ": ", count, " problems, of which it solved ", found$solved, "; ", sep = "")
  cat(length(found$faults), "disagreements\n")
  writeLines(sprintf("  seed %s: %s", names(found$faults), found$faults))
}
R
