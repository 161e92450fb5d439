// Sums of a tile's rows by the cells of a factor.
#pragma once

#include "simd/vector.h"

namespace fastirls::FASTIRLS_TARGET {

inline void weigh_by_row(Columns tile, Index rows, const double* w, const double* v, double* out) {
  const Index width = padded(tile.count + 2);
  for (Index first = 0; first < tile.count + 2; first += kLanes) {
    for (Index row = 0; row < rows; row += kLanes) {
      const Vec weight = load(w + row);
      Vec block[kLanes];
      FASTIRLS_UNROLL
      for (Index k = 0; k < kLanes; ++k) {
        const Index j = first + k - 2;
        block[k] =
            j >= 0 && j < tile.count ? weight * load(tile.values + j * kTileStride + row) : weight;
      }
      if (first == 0) block[0] = load(v + row);
      transpose(block);
      FASTIRLS_UNROLL
      for (Index k = 0; k < kLanes; ++k) store(out + (row + k) * width + first, block[k]);
    }
  }
}

// The vector of each row that begins at `first`, if it has one, and `Pairs` of the pairs. Each sum
// waits for the last one to its cell, so several are quicker side by side.
template <Index Pairs>
inline void add_part_to_cells(CellSums sums, Index first, const CellPair* from) {
  CellPair pairs[Pairs + 1] = {};
  FASTIRLS_UNROLL
  for (Index k = 0; k < Pairs; ++k) pairs[k] = from[k];
  const bool has_vector = first < sums.width;
  for (Index i = 0; i < sums.count; ++i) {
    const Index cell = sums.cells[i];
    FASTIRLS_UNROLL
    for (Index k = 0; k < Pairs; ++k)
      pairs[k].table[cell * pairs[k].stride + pairs[k].others[i]] += pairs[k].values[i];
    if (!has_vector) continue;
    double* to = sums.table + cell * sums.width + first;
    const double* row = sums.rows + i * sums.width + first;
    const Vec multiplier = splat(sums.multipliers[i]);
    FASTIRLS_UNROLL
    for (Index j = 0; j < kWidestVector; j += kLanes)
      store(to + j, load(to + j) + multiplier * load(row + j));
  }
}

inline void add_to_cells(const CellSums& sums) {
  constexpr Index kMostPairs = 4;
  constexpr void (*kAdd[])(CellSums, Index, const CellPair*) = {
      add_part_to_cells<0>, add_part_to_cells<1>, add_part_to_cells<2>, add_part_to_cells<3>,
      add_part_to_cells<kMostPairs>};
  for (Index first = 0, done = 0; first < sums.width || done < sums.pair_count;
       first += kWidestVector) {
    const Index pairs = sums.pair_count - done < kMostPairs ? sums.pair_count - done : kMostPairs;
    kAdd[pairs](sums, first, sums.pairs + done);
    done += pairs;
  }
}

inline void add_from_cells(const int* cells, const double* values, const double* table, Index count,
                           double* out) {
  Index i = 0;
  for (; i + kLanes <= count; i += kLanes) {
    Vec found{};
    FASTIRLS_UNROLL
    for (Index lane = 0; lane < kLanes; ++lane) found[lane] = table[cells[i + lane]];
    store(out + i, load(out + i) + load(values + i) * found);
  }
  for (; i < count; ++i) out[i] += values[i] * table[cells[i]];
}

constexpr Index kParts = kWidestVector / kLanes;

inline void add_hessian_products(const ScatteredColumn* columns, Index column_count,
                                 const double* w, Index count, const double* table, double* sums) {
  for (Index i = 0; i < count; ++i) {
    Vec u[kParts] = {};
    for (const ScatteredColumn* x = columns; x < columns + column_count; ++x) {
      const double* from =
          table + (x->first_place + (x->cells == nullptr ? 0 : x->cells[i])) * kWidestVector;
      FASTIRLS_UNROLL
      for (Index k = 0; k < kParts; ++k) u[k] += x->values[i] * load(from + k * kLanes);
    }
    FASTIRLS_UNROLL
    for (Index k = 0; k < kParts; ++k) u[k] *= w[i];
    for (const ScatteredColumn* x = columns; x < columns + column_count; ++x) {
      double* to =
          sums + (x->first_place + (x->cells == nullptr ? 0 : x->cells[i])) * kWidestVector;
      const double value = x->values[i];
      FASTIRLS_UNROLL
      for (Index k = 0; k < kParts; ++k)
        store(to + k * kLanes, load(to + k * kLanes) + value * u[k]);
    }
  }
}

// The kernels below hold kLanes rows at a time, which a transposition turns into parts of columns.
using LaneBlock = Vec[kParts][kLanes];

// u += values times the table's rows at the sums of `Count` lists of places.
template <int Count>
FASTIRLS_INLINE void add_looked_up(const double* values, const double* table, const int* first,
                                   const int* second, Index row, LaneBlock& u) {
  FASTIRLS_UNROLL
  for (Index i = 0; i < kLanes; ++i) {
    const double* from = table;
    if constexpr (Count > 0) from += first[row + i] * kWidestVector;
    if constexpr (Count > 1) from += second[row + i] * kWidestVector;
    FASTIRLS_UNROLL
    for (Index k = 0; k < kParts; ++k) u[k][i] += values[row + i] * load(from + k * kLanes);
  }
}

inline void multiply_lanes(const ScatteredColumn* columns, Index column_count, Index rows,
                           const double* table, const int* shifts, double* out) {
  for (Index row = 0; row < rows; row += kLanes) {
    LaneBlock u = {};
    for (const ScatteredColumn* x = columns; x < columns + column_count; ++x) {
      const double* own = table + x->first_place * kWidestVector;
      if (x->cells == nullptr && shifts == nullptr) {
        add_looked_up<0>(x->values, own, nullptr, nullptr, row, u);
      } else if (x->cells == nullptr || shifts == nullptr) {
        add_looked_up<1>(x->values, own, shifts == nullptr ? x->cells : shifts, nullptr, row, u);
      } else {
        add_looked_up<2>(x->values, own, x->cells, shifts, row, u);
      }
    }
    FASTIRLS_UNROLL
    for (Index k = 0; k < kParts; ++k) {
      transpose(u[k]);
      FASTIRLS_UNROLL
      for (Index j = 0; j < kLanes; ++j) store(out + (k * kLanes + j) * kTileStride + row, u[k][j]);
    }
  }
}

inline void add_lanes(const ScatteredColumn* columns, Index column_count, Index rows,
                      const double* v, double* sums) {
  for (Index row = 0; row < rows; row += kLanes) {
    LaneBlock u;
    FASTIRLS_UNROLL
    for (Index k = 0; k < kParts; ++k) {
      FASTIRLS_UNROLL
      for (Index j = 0; j < kLanes; ++j) u[k][j] = load(v + (k * kLanes + j) * kTileStride + row);
      transpose(u[k]);
    }
    for (const ScatteredColumn* x = columns; x < columns + column_count; ++x) {
      FASTIRLS_UNROLL
      for (Index i = 0; i < kLanes; ++i) {
        double* to = sums + (x->first_place + x->cells[row + i]) * kWidestVector;
        const double value = x->values[row + i];
        FASTIRLS_UNROLL
        for (Index k = 0; k < kParts; ++k)
          store(to + k * kLanes, load(to + k * kLanes) + value * u[k][i]);
      }
    }
  }
}

}  // namespace fastirls::FASTIRLS_TARGET
