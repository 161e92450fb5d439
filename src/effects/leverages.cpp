// In the terms of effects/grouped_rows.h, let a row have the entries z of Z, and q of its group's
// orthogonal columns, whose weights are t and on which Z has the regressions m. Its leverage is
// w (sum of q^2 / t + r' S^- r), where r = z - sum of q m. Without slopes, q is 1 and m is a mean.
#include "effects/leverages.h"

#include "algebra/blocked.h"

namespace fastirls {
namespace {

// The regressions m of one group: for each of the other `levels` that it meets, one on each of its
// columns. Depth is that of the rows, or zero for any.
template <Index Depth>
class Regressions {
 public:
  explicit Regressions(const GroupedRows& rows) : rows_(rows), places_(rows.other_levels(), -1) {}

  Index depth() const { return Depth > 0 ? Depth : rows_.depth(); }
  Index size() const { return static_cast<Index>(levels_.size()); }
  int level(Index place) const { return levels_[place]; }
  Index place(int level) const { return places_[level]; }
  const double* at(Index place) const { return &values_[place * depth()]; }

  // Calls visit(group) for each group that has weight.
  template <typename Visit>
  void for_groups(const Executor& executor, Visit visit) {
    constexpr Index kRowsBetweenPolls = 64;
    for (Index group = 0, polled = 0; group < rows_.groups(); ++group) {
      if (rows_.level_weights()[group] == 0) continue;
      if (rows_.start(group) > polled + kRowsBetweenPolls && executor.poll) {
        executor.poll();
        polled = rows_.start(group);
      }
      take(group);
      visit(group);
    }
  }

 private:
  void take(Index group) {
    for (const int level : levels_) places_[level] = -1;
    levels_.clear();
    values_.clear();
    double q[kMostDepth];
    for (Index at = rows_.start(group); at < rows_.start(group + 1); ++at) {
      rows_.orthogonal_entries(group, at, depth(), q);
      for (Index k = 0; k < rows_.width(); ++k) {
        int& place = places_[rows_.other(at, k)];
        if (place < 0) {
          place = static_cast<int>(size());
          levels_.push_back(rows_.other(at, k));
          for (Index j = 0; j < depth(); ++j) values_.push_back(0);
        }
        const double share = rows_.weight(at) * rows_.value(at, k);
        for (Index j = 0; j < depth(); ++j)
          values_[place * depth() + j] += share * q[j] * rows_.inverse_pivot(group, j);
      }
    }
  }

  const GroupedRows& rows_;
  std::vector<int> places_;
  std::vector<int> levels_;
  std::vector<double> values_;
};

template <Index Depth>
Gram information_of(const GroupedRows& rows, const Executor& executor) {
  const Index size = rows.other_levels();
  Gram s{{size, 0, 0}, {}};
  s.values.reserve(size * size);
  for (Index j = 0; j < size; ++j) {
    executor.poll_at(j, kPanel);
    s.values.resize((j + 1) * size);
  }
  const auto add = [&](Index a, Index b, double value) {
    s.values[std::max(a, b) * size + std::min(a, b)] += value;
  };
  Regressions<Depth> m(rows);
  m.for_groups(executor, [&](Index group) {
    for (Index at = rows.start(group); at < rows.start(group + 1); ++at) {
      for (Index k = 0; k < rows.width(); ++k) {
        const double share = rows.weight(at) * rows.value(at, k);
        for (Index l = 0; l <= k; ++l)
          add(rows.other(at, l), rows.other(at, k), share * rows.value(at, l));
      }
    }
    double t[kMostDepth];
    for (Index j = 0; j < m.depth(); ++j) t[j] = inverse_weight(rows.inverse_pivot(group, j));
    for (Index b = 0; b < m.size(); ++b) {
      for (Index a = 0; a <= b; ++a) {
        double explained = 0;
        for (Index j = 0; j < m.depth(); ++j) explained += t[j] * m.at(a)[j] * m.at(b)[j];
        add(m.level(a), m.level(b), -explained);
      }
    }
  });
  return s;
}

arma::mat inverse_information(const GroupedRows& rows, const Executor& executor) {
  const CholeskyFactor root = other_root(rows, 0, executor);
  arma::mat inverse(rows.other_levels(), rows.other_levels(), arma::fill::none);
  root.invert(every_column(root.shape), executor, inverse.memptr());
  return inverse;
}

template <Index Depth>
void write_leverages(const GroupedRows& rows, const arma::mat& inverse, const Executor& executor,
                     double* out) {
  Regressions<Depth> m(rows);
  const Index d = m.depth();
  // S^- m, and the part of the form that depends only on q.
  std::vector<double> divided;
  std::vector<double> shared;
  m.for_groups(executor, [&](Index group) {
    divided.resize(m.size() * d);
    shared.assign(d * d, 0);
    for (Index j = 0; j < d; ++j) {
      shared[j * d + j] = rows.inverse_pivot(group, j);
      for (Index b = 0; b < m.size(); ++b) {
        double sum = 0;
        for (Index a = 0; a < m.size(); ++a) sum += inverse.at(m.level(a), m.level(b)) * m.at(a)[j];
        divided[b * d + j] = sum;
        for (Index k = 0; k < d; ++k) shared[j * d + k] += sum * m.at(b)[k];
      }
    }
    double q[kMostDepth];
    for (Index at = rows.start(group); at < rows.start(group + 1); ++at) {
      rows.orthogonal_entries(group, at, d, q);
      double form = 0;
      for (Index j = 0; j < d * d; ++j) form += shared[j] * q[j / d] * q[j % d];
      for (Index k = 0; k < rows.width(); ++k) {
        const int level = rows.other(at, k);
        double sum = 0;
        for (Index j = 0; j < d; ++j) sum -= 2 * q[j] * divided[m.place(level) * d + j];
        for (Index l = 0; l < rows.width(); ++l)
          sum += inverse.at(level, rows.other(at, l)) * rows.value(at, l);
        form += rows.value(at, k) * sum;
      }
      out[rows.row(at)] = rows.weight(at) * form;
    }
  });
}

}  // namespace

Gram other_information(const GroupedRows& rows, const Executor& executor) {
  if (rows.depth() == 1) return information_of<1>(rows, executor);
  return rows.depth() == 2 ? information_of<2>(rows, executor) : information_of<0>(rows, executor);
}

CholeskyFactor other_root(const GroupedRows& rows, double ridge, const Executor& executor) {
  // Below this share of a level's weight, a pivot is rounding error.
  constexpr double kVanished = 1e-10;
  const Index size = rows.other_levels();
  Gram s = other_information(rows, executor);
  arma::uvec skip(size);
  for (Index j = 0; j < size; ++j) {
    const double whole = std::abs(rows.level_weights()[rows.eliminated() + j]);
    skip[j] = s(j, j) > kVanished * whole ? 0 : 1;
    s.values[j * size + j] += ridge * whole;
  }
  return cholesky(s, skip, kVanished, executor);
}

bool has_small_information(const GroupedRows& rows, Index most_levels) {
  // In multiply-adds: a fraction of a second, and a few sweeps.
  constexpr Index kBudget = 100000000;
  constexpr Index kBudgetPerRow = 100;
  Index work = 0;
  for (Index group = 0; group < rows.groups(); ++group) {
    const Index met =
        std::min(rows.other_levels(), (rows.start(group + 1) - rows.start(group)) * rows.width());
    work += met * met * rows.depth();
  }
  return rows.other_levels() <= most_levels &&
         work <= kBudget + kBudgetPerRow * rows.start(rows.groups());
}

void effect_leverages(const Effects& effects, const double* weights, const Executor& executor,
                      double* out) {
  GroupedRows rows(effects, executor);
  rows.weigh(weights);
  const arma::mat inverse = rows.width() > 0 ? inverse_information(rows, executor) : arma::mat();
  std::fill_n(out, effects.rows, 0);
  (rows.depth() == 1 ? write_leverages<1> : write_leverages<0>)(rows, inverse, executor, out);
}

}  // namespace fastirls
