#include "penalty/column_products.h"

#include "algebra/blocked.h"

namespace fastirls {

class ColumnProducts::Weighted final : public Curvature {
 public:
  Weighted(const ColumnProducts& x, arma::vec weights)
      : Curvature(arma::accu(weights)), x_(x), weights_(std::move(weights)), parts_{x, weights_} {}

  arma::vec times(const Indices& from, const arma::vec& x, const Indices& to) const override {
    return x_.project(to, weights_ % x_.combine(from, x));
  }

  // Dense columns are multiplied in bands of rows, unless one side has too few to repay the copy.
  arma::mat block(const Indices& rows, const Indices& columns) const override {
    constexpr Index kFewestBanded = 4;
    arma::mat out(rows.size(), columns.size());
    const bool sparse = x_.work_of(columns) < static_cast<double>(x_.rows_ * count_of(columns));
    if (count_of(rows) > count_of(columns)) return block(columns, rows).t();
    if (sparse || count_of(rows) < kFewestBanded) {
      for (Index i = 0; i < count_of(rows); ++i) out.row(i) = times({rows[i]}, {1.0}, columns).t();
      return out;
    }
    const arma::vec root = arma::sqrt(weights_);
    const bool square = rows == columns;
    for (Index first = 0; first < x_.rows_; first += kBandRows) {
      const Index count = std::min(kBandRows, x_.rows_ - first);
      const arma::mat left = x_.expand(rows, first, count, root);
      if (square) {
        add_upper_cross(left, 1, x_.executor_, out.memptr());
        continue;
      }
      for_panels(0, count_of(columns), static_cast<double>(out.n_elem * count), x_.executor_,
                 [&](Index from, Index to, Worker&) {
                   const arma::mat right = x_.expand({columns.begin() + from, columns.begin() + to},
                                                     first, count, root);
                   kernels().add_cross(columns_of(left, 0, 0, count_of(rows)),
                                       columns_of(right, 0, 0, to - from), count, 1,
                                       out.colptr(from), count_of(rows));
                 });
    }
    return square ? arma::symmatu(out) : out;
  }

  arma::vec diagonal(const Indices& columns) const override {
    arma::vec out(columns.size());
    const auto add = [&](Index j) {
      const WholeColumn& column = x_.whole_.columns[columns[j]];
      const Kernels& k = kernels();
      alignas(kCacheLine) double values[kTileRows];
      alignas(kCacheLine) double weighted[kTileRows];
      for (Index first = 0; first < column.count; first += kTileRows) {
        const Index count = std::min(kTileRows, column.count - first);
        k.read_fetched({column.values + first, nullptr}, count, column.centre, column.scale,
                       values);
        pad(values, count, 0);
        k.multiply_rows(values, values, padded(count), values);
        for (Index i = 0; column.rows != nullptr && i < count; ++i)
          weighted[i] = weights_[column.rows[first + i]];
        out[j] += k.dot(values, column.rows != nullptr ? weighted : &weights_[first], count);
      }
    };
    for_panels(0, count_of(columns), 2 * x_.work_of(columns), x_.executor_,
               [&](Index from, Index to, Worker&) {
                 for (Index j = from; j < to; ++j) add(j);
               });
    return out;
  }

  bool are_orthogonal(const Indices& columns) const override {
    std::vector<bool> taken(x_.rows_);
    for (const Index j : columns) {
      const WholeColumn& column = x_.column(j);
      for (Index e = 0; e < column.count; ++e) {
        if (column.centre == 0 && column.values[e] == 0) continue;
        const Index row = column.rows != nullptr ? column.rows[e] : e;
        if (taken[row]) return false;
        taken[row] = true;
      }
    }
    return true;
  }

  const WeightedColumns* columns() const override { return &parts_; }

  double product_work(Index columns) const override {
    return 2 * x_.work_per_column_ * static_cast<double>(columns) +
           kEntryWork * static_cast<double>(x_.rows_);
  }
  double block_work(Index columns) const override {
    const auto size = static_cast<double>(columns);
    const auto rows = static_cast<double>(x_.rows_);
    return size * (kEntryWork * (rows + size) + size * std::min(rows / 2, x_.work_per_column_));
  }

 private:
  const ColumnProducts& x_;
  arma::vec weights_;
  WeightedColumns parts_;
};

ColumnProducts::ColumnProducts(WholeColumns whole, Index rows, Executor executor)
    : rows_(rows), whole_(std::move(whole)), executor_(std::move(executor)) {
  pack();
  const Indices all = run_of(0, static_cast<Index>(whole_.columns.size()));
  work_per_column_ = work_of(all) / static_cast<double>(all.size());
  // The products subtract the centres last, which would lose the digits of a column far from zero.
  constexpr double kFarFromZero = 100;
  for (const Index j : all) {
    WholeColumn& column = whole_.columns[j];
    if (std::abs(column.centre * column.scale) <= kFarFromZero) continue;
    std::vector<double>& centred = whole_.values[j];
    if (centred.empty()) centred.assign(column.values, column.values + rows_);
    for (double& value : centred) value -= column.centre;
    column = {centred.data(), nullptr, rows_, 0, column.scale};
  }
}

// A sparse column that is much faster as a dense one becomes that.
void ColumnProducts::pack() {
  Indices sparse;
  std::size_t entries = 0;
  for (Index j = 0; j < static_cast<Index>(whole_.columns.size()); ++j) {
    WholeColumn& column = whole_.columns[j];
    if (column.rows == nullptr) continue;
    if (3 * column.count < rows_) {
      sparse.push_back(j);
      entries += column.count;
      continue;
    }
    std::vector<double> values(rows_);
    sparse_add(1, column.values, column.rows, column.count, values.data());
    whole_.values[j] = std::move(values);
    column = {whole_.values[j].data(), nullptr, rows_, 0, column.scale};
  }
  std::stable_sort(sparse.begin(), sparse.end(),
                   [this](Index a, Index b) { return column(a).count < column(b).count; });
  packed_values_.resize(entries);
  packed_rows_.resize(entries);
  Index at = 0;
  for (const Index j : sparse) {
    WholeColumn& column = whole_.columns[j];
    std::copy_n(column.values, column.count, packed_values_.data() + at);
    std::copy_n(column.rows, column.count, packed_rows_.data() + at);
    column.values = packed_values_.data() + at;
    column.rows = packed_rows_.data() + at;
    at += column.count;
    whole_.values[j] = std::vector<double>();
  }
  whole_.rows.clear();
}

double ColumnProducts::work_of(const Indices& columns) const {
  double work = 0;
  for (const Index j : columns) {
    const WholeColumn& column = whole_.columns[j];
    work += (is_dense(column) ? kDenseWork : kSparseWork) * static_cast<double>(column.count);
  }
  return work;
}

// Threads take bands of rows, so each row's sum has the same order whatever their number.
arma::vec ColumnProducts::combine(const Indices& columns, const arma::vec& b) const {
  constexpr Index kLongestBand = 8 * kTileRows;
  Indices dense;
  double constant = 0;
  arma::vec out(rows_);
  for (Index j = 0; j < count_of(columns); ++j) {
    if (b[j] == 0) continue;
    const WholeColumn& column = whole_.columns[columns[j]];
    const double multiplier = b[j] * column.scale;
    constant -= multiplier * column.centre;
    if (is_dense(column)) {
      dense.push_back(j);
    } else {
      sparse_add(multiplier, column.values, column.rows, column.count, out.memptr());
    }
  }
  const int workers =
      executor_.workers_for(kDenseWork * static_cast<double>(rows_ * count_of(dense)));
  const Index band = std::min(kLongestBand, padded((rows_ + workers - 1) / workers));
  run_tasks(executor_, workers, (rows_ + band - 1) / band, [&](Index task, Worker&) {
    const Index first = task * band;
    for (Index from = 0; from < count_of(dense); from += kSeveral) {
      const double* values[kSeveral];
      double multipliers[kSeveral];
      for (Index k = 0; k < kSeveral; ++k) {
        const Index j = dense[std::min(from + k, count_of(dense) - 1)];
        const WholeColumn& column = whole_.columns[columns[j]];
        values[k] = column.values + first;
        multipliers[k] = from + k < count_of(dense) ? b[j] * column.scale : 0;
      }
      kernels().add_several(multipliers, values, std::min(band, rows_ - first), &out[first]);
    }
  });
  return out += constant;
}

// A panel of columns stays in cache for all the columns of v.
arma::mat ColumnProducts::project_each(const Indices& columns, const arma::mat& v) const {
  const arma::rowvec totals = arma::sum(v, 0);
  arma::mat all(columns.size(), v.n_cols, arma::fill::none);
  const auto project_panel = [&](Index first, Index end, const double* from, double total,
                                 double* out) {
    Index places[kSeveral];
    Index waiting = 0;
    const auto finish = [&](Index j, double sum) {
      out[j] = (sum - column(columns[j]).centre * total) * column(columns[j]).scale;
    };
    for (Index j = first; j < end; ++j) {
      const WholeColumn& own = column(columns[j]);
      if (is_dense(own)) {
        places[waiting++] = j;
      } else {
        finish(j, sparse_dot(own.values, own.rows, own.count, from));
      }
      if (waiting < (j + 1 < end ? kSeveral : 1)) continue;
      const double* values[kSeveral];
      double sums[kSeveral];
      for (Index k = 0; k < kSeveral; ++k)
        values[k] = column(columns[places[std::min(k, waiting - 1)]]).values;
      kernels().dot_several(values, from, rows_, sums);
      for (Index k = 0; k < waiting; ++k) finish(places[k], sums[k]);
      waiting = 0;
    }
  };
  // Short columns go in wide panels, since each task looks at the clock.
  const Index size = count_of(columns);
  const Index width = work_per_column_ < kDenseWork * kBandRows ? 8 * kPanel : kPanel;
  const double work = work_per_column_ * static_cast<double>(all.n_elem);
  run_tasks(executor_, executor_.workers_for(work), (size + width - 1) / width,
            [&](Index task, Worker&) {
              for (arma::uword k = 0; k < v.n_cols; ++k)
                project_panel(task * width, std::min(size, (task + 1) * width), v.colptr(k),
                              totals[k], all.colptr(k));
            });
  return all;
}

arma::mat ColumnProducts::expand(const Indices& columns, Index first, Index count,
                                 const arma::vec& by) const {
  arma::mat out(padded(count), columns.size());
  arma::vec own(padded(count));
  std::copy_n(&by[first], count, own.memptr());
  for (Index j = 0; j < count_of(columns); ++j) {
    const WholeColumn& column = whole_.columns[columns[j]];
    double* to = out.colptr(j);
    if (is_dense(column)) {
      kernels().read_fetched({column.values + first, nullptr}, count, column.centre, column.scale,
                             to);
      pad(to, count, 0);
    } else {
      const int* end = column.rows + column.count;
      for (const int* row = std::lower_bound(column.rows, end, first);
           row < end && *row < first + count; ++row) {
        if (*row >= first) to[*row - first] = column.values[row - column.rows] * column.scale;
      }
    }
    kernels().multiply_rows(to, own.memptr(), padded(count), to);
  }
  return out;
}

std::shared_ptr<const Curvature> ColumnProducts::curvature(arma::vec weights) const {
  return std::make_shared<Weighted>(*this, std::move(weights));
}

}  // namespace fastirls
