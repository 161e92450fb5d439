// The rows in the order of the first absorbed factor, whose levels are called groups.
//
// Let D hold the groups' indicators and Z those of the other factors' levels. With the groups
// eliminated, the others have the information S = Z'WZ - Z'WD (D'WD)^-1 D'WZ. A product with it
// takes each group's weighted mean out of its rows, and is one pass.
#pragma once

#include "design/design.h"
#include "effects/lanes.h"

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

  Index groups() const { return static_cast<Index>(starts_.size()) - 1; }
  Index other_levels() const { return other_levels_; }
  // How many other factors there are.
  Index width() const { return width_; }
  // Positions count the rows in their new order. A group ends where the next one starts.
  Index start(Index group) const { return starts_[group]; }
  Index row(Index position) const { return order_.empty() ? position : order_[position]; }
  int other(Index position, Index k) const { return others_[position * width_ + k]; }
  double weight(Index position) const { return weights_[position]; }

  // The weights are in the data's order, and must stay there.
  void weigh(const double* weights);
  // The total weight of each group, and of each other level.
  const std::vector<double>& group_weights() const { return group_weights_; }
  const std::vector<double>& other_weights() const { return other_weights_; }

  // out = S x
  void multiply(const LaneTable& x, LaneTable& out);
  // out = Z'WD by_group
  void spread_groups(const LaneTable& by_group, LaneTable& out);
  // by_group -= (D'WD)^-1 D'WZ x
  void subtract_means(const LaneTable& x, LaneTable& by_group);

 private:
  // Calls visit(first group, end group, sums) on runs of groups, and adds up their sums.
  void reduce(const std::function<void(Index, Index, Lanes*)>& visit, LaneTable& out);
  template <Index Width>
  void multiply_groups(const Lanes* x, Index first, Index end, Lanes* out) const;

  Executor executor_;
  Index width_;
  Index other_levels_;
  std::vector<int> starts_;
  // Empty if the rows were in order.
  std::vector<int, CacheAligned<int>> order_;
  std::vector<int, CacheAligned<int>> others_;
  Buffer ordered_weights_;
  const double* weights_ = nullptr;
  std::vector<double> group_weights_;
  std::vector<double> other_weights_;
  // The first group of each thread's run, and that run's sums.
  std::vector<Index> runs_;
  std::vector<LaneTable> sums_;
};

// A level without weight is left at zero.
inline double inverse_weight(double weight) { return weight == 0 ? 0 : 1 / weight; }

}  // namespace fastirls
