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
      has_slopes_(effects.has_slopes()),
      depth_(effects.depth(0)),
      width_(static_cast<Index>(effects.factors.size()) - depth_),
      other_levels_(effects.levels() - depth_ * effects.factors[0].levels),
      starts_(effects.factors[0].levels + 1),
      level_weights_(effects.levels()),
      roots_(eliminated() * depth_) {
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
  const double work = kLevelWork * static_cast<double>(rows * (width_ + depth_ - 1));
  const Index threads =
      std::min<Index>(executor_.workers_for(work), 2 + rows / (4 * other_levels_ + 1));
  for (Index share = 0; share < threads; ++share)
    shares_.push_back(std::lower_bound(starts_.begin(), starts_.end(), share * rows / threads) -
                      starts_.begin());
  shares_.push_back(groups());
  sums_.resize(threads);

  if (has_slopes_) order_slopes(effects);
  if (width_ == 1 && order_.empty()) {
    others_ = effects.factors[depth_].codes;
    return;
  }
  ordered_others_.resize(rows * width_);
  others_ = ordered_others_.data();
  reduce([&](Index first, Index end, double* /*sums*/) {
    for (Index k = 0; k < width_; ++k) {
      const int* own = effects.factors[k + depth_].codes;
      const auto earlier = static_cast<int>(effects.factors[k + depth_].first - eliminated());
      for (Index at = start(first), to = start(end); at < to; ++at)
        ordered_others_[at * width_ + k] = earlier + own[row(at)];
    }
  });
}

void GroupedRows::order_slopes(const Effects& effects) {
  const Index copied = order_.empty() ? 0 : depth_ - 1;
  ordered_slopes_.resize(copied * effects.rows);
  for (Index j = 1; j < depth_; ++j)
    slopes_.push_back(copied > 0 ? &ordered_slopes_[(j - 1) * effects.rows]
                                 : effects.factors[j].values);
  const FactorList others{effects.factors.data() + depth_, width_};
  if (others.has_slopes()) values_.resize(effects.rows * width_);
  reduce([&](Index first, Index end, double* /*sums*/) {
    for (Index j = 0; j < copied; ++j) {
      for (Index at = start(first), to = start(end); at < to; ++at)
        ordered_slopes_[j * effects.rows + at] = effects.factors[j + 1].values[order_[at]];
    }
    for (Index k = 0; k < width_ && !values_.empty(); ++k) {
      for (Index at = start(first), to = start(end); at < to; ++at)
        values_[at * width_ + k] = others.factors[k].value(row(at));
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
    const Index most = kTileRows / depth_;
    for (Index first = shares_[share]; first < shares_[share + 1]; first += most)
      visit(first, std::min(first + most, shares_[share + 1]), sums);
  });
  for (Index share = 1; share < count; ++share)
    kernels().add_scaled(1, sums_[share].data(), size, out);
}

// Turns the group's D'WD into its root.
void GroupedRows::factorise_group(Index group) {
  // Below this share of a column's weight, a pivot is rounding error.
  constexpr double kVanished = 1e-13;
  double* root = &roots_[group * depth_ * depth_];
  for (Index j = 0; j < depth_; ++j) {
    double* own = root + j * depth_;
    const double whole = own[j];
    for (Index k = 0; k < j; ++k) {
      for (Index l = 0; l < k; ++l) own[k] -= own[l] * root[k * depth_ + l];
    }
    for (Index k = 0; k < j; ++k) {
      const double product = own[k];
      own[k] *= root[k * depth_ + k];
      own[j] -= product * own[k];
    }
    const double pivot = std::abs(own[j]) > kVanished * std::abs(whole) ? own[j] : 0;
    level_weights_[j * groups() + group] = pivot < 0 ? pivot : whole;
    own[j] = inverse_weight(pivot);
  }
}

void GroupedRows::weigh(const double* weights) {
  weights_ = order_.empty() ? weights : ordered_weights_.data();
  const auto add = [&](Index first, Index end, double* sums) {
    const Index from = start(first);
    const Index to = order_.empty() ? from : start(end);
    for (Index at = from; at < to; ++at) ordered_weights_[at] = weights[order_[at]];
    double* blocks = depth_ > 1 ? &roots_[first * depth_ * depth_] : &level_weights_[first];
    choose(level_kernels(1)).weigh(run(first, end), blocks, sums);
    for (Index group = first; group < end && depth_ > 1; ++group) factorise_group(group);
    for (Index group = first; group < end && depth_ == 1; ++group)
      roots_[group] = inverse_weight(level_weights_[group]);
  };
  reduce(add, other_levels_, level_weights_.data() + eliminated());
}

// A level loses what each of a group's orthogonal columns explains of it.
std::vector<double> GroupedRows::diagonal_with_slopes() {
  std::vector<double> result((1 + depth_) * other_levels_);
  const auto add = [&](Index first, Index end, double* sums) {
    double* products = sums + other_levels_;
    double q[kMostDepth];
    for (Index group = first; group < end; ++group) {
      for (Index at = start(group); at < start(group + 1); ++at) {
        orthogonal_entries(group, at, depth_, q);
        for (Index k = 0; k < width_; ++k) {
          const double share = weight(at) * value(at, k);
          sums[other(at, k)] += share * value(at, k);
          for (Index j = 0; j < depth_; ++j) products[other(at, k) * depth_ + j] += share * q[j];
        }
      }
      for (Index at = start(group) * width_; at < start(group + 1) * width_; ++at) {
        const Index level = others_[at] - 1;
        for (Index j = 0; j < depth_; ++j) {
          const double own = std::exchange(products[level * depth_ + j], 0);
          sums[level] -= own * own * inverse_pivot(group, j);
        }
      }
    }
  };
  reduce(add, static_cast<Index>(result.size()), result.data());
  result.resize(other_levels_);
  return result;
}

// A level with the weight a in a group of weight t gains a (1 - a / t).
std::vector<double> GroupedRows::diagonal() {
  if (has_slopes_) return diagonal_with_slopes();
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
    choose(kernels).multiply(run(first, end), x, sums);
  };
  reduce(add, other_levels_ * kernels.lanes, out);
}

void GroupedRows::pack(const LevelKernels& kernels, Columns sides, Index first, Index end,
                       double* table) const {
  for (Index j = 0; j < depth_; ++j)
    kernels.pack({sides.values + j * groups() + first, sides.stride, sides.count}, end - first,
                 table + j * (end - first) * kernels.lanes);
}

void GroupedRows::spread(const LevelKernels& kernels, Columns sides, double* out) {
  const auto add = [&](Index first, Index end, double* sums) {
    double table[kTileRows * kWidestVector];
    pack(kernels, sides, first, end, table);
    choose(kernels).spread(run(first, end), table, sums, sums + other_levels_ * kernels.lanes);
  };
  reduce(add, (other_levels_ + 1) * kernels.lanes, out);
}

void GroupedRows::solve(const LevelKernels& kernels, Columns sides, const double* x,
                        double* solutions) {
  reduce([&](Index first, Index end, double* /*sums*/) {
    double table[kTileRows * kWidestVector];
    pack(kernels, sides, first, end, table);
    choose(kernels).solve(run(first, end), x, table);
    for (Index j = 0; j < depth_; ++j)
      kernels.unpack(table + j * (end - first) * kernels.lanes, end - first, sides.count,
                     sides.stride, solutions + j * groups() + first);
  });
}

}  // namespace fastirls
