// How a path reaches the rows: it asks for the deviance and its derivatives at several points at
// once.
#pragma once

#include "paths/probe_pass.h"
#include "penalty/coordinates.h"

namespace fastirls {

enum class Depth : std::uint8_t { deviance, score, curvature };

// Coefficients for some columns, which are all that are asked about. The others are zero. `fold` is
// as in FamilyTile::leave_out().
struct Probe {
  const Indices* columns;
  arma::vec coefficients;
  int fold = 0;
  Depth depth = Depth::score;
};

// The curvature has the observed weights, or zero where those are negative.
struct Sounding {
  Point point;
  arma::vec score = {};
  std::shared_ptr<const Curvature> curvature = nullptr;
  // From a prober that screens: see Screen.
  arma::vec residuals = {};
};

// Sums with the prior weights over the rows that a fold leaves.
struct Moments {
  ColumnMoments columns;
  PriorPass::Result rows;
};

class Prober {
 public:
  virtual ~Prober() = default;
  virtual std::vector<Sounding> probe(const std::vector<Probe>& probes) = 0;
  virtual Moments moments(int fold) = 0;
  // For each probe, the deviance of its fold's own rows. It is infinite if a prediction is outside
  // the family's range.
  virtual std::vector<double> held_out(const std::vector<Probe>& probes) {
    std::vector<double> deviances;
    for (const Probe& one : probes) {
      const Point point =
          probe({{one.columns, one.coefficients, -one.fold, Depth::deviance}}).front().point;
      deviances.push_back(point.valid ? point.loss : kInfinity);
    }
    return deviances;
  }

  // How many probes, and how many folds, are best taken together.
  Index most_probes = 1;
  Index most_folds = 1;
  // How far apart the fits of a batch may lie: see Follower::distance(). Those further apart take
  // more steps, which pays only as far as reading the rows is what a sweep costs.
  double reach = 0;
  // The cost of a curvature over that of a score; zero if it is not worth saving.
  double curvature_cost = 0;
  // The share of its own fall that a step may leave, and of the tolerance that a fit may.
  double step_share = 1e-4;
  double remaining_share = 1e-4;
  // Whether a probe costs in proportion to its columns.
  bool screens = false;
};

// By sweeps, with X'WX for all the columns. This is the only way to rows that are not in memory.
std::unique_ptr<Prober> sweeping_prober(const Problem& problem);
// By whole columns, with products for only those that are asked about.
std::unique_ptr<Prober> column_prober(const Problem& problem);
// The one that suits the design.
std::unique_ptr<Prober> make_prober(const Problem& problem);

}  // namespace fastirls
