// The kernels for absorbed levels, which exist once for each instruction set.
//
// Their time goes on finding a row's levels, so they serve several columns at once. A table has
// those columns' values side by side, as the lanes of each level or row. Codes count from 1.
#pragma once

#include "simd/kernels.h"

namespace fastirls {

constexpr Index kFewestLanes = 4;
// The columns that one level can have: its effect, and its slopes.
constexpr Index kMostDepth = 16;

struct AbsorbedFactor {
  const int* codes = nullptr;
  Index levels = 0;
  // How many levels the earlier factors have.
  Index first = 0;
  // For slopes, each row's entry in its level's column. Otherwise that is 1.
  const double* values = nullptr;

  bool is_slope() const { return values != nullptr; }
  double value(Index row) const { return is_slope() ? values[row] : 1; }
  // A row's level, counted over all the factors.
  Index level(Index row) const { return first + codes[row] - 1; }
};

struct FactorList {
  const AbsorbedFactor* factors = nullptr;
  Index count = 0;

  bool has_slopes() const {
    for (Index k = 0; k < count; ++k) {
      if (factors[k].is_slope()) return true;
    }
    return false;
  }
};

// For the rows of a tile: u -= F effects, where F has the levels of `from`; and then sums += F'u,
// for the levels of `to`. In those sums, the first `weighted` columns are multiplied by w.
struct ProjectionTask {
  Index first_row;
  Index rows;
  // A column for each lane, kTileStride apart.
  double* u;
  FactorList from;
  const double* effects;
  FactorList to;
  const double* w;
  Index weighted;
  double* sums;
};

// A run of groups: see effects/grouped_rows.h.
struct GroupRun {
  Index count;
  // For each group. The starts have one more, and are places in the arrays of rows below.
  const int* starts;
  // For D'WD = L T L', with L a unit lower triangle: L by rows, with T^-1 on its diagonal.
  const double* roots;
  const double* weights;
  // The codes of each row's `width` other levels; and their entries, unless all are 1.
  const int* others;
  Index width;
  const double* values;
  // How many columns a group has, and the entries of those after the first.
  Index depth;
  const double* const* slopes;
};

// Their `sides` have a table for each of the groups' columns, end to end.
struct GroupKernels {
  // blocks = the lower triangle of each group's D'WD, by rows, and out += the diagonal of Z'WZ.
  // These have no lanes.
  void (*weigh)(const GroupRun& run, double* blocks, double* out);
  // out += S x
  void (*multiply)(const GroupRun& run, const double* x, double* out);
  // For a = (D'WD)^-1 sides: out += Z'WD a, and squares += sides'a.
  void (*spread)(const GroupRun& run, const double* sides, double* out, double* squares);
  // sides = (D'WD)^-1 (sides - D'WZ x)
  void (*solve)(const GroupRun& run, const double* x, double* sides);
};

struct LevelKernels {
  // kFewestLanes or kWidestVector.
  Index lanes;

  // Between columns and a table. Lanes that have no column become zero, or are dropped.
  void (*pack)(Columns from, Index rows, double* table);
  void (*unpack)(const double* table, Index rows, Index columns, Index stride, double* to);
  void (*project_rows)(const ProjectionTask& task);

  GroupKernels without_slopes;
  GroupKernels with_slopes;
};

// Those that suit this many columns, of the instruction set in use or a narrower one.
const LevelKernels& level_kernels(Index columns);

}  // namespace fastirls
