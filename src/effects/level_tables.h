// Some columns of values for each absorbed level, kept in batches: each a table of
// simd/level_kernels.h.
#pragma once

#include "design/effects.h"

namespace fastirls {

class LevelTables {
 public:
  LevelTables(const Effects& effects, Index columns)
      : levels_(effects.levels()), columns_(columns), kernels_(level_kernels(columns)) {}

  // The columns, with those that fill the last batch.
  Index width() const { return (columns_ + kernels_.lanes - 1) / kernels_.lanes * kernels_.lanes; }
  Index size() const { return width() * levels_; }
  // Of looking up one level in all the batches, in multiply-adds.
  double work() const {
    return kLevelWork * static_cast<double>(width()) / static_cast<double>(kernels_.lanes);
  }

  // From and to a column-major matrix. pack() may be given fewer columns; the others are zero.
  void pack(const double* from, Index columns, Buffer& tables) const {
    tables.resize(size());
    for (Index j = 0; j < columns_; j += kernels_.lanes)
      kernels_.pack({from + j * levels_, levels_, columns - j}, levels_, &tables[j * levels_]);
  }
  void unpack(const double* tables, double* to) const {
    for (Index j = 0; j < columns_; j += kernels_.lanes)
      kernels_.unpack(tables + j * levels_, levels_, columns_ - j, levels_, to + j * levels_);
  }

  // The task, for all width() columns of a tile. Its effects are in these tables, and its sums in
  // those of `sums`, which has as many columns.
  void project(ProjectionTask task, const LevelTables& sums) const {
    const Index lanes = kernels_.lanes;
    for (Index j = 0; j < columns_; j += lanes) {
      kernels_.project_rows(task);
      task.u += lanes * kTileStride;
      task.weighted -= lanes;
      if (task.from.count > 0) task.effects += lanes * levels_;
      if (task.to.count > 0) task.sums += lanes * sums.levels_;
    }
  }

 private:
  Index levels_;
  Index columns_;
  const LevelKernels& kernels_;
};

}  // namespace fastirls
