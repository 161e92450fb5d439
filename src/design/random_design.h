// The design Z of random effects. It knows no family and no covariance.
//
// Each level of a grouping factor has one effect for each of the factor's columns. Z'WZ has a block
// for each two factors, which is zero but for its *cells*: the pairs of levels that some row has.
// Effects and cells are stored column by column, so that work on a small block runs along vectors.
#pragma once

#include "simd/kernels.h"

namespace fastirls {

struct Grouping {
  Index levels = 0;
  Index width = 0;
  Index first = 0;

  Index place(Index column) const { return first + column * levels; }
};

// For the factors a <= b. If they are one, the cells are its levels.
struct CellBlock {
  Index a = 0;
  Index b = 0;
  Index count = 0;
  // Each cell's two levels, from 1.
  const int* levels_a = nullptr;
  const int* levels_b = nullptr;
  Index first = 0;
  Index width_b = 0;

  Index place(Index i, Index j) const { return first + (i * width_b + j) * count; }
  Index level_a(Index cell) const { return a == b ? cell : levels_a[cell] - 1; }
  Index level_b(Index cell) const { return a == b ? cell : levels_b[cell] - 1; }
};

// What is known of Z without its rows. The factors' own blocks come first.
struct RandomLayout {
  std::vector<Grouping> factors = {};
  std::vector<CellBlock> blocks = {};
  Index effects = 0;
  Index entries = 0;

  void add_factor(Index levels, Index width);
  void add_block(CellBlock block);
  // Copies the upper triangles of the factors' own blocks to the lower.
  void mirror(double* cells) const;
  // out += C x, for a symmetric C given by its cells.
  void add_product(const double* cells, const double* x, double* out) const;
};

// The functions work on `count` rows from the `first`, which are at most a tile.
struct RandomDesign {
  RandomLayout layout;
  // For each block, each row's cell, from 1.
  std::vector<const int*> codes = {};
  // For each factor, its columns. A null one is all ones.
  std::vector<std::vector<const double*>> columns = {};

  double value(Index factor, Index column, Index row) const {
    return columns[factor][column] == nullptr ? 1 : columns[factor][column][row];
  }
  // out += Z b
  void add_product(Index first, Index count, const double* effects, double* out) const;
  // sums += Z'v
  void add_scores(Index first, Index count, const double* v, double* sums) const;
  // cells += Z'WZ, before RandomLayout::mirror()
  void add_information(Index first, Index count, const double* w, double* cells) const;
  // out = z'Vz for each row, for a symmetric V given by its cells
  void quadratic(Index first, Index count, const double* cells, double* out) const;
  // In multiply-adds, for one of the first two, or of the last two.
  double work_per_row(bool by_cells) const;
};

}  // namespace fastirls
