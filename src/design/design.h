// A design matrix, seen as the few operations that a fit needs. It knows no family.
//
// The design works with standardised columns, (x - centre) scale, whose products lose no digits
// to a large mean and cannot overflow. All coefficients and sums here are in those units.
#pragma once

#include <cmath>
#include <memory>

#include "base/parallel.h"
#include "design/effects.h"
#include "design/gram.h"
#include "simd/kernels.h"

namespace fastirls {

// The coefficient that makes up for the centres of the columns from `first` to before `end`.
struct Intercept {
  Index column = 0;
  Index first = 0;
  Index end = 0;
  double sign = 1;
};

struct Scaling {
  std::vector<double> centre;
  std::vector<double> scale;
  // If there are none, the first column is the intercept of all.
  std::vector<Intercept> listed = {};

  std::vector<Intercept> intercepts() const {
    if (!listed.empty() || scale.empty()) return listed;
    return {{0, 0, static_cast<Index>(scale.size())}};
  }
};

// A power of two, so that scaling is exact, which brings a value of this size near to 1.
inline double scale_for(double size) {
  if (!(size > 0) || !std::isfinite(size)) return 1;
  return std::ldexp(1.0, -std::clamp(std::ilogb(size), -1000, 1000));
}

// Whether a row counts, given prior weights that may be absent.
inline bool has_weight(Numbers prior, Index row) { return !prior || prior[row] != 0; }

// A column of a design as a whole. Its values are (values - centre) scale in every row, or else
// values scale in only the listed rows.
struct WholeColumn {
  const double* values = nullptr;
  const int* rows = nullptr;
  Index count = 0;
  double centre = 0;
  double scale = 1;
};

// Columns point into the data where they can, and otherwise into these copies.
struct WholeColumns {
  explicit WholeColumns(Index count) : columns(count), values(count), rows(count) {}
  void use_listed(Index j, double scale) {
    columns[j] = {values[j].data(), rows[j].data(), static_cast<Index>(rows[j].size()), 0, scale};
  }

  std::vector<WholeColumn> columns;
  std::vector<std::vector<double>> values;
  std::vector<std::vector<int>> rows;
};

class ColumnTile;
class ColumnDesign;
struct RandomDesign;

// One thread's window on the design. Row vectors are tile vectors, zero in their padding. With
// several linear predictors, `out`, `v` and `multipliers` have one for each, and `w` one for each
// pair k >= l, end to end.
class DesignTile {
 public:
  virtual ~DesignTile() = default;
  virtual void load(Index first, Index count) = 0;
  // Until the next load, these rows have only finite values, which a zero weight cancels.
  virtual void silence(const RowList& rows) = 0;
  // out = X b, for a b that came from Design::spread().
  virtual void multiply(const double* spread, double* out) = 0;
  // Adds X'v and, unless w is null, X'WX to a buffer that Design::collect() can read.
  virtual void accumulate(const double* w, const double* v, double* sums, Worker& worker) = 0;
  // The same, where seven digits of X'WX will do.
  virtual void accumulate_roughly(const double* w, const double* v, double* sums, Worker& worker) {
    accumulate(w, v, sums, worker);
  }
  // The rows times their multipliers, as dense columns that are kTileStride apart.
  virtual void expand(const double* multipliers, double* out) = 0;
  // The same rows of Design::regressors().
  virtual ColumnTile& regressors() = 0;
};

// What only the tile of a ColumnDesign can do.
class ColumnTile : public DesignTile {
 public:
  ColumnTile& regressors() final { return *this; }
  // out = x'Vx for each row, for a V that came from ColumnDesign::metric().
  virtual void quadratic(const double* metric, double* out) = 0;
  // multiply() and X'v for kWidestVector lanes at once. `table` and `sums` have a row of lanes for
  // each place; `out` and `v` a tile column for each lane. Unless `shifts` is null, each row's
  // table starts that many places further on.
  virtual void multiply_lanes(const double* table, const int* shifts, double* out) = 0;
  virtual void accumulate_lanes(const double* v, double* sums) = 0;
  // For a design that is_scattered(), its columns. Their places are those of Design::spread(), and
  // of the sums for X'v alone.
  const std::vector<ScatteredColumn>& scattered() const { return scattered_; }

 protected:
  std::vector<ScatteredColumn> scattered_;
};

class Design {
 public:
  virtual ~Design() = default;

  Index rows() const { return rows_; }
  Index columns() const { return shape_.columns; }
  Index predictors() const { return predictors_; }
  const GramShape& shape() const { return shape_; }
  const Scaling& scaling() const { return scaling_; }
  // Their levels are the last columns.
  const Effects& effects() const { return effects_; }
  // Whether most of the work for a row is in looking up its levels.
  bool is_scattered() const { return scattered_; }
  // Whether accumulate_roughly() saves much.
  bool has_rough_gram() const { return rough_gram_; }

  // The columns of the data from which it is built.
  virtual const ColumnDesign& regressors() const = 0;
  virtual std::unique_ptr<DesignTile> make_tile() const = 0;
  // It is as long as the sums for X'v alone.
  virtual std::vector<double> spread(const double* coefficients) const = 0;
  virtual Index sums_size(bool with_gram) const = 0;
  // Turns accumulated sums into X'v and, unless it is null, X'WX. Both must start at zero.
  virtual void collect(const double* sums, double* score, Gram* gram) const = 0;
  // A rough cost, in multiply-adds.
  virtual double work_per_row(bool with_gram) const = 0;

  // A mixed model's Z on the same rows, or null.
  std::shared_ptr<const RandomDesign> random;

 protected:
  Index rows_ = 0;
  Index predictors_ = 1;
  GramShape shape_;
  Scaling scaling_;
  Effects effects_;
  bool scattered_ = false;
  bool rough_gram_ = false;
};

// A plain matrix. The other designs are built on one.
class ColumnDesign : public Design {
 public:
  const ColumnDesign& regressors() const final { return *this; }
  virtual std::vector<double> metric(const double* covariance, const Executor& executor) const = 0;
  // Rows without weight hold only finite values.
  virtual WholeColumns whole_columns(Numbers prior) const = 0;
};

}  // namespace fastirls
