// The processor: its instruction sets, its cores, and the limits that it sets on speed.
#include "bindings/r_vectors.h"

#include "base/cores.h"
#include "targets/target.h"

using namespace fastirls;

std::vector<std::string> simd_targets() {
  std::vector<std::string> names;
  for (const Target* target : available_targets()) names.emplace_back(target->name);
  return names;
}

// Returns the name of the instruction set that was in use.
std::string simd_use(const std::string& name) {
  for (const Target* target : available_targets()) {
    if (name == target->name) return std::exchange(chosen_target(), target)->name;
  }
  Rcpp::stop("this processor cannot run the instruction set '%s'", name);
}

int core_count() { return available_cores(); }

// Does `count` multiply-adds in registers on each thread, for the benchmark to time.
std::vector<double> burn_multiply_adds(double count, int threads) {
  std::vector<double> results(threads);
  run_tasks(executor_with(threads), threads, threads, [&](Index task, Worker&) {
    results[task] = kernels().multiply_add_burst(static_cast<Index>(count));
  });
  return results;
}
