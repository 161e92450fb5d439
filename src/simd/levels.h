// The kernels of simd/level_kernels.h.
#pragma once

#include "simd/vector.h"

namespace fastirls::FASTIRLS_TARGET {

constexpr Index kLevelLanes = std::max(kFewestLanes, kLanes);
constexpr Index kLevelParts = kLevelLanes / kLanes;

// One entry of a table.
struct Level {
  Vec part[kLevelParts];
};

FASTIRLS_INLINE Level load_level(const double* table, Index place) {
  Level x;
  FASTIRLS_UNROLL
  for (Index k = 0; k < kLevelParts; ++k)
    x.part[k] = load(table + place * kLevelLanes + k * kLanes);
  return x;
}

FASTIRLS_INLINE void store_level(double* table, Index place, const Level& x) {
  FASTIRLS_UNROLL
  for (Index k = 0; k < kLevelParts; ++k)
    store(table + place * kLevelLanes + k * kLanes, x.part[k]);
}

FASTIRLS_INLINE Level plus(Level a, const Level& b) {
  FASTIRLS_UNROLL
  for (Index k = 0; k < kLevelParts; ++k) a.part[k] += b.part[k];
  return a;
}

FASTIRLS_INLINE Level minus(Level a, const Level& b) {
  FASTIRLS_UNROLL
  for (Index k = 0; k < kLevelParts; ++k) a.part[k] -= b.part[k];
  return a;
}

FASTIRLS_INLINE Level times(Level a, const Level& b) {
  FASTIRLS_UNROLL
  for (Index k = 0; k < kLevelParts; ++k) a.part[k] *= b.part[k];
  return a;
}

FASTIRLS_INLINE Level times(double a, Level b) {
  FASTIRLS_UNROLL
  for (Index k = 0; k < kLevelParts; ++k) b.part[k] *= a;
  return b;
}

FASTIRLS_INLINE void add_level(double* table, Index place, const Level& x) {
  store_level(table, place, plus(load_level(table, place), x));
}

// The lanes of kLanes rows, from and to columns that are `stride` apart.
FASTIRLS_INLINE void load_rows(Columns from, Level* rows) {
  FASTIRLS_UNROLL
  for (Index part = 0; part < kLevelParts; ++part) {
    Vec x[kLanes];
    FASTIRLS_UNROLL
    for (Index k = 0; k < kLanes; ++k) {
      const Index j = part * kLanes + k;
      x[k] = j < from.count ? load(from.values + j * from.stride) : Vec{};
    }
    transpose(x);
    FASTIRLS_UNROLL
    for (Index k = 0; k < kLanes; ++k) rows[k].part[part] = x[k];
  }
}

FASTIRLS_INLINE void store_rows(const Level* rows, Index columns, Index stride, double* to) {
  FASTIRLS_UNROLL
  for (Index part = 0; part < kLevelParts; ++part) {
    Vec x[kLanes];
    FASTIRLS_UNROLL
    for (Index k = 0; k < kLanes; ++k) x[k] = rows[k].part[part];
    transpose(x);
    FASTIRLS_UNROLL
    for (Index k = 0; k < kLanes; ++k) {
      const Index j = part * kLanes + k;
      if (j < columns) store(to + j * stride, x[k]);
    }
  }
}

inline void pack_levels(Columns from, Index rows, double* table) {
  Index i = 0;
  for (; i + kLanes <= rows; i += kLanes) {
    Level x[kLanes];
    load_rows({from.values + i, from.stride, from.count}, x);
    FASTIRLS_UNROLL
    for (Index k = 0; k < kLanes; ++k) store_level(table, i + k, x[k]);
  }
  for (; i < rows; ++i) {
    for (Index j = 0; j < kLevelLanes; ++j)
      table[i * kLevelLanes + j] = j < from.count ? from.values[j * from.stride + i] : 0;
  }
}

inline void unpack_levels(const double* table, Index rows, Index columns, Index stride,
                          double* to) {
  Index i = 0;
  for (; i + kLanes <= rows; i += kLanes) {
    Level x[kLanes];
    FASTIRLS_UNROLL
    for (Index k = 0; k < kLanes; ++k) x[k] = load_level(table, i + k);
    store_rows(x, columns, stride, to + i);
  }
  for (; i < rows; ++i) {
    for (Index j = 0; j < kLevelLanes && j < columns; ++j)
      to[j * stride + i] = table[i * kLevelLanes + j];
  }
}

// Asks for the entries of the first factor, which has most levels, for the rows from `row` on.
FASTIRLS_INLINE void fetch_levels(FactorList list, const double* table, Index row) {
  if (list.count == 0) return;
  const AbsorbedFactor factor = list.factors[0];
  FASTIRLS_UNROLL
  for (Index k = 0; k < kLanes; ++k)
    __builtin_prefetch(table + factor.level(row + k) * kLevelLanes);
}

// x times a row's entry for a factor.
template <bool Slopes>
FASTIRLS_INLINE Level entry_times(const AbsorbedFactor& factor, Index row, const Level& x) {
  return Slopes && factor.values != nullptr ? times(factor.values[row], x) : x;
}

// Unless Count is zero, both lists are the same, and have that many factors, which then stay in
// registers.
template <Index Count, bool Slopes>
void project_rows_of(const ProjectionTask task) {
  constexpr Index kRowsAhead = 24;
  constexpr Index kRoom = std::max<Index>(Count, 1);
  AbsorbedFactor few[kRoom];
  for (Index f = 0; f < Count; ++f) few[f] = task.from.factors[f];
  const FactorList from = Count > 0 ? FactorList{} : task.from;
  const FactorList to = Count > 0 ? FactorList{} : task.to;
  double marks[2 * kLevelLanes] = {};
  for (Index k = 0; k < kLevelLanes; ++k) marks[k < task.weighted ? k : kLevelLanes + k] = 1;
  const Level with_weight = load_level(marks, 0);
  const Level without = load_level(marks, 1);
  // Rows that are in order need no help. Their first and last levels are near each other.
  const int* codes = (task.to.count > 0 ? task.to : task.from).factors[0].codes + task.first_row;
  const Index span = Index{codes[task.rows - 1]} - codes[0];
  const Index fetched = span < 0 || span > task.rows ? task.rows - kRowsAhead - kLanes : -1;
  for (Index i = 0; i < task.rows; i += kLanes) {
    if (i <= fetched) {
      fetch_levels(task.from, task.effects, task.first_row + i + kRowsAhead);
      fetch_levels(task.to, task.sums, task.first_row + i + kRowsAhead);
    }
    Level x[kLanes];
    load_rows({task.u + i, kTileStride, kLevelLanes}, x);
    FASTIRLS_UNROLL
    for (Index k = 0; k < kLanes; ++k) {
      if (i + k >= task.rows) continue;
      const Index row = task.first_row + i + k;
      Index levels[kRoom];
      FASTIRLS_UNROLL
      for (Index f = 0; f < Count; ++f) {
        levels[f] = few[f].level(row);
        x[k] = minus(x[k], entry_times<Slopes>(few[f], row, load_level(task.effects, levels[f])));
      }
      for (Index f = 0; f < from.count; ++f) {
        const Level effect = load_level(task.effects, from.factors[f].level(row));
        x[k] = minus(x[k], entry_times<Slopes>(from.factors[f], row, effect));
      }
      const Level share = times(plus(times(task.w[i + k], with_weight), without), x[k]);
      FASTIRLS_UNROLL
      for (Index f = 0; f < Count; ++f)
        add_level(task.sums, levels[f], entry_times<Slopes>(few[f], row, share));
      for (Index f = 0; f < to.count; ++f)
        add_level(task.sums, to.factors[f].level(row),
                  entry_times<Slopes>(to.factors[f], row, share));
    }
    store_rows(x, kLevelLanes, kTileStride, task.u + i);
  }
}

inline void project_rows(const ProjectionTask& task) {
  const Index count = task.from.factors == task.to.factors ? task.to.count : 0;
  if (task.from.has_slopes() || task.to.has_slopes()) {
    if (count == 2) return project_rows_of<2, true>(task);
    if (count == 3) return project_rows_of<3, true>(task);
    return project_rows_of<0, true>(task);
  }
  if (count == 1) return project_rows_of<1, false>(task);
  if (count == 2) return project_rows_of<2, false>(task);
  if (count == 3) return project_rows_of<3, false>(task);
  project_rows_of<0, false>(task);
}

// The other levels of a run's rows. A Width of zero stands for any.
template <Index Width>
struct OtherLevels {
  const int* codes;
  Index any;

  FASTIRLS_INLINE Index width() const { return Width > 0 ? Width : any; }
  FASTIRLS_INLINE Index level(Index at, Index k) const {
    return Index{codes[at * width() + k]} - 1;
  }
  FASTIRLS_INLINE Level sum(const double* x, Index at) const {
    Level value = load_level(x, level(at, 0));
    for (Index k = 1; k < width(); ++k) value = plus(value, load_level(x, level(at, k)));
    return value;
  }
  FASTIRLS_INLINE Level weighted_sum(const double* x, const double* w, Index from, Index to) const {
    // Two sums, so that an addition need not wait for the last.
    Level even{};
    Level odd{};
    for (; from + 1 < to; from += 2) {
      even = plus(even, times(w[from], sum(x, from)));
      odd = plus(odd, times(w[from + 1], sum(x, from + 1)));
    }
    if (from < to) even = plus(even, times(w[from], sum(x, from)));
    return plus(even, odd);
  }
  FASTIRLS_INLINE void add(const Level& share, Index at, double* out) const {
    for (Index k = 0; k < width(); ++k) add_level(out, level(at, k), share);
  }
};

template <Index Width>
void weigh_groups_of(const GroupRun run, double* totals, double* out) {
  const OtherLevels<Width> others{run.others, run.width};
  for (Index group = 0; group < run.count; ++group) {
    double sum = 0;
    for (Index at = run.starts[group], to = run.starts[group + 1]; at < to; ++at) {
      const double w = run.weights[at];
      sum += w;
      for (Index k = 0; k < others.width(); ++k) out[others.level(at, k)] += w;
    }
    totals[group] = sum;
  }
}

template <Index Width>
void multiply_groups_of(const GroupRun run, const double* x, double* out) {
  const OtherLevels<Width> others{run.others, run.width};
  for (Index group = 0; group < run.count; ++group) {
    const Index from = run.starts[group];
    const Index to = run.starts[group + 1];
    const Level mean = times(run.roots[group], others.weighted_sum(x, run.weights, from, to));
    for (Index at = from; at < to; ++at)
      others.add(times(run.weights[at], minus(others.sum(x, at), mean)), at, out);
  }
}

template <Index Width>
void spread_groups_of(const GroupRun run, const double* sides, double* out, double* squares) {
  const OtherLevels<Width> others{run.others, run.width};
  Level sum{};
  for (Index group = 0; group < run.count; ++group) {
    const Level side = load_level(sides, group);
    const Level value = times(run.roots[group], side);
    sum = plus(sum, times(side, value));
    for (Index at = run.starts[group], to = run.starts[group + 1]; at < to; ++at)
      others.add(times(run.weights[at], value), at, out);
  }
  add_level(squares, 0, sum);
}

template <Index Width>
void solve_groups_of(const GroupRun run, const double* x, double* sides) {
  const OtherLevels<Width> others{run.others, run.width};
  for (Index group = 0; group < run.count; ++group) {
    const Level taken =
        others.weighted_sum(x, run.weights, run.starts[group], run.starts[group + 1]);
    store_level(sides, group, times(run.roots[group], minus(load_level(sides, group), taken)));
  }
}

inline void weigh_groups(const GroupRun& run, double* totals, double* out) {
  if (run.width == 1) return weigh_groups_of<1>(run, totals, out);
  if (run.width == 2) return weigh_groups_of<2>(run, totals, out);
  weigh_groups_of<0>(run, totals, out);
}

inline void multiply_groups(const GroupRun& run, const double* x, double* out) {
  if (run.width == 1) return multiply_groups_of<1>(run, x, out);
  if (run.width == 2) return multiply_groups_of<2>(run, x, out);
  multiply_groups_of<0>(run, x, out);
}

inline void spread_groups(const GroupRun& run, const double* sides, double* out, double* squares) {
  if (run.width == 1) return spread_groups_of<1>(run, sides, out, squares);
  if (run.width == 2) return spread_groups_of<2>(run, sides, out, squares);
  spread_groups_of<0>(run, sides, out, squares);
}

inline void solve_groups(const GroupRun& run, const double* x, double* sides) {
  if (run.width == 1) return solve_groups_of<1>(run, x, sides);
  if (run.width == 2) return solve_groups_of<2>(run, x, sides);
  solve_groups_of<0>(run, x, sides);
}

}  // namespace fastirls::FASTIRLS_TARGET
