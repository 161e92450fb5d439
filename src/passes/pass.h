// A pass is one kind of work on the rows. It is a plain struct of inputs, with
//
//   using Result = ...;                   // a plain struct of sums and ranges
//   static std::string name();            // its own, by which it travels to other processes
//   Sweep<Result> on(const Data&) const;  // the work on one tile of some rows
//
// Rows::reduce() runs several passes together, each on the tile as those before it left it.
#pragma once

#include "base/armadillo.h"
#include "design/row_form.h"
#include "family/family_tile.h"

namespace fastirls {

// Where a fit's values for each row go. All are null if they are not wanted.
struct Outputs {
  double* eta = nullptr;
  double* weights = nullptr;
  // These follow from eta, and may be left out together.
  double* mu = nullptr;
  double* residuals = nullptr;
  // With them, the prior weights of a response that has none.
  double* ones = nullptr;
};

// Rows in this process's memory.
struct Data {
  const Design& design;
  const Family& family;
  Response response;
  Executor executor;
  Outputs outputs = {};
  // Fresh memory costs page faults, so an array that no result holds any more is used again.
  mutable std::vector<std::shared_ptr<Buffer>> arrays = {};

  std::shared_ptr<Buffer> row_array() const {
    for (const auto& array : arrays) {
      if (array.use_count() == 1) return array;
    }
    return arrays.emplace_back(std::make_shared<Buffer>(design.rows()));
  }

  // Coefficients in the form that DesignTile::multiply() takes.
  std::vector<double> spread(const arma::vec& coefficients) const {
    if (length_of(coefficients) != design.columns())
      throw std::invalid_argument("the coefficients do not match the columns of the design");
    return design.spread(coefficients.memptr());
  }
};

// One thread's run of rows, which stays in cache while the passes work on it.
class Tile {
 public:
  explicit Tile(const Data& data)
      : family(data.family),
        x(data.design.make_tile()),
        rows(data.family, data.response),
        predictors(data.design.predictors()),
        scores_(predictors * kTileRows),
        weights_(predictors * (predictors + 1) / 2 * kTileRows) {}

  // False if no row has weight.
  bool load(Index first_row, Index row_count) {
    first = first_row;
    count = row_count;
    rows.load(first, count);
    if (rows.none_has_weight()) return false;
    x->load(first, count);
    if (!rows.zero_weight().empty()) x->silence(rows.zero_weight());
    return true;
  }

  // For a loss L and linear predictors k >= l, each row's -dL/deta_k / 2, and the second derivative
  // of L / 2 or its expectation.
  double* score(Index k = 0) { return &scores_[k * kTileRows]; }
  double* weight(Index k = 0, Index l = 0) { return &weights_[(k * (k + 1) / 2 + l) * kTileRows]; }

  // Whether a move of eta takes a row more than 1 towards a perfect fit.
  bool separates(Index i, double move) const { return family.side(rows.y()[i]) * move > 1; }

  const Family& family;
  std::unique_ptr<DesignTile> x;
  FamilyTile rows;
  Index predictors;
  Index first = 0;
  Index count = 0;
  // At the end of a step, and at its start.
  Means now;
  Means before;
  TileVector scratch;
  TileVector spare;
  // Room for dense columns, and for values of the linear predictors.
  Buffer expanded;
  Buffer linear;
  // The segment's running sums, for the one pass of a sweep that asks for them.
  double* sums = nullptr;
  Worker* worker = nullptr;

 private:
  Buffer scores_;
  Buffer weights_;
};

// A pass, made ready for some rows. Its functions may refer to the pass and to the data.
template <typename Result>
struct Sweep {
  std::function<void(Tile&, Result&)> add;
  // Multiply-adds for each row, and how many numbers it takes to merge two results.
  double work = 0;
  Index merging = 0;
  // The length of Tile::sums, and how their total becomes part of the result.
  Index sums = 0;
  std::function<void(const double* sums, Result&)> collect = nullptr;
  // Called last on a tile with rows of zero weight, which `add` sees only as copies of others.
  std::function<void(Tile&)> write_zero_weight = nullptr;
};

}  // namespace fastirls
