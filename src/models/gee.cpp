#include "models/gee.h"

namespace fastirls {
namespace {

// In multiply-adds for each row.
constexpr double kPairWork = 50;

struct AllPairs {
  std::vector<PairSums> sums;
};

void merge(AllPairs& to, AllPairs& from, const Executor& executor) {
  to.sums.resize(std::max(to.sums.size(), from.sums.size()));
  for (std::size_t k = 0; k < from.sums.size(); ++k)
    fastirls::merge(to.sums[k], from.sums[k], executor);
}

// The values in a tile's rows, padded.
const double* tile_part(const Buffer& values, const Tile& tile, TileVector& to) {
  std::copy_n(&values[tile.first], tile.count, to.data());
  pad(to.data(), tile.count, 0);
  return to.data();
}

}  // namespace

GeeModel::GeeModel(const Problem& problem, WholeGroups& clusters, Correlation::Structure structure,
                   const int* waves, double fixed_scale)
    : problem_(problem),
      rows_(clusters),
      glm_(problem),
      correlation_(structure, waves == nullptr
                                  ? 0
                                  : *std::max_element(waves, waves + clusters.data.response.rows)),
      waves_(waves),
      estimates_scale_(std::isnan(fixed_scale)),
      scale_(fixed_scale),
      residuals_(clusters.data.response.rows),
      prior_roots_(residuals_.size(), 1),
      roots_(residuals_.size()) {
  const Response& response = clusters.data.response;
  for (Index i = 0; response.prior && i < response.rows; ++i)
    prior_roots_[i] = std::sqrt(response.prior[i]);
}

Cluster GeeModel::cluster_at(const GroupRange& group) const {
  return {&residuals_[group.first], &prior_roots_[group.first],
          waves_ == nullptr ? nullptr : waves_ + group.first, group.count};
}

Point GeeModel::find_residuals(const Position& at, Buffer* residual_slopes) {
  const LocalPass write{[&](Tile& tile) {
    const Means& now = tile.now;
    for (Index i = 0, row = tile.first; i < tile.count; ++i, ++row) {
      const double precision = prior_roots_[row] / std::sqrt(now.variance[i]);
      residuals_[row] = precision * (tile.rows.y()[i] - now.mu[i]);
      roots_[row] = precision * now.slope[i];
      if (residual_slopes != nullptr)
        (*residual_slopes)[row] = -roots_[row] - residuals_[row] * now.slope[i] * now.growth[i] / 2;
    }
  }};
  const auto totals =
      std::get<0>(rows_.local.reduce({}, GlmPass{at, false, residual_slopes != nullptr}, write));
  Point point = glm_.point_from(at, {}, totals, {});
  if (point.valid) pearson_ = totals.working.pearson;
  if (estimates_scale_) scale_ = pearson_ / problem_.weight;
  return point;
}

std::vector<PairSums> GeeModel::pair_sums() {
  const auto add = [this](GroupBlock& block, AllPairs& pairs) {
    pairs.sums.resize(correlation_.size());
    rows_.for_groups(block, [&](const GroupRange& group) {
      correlation_.add_pairs(cluster_at(group), pairs.sums.data());
    });
  };
  return rows_.reduce(GroupSweep<AllPairs>{nullptr, add, kPairWork, correlation_.size()}).sums;
}

// A parameter that no pair informs stays at zero.
void GeeModel::solve_linear() {
  std::fill(correlation_.alpha.begin(), correlation_.alpha.end(), 0);
  const std::vector<PairSums> sums = pair_sums();
  for (Index k = 0; k < correlation_.size(); ++k) {
    if (sums[k].information > 0)
      correlation_.alpha[k] = sums[k].equation(scale_) / sums[k].information;
  }
}

// A Gauss-Newton step and then secant steps, within a bracket. Without a root it ends at -1 or 1.
void GeeModel::solve_autoregressive() {
  constexpr int kMostSteps = 100;
  constexpr double kSettled = 1e-13;
  double& alpha = correlation_.alpha[0];
  Range bracket{-1, 1};
  double last_alpha = kNaN;
  double last_value = kNaN;
  for (int steps = 0; steps < kMostSteps && rows_.largest() > 1; ++steps) {
    const PairSums sums = pair_sums()[0];
    const double value = sums.equation(scale_);
    (value >= 0 ? bracket.low : bracket.high) = alpha;
    const double secant = (last_value - value) / (alpha - last_alpha);
    last_alpha = alpha;
    last_value = value;
    alpha += value / (secant > 0 ? secant : sums.information);
    if (!(alpha >= bracket.low && alpha <= bracket.high)) alpha = (bracket.low + bracket.high) / 2;
    if (std::abs(alpha - last_alpha) < kSettled) return;
  }
}

bool GeeModel::is_valid() {
  if (correlation_.structure != Correlation::Structure::unstructured)
    return Decorrelation(correlation_).is_valid({nullptr, nullptr, nullptr, rows_.largest()});
  const auto count_faults = [this](GroupBlock& block, double& faults) {
    Decorrelation decorrelation(correlation_);
    rows_.for_groups(block, [&](const GroupRange& group) {
      faults += static_cast<double>(!decorrelation.is_valid(cluster_at(group)));
    });
  };
  return rows_.reduce(GroupSweep<double>{nullptr, count_faults, kPairWork}) == 0;
}

// Towards independence, until the smallest eigenvalue of any cluster's R is about 0.05.
void GeeModel::shrink() {
  constexpr double kShareOfRange = 0.95;
  constexpr int kHalvings = 40;
  const std::vector<double> solution = correlation_.alpha;
  const auto take = [&](double share) {
    for (Index k = 0; k < correlation_.size(); ++k) correlation_.alpha[k] = share * solution[k];
  };
  Range shares{0, 1};
  for (int halvings = 0; halvings < kHalvings; ++halvings) {
    const double middle = (shares.low + shares.high) / 2;
    take(middle);
    (is_valid() ? shares.low : shares.high) = middle;
  }
  take(kShareOfRange * shares.low);
  last_shrunk_ = correlation_.alpha;
}

bool GeeModel::hold_shrunk() {
  if (last_shrunk_.empty()) return false;
  correlation_.alpha = last_shrunk_;
  return is_held_ = is_shrunk_ = true;
}

GroupSweep<std::vector<double>> GeeModel::decorrelating(
    const BlockProducts& products,
    const std::function<void(GroupBlock&, std::vector<double>&)>& then) {
  return {[&](Tile& tile, GroupBlock& block) {
            products.write(tile, tile_part(roots_, tile, tile.scratch),
                           tile_part(residuals_, tile, tile.spare), block);
          },
          [&, then](GroupBlock& block, std::vector<double>& sums) {
            Decorrelation decorrelation(correlation_);
            rows_.for_groups(block, [&](const GroupRange& group) {
              decorrelation.apply(cluster_at(group),
                                  products.left(block).part(group.at, group.count),
                                  &block.values[group.at]);
            });
            then(block, sums);
          },
          products.work(), products.sums_size()};
}

Point GeeModel::expand(const Position& at, const SumsRequest& request) {
  Point point = find_residuals(at, nullptr);
  if (!point.valid) return point;
  if (!is_held_ && correlation_.size() > 0 && scale_ > 0) {
    correlation_.structure == Correlation::Structure::ar1 ? solve_autoregressive() : solve_linear();
    is_shrunk_ = !is_valid();
    if (is_shrunk_) shrink();
  }
  const BlockProducts products(rows_.data, request.directions.vectors);
  point.request = {Products::gram, false, request.directions};
  point.quadratic = products.collect(
      rows_.reduce(decorrelating(products, [&](GroupBlock& block, std::vector<double>& sums) {
        products.add(block, products.left(block), sums);
      })));
  point.valid = is_finite(point.quadratic);
  return point;
}

void GeeModel::add_cluster_scores(GeeInfluence& result, bool with_rows) {
  constexpr Index kFirst = BlockProducts::kFirstColumn;
  const Index p = problem_.columns();
  const BlockProducts products(rows_.data, {});
  result.scores.set_size(rows_.count(), p);
  if (with_rows) result.whitened.set_size(rows_.data.response.rows, p + 1);
  rows_.reduce(decorrelating(products, [&](GroupBlock& block, std::vector<double>& /*sums*/) {
    const RowMatrix z = products.left(block);
    Buffer& score = block.scratch;
    rows_.for_groups(block, [&](const GroupRange& group) {
      score.assign(z.stride(), 0);
      for (Index i = group.at; i < group.at + group.count; ++i)
        kernels().add_scaled(z.row(i)[0], z.row(i), z.stride(), score.data());
      for (Index j = 0; j < p; ++j) result.scores.at(group.number, j) = score[kFirst + j];
    });
    for (Index i = 0; with_rows && i < block.count; ++i) {
      for (Index j = 0; j <= p; ++j)
        result.whitened.at(block.first + i, j) = z.row(i)[j == 0 ? 0 : kFirst + j - 1];
    }
  }));
}

// The scale's equation is the sum of e e - scale s s over single rows.
void GeeModel::add_equations(GeeInfluence& result, const Buffer& residual_slopes) {
  const Index q = correlation_.size();
  const BlockProducts products(rows_.data, {});
  const Index width = BlockProducts::kFirstColumn + problem_.columns();
  result.equations.set_size(rows_.count(), q + 1);
  const auto gather = [&](Tile& tile, GroupBlock& block) {
    const double* slopes = tile_part(residual_slopes, tile, tile.scratch);
    products.write(tile, slopes, slopes, block);
  };
  const auto add = [&](GroupBlock& block, std::vector<double>& sums) {
    sums.resize((q + 1) * padded(width));
    const RowMatrix slopes{sums.data(), q + 1, width};
    std::vector<PairSums> pairs;
    rows_.for_groups(block, [&](const GroupRange& group) {
      const Cluster cluster = cluster_at(group);
      const RowMatrix own = products.left(block).part(group.at, group.count);
      pairs.assign(q, {});
      correlation_.add_pairs(cluster, pairs.data());
      correlation_.add_slopes(cluster, own, slopes);
      for (Index k = 0; k < q; ++k)
        result.equations.at(group.number, k) = pairs[k].equation(scale_);
      result.equations.at(group.number, q) =
          kernels().dot(cluster.e, cluster.e, group.count) -
          scale_ * kernels().dot(cluster.s, cluster.s, group.count);
      for (Index i = 0; i < group.count; ++i)
        kernels().add_scaled(2 * cluster.e[i], own.row(i), own.stride(), slopes.row(q));
    });
  };
  std::vector<double> sums = rows_.reduce(
      GroupSweep<std::vector<double>>{gather, add, products.work(), (q + 1) * padded(width)});
  const RowMatrix slopes{sums.data(), q + 1, width};
  const std::vector<PairSums> pairs = pair_sums();
  result.slopes.set_size(problem_.columns(), q + 1);
  result.scale_slopes.zeros(q + 1);
  result.information.zeros(q + 1);
  for (Index k = 0; k <= q; ++k) {
    for (Index j = 0; j < problem_.columns(); ++j)
      result.slopes.at(j, k) =
          slopes.row(k)[BlockProducts::kFirstColumn + j] / (k < q ? scale_ : 1);
    if (k < q) result.scale_slopes[k] = -pairs[k].observed / (scale_ * scale_);
    result.information[k] = k < q ? pairs[k].information : problem_.weight;
  }
}

GeeInfluence GeeModel::influence(const Position& at, bool with_rows) {
  Buffer residual_slopes(residuals_.size());
  find_residuals(at, &residual_slopes);
  GeeInfluence result;
  add_cluster_scores(result, with_rows);
  add_equations(result, residual_slopes);
  return result;
}

}  // namespace fastirls
