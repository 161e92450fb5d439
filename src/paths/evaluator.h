// A path reaches the rows only through an Evaluator, which gives the deviance and its derivatives
// at several points at once.
#pragma once

#include <string_view>

#include "models/glm.h"
#include "passes/batch.h"
#include "penalty/coordinates.h"

namespace fastirls {

// A GlmPass whose observed weights, if they are asked for, are kept from falling below zero.
struct ConvexPass {
  GlmPass glm;

  const arma::vec& coefficients() const { return glm.at.coefficients; }
  struct Result {
    GlmPass::Result glm;
    double weight = 0;
  };
  static std::string name() { return "convex"; }
  Sweep<Result> on(const Data& data) const {
    return {[this, inner = glm.on(data)](Tile& tile, Result& result) {
      inner.add(tile, result.glm);
      if (!glm.observed) return;
      kernels().confine({0, kInfinity}, padded(tile.count), tile.weight());
      result.weight += weight_total(tile);
    }};
  }
};

// Whether the deviance is a quadratic in the coefficients.
inline bool is_quadratic(const Family& family) {
  return family.native() && family.constant_weights &&
         std::string_view(family.link->name) == "identity";
}

enum class Needs : std::uint8_t { deviance, score, curvature };

// A point, given by the coefficients of some columns; the others are zero. The score is returned
// for the same columns. `fold` is as in FamilyTile::leave_out().
struct Request {
  const Indices* columns;
  arma::vec coefficients;
  int fold = 0;
  Needs needs = Needs::score;
};

// The curvature has the observed weights, or zero where those are negative.
struct Evaluation {
  Point point;
  arma::vec score = {};
  std::shared_ptr<const Curvature> curvature = nullptr;
  // From an evaluator that screens, if only the deviance is needed: see Screen.
  arma::vec residuals = {};
  // With those, and until the next request: the score in any columns, apart from absorbed effects.
  std::function<arma::vec(const Indices&)> score_in = nullptr;
};

// Sums with the prior weights over the rows that a fold leaves.
struct Moments {
  ColumnMoments columns;
  PriorPass::Result rows;
};

class Evaluator {
 public:
  virtual ~Evaluator() = default;
  virtual std::vector<Evaluation> evaluate(const std::vector<Request>& requests) = 0;
  virtual Moments moments(int fold) = 0;
  // For each request, the deviance of its fold's own rows. It is infinite if a prediction is
  // outside the family's range.
  virtual std::vector<double> held_out(const std::vector<Request>& requests) {
    std::vector<double> deviances;
    for (const Request& one : requests) {
      const Point point =
          evaluate({{one.columns, one.coefficients, -one.fold, Needs::deviance}}).front().point;
      deviances.push_back(point.valid ? point.loss : kInfinity);
    }
    return deviances;
  }

  // How many requests, and how many folds, are best taken together.
  Index most_requests = 1;
  Index most_folds = 1;
  // The largest PathSolver::distance() between the fits of a batch. A wider batch needs more steps,
  // which pays only if most of a sweep's cost is in reading the rows.
  double batch_width = 0;
  // The cost of a curvature over that of a score; or zero, to take a new curvature at every step.
  double curvature_cost = 0;
  // What a step may leave undone, as a share of its fall; and a fit, as a share of the tolerance.
  double step_share = 1e-4;
  double remaining_share = 1e-4;
  // The share of that last tolerance which a step may always leave, if its method can tell.
  double least_share = 0;
  // The cost of reading one column, in multiply-adds, if a request reads only its own; or zero.
  double column_work = 0;

  // Whether a request costs in proportion to its columns, so that screening them pays.
  bool screens() const { return column_work > 0; }

 protected:
  // These choose the settings above. A curvature has so many `entries`; the works are for one row,
  // with and without a curvature.
  void plan_sweeps(const Problem& problem, double entries, double work, double score_work);
  void plan_columns(const Problem& problem, double work_per_column, double work_per_row);
};

// The one that suits the design. With absorbed factors there can be no folds. Requests are then for
// the regressors, and the effects are fitted at each, starting from these. An evaluation's point
// has the coefficients of the whole design.
std::unique_ptr<Evaluator> make_evaluator(const Problem& problem, arma::vec effects);
// By whole columns, with products for only those that are asked about.
std::unique_ptr<Evaluator> column_evaluator(const Problem& problem, arma::vec effects = {});
// The same, with these columns in place of the design's.
std::unique_ptr<Evaluator> column_evaluator(const Problem& problem, WholeColumns columns);
// The same two for a multinomial model. The problem has the columns of one class; its rows have a
// MultiDesign, unless they are a sparse matrix. These do not give held_out().
std::unique_ptr<Evaluator> class_evaluator(const Problem& problem, const Classes& classes);
std::unique_ptr<Evaluator> class_evaluator(const Problem& problem, const Classes& classes,
                                           WholeColumns columns);
// For a quadratic deviance. It seldom asks `rows`, whose moments must hold all of X'WX.
std::unique_ptr<Evaluator> quadratic_evaluator(std::unique_ptr<Evaluator> rows, Index columns);

}  // namespace fastirls
