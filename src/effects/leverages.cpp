// In the terms of effects/grouped_rows.h, a row with the indicators z, in a group of weight t whose
// mean of z is m, has the leverage w (1 / t + (z - m)' S^- (z - m)).
#include "effects/leverages.h"

#include "algebra/blocked.h"
#include "algebra/cholesky_factor.h"
#include "effects/grouped_rows.h"

namespace fastirls {
namespace {

// Calls visit(group, m) for each group that has weight.
template <typename Visit>
void for_group_means(const GroupedRows& rows, const Executor& executor, Visit visit) {
  std::vector<int> seen(rows.other_levels(), -1);
  std::vector<Edge> mean;
  for (Index group = 0; group < rows.groups(); ++group) {
    const double total = rows.level_weights()[group];
    if (total == 0) continue;
    if (executor.poll) executor.poll();
    mean.clear();
    for (Index at = rows.start(group); at < rows.start(group + 1); ++at) {
      for (Index k = 0; k < rows.width(); ++k)
        mean.push_back({rows.other(at, k), rows.weight(at) / total});
    }
    merge_edges(mean, seen);
    visit(group, mean);
  }
}

arma::mat inverse_information(const GroupedRows& rows, const Executor& executor) {
  // Below this share of a level's weight, a pivot is rounding error.
  constexpr double kVanished = 1e-10;
  const Index size = rows.other_levels();
  Gram s{{size, 0, 0}, {}};
  s.values.reserve(size * size);
  for (Index j = 0; j < size; ++j) {
    executor.poll_at(j, kPanel);
    s.values.resize((j + 1) * size);
  }
  const auto add = [&](Index a, Index b, double value) {
    if (a <= b) s.values[b * size + a] += value;
  };
  for_group_means(rows, executor, [&](Index group, const std::vector<Edge>& mean) {
    for (Index at = rows.start(group); at < rows.start(group + 1); ++at) {
      for (Index k = 0; k < rows.width() * rows.width(); ++k)
        add(rows.other(at, k / rows.width()), rows.other(at, k % rows.width()), rows.weight(at));
    }
    for (const Edge& b : mean) {
      for (const Edge& a : mean)
        add(a.to, b.to, -rows.level_weights()[group] * a.weight * b.weight);
    }
  });
  arma::uvec skip(size);
  for (Index j = 0; j < size; ++j)
    skip[j] = s(j, j) > kVanished * rows.level_weights()[rows.groups() + j] ? 0 : 1;
  const CholeskyFactor root = cholesky(s, skip, kVanished, executor);
  s = {};
  arma::mat inverse(size, size, arma::fill::none);
  root.invert(every_column(root.shape), executor, inverse.memptr());
  return inverse;
}

}  // namespace

void effect_leverages(const Effects& effects, const double* weights, const Executor& executor,
                      double* out) {
  GroupedRows rows(effects, executor);
  rows.weigh(weights);
  const arma::mat inverse = rows.width() > 0 ? inverse_information(rows, executor) : arma::mat();
  std::fill_n(out, effects.rows, 0);
  std::vector<double> with_mean(rows.other_levels());
  for_group_means(rows, executor, [&](Index group, const std::vector<Edge>& mean) {
    double shared = 1 / rows.level_weights()[group];
    for (const Edge& b : mean) {
      with_mean[b.to] = 0;
      for (const Edge& a : mean) with_mean[b.to] += inverse.at(a.to, b.to) * a.weight;
      shared += b.weight * with_mean[b.to];
    }
    for (Index at = rows.start(group); at < rows.start(group + 1); ++at) {
      double form = shared;
      for (Index k = 0; k < rows.width(); ++k) {
        form -= 2 * with_mean[rows.other(at, k)];
        for (Index l = 0; l < rows.width(); ++l)
          form += inverse.at(rows.other(at, k), rows.other(at, l));
      }
      out[rows.row(at)] = rows.weight(at) * form;
    }
  });
}

}  // namespace fastirls
