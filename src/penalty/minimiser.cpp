#include "penalty/minimiser.h"

#include "penalty/class_descent.h"

namespace fastirls {

Minimiser::Minimiser(const Coordinates& coordinates, const Executor& executor)
    : descent_(coordinates.classes().count > 1
                   ? std::make_unique<ClassDescent>(coordinates, executor)
                   : std::make_unique<CoordinateDescent>(coordinates, executor)),
      active_set_(coordinates, executor) {}

Progress Minimiser::minimise(const std::shared_ptr<const Curvature>& curvature,
                             const Slice& working_set, double strength, StepAccuracy accuracy,
                             Estimate& estimate) {
  // The active set judges what remains by one iteration's fall, which can be this share of it.
  constexpr double kFirstShare = 0.01;
  Progress progress;
  if (curvature->columns() != nullptr) {
    if (descent_->suits(working_set) && curvature->weight() > 0)
      progress = descend(curvature, working_set, strength, accuracy, estimate);
    if (progress.exact) return progress;
    accuracy.least *= kFirstShare;
  }
  const Progress rest = active_set_.minimise(curvature, working_set, strength, accuracy, estimate);
  return {progress.fall + rest.fall, rest.exact};
}

Progress Minimiser::descend(const std::shared_ptr<const Curvature>& curvature,
                            const Slice& working_set, double strength, const StepAccuracy& accuracy,
                            Estimate& estimate) {
  // A step of the active set takes about so many products and solutions, and such a share of a new
  // factor; or a tenth of that share, if the weights are constant.
  constexpr double kProducts = 10;
  constexpr double kSolutions = 8;
  constexpr double kRenewal = 0.1;
  // Without a factor it takes this many products. That can beat the descent only on dense columns,
  // which may all be correlated.
  constexpr double kPlainProducts = 20;
  // A cycle costs this share of a product.
  constexpr double kCycle = 0.6;
  constexpr double kFewestCycles = 20;
  constexpr double kMostCycles = 4000;
  Index active = 0;
  for (const Index j : working_set.coordinates) active += Index{estimate.at[j] != 0};
  const bool sparse = curvature->columns()->products.is_sparse();
  if (descent_is_slow_ && !(sparse && active > kLargestFactor)) return {};

  const double product = curvature->product_work(count_of(working_set.columns));
  double factor = factor_work(*curvature, active);
  double usual = kProducts * product + kSolutions * solve_work(active) +
                 (accuracy.is_only_step ? kRenewal / 10 : kRenewal) * factor;
  if (!sparse) {
    usual = std::min(usual, kPlainProducts * product);
    factor = std::min(factor, 2 * kPlainProducts * product);
  }
  const double cycle = kCycle * product;
  const double most =
      std::clamp((usual + factor - extra_work_) / cycle, kFewestCycles, kMostCycles);
  const Progress progress = descent_->minimise(curvature, working_set, strength, accuracy,
                                               static_cast<Index>(most), estimate);
  extra_work_ =
      std::max(0.0, extra_work_ + static_cast<double>(descent_->cycles()) * cycle - usual);
  descent_is_slow_ = !progress.exact;
  if (descent_is_slow_ && sparse) active_set_.expect_slow_iterations();
  return progress;
}

}  // namespace fastirls
