// The rows in the order of the first absorbed factor, whose levels are called groups.
//
// Let D hold the groups' columns, which are their indicators and slopes, and Z those of the other
// factors' levels. With the groups eliminated, the others have the information
// S = Z'WZ - Z'WD (D'WD)^-1 D'WZ. A product with it takes each group's weighted mean, or its
// regression on its slopes, out of its rows, and is one pass.
#pragma once

#include "design/design.h"
#include "simd/level_kernels.h"

namespace fastirls {

// A weight on one of the other levels, or on a node of a graph.
struct Edge {
  int to;
  double weight;
};

// Adds up the weights that go to the same place. `seen` is -1 for every place, before and after.
void merge_edges(std::vector<Edge>& edges, std::vector<int>& seen);

class GroupedRows {
 public:
  GroupedRows(const Effects& effects, Executor executor);
  GroupedRows(const GroupedRows&) = delete;
  GroupedRows& operator=(const GroupedRows&) = delete;

  Index groups() const { return static_cast<Index>(starts_.size()) - 1; }
  // How many columns each group has, and all of them together.
  Index depth() const { return depth_; }
  Index eliminated() const { return groups() * depth_; }
  Index other_levels() const { return other_levels_; }
  // How many other factors there are.
  Index width() const { return width_; }
  // Positions count the rows in their new order. A group ends where the next one starts.
  Index start(Index group) const { return starts_[group]; }
  Index row(Index position) const { return order_.empty() ? position : order_[position]; }
  int other(Index position, Index k) const { return others_[position * width_ + k] - 1; }
  double value(Index position, Index k) const {
    return values_.empty() ? 1 : values_[position * width_ + k];
  }
  double weight(Index position) const { return weights_[position]; }
  // A row's entries in the first `count` of its group's columns, once they are made orthogonal
  // under the weights; and the inverse of such a column's weight, or zero if it has none.
  void orthogonal_entries(Index group, Index position, Index count, double* q) const {
    q[0] = 1;
    for (Index j = 1; j < count; ++j) {
      q[j] = slopes_[j - 1][position];
      for (Index k = 0; k < j; ++k) q[j] -= roots_[(group * depth_ + j) * depth_ + k] * q[k];
    }
  }
  double inverse_pivot(Index group, Index j) const {
    return roots_[(group * depth_ + j) * depth_ + j];
  }

  // The weights are in the data's order, and must stay there.
  void weigh(const double* weights);
  // The diagonal of D'WD, and then of Z'WZ. A negative pivot takes the place of its column's.
  const std::vector<double>& level_weights() const { return level_weights_; }
  // The diagonal of S, for the weights' sizes.
  std::vector<double> diagonal();

  // `x` and `out` are the kernels' tables for the other levels. `sides` has a row for each of D's
  // columns.
  // out = S x
  void multiply(const LevelKernels& kernels, const double* x, double* out);
  // For a = (D'WD)^-1 sides: out = Z'WD a, and then one more entry, which is sides'a.
  void spread(const LevelKernels& kernels, Columns sides, double* out);
  // solutions = (D'WD)^-1 (sides - D'WZ x), with the stride of the sides.
  void solve(const LevelKernels& kernels, Columns sides, const double* x, double* solutions);

 private:
  // Calls visit(first group, end group, sums) on runs of groups that have at most kTileRows
  // columns. The total of their `size` sums is left in `out`.
  void reduce(const std::function<void(Index, Index, double*)>& visit, Index size = 0,
              double* out = nullptr);
  GroupRun run(Index first, Index end) const {
    return {end - first,   &starts_[first], &roots_[first * depth_ * depth_],           weights_,
            others_,       width_,          values_.empty() ? nullptr : values_.data(), depth_,
            slopes_.data()};
  }
  const GroupKernels& choose(const LevelKernels& kernels) const {
    return has_slopes_ ? kernels.with_slopes : kernels.without_slopes;
  }
  void order_slopes(const Effects& effects);
  void factorise_group(Index group);
  std::vector<double> diagonal_with_slopes();
  void pack(const LevelKernels& kernels, Columns sides, Index first, Index end,
            double* table) const;

  Executor executor_;
  bool has_slopes_;
  Index depth_;
  Index width_;
  Index other_levels_;
  std::vector<int> starts_;
  // Empty if the rows were in order.
  std::vector<int, CacheAligned<int>> order_;
  Buffer ordered_weights_;
  // These two point to the data where they can. The other levels count from 1.
  const double* weights_ = nullptr;
  const int* others_ = nullptr;
  std::vector<int, CacheAligned<int>> ordered_others_;
  std::vector<double> level_weights_;
  // These three are as in GroupRun.
  std::vector<double> roots_;
  Buffer values_;
  std::vector<const double*> slopes_;
  Buffer ordered_slopes_;
  // The first group of each thread's share, and that share's sums.
  std::vector<Index> shares_;
  std::vector<Buffer> sums_;
};

// A level without weight is left at zero.
inline double inverse_weight(double weight) { return weight == 0 ? 0 : 1 / weight; }

}  // namespace fastirls
