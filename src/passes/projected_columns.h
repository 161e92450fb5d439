// The regressors less their projections G on the absorbed levels F: X - F G. Its rows, times the
// working scores, are the coefficients' scores (Frisch, Waugh and Lovell).
#pragma once

#include "effects/level_tables.h"
#include "passes/rows.h"

namespace fastirls {

class ProjectedColumns {
 public:
  ProjectedColumns(const Design& design, const double* projections)
      : x_(design.regressors()),
        factors_(design.effects().list()),
        layout_(design.effects(), x_.columns()) {
    layout_.pack(projections, x_.columns(), tables_);
  }

  // As a matrix.
  void write(const Executor& executor, double* out) const {
    const auto copy = [&](Tile& tile) {
      const double* u = project(tile, {}, layout_);
      for (Index j = 0; j < x_.columns(); ++j)
        std::copy_n(u + j * kTileStride, tile.count, out + j * x_.rows() + tile.first);
    };
    bare_rows(x_, executor).reduce({}, LocalPass{copy, work()});
  }

  // The sums of the rows times their multipliers, for each level of the groups. A row whose
  // multiplier is zero may hold anything.
  void sum_by(const Effects& groups, Numbers multipliers, Executor executor, double* out) const {
    const LevelTables by_group(groups, x_.columns());
    // Each thread has its own sums, which must be few beside the rows.
    executor.threads =
        static_cast<int>(std::min<Index>(executor.threads, 1 + x_.rows() / (4 * groups.levels())));
    const auto add = [&](Tile& tile) { project(tile, groups.list(), by_group); };
    bare_rows(x_, executor, multipliers).reduce({}, SumPass{{add, work()}, by_group, out});
  }

 private:
  struct SumPass {
    LocalPass add;
    const LevelTables& layout;
    double* out;

    using Result = LocalPass::Result;
    Sweep<Result> on(const Data& data) const {
      Sweep<Result> sweep = add.on(data);
      sweep.sums = layout.size();
      sweep.collect = [this](const double* sums, Result& /*result*/) { layout.unpack(sums, out); };
      return sweep;
    }
  };

  double work() const { return static_cast<double>(factors_.count + 1) * layout_.work(); }
  // The tile's columns. Times its prior weights, they are also added to the sums of some groups.
  const double* project(Tile& tile, FactorList groups, const LevelTables& by_group) const {
    tile.expanded.resize(layout_.width() * kTileStride);
    double* u = tile.expanded.data();
    tile.x->expand(ones_.data(), u);
    layout_.project({tile.first, tile.count, u, factors_, tables_.data(), groups,
                     tile.rows.prior().data(), x_.columns(), tile.sums},
                    by_group);
    return u;
  }

  const ColumnDesign& x_;
  FactorList factors_;
  LevelTables layout_;
  Buffer tables_;
  TileVector ones_{1};
};

}  // namespace fastirls
