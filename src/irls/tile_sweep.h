// One thread's part of a sweep: everything that happens to a tile while it is in cache.
#ifndef FASTIRLS_IRLS_TILE_SWEEP_H
#define FASTIRLS_IRLS_TILE_SWEEP_H

#include <optional>

#include "design/operations.h"
#include "family/family_tile.h"
#include "irls/sweep.h"

namespace fastirls {

// Where a finishing sweep writes. All are null if the rows are not wanted.
struct Outputs {
  double* eta = nullptr;
  double* mu = nullptr;
  double* residuals = nullptr;
  double* weights = nullptr;
};

// What every thread needs to know of a position.
struct PreparedPosition {
  std::vector<double> spread;
  ExternalValues external;
  bool zero = false;
};

struct PreparedRequest {
  const Request& request;
  PreparedPosition at;
  PreparedPosition previous;
  std::vector<std::vector<double>> directions;
  std::vector<double> set_aside;
  std::optional<RowForm> leverage;
};

class TileSweep {
 public:
  TileSweep(const Design& design, const Family& family, const Response& response,
            const Outputs& outputs);

  // `products` is a buffer for DesignTile::accumulate().
  void add(const PreparedRequest& prepared, Index first, Index count, Sums& sums, double* products,
           Worker& worker);

 private:
  void add_used_rows(const PreparedRequest& prepared, Sums& sums, double* products, Worker& worker);
  void write_idle_rows(const PreparedPosition& prepared);
  void predict(const PreparedPosition& prepared, TileVector& eta);
  void locate(const Position& position, const PreparedPosition& prepared, TileVector& eta);
  void weigh_likelihood(const PreparedRequest& prepared, Sums& sums);
  // These are in side_objectives.cpp.
  void weigh_feasibility(const PreparedRequest& prepared, Sums& sums);
  void weigh_overlap(const PreparedRequest& prepared, Sums& sums);
  void weigh_balance(const PreparedRequest& prepared, Sums& sums);
  void weigh_influence(const PreparedRequest& prepared, Sums& sums);
  void weigh_remaining_rows(const PreparedRequest& prepared);

  void adjust_for_bias(const RowForm& form);
  void penalise_clamped_rows(Sums& sums);
  void add_barrier(const Barrier& barrier, Sums& sums);
  void compare(const PreparedRequest& prepared, Sums& sums);
  void finish(const Request& request, Sums& sums);
  void absorb(double sign, std::vector<double>& triangle, Worker& worker);

  const Kernels& kernels_ = kernels();
  const Family& family_;
  const Outputs& outputs_;
  Index columns_;
  std::unique_ptr<DesignTile> x_;
  FamilyTile rows_;
  Index first_ = 0;
  Index count_ = 0;
  Means now_;
  Means before_;
  TileVector w_;
  TileVector v_;
  // The offset plus X times the coefficients, whatever the origin of eta.
  TileVector base_;
  TileVector curvature_;
  TileVector scratch_;
  TileVector spare_;
  Buffer expanded_;
};

}  // namespace fastirls

#endif
