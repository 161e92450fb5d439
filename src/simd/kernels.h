// The kernels for columns and their products, which exist once for each instruction set.
//
// A length called `rows` is a padded tile length; see base/tile.h.
#pragma once

#include <cstdint>

#include "base/range.h"

namespace fastirls {

// 2^64 over the golden ratio, whose multiples spread evenly.
constexpr std::uint64_t kMixer = 0x9e3779b97f4a7c15;

// A checksum extended by one value.
constexpr std::uint64_t mixed(std::uint64_t sum, std::uint64_t value) {
  const std::uint64_t product = (sum ^ value) * kMixer;
  return product ^ (product >> 32U);
}

struct ValueSummary {
  Range range;
  double fraction = 0;  // the largest distance from a whole number
  bool finite = true;
};

// Columns of a column-major matrix.
struct Columns {
  const double* values;
  Index stride;
  Index count;
};

// Between two tile columns of floats, counted in doubles.
constexpr Index kSingleStride = kTileRows / 2 + kWidestVector;

struct GramTask {
  Columns tile;
  Index rows;
  const double* w;
  const double* v;
  double* panel;  // scratch for four tile columns
  double* gram;   // the upper triangle gains X'WX; entries just below the diagonal are scratch
  double* score;  // gains X'v
  // Columns of the data whose next tile, which starts at ahead_row, is fetched meanwhile.
  const double* const* ahead;
  Index ahead_count;
  Index ahead_row;
};

// One column of a design, or one block of them. Row i has values[i] at place cells[i], or at place
// 0 if there are no cells.
struct ScatteredColumn {
  const double* values;
  const int* cells;
  Index first_place;
};

// table[cell * stride + others[i]] += values[i], for each row i and its cell.
struct CellPair {
  const int* others;
  Index stride;
  const double* values;
  double* table;
};

// table[cell, ] += multipliers[i] rows[i, ], both row-major with a padded width; and the pairs.
struct CellSums {
  const int* cells;
  Index count;
  const double* multipliers;
  const double* rows;
  Index width;
  double* table;
  const CellPair* pairs;
  Index pair_count;
};

// kWidestVector values go from a row of a column to a row of a tile.
struct VectorMove {
  int from;
  int to;
};

// How many columns are best read from memory side by side.
constexpr Index kSeveral = 8;

struct Kernels {
  // to = (from - centre) scale. It may write up to the padded length.
  void (*read)(Numbers from, Index count, double centre, double scale, double* to);
  // The same, without asking memory for the next tile's values.
  void (*read_fetched)(Numbers from, Index count, double centre, double scale, double* to);
  void (*read_moved)(const double* from, const VectorMove* moves, Index count, bool ahead,
                     double centre, double scale, double* to);
  // A column of a tile for each of `count` codes from the `first`, with 1 where a row has that
  // code.
  void (*indicators)(const double* codes, Index rows, Index first, Index count, double* out);
  // cells += stride (code - first_code), starting from zero if the stride is 1. A code that is no
  // level makes the cell `missing`, which is one more than any other cell.
  void (*add_levels)(const int* codes, Index count, int first_code, int levels, int stride,
                     int missing, int* cells);
  // to = values[code - first_code], and NaN for any other code.
  void (*read_two_levels)(const int* codes, Index count, int first_code, const double* values,
                          double* to);
  void (*multiply_rows)(const double* x, const double* y, Index rows, double* out);
  void (*confine)(const Domain& ends, Index rows, double* x);
  ValueSummary (*summarise_values)(Numbers from, Index count);
  bool (*all_finite)(Numbers from, Index count);
  std::uint64_t (*checksum)(const void* from, Index bytes);

  double (*dot)(const double* a, const double* b, Index length);
  // y += multiplier x
  void (*add_scaled)(double multiplier, const double* x, Index length, double* y);
  // The same two for kSeveral columns.
  void (*dot_several)(const double* const* columns, const double* v, Index length, double* out);
  void (*add_several)(const double* multipliers, const double* const* columns, Index length,
                      double* y);
  // out = (x - centre) scale by, padded with zeros. Returns its sum of squares.
  double (*to_floats)(const double* x, double centre, double scale, const double* by, Index length,
                      float* out);
  // dot() and add_scaled() for such a column.
  double (*dot_floats)(const float* x, const double* v, Index rows);
  void (*add_floats)(double multiplier, const float* x, Index rows, double* y);
  // c += sign a'b
  void (*add_cross)(Columns a, Columns b, Index length, double sign, double* c, Index c_stride);
  // Rows `from` to `to` - 1 of the task's X'WX and X'v.
  void (*add_gram)(const GramTask& task, Index from, Index to);
  // All of them, with X'WX in single precision; or nothing, and false, unless the tile is whole and
  // suits that. `scratch` has kSingleStride + 1 doubles for each column.
  bool (*add_rough_gram)(const GramTask& task, double* scratch);
  void (*multiply)(Columns tile, Index rows, const double* coefficients, double* out);
  // For each row x and an upper triangle T: x'Tx.
  void (*quadratic)(Columns tile, Index rows, const double* triangle, double* out);
  // Row i of `out`, which has a padded width, becomes (v[i], w[i], w[i] tile[i, ]).
  void (*weigh_by_row)(Columns tile, Index rows, const double* w, const double* v, double* out);
  void (*add_to_cells)(const CellSums& sums);
  // out[i] += values[i] table[cells[i]]
  void (*add_from_cells)(const int* cells, const double* values, const double* table, Index count,
                         double* out);
  // sums += E'WE table, where E has these columns. Both are row-major and kWidestVector wide.
  void (*add_hessian_products)(const ScatteredColumn* columns, Index column_count, const double* w,
                               Index count, const double* table, double* sums);
  // out = E table, as kWidestVector tile columns. Unless `shifts` is null, each row's table starts
  // that many places further on.
  void (*multiply_lanes)(const ScatteredColumn* columns, Index column_count, Index rows,
                         const double* table, const int* shifts, double* out);
  // sums += E'V, for kWidestVector tile columns V and columns of E that all have cells.
  void (*add_lanes)(const ScatteredColumn* columns, Index column_count, Index rows, const double* v,
                    double* sums);
  double (*multiply_add_burst)(Index repeats);
  void (*logarithms)(const double* x, Index rows, double* out);
  void (*logarithms_of_one_plus)(const double* x, Index rows, double* out);
  void (*exponentials)(const double* x, Index rows, double* out);

  // All of add_gram() for a few columns that are in cache. It needs no panel.
  void (*add_narrow_gram)(const GramTask& task);
  // y += a multipliers
  void (*add_combination)(Columns a, Index rows, const double* multipliers, double* y);
  Range (*range_of)(const double* x, Index rows);
};

// Those of the instruction set in use; see targets/target.h.
const Kernels& kernels();

}  // namespace fastirls
