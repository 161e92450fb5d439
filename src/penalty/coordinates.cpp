#include "penalty/coordinates.h"

#include "algebra/cholesky_factor.h"

namespace fastirls {
namespace {

// As kLeastVariance, for a pivot, whose error has also been through the earlier columns.
constexpr double kLeastPivotShare = 1e-12;
// Below this share, a variance has fewer than six digits.
constexpr double kNearlyConstant = 1e-9;
// A group's norm has this share of its norm in all the data. A level that the fitted rows lack is
// then given the group's mean, whichever level is the reference.
constexpr double kWholeShare = 1e-7;
constexpr Index kEntriesPerPoll = 1024;

}  // namespace

arma::vec Slice::to_columns(const arma::vec& x) const {
  arma::vec out(columns.size());
  for (Index j = 0; j < count_of(coordinates); ++j) {
    for (Index e = map.starts[j]; x[j] != 0 && e < map.starts[j + 1]; ++e)
      out[map.places[e]] += map.values[e] * x[j];
  }
  return out;
}

arma::vec Slice::to_coordinates(const arma::vec& score) const {
  arma::vec out(coordinates.size(), arma::fill::none);
  for (Index j = 0; j < count_of(coordinates); ++j) {
    double sum = 0;
    for (Index e = map.starts[j]; e < map.starts[j + 1]; ++e)
      sum += map.values[e] * score[map.places[e]];
    out[j] = sum;
  }
  return out;
}

arma::mat Slice::block(const Curvature& curvature, const Slice& rows,
                       const Executor& executor) const {
  const auto times_map = [&](const arma::mat& x, const SparseMap& by) {
    arma::mat out(x.n_rows, by.starts.size() - 1);
    for (arma::uword j = 0; j < out.n_cols; ++j) {
      for (Index e = by.starts[j]; e < by.starts[j + 1]; ++e) {
        executor.poll_at(e, kEntriesPerPoll);
        kernels().add_scaled(by.values[e], x.colptr(by.places[e]), static_cast<Index>(x.n_rows),
                             out.colptr(j));
      }
    }
    return out;
  };
  return times_map(times_map(curvature.block(columns, rows.columns), rows.map).t(), map);
}

arma::vec Slice::rough_diagonal(const Curvature& curvature) const {
  Slice squared = *this;
  for (double& value : squared.map.values) value *= value;
  return squared.to_coordinates(curvature.diagonal(columns));
}

arma::vec Slice::gather(const arma::vec& all) const {
  arma::vec own(coordinates.size(), arma::fill::none);
  for (Index j = 0; j < count_of(coordinates); ++j) own[j] = all[coordinates[j]];
  return own;
}

void Slice::scatter(const arma::vec& own, arma::vec& all) const {
  for (Index j = 0; j < count_of(coordinates); ++j) all[coordinates[j]] = own[j];
}

Coordinates::Coordinates(const Penalty& penalty, const Scaling& scaling, const ColumnMoments& own,
                         const ColumnMoments* whole, const Executor& executor)
    : columns_(length_of(own.sums)) {
  const double weight = own.squares->weight();
  const arma::vec squares = own.squares->diagonal(run_of(0, columns_)) / weight;
  if (penalty.intercept) {
    groups_.emplace_back();
    add_entry(0, 1);
    end_coordinate();
  }
  for (const PenalisedTerm& term : penalty.terms) {
    if (std::isinf(term.factor)) continue;
    if (!own.explained.empty() &&
        arma::all(own.explained.subvec(term.first, arma::size(term.size, 1)))) {
      constant_.push_back(term.first);
      continue;
    }
    Group group{size()};
    // The standard deviation in the user's units, if the penalty is in those.
    double unit = 1;
    if (term.size > 1 || !term.margins.empty()) {
      Indices columns = term.margins;
      if (penalty.intercept) columns.insert(columns.begin(), 0);
      for (Index j = 0; j < term.size; ++j) columns.push_back(term.first + j);
      arma::mat products = own.squares->block(columns, columns) / weight;
      if (whole != nullptr)
        products +=
            kWholeShare / whole->squares->weight() * whole->squares->block(columns, columns);
      add_orthonormal(columns, term.size, products, executor);
    } else {
      const double mean = own.sums[term.first] / weight;
      const double variance = squares[term.first] - mean * mean;
      if (variance > kLeastVariance * squares[term.first]) {
        if (variance < kNearlyConstant * squares[term.first])
          nearly_constant_.push_back(term.first);
        const double deviation = std::sqrt(variance);
        if (penalty.intercept) add_entry(0, -mean / deviation);
        add_entry(term.first, 1 / deviation);
        end_coordinate();
        const double in_units = deviation / scaling.scale[term.first];
        group.limits = {term.limits.low * in_units, term.limits.high * in_units};
        if (!penalty.standardise) unit = in_units;
      }
    }
    group.size = size() - group.first;
    group.factor = term.factor * std::sqrt(static_cast<double>(group.size)) / unit;
    group.lasso = penalty.alpha * group.factor;
    group.ridge = (1 - penalty.alpha) * group.factor / unit;
    if (group.size > 0) groups_.push_back(group);
    if (group.size == 0) constant_.push_back(term.first);
  }
}

void Coordinates::add_entry(Index column, double value) {
  if (value == 0) return;
  map_.places.push_back(column);
  map_.values.push_back(value);
}

// With products R'R, the last columns of R^-1 are orthonormal, and orthogonal to the first ones.
void Coordinates::add_orthonormal(const Indices& columns, Index own, const arma::mat& products,
                                  const Executor& executor) {
  const Index count = count_of(columns);
  const Gram gram{{count, 0, 0}, {products.begin(), products.end()}};
  const CholeskyFactor root = cholesky(gram, arma::uvec(count), kLeastPivotShare, executor);
  for (Index j = count - own; j < count; ++j) {
    if (!root.has(j)) continue;
    if (executor.poll) executor.poll();
    arma::vec unit(count);
    unit[j] = 1;
    const arma::vec inverse = root.backward(unit);
    for (Index i = 0; i <= j; ++i) add_entry(columns[i], inverse[i]);
    end_coordinate();
  }
}

void Coordinates::scale_ridge(double factor) {
  for (Group& group : groups_) group.ridge *= factor;
}

Slice Coordinates::slice(Indices groups) const {
  Slice slice{std::move(groups), {}, {}, {}};
  Indices place(columns_, -1);
  for (const Index g : slice.groups) {
    for (Index j = groups_[g].first; j < groups_[g].first + groups_[g].size; ++j) {
      for (Index e = map_.starts[j]; e < map_.starts[j + 1]; ++e) {
        Index& own = place[map_.places[e]];
        if (own < 0) {
          own = count_of(slice.columns);
          slice.columns.push_back(map_.places[e]);
        }
        slice.map.places.push_back(own);
        slice.map.values.push_back(map_.values[e]);
      }
      slice.coordinates.push_back(j);
      slice.map.starts.push_back(count_of(slice.map.places));
    }
  }
  return slice;
}

}  // namespace fastirls
