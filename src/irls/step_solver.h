// A way to solve X'WX step = X'v.
#pragma once

#include <optional>

#include "irls/model.h"

namespace fastirls {

struct Step {
  arma::vec change;
  // The fall in the objective that the quadratic predicts: score' information^-1 score.
  double decrement = 0;
  // False if an iterative method settled for less, so that the step proves nothing.
  bool exact = true;
};

class StepSolver {
 public:
  virtual ~StepSolver() = default;

  // What the next point should carry.
  virtual SumsRequest needs(bool observed = false) const = 0;
  // The same for a scoring step whose error later steps will forget.
  virtual SumsRequest needs_early() const { return needs(); }
  // Takes in a point's information. Starting values on aliased columns move to the other columns.
  // False if the same point must be swept again, for what the solver now needs.
  virtual bool factorise(Point& point) = 0;

  // The rest are for the information last taken in.
  virtual bool is_positive_definite() const = 0;
  virtual Step solve(const Point& point) const = 0;
  // score' information^-1 score, for the score of another point.
  virtual double decrement(const Point& point) const { return solve(point).decrement; }
  virtual const arma::vec& column_norms() const = 0;

  // Where that information was taken. Irls notes it, so as not to sum the same again.
  struct Basis {
    const Model* model;
    Position at;
    bool observed;
  };
  std::optional<Basis> basis;

  // While one of these exists, a solver may save work by giving steps with only a few digits.
  class Roughly {
   public:
    explicit Roughly(StepSolver& solver) : solver_(solver) { solver_.rough_ = true; }
    Roughly(const Roughly&) = delete;
    Roughly& operator=(const Roughly&) = delete;
    ~Roughly() {
      solver_.rough_ = false;
      solver_.basis.reset();
    }

   private:
    StepSolver& solver_;
  };

 protected:
  bool rough_ = false;
};

// One that also decides the rank, and gives the covariance.
class InvertingSolver : public StepSolver {
 public:
  // Marks the fixed and the aliased coefficients, which no step changes.
  virtual arma::uvec left_out() const = 0;
  virtual Covariance covariance() const = 0;
  virtual double log_determinant() const = 0;
};

}  // namespace fastirls
