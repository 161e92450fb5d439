// The kernels for runs of groups, where the groups or the other levels have slopes.
#pragma once

#include "simd/levels.h"

namespace fastirls::FASTIRLS_TARGET {

constexpr Index kAny = -1;

// A run's rows, with their Depth and Width. A slope follows its factor, so a single other level is
// no slope; and if the groups have no slopes, the other levels have.
template <Index Depth, Index Width>
struct SlopedRows {
  static constexpr Index kRoom = Depth > 0 ? Depth : kMostDepth;
  GroupRun run;
  const double* slopes[kRoom] = {};

  FASTIRLS_INLINE explicit SlopedRows(const GroupRun& own) : run(own) {
    for (Index j = 1; j < depth(); ++j) slopes[j] = run.slopes[j - 1];
  }
  FASTIRLS_INLINE Index depth() const { return Depth > 0 ? Depth : run.depth; }
  FASTIRLS_INLINE Index width() const { return Width != kAny ? Width : run.width; }
  FASTIRLS_INLINE Index level(Index at, Index k) const {
    return Index{run.others[at * width() + k]} - 1;
  }
  FASTIRLS_INLINE double value(Index at, Index k) const {
    return Width == 1 || (Depth != 1 && run.values == nullptr) ? 1 : run.values[at * width() + k];
  }
  // A row of Z times x, and the transpose.
  FASTIRLS_INLINE Level sum(const double* x, Index at) const {
    Level total = times(value(at, 0), load_level(x, level(at, 0)));
#pragma GCC unroll 2
    for (Index k = 1, count = width(); k < count; ++k)
      total = plus(total, times(value(at, k), load_level(x, level(at, k))));
    return total;
  }
  FASTIRLS_INLINE void add(const Level& share, Index at, double* out) const {
#pragma GCC unroll 3
    for (Index k = 0, count = width(); k < count; ++k)
      add_level(out, level(at, k), times(value(at, k), share));
  }
  // A row of D times a.
  FASTIRLS_INLINE Level line(const Level* a, Index at) const {
    Level total = a[0];
    for (Index j = 1; j < depth(); ++j) total = plus(total, times(slopes[j][at], a[j]));
    return total;
  }
  // a = D'WZ x, for one group.
  FASTIRLS_INLINE void gather(const double* x, Index group, Level* a) const {
    for (Index j = 0; j < depth(); ++j) a[j] = Level{};
    for (Index at = run.starts[group], to = run.starts[group + 1]; at < to && width() > 0; ++at) {
      const Level share = times(run.weights[at], sum(x, at));
      a[0] = plus(a[0], share);
      for (Index j = 1; j < depth(); ++j) a[j] = plus(a[j], times(slopes[j][at], share));
    }
  }
  // a = (D'WD)^-1 a, for one group.
  FASTIRLS_INLINE void divide(Index group, Level* a) const {
    const Index d = depth();
    const double* root = run.roots + group * d * d;
    for (Index j = 1; j < d; ++j) {
      for (Index k = 0; k < j; ++k) a[j] = minus(a[j], times(root[j * d + k], a[k]));
    }
    for (Index j = d - 1; j >= 0; --j) {
      a[j] = times(root[j * d + j], a[j]);
      for (Index k = j + 1; k < d; ++k) a[j] = minus(a[j], times(root[k * d + j], a[k]));
    }
  }

  void weigh(double* blocks, double* out) const {
    const Index d = depth();
    for (Index group = 0; group < run.count; ++group) {
      double sums[kRoom * kRoom];
      for (Index j = 0; j < d * d; ++j) sums[j] = 0;
      for (Index at = run.starts[group], to = run.starts[group + 1]; at < to; ++at) {
        const double w = run.weights[at];
        sums[0] += w;
        for (Index j = 1; j < d; ++j) {
          const double share = w * slopes[j][at];
          sums[j * d] += share;
          for (Index k = 1; k <= j; ++k) sums[j * d + k] += share * slopes[k][at];
        }
        for (Index k = 0; k < width(); ++k) out[level(at, k)] += w * value(at, k) * value(at, k);
      }
      for (Index j = 0; j < d * d; ++j) blocks[group * d * d + j] = sums[j];
    }
  }

  void multiply(const double* x, double* out) const {
    for (Index group = 0; group < run.count; ++group) {
      Level a[kRoom];
      gather(x, group, a);
      divide(group, a);
      for (Index at = run.starts[group], to = run.starts[group + 1]; at < to; ++at)
        add(times(run.weights[at], minus(sum(x, at), line(a, at))), at, out);
    }
  }

  void spread(const double* sides, double* out, double* squares) const {
    Level total{};
    for (Index group = 0; group < run.count; ++group) {
      Level a[kRoom];
      a[0] = load_level(sides, group);
      for (Index j = 1; j < depth(); ++j) a[j] = load_level(sides, j * run.count + group);
      divide(group, a);
      for (Index j = 0; j < depth(); ++j)
        total = plus(total, times(load_level(sides, j * run.count + group), a[j]));
      for (Index at = run.starts[group], to = run.starts[group + 1]; at < to && width() > 0; ++at)
        add(times(run.weights[at], line(a, at)), at, out);
    }
    add_level(squares, 0, total);
  }

  void solve(const double* x, double* sides) const {
    for (Index group = 0; group < run.count; ++group) {
      Level a[kRoom];
      gather(x, group, a);
      for (Index j = 0; j < depth(); ++j)
        a[j] = minus(load_level(sides, j * run.count + group), a[j]);
      divide(group, a);
      for (Index j = 0; j < depth(); ++j) store_level(sides, j * run.count + group, a[j]);
    }
  }
};

// The commonest runs have code of their own.
#define FASTIRLS_WITH_SLOPES(call)                                         \
  if (run.depth == 1 && run.width == 2) return SlopedRows<1, 2>(run).call; \
  if (run.depth == 1 && run.width == 3) return SlopedRows<1, 3>(run).call; \
  if (run.depth == 2 && run.width == 1) return SlopedRows<2, 1>(run).call; \
  if (run.depth == 2 && run.width == 2) return SlopedRows<2, 2>(run).call; \
  if (run.depth == 2) return SlopedRows<2, kAny>(run).call;                \
  return SlopedRows<kAny, kAny>(run).call

inline void weigh_slopes(const GroupRun& run, double* blocks, double* out) {
  FASTIRLS_WITH_SLOPES(weigh(blocks, out));
}

inline void multiply_slopes(const GroupRun& run, const double* x, double* out) {
  FASTIRLS_WITH_SLOPES(multiply(x, out));
}

inline void spread_slopes(const GroupRun& run, const double* sides, double* out, double* squares) {
  FASTIRLS_WITH_SLOPES(spread(sides, out, squares));
}

inline void solve_slopes(const GroupRun& run, const double* x, double* sides) {
  FASTIRLS_WITH_SLOPES(solve(x, sides));
}

#undef FASTIRLS_WITH_SLOPES

}  // namespace fastirls::FASTIRLS_TARGET
