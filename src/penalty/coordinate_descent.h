// The minimum of a quadratic plus the penalty, by coordinate descent on whole columns.
//
// Each cycle is followed by the best step in the plane of its move and the move before. If many are
// needed, they go forwards and backwards in pairs; while no coordinate reaches zero or a limit,
// that is the method of conjugate gradients with a symmetric Gauss-Seidel preconditioner. The
// columns are centred, so the intercept stays at its optimum.
#pragma once

#include "penalty/estimate.h"
#include "penalty/packed_columns.h"

namespace fastirls {

class CoordinateDescent {
 public:
  CoordinateDescent(const Coordinates& coordinates, const Executor& executor)
      : coordinates_(coordinates), executor_(executor) {}
  virtual ~CoordinateDescent() = default;

  virtual bool suits(const Slice& working_set) const { return working_set.has_single_columns(); }
  // As Minimiser::minimise(), for a curvature that has columns() and a working set that suits.
  // If the result is exact, the scores are only those that the cycles last met.
  Progress minimise(const std::shared_ptr<const Curvature>& curvature, const Slice& working_set,
                    double strength, const StepAccuracy& accuracy, Index most_cycles,
                    Estimate& estimate);
  // Of the last call.
  Index cycles() const { return cycles_; }

 protected:
  // Its scores and its penalty are divided by the total weight, as all falls are.
  struct Coordinate {
    double start_score;
    double score;
    double lasso;
    double ridge;
    Domain limits;
    double curvature;
    // Of the curvature with the ridge.
    double inverse;
  };
  // Coefficients, with the packed columns and their means times the change from the start. The
  // difference of two is a direction.
  struct Iterate {
    Buffer at;
    Buffer eta;
    double mean = 0;

    void add(double multiplier, const Iterate& other);
  };

  static Coordinate member(double score, double lasso, double ridge, Domain limits,
                           const PackedColumn& column);
  // Forwards or backwards over some members, whose columns see this `eta`.
  double cycle_over(Index first, Index end, double* eta, bool forwards, double reach);

  // These know how the columns make up the quadratic.
  virtual void start(const std::shared_ptr<const Curvature>& curvature, const Slice& working_set,
                     double strength, const Estimate& estimate);
  // The inner product of the centred changes of the linear predictor.
  virtual double times(const Iterate& a, const Iterate& b) const;
  virtual double score(Index j, const Iterate& point) const;
  virtual void set(Index j, double value, Iterate& point) const;
  virtual double cycle(bool forwards, double reach) {
    return cycle_over(0, static_cast<Index>(members_.size()), now_.eta.data(), forwards, reach);
  }
  virtual void finish(double weight, const Slice& working_set, Estimate& estimate) const;

  double accelerate();
  double confine(Iterate& trial) const;

  const Coordinates& coordinates_;
  const Executor& executor_;
  const Kernels& kernels_ = kernels();
  PackedColumns x_;
  // Without the intercept.
  std::vector<Coordinate> members_;
  double intercept_step_ = 0;
  Iterate now_;
  Iterate before_;
  Iterate move_;
  Iterate last_move_;
  Iterate trial_;
  Index cycles_ = 0;
  double usual_cycles_ = 0;
};

}  // namespace fastirls
