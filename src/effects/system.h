// Solving F'WF a = b, where F holds the indicators of all the absorbed levels.
//
// The first factor is eliminated exactly, and the others are found by conjugate gradients. On well
// mixed data the levels' weights precondition those well enough. If they turn out slow, the data
// are weakly connected, and a factorisation takes over. F'WF is singular; any solution serves.
#pragma once

#include <array>
#include <optional>

#include "base/armadillo.h"
#include "effects/preconditioner.h"

namespace fastirls {

// The conjugate gradients may take this many iterations for each that the fit may.
constexpr Index kInnerIterations = 20;

// Bounds on the weighted sum of squares of the error in F a. Where weights vanish or explode, the
// one that is `wanted` may be out of reach, and the solve has still converged if it met `enough`.
struct Accuracy {
  double wanted = 0;
  double enough = 0;
};

struct EffectOutcome {
  bool converged = true;
  // Whether it has the accuracy that was wanted.
  bool exact = true;
  // False if the weights were seen not to be positive along some direction.
  bool definite = true;

  void include(const EffectOutcome& other) {
    *this = {converged && other.converged, exact && other.exact, definite && other.definite};
  }
};

class EffectSystem {
 public:
  EffectSystem(const Effects& effects, const Executor& executor, Index most_iterations)
      : effects_(effects),
        executor_(executor),
        most_iterations_(most_iterations),
        rows_(effects, executor) {}

  // The weights must stay where they are.
  void weigh(const double* weights);
  arma::vec level_weights() const;

  // Solves for as many columns as there are accuracies, each of which is eased by tolerance^2 times
  // the sum of squares of F a. The caller keeps the matrices, since fresh ones cost page faults.
  EffectOutcome solve(const arma::mat& sides, double tolerance,
                      const std::vector<Accuracy>& accuracies, arma::mat& solutions);

 private:
  // Solves S x = residual, and leaves x there.
  void iterate(LaneTable& residual, double tolerance,
               std::array<Accuracy, Lanes::kCount> accuracies, EffectOutcome& outcome);
  void precondition(const LaneTable& residual, LaneTable& out);

  const Effects& effects_;
  Executor executor_;
  Index most_iterations_;
  GroupedRows rows_;
  bool weakly_connected_ = false;
  std::optional<Preconditioner> factorised_;
  // The most that an error has been seen to exceed its preconditioned residual.
  double inflation_ = 1;
  LaneTable by_group_;
};

}  // namespace fastirls
