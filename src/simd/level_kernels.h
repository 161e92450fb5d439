// The kernels for absorbed levels, which exist once for each instruction set.
//
// Their time goes on finding a row's levels, so they serve several columns at once. A table has
// those columns' values side by side, as the lanes of each level or row. Codes count from 1.
#pragma once

#include "simd/kernels.h"

namespace fastirls {

constexpr Index kFewestLanes = 4;

struct AbsorbedFactor {
  const int* codes = nullptr;
  Index levels = 0;
  // How many levels the earlier factors have.
  Index first = 0;

  // A row's level, counted over all the factors.
  Index level(Index row) const { return first + codes[row] - 1; }
};

struct FactorList {
  const AbsorbedFactor* factors = nullptr;
  Index count = 0;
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
  // For each group. The starts have one more, and are places in the two arrays below.
  const int* starts;
  const double* inverse_weights;
  const double* weights;
  // The codes of each row's `width` other levels.
  const int* others;
  Index width;
};

struct LevelKernels {
  // kFewestLanes or kWidestVector.
  Index lanes;

  // Between columns and a table. Lanes that have no column become zero, or are dropped.
  void (*pack)(Columns from, Index rows, double* table);
  void (*unpack)(const double* table, Index rows, Index columns, Index stride, double* to);
  void (*project_rows)(const ProjectionTask& task);

  // totals = D'w, and out += Z'w. These have no lanes.
  void (*weigh_groups)(const GroupRun& run, double* totals, double* out);
  // out += S x
  void (*multiply_groups)(const GroupRun& run, const double* x, double* out);
  // For a = (D'WD)^-1 sides: out += Z'WD a, and squares += sides'a.
  void (*spread_groups)(const GroupRun& run, const double* sides, double* out, double* squares);
  // sides = (D'WD)^-1 (sides - D'WZ x)
  void (*solve_groups)(const GroupRun& run, const double* x, double* sides);
};

// Those that suit this many columns, of the instruction set in use or a narrower one.
const LevelKernels& level_kernels(Index columns);

}  // namespace fastirls
