#include "steps/absorbed.h"
#include "steps/direct.h"

namespace fastirls {

std::unique_ptr<RankedSolver> make_solver(const Problem& problem) {
  if (problem.regressors() < problem.columns()) return std::make_unique<AbsorbedSolver>(problem);
  return make_direct_solver(problem);
}

}  // namespace fastirls
