// See simd/row_kernels.h.
#pragma once

#include "simd/vector.h"

namespace fastirls::FASTIRLS_TARGET {

inline void centre_and_weigh(RowMatrix x, const double* w, double share, double* weighted) {
  const Index stride = x.stride();
  for (Index lane = 0; lane < x.width; lane += kLanes) {
    Vec centre{};
    for (Index i = 0; i < x.count; ++i) centre += w[i] * load(x.values + i * stride + lane);
    centre *= share;
    for (Index i = 0; i < x.count; ++i) {
      const Vec centred = load(x.values + i * stride + lane) - centre;
      store(x.values + i * stride + lane, centred);
      store(weighted + i * stride + lane, w[i] * centred);
    }
  }
}

inline void add_row_products(RowMatrix a, const double* b, double* out) {
  const Index stride = a.stride();
  for (Index first = 0; first < a.width; first += kWidestVector) {
    for (Index lane = 0; lane < a.width; lane += kLanes) {
      Vec sums[kWidestVector] = {};
      for (Index i = 0; i < a.count; ++i) {
        const Vec right = load(b + i * stride + lane);
        FASTIRLS_UNROLL
        for (Index j = 0; j < kWidestVector; ++j)
          sums[j] += a.values[i * stride + first + j] * right;
      }
      FASTIRLS_UNROLL
      for (Index j = 0; j < kWidestVector; ++j) {
        double* to = out + (first + j) * stride + lane;
        store(to, load(to) + sums[j]);
      }
    }
  }
}

// The two recursions take turns, so that neither waits for its own last row.
inline void count_events(const Trials& trials, double* joint) {
  const Index last = trials.count - 1;
  const Index width = padded(trials.events);
  for (Index k = 0; k < width; k += kLanes) {
    store(trials.before_row(0) + k, Vec{});
    store(trials.after_row(last) + k, Vec{});
  }
  trials.before_row(0)[0] = trials.after_row(last)[trials.events - 1] = 1;
  for (Index i = 0; i <= last; ++i) trials.before_row(i)[-1] = trials.after_row(i)[width] = 0;
  for (Index i = 0, j = last; i < last; ++i, --j) {
    const double* before = trials.before_row(i);
    const double* after = trials.after_row(j);
    for (Index k = 0; k < width; k += kLanes) {
      store(trials.before_row(i + 1) + k,
            trials.q[i] * load(before + k) + trials.p[i] * load(before + k - 1));
      store(trials.after_row(j - 1) + k,
            trials.q[j] * load(after + k) + trials.p[j] * load(after + k + 1));
    }
  }
  for (Index i = 0; i <= last; ++i) {
    Vec sum{};
    for (Index k = 0; k < width; k += kLanes)
      sum += load(trials.before_row(i) + k) * load(trials.after_row(i) + k);
    joint[i] = trials.p[i] * total(sum);
  }
}

// The scratch has, for each k, E[sum(y[j] x[j, ], j < i); the earlier trials have k events].
inline void add_earlier_events(const Trials& trials, RowMatrix x, double factor, double* scratch,
                               double* out) {
  const Index stride = x.stride();
  const Index top = trials.events - 1;
  for (Index lane = 0; lane < x.width; lane += kLanes) {
    for (Index k = 0; k <= top; ++k) store(scratch + k * kLanes, Vec{});
    for (Index i = 0; i < trials.count; ++i) {
      const double* before = trials.before_row(i);
      const double* after = trials.after_row(i);
      const double p = trials.p[i];
      const double q = trials.q[i];
      const Vec own = p * load(x.values + i * stride + lane);
      Vec sum{};
      Vec upper = load(scratch + top * kLanes);
      for (Index k = top; k > 0; --k) {
        const Vec lower = load(scratch + (k - 1) * kLanes);
        sum += after[k] * upper;
        store(scratch + k * kLanes, q * upper + p * lower + before[k - 1] * own);
        upper = lower;
      }
      store(out + i * stride + lane, load(out + i * stride + lane) + factor * p * sum);
    }
  }
}

constexpr RowKernels kRowKernels = {centre_and_weigh, add_row_products, count_events,
                                    add_earlier_events};

}  // namespace fastirls::FASTIRLS_TARGET
