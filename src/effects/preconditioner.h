// An approximate inverse of S (see effects/grouped_rows.h), for levels that few rows connect.
//
// The block of S for one factor is the Laplacian of a graph on its levels. So is Z'WZ for two
// factors, once the signs of one are changed. The approximate inverses of those blocks are added.
#pragma once

#include <random>

#include "effects/grouped_rows.h"
#include "effects/lanes.h"

namespace fastirls {

// Eliminating a node joins all its neighbours to each other. Here a random tree with the same
// expectation joins them (Kyng and Sachdeva, 2016), so the graph never gains edges, however well
// it is mixed. Paths lose nothing.
class ApproximateCholesky {
 public:
  // Nodes are eliminated in their order.
  explicit ApproximateCholesky(Index nodes) : later_(nodes), seen_(nodes, -1) {}

  void add_edge(int a, int b, double weight);
  // For a node that is not among the others, and is eliminated at once. Returns the total weight.
  double add_star(std::vector<Edge>& star);
  void factorise(const Executor& executor);
  // The last node of each component gets zero.
  template <Index N>
  void solve(LaneTable<N>& x) const;

 private:
  // Each edge is kept by its earlier node.
  std::vector<std::vector<Edge>> later_;
  std::vector<int> seen_;
  std::vector<double> totals_;
  // The same on every run.
  std::mt19937 generator_{1};
  std::vector<double> inverse_pivots_;
  std::vector<Index> starts_ = {0};
  std::vector<Edge> shares_;
};

class Preconditioner {
 public:
  Preconditioner(const Effects& effects, const GroupedRows& rows, const Executor& executor);
  template <Index N>
  void apply(const LaneTable<N>& residual, LaneTable<N>& out) const;

 private:
  struct Block {
    // For each node, its level among the others, and its sign as the weight.
    std::vector<Edge> places;
    ApproximateCholesky laplacian;
  };
  std::vector<Block> blocks_;
};

}  // namespace fastirls
