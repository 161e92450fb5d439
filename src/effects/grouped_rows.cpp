#include "effects/grouped_rows.h"

#include <numeric>
#include <utility>

namespace fastirls {

void merge_edges(std::vector<Edge>& edges, std::vector<int>& seen) {
  int count = 0;
  for (const Edge edge : edges) {
    if (seen[edge.to] < 0) {
      seen[edge.to] = count;
      edges[count++] = edge;
    } else {
      edges[seen[edge.to]].weight += edge.weight;
    }
  }
  edges.resize(count);
  for (const Edge& edge : edges) seen[edge.to] = -1;
}

GroupedRows::GroupedRows(const Effects& effects, Executor executor)
    : executor_(std::move(executor)),
      width_(static_cast<Index>(effects.factors.size()) - 1),
      other_levels_(effects.levels() - effects.factors[0].levels),
      starts_(effects.factors[0].levels + 1),
      level_weights_(effects.levels()),
      inverse_weights_(groups()) {
  const Index rows = effects.rows;
  const int* codes = effects.factors[0].codes;
  for (Index i = 0; i < rows; ++i) ++starts_[codes[i]];
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
  if (!std::is_sorted(codes, codes + rows)) {
    order_.resize(rows);
    ordered_weights_.resize(rows);
    std::vector<int> next = starts_;
    for (int i = 0; i < rows; ++i) order_[next[codes[i] - 1]++] = i;
  }

  // A thread's sums must be few beside its rows.
  const double work = kLevelWork * static_cast<double>(rows * width_);
  const Index threads =
      std::min<Index>(executor_.workers_for(work), 2 + rows / (4 * other_levels_ + 1));
  for (Index share = 0; share < threads; ++share)
    shares_.push_back(std::lower_bound(starts_.begin(), starts_.end(), share * rows / threads) -
                      starts_.begin());
  shares_.push_back(groups());
  sums_.resize(threads);

  if (width_ == 1 && order_.empty()) {
    others_ = effects.factors[1].codes;
    return;
  }
  ordered_others_.resize(rows * width_);
  others_ = ordered_others_.data();
  reduce([&](Index first, Index end, double* /*sums*/) {
    for (Index k = 0; k < width_; ++k) {
      const int* own = effects.factors[k + 1].codes;
      const auto earlier = static_cast<int>(effects.factors[k + 1].first - groups());
      for (Index at = start(first), to = start(end); at < to; ++at)
        ordered_others_[at * width_ + k] = earlier + own[row(at)];
    }
  });
}

void GroupedRows::reduce(const std::function<void(Index, Index, double*)>& visit, Index size,
                         double* out) {
  const auto count = static_cast<Index>(sums_.size());
  run_tasks(executor_, static_cast<int>(count), count, [&](Index share, Worker& /*worker*/) {
    if (share > 0) sums_[share].resize(std::max<std::size_t>(size, sums_[share].size()));
    double* sums = share > 0 ? sums_[share].data() : out;
    std::fill_n(sums, size, 0);
    for (Index first = shares_[share]; first < shares_[share + 1]; first += kTileRows)
      visit(first, std::min(first + kTileRows, shares_[share + 1]), sums);
  });
  for (Index share = 1; share < count; ++share)
    kernels().add_scaled(1, sums_[share].data(), size, out);
}

void GroupedRows::weigh(const double* weights) {
  weights_ = order_.empty() ? weights : ordered_weights_.data();
  const auto add = [&](Index first, Index end, double* sums) {
    const Index from = start(first);
    const Index to = order_.empty() ? from : start(end);
    for (Index at = from; at < to; ++at) ordered_weights_[at] = weights[order_[at]];
    level_kernels(1).weigh_groups(run(first, end), &level_weights_[first], sums);
    for (Index group = first; group < end; ++group)
      inverse_weights_[group] = inverse_weight(level_weights_[group]);
  };
  reduce(add, other_levels_, level_weights_.data() + groups());
}

// A level with the weight a in a group of weight t gains a (1 - a / t).
std::vector<double> GroupedRows::diagonal() {
  std::vector<double> result(2 * other_levels_);
  const auto add = [&](Index first, Index end, double* sums) {
    double* in_group = sums + other_levels_;
    for (Index group = first; group < end; ++group) {
      double total = 0;
      for (Index at = start(group); at < start(group + 1); ++at) {
        const double w = std::abs(weight(at));
        total += w;
        for (Index k = 0; k < width_; ++k) in_group[other(at, k)] += w;
      }
      const double inverse = inverse_weight(total);
      for (Index at = start(group) * width_; at < start(group + 1) * width_; ++at) {
        const double own = std::exchange(in_group[others_[at] - 1], 0);
        sums[others_[at] - 1] += own * (1 - own * inverse);
      }
    }
  };
  reduce(add, 2 * other_levels_, result.data());
  result.resize(other_levels_);
  return result;
}

void GroupedRows::multiply(const LevelKernels& kernels, const double* x, double* out) {
  const auto add = [&](Index first, Index end, double* sums) {
    kernels.multiply_groups(run(first, end), x, sums);
  };
  reduce(add, other_levels_ * kernels.lanes, out);
}

void GroupedRows::spread(const LevelKernels& kernels, Columns sides, double* out) {
  const auto add = [&](Index first, Index end, double* sums) {
    double table[kTileRows * kWidestVector];
    kernels.pack({sides.values + first, sides.stride, sides.count}, end - first, table);
    kernels.spread_groups(run(first, end), table, sums, sums + other_levels_ * kernels.lanes);
  };
  reduce(add, (other_levels_ + 1) * kernels.lanes, out);
}

void GroupedRows::solve(const LevelKernels& kernels, Columns sides, const double* x,
                        double* solutions) {
  reduce([&](Index first, Index end, double* /*sums*/) {
    double table[kTileRows * kWidestVector];
    kernels.pack({sides.values + first, sides.stride, sides.count}, end - first, table);
    kernels.solve_groups(run(first, end), x, table);
    kernels.unpack(table, end - first, sides.count, sides.stride, solutions + first);
  });
}

}  // namespace fastirls
