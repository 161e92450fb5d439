#include "penalty/coordinates.h"

#include <optional>

#include "algebra/cholesky_factor.h"
#include "penalty/column_products.h"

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

// In the order that suits ColumnProducts.
Indices order_of_terms(const Penalty& penalty, const Curvature& squares) {
  Indices order = run_of(0, static_cast<Index>(penalty.terms.size()));
  if (const WeightedColumns* x = squares.columns()) {
    Indices counts;
    for (const PenalisedTerm& term : penalty.terms)
      counts.push_back(x->products.column(term.first).count);
    if (!std::is_sorted(counts.begin(), counts.end()))
      std::stable_sort(order.begin(), order.end(),
                       [&](Index a, Index b) { return counts[a] < counts[b]; });
  }
  return order;
}

// Stretches whose product S has S'(I - UU')S = I; or none, if that matrix is singular.
std::optional<std::vector<Stretch>> whitening(const arma::mat& u) {
  std::vector<Stretch> stretches;
  for (arma::uword k = 0; k < u.n_cols; ++k) {
    arma::vec own = u.col(k);
    for (const Stretch& earlier : stretches) earlier.apply(own.memptr());
    const double left = 1 - arma::accu(arma::square(own));
    if (!(left > kLeastVariance)) return std::nullopt;
    stretches.push_back({0, std::move(own), 1 / (left + std::sqrt(left))});
  }
  return stretches;
}

}  // namespace

arma::vec Slice::to_columns(arma::vec x) const {
  for (auto stretch = stretches.rbegin(); stretch != stretches.rend(); ++stretch)
    stretch->apply(x.memptr());
  arma::vec out(columns.size());
  if (has_single_columns()) {
    for (Index j = 0; j < count_of(coordinates); ++j) out[j] = map.values[j] * x[j];
  } else {
    for (Index j = 0; j < count_of(coordinates); ++j) {
      for (Index e = map.starts[j]; x[j] != 0 && e < map.starts[j + 1]; ++e)
        out[map.places[e]] += map.values[e] * x[j];
    }
  }
  if (!centres.empty()) out[0] += kernels().dot(centres.data(), x.memptr(), length_of(x));
  return out;
}

arma::vec Slice::to_coordinates(const arma::vec& score) const {
  arma::vec out(coordinates.size(), arma::fill::none);
  if (has_single_columns()) {
    for (Index j = 0; j < count_of(coordinates); ++j) out[j] = map.values[j] * score[j];
  } else {
    for (Index j = 0; j < count_of(coordinates); ++j) {
      double sum = 0;
      for (Index e = map.starts[j]; e < map.starts[j + 1]; ++e)
        sum += map.values[e] * score[map.places[e]];
      out[j] = sum;
    }
  }
  if (!centres.empty())
    kernels().add_scaled(score[0], centres.data(), length_of(out), out.memptr());
  for (const Stretch& stretch : stretches) stretch.apply(out.memptr());
  return out;
}

arma::mat Slice::block(const Curvature& curvature, const Slice& rows,
                       const Executor& executor) const {
  // x T
  const auto times_map = [&](const arma::mat& x, const Slice& by) {
    const auto height = static_cast<Index>(x.n_rows);
    arma::mat out(height, by.coordinates.size());
    for (Index j = 0; j < count_of(by.coordinates); ++j) {
      for (Index e = by.map.starts[j]; e < by.map.starts[j + 1]; ++e) {
        executor.poll_at(e, kEntriesPerPoll);
        kernels().add_scaled(by.map.values[e], x.colptr(by.map.places[e]), height, out.colptr(j));
      }
      if (!by.centres.empty())
        kernels().add_scaled(by.centres[j], x.memptr(), height, out.colptr(j));
    }
    for (const Stretch& stretch : by.stretches) {
      arma::vec along(height);
      for (Index j = 0; j < length_of(stretch.u); ++j)
        along += stretch.u[j] * out.col(stretch.first + j);
      for (Index j = 0; j < length_of(stretch.u); ++j)
        out.col(stretch.first + j) += stretch.gain * stretch.u[j] * along;
    }
    return out;
  };
  return times_map(times_map(curvature.block(columns, rows.columns), rows).t(), *this);
}

arma::vec Slice::rough_diagonal(const Curvature& curvature) const {
  Slice squared = *this;
  for (double& value : squared.map.values) value *= value;
  for (double& value : squared.centres) value *= value;
  squared.stretches.clear();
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
    : columns_(length_of(own.sums)), intercept_(penalty.intercept) {
  const double weight = own.squares->weight();
  const arma::vec squares = own.squares->diagonal(run_of(0, columns_)) / weight;
  groups_.reserve(penalty.terms.size() + 1);
  if (penalty.intercept) {
    groups_.emplace_back();
    add_entry(0, 1);
    end_coordinate();
  }
  for (const Index t : order_of_terms(penalty, *own.squares)) {
    const PenalisedTerm& term = penalty.terms[t];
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
      add_group(term, own, whole, executor);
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
  std::sort(constant_.begin(), constant_.end());
  std::sort(nearly_constant_.begin(), nearly_constant_.end());
  if (penalty.classes.count > 1) repeat(penalty.classes);
}

void Coordinates::repeat(const Classes& classes) {
  single_ = std::make_shared<const Coordinates>(*this);
  const Coordinates& one = *single_;
  classes_ = classes;
  columns_ *= classes.count;
  intercept_ = false;
  map_ = {};
  groups_.clear();
  stretches_.clear();
  const auto add_copy = [&](const Group& group, Index k) {
    if (k == 0 || !classes.joined)
      groups_.push_back({size(), 0, group.factor, group.lasso, group.ridge});
    groups_.back().size += group.size;
    for (Index j = group.first; j < group.first + group.size; ++j) {
      add_entry(k * one.columns_, one.centres_[j]);
      for (Index e = one.map_.starts[j]; e < one.map_.starts[j + 1]; ++e)
        add_entry(k * one.columns_ + one.map_.places[e], one.map_.values[e]);
      map_.starts.push_back(count_of(map_.places));
    }
    for (const Stretch& stretch : one.stretches_) {
      if (stretch.first == group.first)
        stretches_.push_back({size() - group.size, stretch.u, stretch.gain});
    }
  };
  const auto count = static_cast<Index>(one.groups_.size());
  for (Index i = 0; i < count * classes.count; ++i) {
    if (classes.joined) {
      add_copy(one.groups_[i / classes.count], i % classes.count);
    } else {
      add_copy(one.groups_[i % count], i / count);
    }
  }
}

Index Coordinates::copy_of(const Group& group, Index j, Index k) const {
  return j + (classes_.joined ? group.first * classes_.count + k * group.size
                              : k * single().size() + group.first);
}

Indices Coordinates::intercepts() const {
  Indices found;
  for (Index k = 0; has_intercept() && k < (classes_.joined ? 1 : classes_.count); ++k)
    found.push_back(k * static_cast<Index>(single().groups_.size()));
  return found;
}

void Coordinates::centre_unpenalised(arma::vec& at) const {
  for (const Group& group : single().groups_) {
    for (Index j = 0; !group.is_penalised() && j < group.size; ++j) {
      double mean = 0;
      for (Index k = 0; k < classes_.count; ++k)
        mean += at[copy_of(group, j, k)] / static_cast<double>(classes_.count);
      for (Index k = 0; k < classes_.count; ++k) at[copy_of(group, j, k)] -= mean;
    }
  }
}

void Coordinates::centre_penalised(arma::vec& at, bool has_penalty) const {
  arma::vec own(classes_.count);
  for (const Group& group : single().groups_) {
    const bool by_median = group.ridge == 0 && !classes_.joined;
    for (Index j = 0; group.is_penalised() && (by_median || !has_penalty) && j < group.size; ++j) {
      Index nonzero = 0;
      for (Index k = 0; k < classes_.count; ++k) {
        own[k] = at[copy_of(group, j, k)];
        nonzero += Index{own[k] != 0};
      }
      if (by_median && 2 * nonzero < classes_.count) continue;
      const double centre = by_median ? arma::median(own) : arma::mean(own);
      for (Index k = 0; k < classes_.count; ++k) at[copy_of(group, j, k)] -= centre;
    }
  }
}

void Coordinates::add_entry(Index column, double value) {
  if (intercept_ && column == 0 && size() > 0) {
    centres_.back() = value;
  } else if (value != 0) {
    map_.places.push_back(column);
    map_.values.push_back(value);
  }
}

void Coordinates::end_coordinate() {
  map_.starts.push_back(count_of(map_.places));
  centres_.push_back(0);
}

void Coordinates::add_group(const PenalisedTerm& term, const ColumnMoments& own,
                            const ColumnMoments* whole, const Executor& executor) {
  // Below this many columns for each margin, a dense T is no slower.
  constexpr Index kFewestOrthogonal = 8;
  const auto mean_of = [&](const auto& sums) {
    auto mean = (sums(*own.squares) / own.squares->weight()).eval();
    if (whole != nullptr) mean += kWholeShare / whole->squares->weight() * sums(*whole->squares);
    return mean;
  };
  Indices margins = term.margins;
  if (intercept_) margins.insert(margins.begin(), 0);
  const Indices columns = run_of(term.first, term.size);
  Indices all = margins;
  all.insert(all.end(), columns.begin(), columns.end());
  if (term.size >= kFewestOrthogonal * count_of(margins) && own.squares->are_orthogonal(columns) &&
      (whole == nullptr || whole->squares->are_orthogonal(columns)) &&
      add_orthogonal(margins, columns,
                     mean_of([&](const Curvature& x) { return x.block(margins, all); }),
                     mean_of([&](const Curvature& x) { return x.diagonal(columns); }), executor))
    return;
  add_orthonormal(all, term.size, mean_of([&](const Curvature& x) { return x.block(all, all); }),
                  executor);
}

// For orthogonal columns, such as a factor's dummies. Once they are scaled and freed of the margins
// their products are I - UU', where U has a column for each margin, so T need not be dense.
// `products` has the margins' rows. False, with nothing added, if the columns are aliased with the
// margins even without the last.
bool Coordinates::add_orthogonal(const Indices& margins, const Indices& columns,
                                 const arma::mat& products, const arma::vec& squares,
                                 const Executor& executor) {
  const Index count = count_of(margins);
  const Gram gram{{count, 0, 0}, {products.begin(), products.begin() + count * count}};
  const CholeskyFactor root = cholesky(gram, arma::uvec(count), kLeastPivotShare, executor);
  const arma::uvec present = arma::find(squares > 0);
  arma::mat u(present.n_elem, count);
  // Armadillo has no valid view of an empty matrix.
  for (arma::uword i = 0; i < u.n_rows && count > 0; ++i)
    u.row(i) = root.forward(products.col(count + present[i])).t() / std::sqrt(squares[present[i]]);
  auto stretches = whitening(u);
  if (!stretches) {
    u.shed_row(u.n_rows - 1);
    stretches = whitening(u);
  }
  if (!stretches) return false;
  for (Stretch& stretch : *stretches) {
    stretch.first = size();
    if (!u.empty()) stretches_.push_back(std::move(stretch));
  }
  for (arma::uword i = 0; i < u.n_rows; ++i) {
    const arma::vec fitted = count > 0 ? root.backward(u.row(i).t()) : arma::vec();
    for (Index k = 0; k < count; ++k) add_entry(margins[k], -fitted[k]);
    add_entry(columns[present[i]], 1 / std::sqrt(squares[present[i]]));
    end_coordinate();
  }
  return true;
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

double Coordinates::penalty(const Slice& slice, const arma::vec& at) const {
  double sum = 0;
  const double* own = at.memptr();
  for (const Index g : slice.groups) {
    const Group& group = groups_[g];
    const double norm = group.norm(own);
    sum += norm * (group.lasso + group.ridge * norm / 2);
    own += group.size;
  }
  return sum;
}

arma::vec Coordinates::penalty_gradient(const Slice& slice, const arma::vec& at) const {
  arma::vec gradient(at.n_elem);
  Index first = 0;
  for (const Index g : slice.groups) {
    const Group& group = groups_[g];
    const double norm = group.norm(&at[first]);
    for (Index j = first; norm > 0 && j < first + group.size; ++j)
      gradient[j] = at[j] * (group.lasso / norm + group.ridge);
    first += group.size;
  }
  return gradient;
}

Slice Coordinates::slice(Indices groups) const {
  Slice slice{std::move(groups), {}, {}, {}, {}, {}};
  Index size = 0;
  Index entries = 0;
  for (const Index g : slice.groups) {
    const Group& group = groups_[g];
    size += group.size;
    entries += map_.starts[group.first + group.size] - map_.starts[group.first];
  }
  slice.coordinates.resize(size);
  slice.centres.resize(intercept_ ? size : 0);
  slice.map = {Indices(size + 1), Indices(entries), std::vector<double>(entries)};
  slice.columns.resize(std::min(entries + 1, columns_));
  std::vector<int> place(columns_, -1);
  int columns = 0;
  if (intercept_) place[0] = columns++;
  size = entries = 0;
  const auto precedes = [](const Stretch& stretch, Index first) { return stretch.first < first; };
  for (const Index g : slice.groups) {
    auto stretch =
        std::lower_bound(stretches_.begin(), stretches_.end(), groups_[g].first, precedes);
    for (; stretch != stretches_.end() && stretch->first < groups_[g].first + groups_[g].size;
         ++stretch)
      slice.stretches.push_back(
          {size + stretch->first - groups_[g].first, stretch->u, stretch->gain});
    for (Index j = groups_[g].first; j < groups_[g].first + groups_[g].size; ++j) {
      for (Index e = map_.starts[j]; e < map_.starts[j + 1]; ++e, ++entries) {
        int& own = place[map_.places[e]];
        if (own < 0) own = columns++;
        slice.columns[own] = map_.places[e];
        slice.map.places[entries] = own;
        slice.map.values[entries] = map_.values[e];
      }
      if (intercept_) slice.centres[size] = centres_[j];
      slice.coordinates[size] = j;
      slice.map.starts[++size] = entries;
    }
  }
  slice.columns.resize(columns);
  return slice;
}

}  // namespace fastirls
