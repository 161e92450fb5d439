#include "penalty/class_curvature.h"

#include "algebra/blocked.h"

namespace fastirls {

ByClass::ByClass(const Indices& all, Index classes, Index width)
    : columns(classes), places(classes) {
  Indices owners(all.size());
  Indices counts(classes);
  Index k = 0;
  for (Index j = 0; j < count_of(all); ++j) {
    if (all[j] < k * width || all[j] >= (k + 1) * width) k = all[j] / width;
    ++counts[owners[j] = k];
  }
  for (k = 0; k < classes; ++k) {
    columns[k].resize(counts[k]);
    places[k].set_size(counts[k]);
  }
  for (Index j = count_of(all) - 1; j >= 0; --j) {
    k = owners[j];
    columns[k][--counts[k]] = all[j] - k * width;
    places[k][counts[k]] = j;
  }
}

arma::mat combine_by_class(const ColumnProducts& x, const ByClass& columns, const arma::vec& b) {
  arma::mat out(x.rows(), columns.columns.size(), arma::fill::none);
  for (arma::uword k = 0; k < out.n_cols; ++k)
    out.col(k) = x.combine(columns.columns[k], b(columns.places[k]));
  return out;
}

// If the classes have the same columns, those are read once.
arma::vec project_by_class(const ColumnProducts& x, const ByClass& columns, const arma::mat& v) {
  const std::vector<Indices>& own = columns.columns;
  const bool same = std::equal(own.begin() + 1, own.end(), own.begin());
  const arma::mat shared = same ? x.project_each(own[0], v) : arma::mat();
  arma::uword count = 0;
  for (const Indices& some : own) count += some.size();
  arma::vec out(count, arma::fill::none);
  for (arma::uword k = 0; k < v.n_cols; ++k) {
    if (!own[k].empty())
      out(columns.places[k]) = same ? shared.unsafe_col(k) : x.project(own[k], v.unsafe_col(k));
  }
  return out;
}

arma::mat ClassCurvature::complements(const arma::mat& p) {
  constexpr double kLeast = 1e-14;
  return arma::clamp(1 - p, kLeast, 1);
}

ClassCurvature::ClassCurvature(const ColumnProducts& x, arma::vec w, arma::mat p)
    : Curvature(arma::accu(w % arma::mean(p % complements(p), 1))),
      x_(x),
      w_(std::move(w)),
      p_(std::move(p)) {
  const arma::mat variances = p_ % complements(p_);
  for (arma::uword k = 0; k < p_.n_cols; ++k) own.push_back(x.curvature(w_ % variances.col(k)));
}

arma::vec ClassCurvature::times(const Indices& from, const arma::vec& x, const Indices& to) const {
  arma::mat u = combine_by_class(x_, by_class(from), x);
  u.each_col() -= arma::vec(arma::sum(p_ % u, 1));
  u %= p_;
  u.each_col() %= w_;
  return project_by_class(x_, by_class(to), u);
}

arma::mat ClassCurvature::block(const Indices& rows, const Indices& columns) const {
  const ByClass left = by_class(rows);
  const ByClass right = by_class(columns);
  const bool square = rows == columns;
  arma::mat out(rows.size(), columns.size());
  for (arma::uword k = 0; k < p_.n_cols; ++k) {
    for (arma::uword l = square ? k : 0; l < p_.n_cols; ++l) {
      if (left.columns[k].empty() || right.columns[l].empty()) continue;
      const auto pair = k == l ? own[k] : x_.curvature(w_ % p_.col(k) % p_.col(l));
      const arma::mat part = (k == l ? 1.0 : -1.0) * pair->block(left.columns[k], right.columns[l]);
      out(left.places[k], right.places[l]) = part;
      if (square && k != l) out(left.places[l], right.places[k]) = part.t();
    }
  }
  return out;
}

arma::vec ClassCurvature::diagonal(const Indices& columns) const {
  const ByClass sorted = by_class(columns);
  arma::vec out(columns.size());
  for (arma::uword k = 0; k < p_.n_cols; ++k)
    out(sorted.places[k]) = own[k]->diagonal(sorted.columns[k]);
  return out;
}

double ClassCurvature::product_work(Index columns) const {
  return own[0]->product_work(columns) + kEntryWork * static_cast<double>(p_.n_elem);
}

}  // namespace fastirls
