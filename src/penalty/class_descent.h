// Coordinate descent for a ClassCurvature, whose classes take turns within each cycle.
//
// Let u be a row's change in its predictors, and s its share of the weight. The quadratic is the
// sum of s p_k u_k^2 over the classes, less s (p'u)^2. So an iterate's `eta` has a block
// e_k = sqrt(s p_k) u_k for each class, and then m, the sum of sqrt(p_k) e_k. While only one class
// moves, the others are an offset: its packed columns see (e_k - sqrt(p_k) m) / sqrt(1 - p_k).
#pragma once

#include "penalty/class_curvature.h"
#include "penalty/coordinate_descent.h"

namespace fastirls {

class ClassDescent final : public CoordinateDescent {
 public:
  ClassDescent(const Coordinates& coordinates, const Executor& executor)
      : CoordinateDescent(coordinates, executor), classes_(coordinates.classes().count) {}

  bool suits(const Slice& /*working_set*/) const override { return !coordinates_.classes().joined; }

 private:
  struct Class {
    PackedColumns x;
    // The intercept's packed column.
    std::vector<float, CacheAligned<float>> constant;
    // -sqrt(p), and 1 / sqrt(1 - p).
    arma::vec across;
    arma::vec gain;
    // A member is its coordinate times this, since each class packs by its own total weight.
    double unit = 1;
    // Its members, which are those of the working set.
    Index first = 0;
    Index end = 0;
  };

  void start(const std::shared_ptr<const Curvature>& curvature, const Slice& working_set,
             double strength, const Estimate& estimate) override;
  void pack(const ClassCurvature& curvature, Index k, const Slice& working_set);
  double times(const Iterate& a, const Iterate& b) const override;
  double score(Index j, const Iterate& point) const override;
  void set(Index j, double value, Iterate& point) const override;
  double cycle(bool forwards, double reach) override;
  void finish(double weight, const Slice& working_set, Estimate& estimate) const override;

  Index class_of(Index j) const;
  Index last_block() const { return static_cast<Index>(classes_.size()) * rows_; }
  // Sets `seen_` to what the columns of class k see; and adds a change in that to an iterate.
  void look(Index k, const Iterate& point) const;
  void add_seen(Index k, Iterate& point) const;

  std::vector<Class> classes_;
  // Padded.
  Index rows_ = 0;
  mutable Buffer seen_;
  Buffer seen_before_;
};

}  // namespace fastirls
