// A design matrix, seen as the few operations that a fit needs. It knows no family.
//
// The design works with standardised columns, (x - centre) scale, whose products lose no digits
// to a large mean and cannot overflow. All coefficients and sums here are in those units.
#pragma once

#include <cmath>
#include <memory>

#include "base/parallel.h"
#include "design/gram.h"
#include "simd/kernels.h"

namespace fastirls {

// A centre other than zero requires that the first column is the intercept.
struct Scaling {
  std::vector<double> centre;
  std::vector<double> scale;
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
  std::vector<WholeColumn> columns;
  std::vector<std::vector<double>> values = {};
  std::vector<std::vector<int>> rows = {};
};

// One thread's window on the design. Row vectors are tile vectors, zero in their padding.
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
  // out = x'Vx for each row, for a V that came from Design::metric().
  virtual void quadratic(const double* metric, double* out) = 0;
  // The rows as dense columns, kTileStride apart.
  virtual void expand(double* out) = 0;
  // multiply() and X'v for kWidestVector lanes at once, without absorbed factors. `table` and
  // `sums` have a row of lanes for each place; `out` and `v` a tile column for each lane. Unless
  // `shifts` is null, each row's table starts that many places further on.
  virtual void multiply_lanes(const double* /*table*/, const int* /*shifts*/, double* /*out*/) {}
  virtual void accumulate_lanes(const double* /*v*/, double* /*sums*/) {}
  // For a design that is_scattered(), its columns. Their places are those of Design::spread(), and
  // of the sums for X'v alone.
  virtual std::vector<ScatteredColumn> scattered() { return {}; }
};

class Design {
 public:
  virtual ~Design() = default;

  Index rows() const { return rows_; }
  Index columns() const { return shape_.columns; }
  const GramShape& shape() const { return shape_; }
  const Scaling& scaling() const { return scaling_; }

  virtual std::unique_ptr<DesignTile> make_tile() const = 0;
  virtual std::vector<double> spread(const double* coefficients) const = 0;
  virtual std::vector<double> metric(const double* covariance, const Executor& executor) const = 0;
  virtual Index sums_size(bool with_gram) const = 0;
  // Turns accumulated sums into X'v and, unless it is null, X'WX. Both must start at zero.
  virtual void collect(const double* sums, double* score, Gram* gram) const = 0;
  // Those of a design that has no absorbed factors. Rows without weight hold only finite values.
  virtual WholeColumns whole_columns(Numbers /*prior*/) const { return {}; }
  // Whether most of the work for a row is in looking up its levels.
  virtual bool is_scattered() const { return false; }
  // Whether accumulate_roughly() saves much.
  virtual bool has_rough_gram() const { return false; }
  // A rough cost, in multiply-adds.
  virtual double work_per_row(bool with_gram) const = 0;

 protected:
  Index rows_ = 0;
  GramShape shape_;
  Scaling scaling_;
};

}  // namespace fastirls
