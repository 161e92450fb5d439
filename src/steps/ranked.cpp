#include "steps/absorbed.h"
#include "steps/direct.h"

namespace fastirls {

std::unique_ptr<RankedSolver> make_solver(const Problem& problem) {
  // AbsorbedSolver keeps a weight for each row, so only rows in memory can have it.
  if (problem.levels > 0 && problem.rows.local != nullptr)
    return std::make_unique<AbsorbedSolver>(problem);
  return make_direct_solver(problem);
}

}  // namespace fastirls
