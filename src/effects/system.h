// Solving F'WF a = b, where F holds the indicators and the slopes of all the absorbed levels.
//
// The first factor is eliminated exactly, and the others are found by conjugate gradients. On well
// mixed data the levels' weights precondition those well enough. If they turn out slow, the
// diagonal of S takes over, and if the data are weakly connected a factorisation. F'WF is singular;
// any solution serves.
#pragma once

#include <array>
#include <optional>

#include "base/armadillo.h"
#include "effects/leverages.h"
#include "effects/preconditioner.h"

namespace fastirls {

// The conjugate gradients may take this many iterations for each that the fit may.
constexpr Index kInnerIterations = 20;

// Bounds on the weighted sum of squares of the error in F a. Where weights vanish or explode, the
// one that is `wanted` may be out of reach, and the solve has still converged if it met `enough`.
struct Accuracy {
  double wanted = 0;
  double enough = 0;
  // This share of the sum of squares of F a is enough too.
  double enough_share = 0;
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
  EffectSystem(const Effects& effects, Executor executor, Index most_iterations);

  // The weights must stay where they are.
  void weigh(const double* weights);
  const std::vector<double>& level_weights() const {
    return rows_ ? rows_->level_weights() : only_weights_;
  }

  // Unless there is only one factor, without slopes.
  GroupedRows& rows() { return rows_.value(); }

  // Solves for as many columns as there are accuracies, each of which is eased by tolerance^2 times
  // the sum of squares of F a. The caller keeps the matrices, since fresh ones cost page faults.
  EffectOutcome solve(const arma::mat& sides, double tolerance,
                      const std::vector<Accuracy>& accuracies, arma::mat& solutions);
  // For each column of the last solve, the estimate that was held against its accuracy.
  const std::vector<double>& errors() const { return errors_; }

 private:
  enum class Stage : std::uint8_t { weights, diagonal, factorised };
  struct LaneState;

  void divide_groups(Columns sides, double* solutions) const;
  // For at most N columns.
  template <Index N>
  EffectOutcome solve_batch(const LevelKernels& kernels, Columns sides, double tolerance,
                            const Accuracy* accuracies, double* solutions);
  // Solves S x = residual, and leaves x there.
  template <Index N>
  EffectOutcome iterate(const LevelKernels& kernels, LaneTable<N>& residual, double tolerance,
                        std::array<LaneState, N> lanes);
  // Takes the next preconditioner, if this iteration is due for it.
  bool advance_stage(Index iteration);
  template <Index N>
  void precondition(const LaneTable<N>& residual, LaneTable<N>& out);
  template <Index N>
  void apply_factorisation(const LaneTable<N>& residual, LaneTable<N>& out);

  const Effects& effects_;
  Executor executor_;
  Index most_iterations_;
  // A single factor needs no order of the rows, and has only its levels' weights.
  std::optional<GroupedRows> rows_;
  std::vector<double> only_weights_;
  Stage stage_ = Stage::weights;
  // The preconditioner is made when it is first needed.
  std::vector<double> inverse_diagonal_;
  std::optional<Preconditioner> factorised_;
  std::optional<CholeskyFactor> dense_;
  // The most that an error has been seen to exceed its preconditioned residual.
  double inflation_ = 1;
  std::vector<double> errors_;
};

}  // namespace fastirls
