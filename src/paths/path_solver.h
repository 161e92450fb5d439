// Solves one path, from its null model down a falling sequence of lambda.
#pragma once

#include <optional>

#include "paths/extrapolation.h"
#include "paths/path.h"
#include "paths/path_state.h"
#include "paths/screen.h"

namespace fastirls {

class PathSolver {
 public:
  // Fits the null model, and then the groups that have no penalty. `own` is for the rows that the
  // fold leaves, and `whole` for all.
  PathSolver(const Problem& problem, Evaluator& evaluator, const PathSettings& settings, int fold,
             const Moments& own, const Moments& whole);

  // The values must fall.
  void set_lambda(const std::vector<double>& lambda);
  bool has_ended() const { return failed_ || next_ == steps_.size(); }
  const PathState& state() const { return state_; }
  // Adds guesses at up to `most` of the next solutions.
  void propose(Index most, std::vector<PendingFit>& batch);
  // Takes its own fits from a solved batch, and solves alone any that did not converge there.
  void accept(std::vector<PendingFit>& batch);

  // All of it but the values of lambda and the held-out deviances, which the caller adds.
  Path path;
  double lambda_max = 0;

 private:
  struct LambdaStep {
    double lambda;
    bool wanted;
  };

  void fit_null_model(const PriorPass::Result& totals);
  bool finish(PendingFit& fit);
  bool find_alone(PendingFit& fit);
  Evaluation evaluate(const Slice& groups, const arma::vec& at, Needs needs);
  bool extrapolates() const { return evaluator_.curvature_cost == 0; }
  bool has_classes() const { return state_.coordinates.classes().count > 1; }
  bool complete_score(Estimate& estimate);
  bool screen_score(Screen& screen, Estimate& estimate, double strength);
  void narrow_working_set(double lambda);
  double distance(const arma::vec& from, const Estimate& to) const;
  void keep();

  const Problem& problem_;
  Evaluator& evaluator_;
  PathState state_;
  Extrapolation extrapolation_;
  std::vector<LambdaStep> steps_;
  std::size_t next_ = 0;
  // The true score less the quadratic's prediction of it, at the last guess; or empty.
  arma::vec gradient_error_;
  std::optional<Screen> screen_;
  bool intercept_;
  bool failed_ = false;
};

}  // namespace fastirls
