#include "effects/grouped_rows.h"

#include <numeric>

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
      others_(effects.rows * width_) {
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
  const double work = kLevelWork * static_cast<double>(rows * (width_ + 1));
  const Index threads =
      std::min<Index>(executor_.workers_for(work), 2 + rows / (4 * other_levels_ + 1));
  for (Index run = 0; run < threads; ++run)
    runs_.push_back(std::lower_bound(starts_.begin(), starts_.end(), run * rows / threads) -
                    starts_.begin());
  runs_.push_back(groups());
  sums_.resize(threads);
  LaneTable unused;
  reduce(
      [&](Index first, Index end, Lanes* /*sums*/) {
        for (Index k = 0; k < width_; ++k) {
          const AbsorbedFactor factor = effects.factors[k + 1];
          for (Index at = start(first); at < start(end); ++at)
            others_[at * width_ + k] = static_cast<int>(factor.level(row(at)) - groups());
        }
      },
      unused);
}

void GroupedRows::reduce(const std::function<void(Index, Index, Lanes*)>& visit, LaneTable& out) {
  const auto count = static_cast<Index>(sums_.size());
  run_tasks(executor_, static_cast<int>(count), count, [&](Index run, Worker& /*worker*/) {
    sums_[run].assign(other_levels_, {});
    visit(runs_[run], runs_[run + 1], sums_[run].data());
  });
  out.swap(sums_[0]);
  for (Index run = 1; run < count; ++run) {
    for (Index j = 0; j < other_levels_; ++j) out[j] += sums_[run][j];
  }
}

void GroupedRows::weigh(const double* weights) {
  weights_ = order_.empty() ? weights : ordered_weights_.data();
  group_weights_.resize(groups());
  LaneTable totals;
  reduce(
      [&](Index first, Index end, Lanes* sums) {
        for (Index at = start(first); at < start(end) && !order_.empty(); ++at)
          ordered_weights_[at] = weights[order_[at]];
        for (Index group = first; group < end; ++group) {
          double total = 0;
          for (Index at = start(group); at < start(group + 1); ++at) {
            total += weight(at);
            for (Index k = 0; k < width_; ++k) sums[other(at, k)].low[0] += weight(at);
          }
          group_weights_[group] = total;
        }
      },
      totals);
  other_weights_.resize(other_levels_);
  unpack(totals, 0, 1, other_weights_.data());
}

// A Width of zero stands for any.
template <Index Width>
void GroupedRows::multiply_groups(const Lanes* x, Index first, Index end, Lanes* out) const {
  const Index width = Width > 0 ? Width : width_;
  const int* others = others_.data();
  const double* w = weights_;
  const auto value_at = [&](Index at) {
    Lanes sum = x[others[at * width]];
    for (Index k = 1; k < width; ++k) sum += x[others[at * width + k]];
    return sum;
  };
  for (Index group = first; group < end; ++group) {
    const Index from = start(group);
    const Index to = start(group + 1);
    Lanes total;
    for (Index at = from; at < to; ++at) total += w[at] * value_at(at);
    const Lanes mean = inverse_weight(group_weights_[group]) * total;
    for (Index at = from; at < to; ++at) {
      const Lanes share = w[at] * (value_at(at) - mean);
      for (Index k = 0; k < width; ++k) out[others[at * width + k]] += share;
    }
  }
}

void GroupedRows::multiply(const LaneTable& x, LaneTable& out) {
  const auto kernel = width_ == 1   ? &GroupedRows::multiply_groups<1>
                      : width_ == 2 ? &GroupedRows::multiply_groups<2>
                                    : &GroupedRows::multiply_groups<0>;
  reduce([&](Index first, Index end, Lanes* sums) { (this->*kernel)(x.data(), first, end, sums); },
         out);
}

void GroupedRows::spread_groups(const LaneTable& by_group, LaneTable& out) {
  reduce(
      [&](Index first, Index end, Lanes* sums) {
        for (Index group = first; group < end; ++group) {
          const Lanes value = by_group[group];
          for (Index at = start(group); at < start(group + 1); ++at) {
            const Lanes share = weight(at) * value;
            for (Index k = 0; k < width_; ++k) sums[other(at, k)] += share;
          }
        }
      },
      out);
}

void GroupedRows::subtract_means(const LaneTable& x, LaneTable& by_group) {
  LaneTable unused;
  reduce(
      [&](Index first, Index end, Lanes* /*sums*/) {
        for (Index group = first; group < end; ++group) {
          Lanes total;
          for (Index at = start(group); at < start(group + 1); ++at) {
            for (Index k = 0; k < width_; ++k) total += weight(at) * x[other(at, k)];
          }
          by_group[group] -= inverse_weight(group_weights_[group]) * total;
        }
      },
      unused);
}

}  // namespace fastirls
