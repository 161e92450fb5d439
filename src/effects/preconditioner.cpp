#include "effects/preconditioner.h"

#include <cmath>
#include <numeric>

namespace fastirls {
namespace {

// A factor of fewer levels costs the conjugate gradients few iterations, however it is connected.
constexpr Index kFewLevels = 50;
constexpr Index kBetweenPolls = 1024;

// The levels of one or two factors in their order of elimination: those with few rows first, and
// otherwise at random. `node` becomes each one's place in that order.
std::vector<Edge> elimination_order(const std::vector<AbsorbedFactor>& factors, Index groups,
                                    const std::vector<int>& counts, std::vector<int>& node) {
  std::vector<Edge> places;
  for (const AbsorbedFactor& factor : factors) {
    const double sign = places.empty() ? 1 : -1;
    for (Index j = 0; j < factor.levels; ++j)
      places.push_back({static_cast<int>(factor.first + j - groups), sign});
  }
  const auto key = [&](const Edge& place) {
    return std::pair(std::ilogb(counts[place.to] + 1.0), mixed(mixed(1, place.to), 1));
  };
  std::sort(places.begin(), places.end(),
            [&](const Edge& a, const Edge& b) { return key(a) < key(b); });
  for (std::size_t j = 0; j < places.size(); ++j) node[places[j].to] = static_cast<int>(j);
  return places;
}

}  // namespace

void ApproximateCholesky::add_edge(int a, int b, double weight) {
  if (weight > 0) later_[std::min(a, b)].push_back({std::max(a, b), weight});
}

// From the lightest on, each neighbour gets one edge to a heavier one, drawn by weight.
double ApproximateCholesky::add_star(std::vector<Edge>& star) {
  merge_edges(star, seen_);
  std::sort(star.begin(), star.end(), [](const Edge& a, const Edge& b) {
    return std::pair(a.weight, a.to) > std::pair(b.weight, b.to);
  });
  totals_.clear();
  double total = 0;
  for (const Edge& edge : star) totals_.push_back(total += edge.weight);
  for (auto i = static_cast<Index>(star.size()) - 1; i > 0 && total > 0; --i) {
    const double heavier = totals_[i - 1];
    const double drawn = heavier * (0x1p-32 * static_cast<double>(generator_()));
    const Index j =
        std::upper_bound(totals_.begin(), totals_.begin() + i - 1, drawn) - totals_.begin();
    add_edge(star[i].to, star[j].to, star[i].weight * (heavier / total));
  }
  return total;
}

void ApproximateCholesky::factorise(const Executor& executor) {
  for (std::size_t node = 0; node < later_.size(); ++node) {
    executor.poll_at(static_cast<Index>(node), kBetweenPolls);
    std::vector<Edge> star = std::move(later_[node]);
    const double total = add_star(star);
    inverse_pivots_.push_back(inverse_weight(total));
    for (const Edge& edge : star) shares_.push_back({edge.to, edge.weight / total});
    starts_.push_back(static_cast<Index>(shares_.size()));
  }
  later_ = {};
}

template <Index N>
void ApproximateCholesky::solve(LaneTable<N>& x) const {
  const auto nodes = static_cast<Index>(x.size());
  for (Index node = 0; node < nodes; ++node) {
    const Lanes<N> own = x[node];
    for (Index e = starts_[node]; e < starts_[node + 1]; ++e)
      x[shares_[e].to].add(shares_[e].weight, own);
  }
  for (Index node = nodes - 1; node >= 0; --node) {
    Lanes<N> own = x[node].times(inverse_pivots_[node]);
    for (Index e = starts_[node]; e < starts_[node + 1]; ++e)
      own.add(shares_[e].weight, x[shares_[e].to]);
    x[node] = own;
  }
}

// The observed information can have negative weights, whose sizes stand in for them.
Preconditioner::Preconditioner(const Effects& effects, const GroupedRows& rows,
                               const Executor& executor) {
  std::vector<int> counts(rows.other_levels());
  for (Index at = 0; at < effects.rows; ++at) {
    for (Index k = 0; k < rows.width(); ++k) ++counts[rows.other(at, k)];
  }
  std::vector<int> node(rows.other_levels());
  const auto new_block = [&](const std::vector<AbsorbedFactor>& factors) -> ApproximateCholesky& {
    std::vector<Edge> places = elimination_order(factors, rows.eliminated(), counts, node);
    const auto nodes = static_cast<Index>(places.size());
    return blocks_.emplace_back(Block{std::move(places), ApproximateCholesky(nodes)}).laplacian;
  };
  std::vector<Edge> star;
  const AbsorbedFactor* others = &effects.factors[rows.depth()];
  for (Index k = 0; k < rows.width(); ++k) {
    const AbsorbedFactor& factor = others[k];
    if (factor.is_slope()) continue;
    ApproximateCholesky& own = new_block({factor});
    for (Index group = 0; group < rows.groups(); ++group) {
      executor.poll_at(group, kBetweenPolls);
      star.clear();
      for (Index at = rows.start(group); at < rows.start(group + 1); ++at)
        star.push_back({node[rows.other(at, k)], std::abs(rows.weight(at))});
      own.add_star(star);
    }
    own.factorise(executor);
    for (Index l = 0; l < k; ++l) {
      if (others[l].is_slope() || std::min(factor.levels, others[l].levels) < kFewLevels) continue;
      ApproximateCholesky& pair = new_block({factor, others[l]});
      for (Index at = 0; at < effects.rows; ++at)
        pair.add_edge(node[rows.other(at, k)], node[rows.other(at, l)], std::abs(rows.weight(at)));
      pair.factorise(executor);
    }
  }
}

template <Index N>
void Preconditioner::apply(const LaneTable<N>& residual, LaneTable<N>& out) const {
  out.assign(residual.size(), {});
  LaneTable<N> x;
  for (const Block& block : blocks_) {
    x.resize(block.places.size());
    for (std::size_t j = 0; j < x.size(); ++j)
      x[j] = residual[block.places[j].to].times(block.places[j].weight);
    block.laplacian.solve(x);
    for (std::size_t j = 0; j < x.size(); ++j)
      out[block.places[j].to].add(block.places[j].weight, x[j]);
  }
}

template void Preconditioner::apply(const LaneTable<kFewestLanes>&, LaneTable<kFewestLanes>&) const;
template void Preconditioner::apply(const LaneTable<kWidestVector>&,
                                    LaneTable<kWidestVector>&) const;

}  // namespace fastirls
