// The processor: its instruction sets, its cores, and the limits that it sets on speed.
#include "r_vectors.h"

#include "targets/kernels.h"

using namespace fastirls;

// [[Rcpp::export(rng = false)]]
std::vector<std::string> simd_targets() { return available_targets(); }

// Returns the name of the instruction set that was in use.
// [[Rcpp::export(rng = false)]]
std::string simd_use(const std::string& target) {
  std::string before = kernels().name;
  if (!use_target(target)) Rcpp::stop("this processor cannot run the instruction set '%s'", target);
  return before;
}

// [[Rcpp::export(rng = false)]]
int core_count() { return available_cores(); }

// Does `count` multiply-adds in registers on each thread, for the benchmark to time.
// [[Rcpp::export(rng = false)]]
std::vector<double> burn_multiply_adds(double count, int threads) {
  std::vector<double> results(threads);
  run_tasks(executor_with(threads), threads, threads, [&](Index task, Worker&) {
    results[task] = kernels().multiply_add_burst(static_cast<Index>(count));
  });
  return results;
}
