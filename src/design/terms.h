// The terms of a model, as views of the data's own columns, and the blocks they reduce to.
#pragma once

#include "design/kept_rows.h"

namespace fastirls {

// A variable's part in one term: numeric columns, or a factor's codes and their coding.
struct Variable {
  Index width = 1;  // the columns that it contributes
  Numbers values;
  const int* codes = nullptr;
  int first_code = 1;
  int levels = 0;
  // Levels by width. If null, the columns are indicators of the last `width` levels.
  const double* contrast = nullptr;
  // One column of doubles may have more rows than the design.
  KeptRows kept = {};
};

// The columns of a term are all products of its variables' columns, the first varying fastest.
// The intercept has no variables.
using Term = std::vector<Variable>;

// A dense column is a product of these: a numeric column, or a factor's codes in a table.
struct Multiplicand {
  Numbers values;
  const int* codes = nullptr;
  int first_code = 1;
  std::vector<double> table;
  KeptRows kept = {};

  double operator[](Index row) const;
  // Null unless it is doubles, row for row.
  const double* plain() const { return kept.omitted == nullptr ? values.real : nullptr; }
};

inline double product_at(const std::vector<Multiplicand>& multiplicands, Index row) {
  double product = 1;
  for (const Multiplicand& multiplicand : multiplicands) product *= multiplicand[row];
  return product;
}

struct DenseColumn {
  Index column;
  std::vector<Multiplicand> multiplicands;
};

struct Entry {
  Index position;  // in FactorBlock::columns
  double value;

  bool operator==(const Entry& other) const {
    return position == other.position && value == other.value;
  }
};

// Columns that are a function of the combined level (the cell) of some factors, times a product
// of numbers. Sums are taken by cell, and the contrasts are applied to those small sums.
struct FactorBlock {
  std::vector<Variable> factors;
  std::vector<Multiplicand> multiplicands;
  std::vector<Index> columns;
  // For each cell, its nonzero values in the columns.
  std::vector<std::vector<Entry>> coding;
  bool indicators = true;
  // For each column of a block with numbers, an earlier one that is the same without them, or -1.
  std::vector<Index> parents;

  // The cell after the last stands for a missing level.
  Index cells() const { return static_cast<Index>(coding.size()); }
};

// A row's cell; or the one after the last, if a level is missing.
inline Index cell_at(const FactorBlock& block, Index row) {
  Index cell = 0;
  Index stride = 1;
  for (const Variable& factor : block.factors) {
    const Index level = Index{factor.codes[row]} - factor.first_code;
    if (level < 0 || level >= factor.levels) return block.cells();
    cell += stride * level;
    stride *= factor.levels;
  }
  return cell;
}

// From this many indicator columns on, a block's diagonal form is worth keeping.
constexpr Index kSmallestDiagonalBlock = 32;

struct Blocks {
  Index columns = 0;
  std::vector<DenseColumn> dense;
  std::vector<FactorBlock> factors;
};

Blocks reduce_terms(const std::vector<Term>& terms, Index rows);

}  // namespace fastirls
