#include "algebra/sparse_cholesky.h"

#include <numeric>

#include "algebra/blocked.h"

namespace fastirls {
namespace {

// An entry of the dense block is updated about a hundred times as fast as a sparse one. So the
// block starts at a column that has this share of the rows that remain, or this many.
constexpr Index kDenseShare = 8;
constexpr Index kMostSparseRows = 1000;
// A sparse column that has this share of the dense block's rows meets that block in a panel.
constexpr Index kWideShare = 5;
constexpr Index kWidePanel = 256;
constexpr Index kColumnsPerPoll = 1024;

}  // namespace

SparseCholesky::SparseCholesky(Index size, Index leading,
                               const std::function<void(const Visit&)>& pattern, double most_bytes,
                               Executor executor)
    : size_(size), executor_(std::move(executor)) {
  // The block, its root, the root's inverse and its own.
  constexpr double kSquares = 4;
  analyse(leading, pattern);
  dense_ = size_ - sparse_;
  const double bytes = kSquares * sizeof(double) * std::pow(static_cast<double>(dense_), 2);
  if (bytes > most_bytes) throw TooDense(dense_, bytes);
  matrix_.shape.columns = dense_;
  matrix_.values.resize(below_at() + rows_.size());
  for (Index j = 0; j < sparse_; ++j) {
    if (is_wide(j)) wide_.push_back(j);
  }
}

Index SparseCholesky::first_dense(Index column) const {
  const int* rows = rows_.data();
  return std::lower_bound(rows + starts_[column], rows + starts_[column + 1], sparse_) - rows;
}

bool SparseCholesky::is_wide(Index column) const {
  const Index least = std::max(kPanel / 4, dense_ / kWideShare);
  const Index at = starts_[column + 1] - least;
  return at >= starts_[column] && rows_[at] >= sparse_;
}

// Calls use(columns, panel) for some wide columns at a time, with their dense rows of L.
template <typename Use>
void SparseCholesky::for_wide(Use use) const {
  const auto count = static_cast<Index>(wide_.size());
  for (Index first = 0; first < count; first += kWidePanel) {
    arma::mat panel(dense_, std::min(kWidePanel, count - first), arma::fill::zeros);
    for (Index k = 0; k < static_cast<Index>(panel.n_cols); ++k) {
      const Index j = wide_[first + k];
      for (Index at = first_dense(j); at < starts_[j + 1]; ++at)
        panel.at(rows_[at] - sparse_, k) = matrix_.values[below_at() + at];
    }
    use(&wide_[first], panel);
  }
}

// A column of L has the rows of the matrix's own, and those of its children: the columns whose
// first row it is.
void SparseCholesky::analyse(Index leading, const std::function<void(const Visit&)>& pattern) {
  std::vector<Index> ends(size_ + 1);
  pattern([&](Index i, Index j) { ++ends[std::min(i, j) + 1]; });
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  std::vector<int> given(ends.back());
  pattern(
      [&](Index i, Index j) { given[ends[std::min(i, j)]++] = static_cast<int>(std::max(i, j)); });

  std::vector<int> child(size_, -1);
  std::vector<int> sibling(size_, -1);
  std::vector<int> seen(size_, -1);
  starts_ = {0};
  for (int j = 0; j < size_; ++j, ++sparse_) {
    executor_.poll_at(j, kColumnsPerPoll);
    seen[j] = j;
    const auto add = [&](int row) {
      if (std::exchange(seen[row], j) != j) rows_.push_back(row);
    };
    for (Index k = j == 0 ? 0 : ends[j - 1]; k < ends[j]; ++k) add(given[k]);
    for (int own = child[j]; own >= 0; own = sibling[own]) {
      for (Index k = starts_[own]; k < starts_[own + 1]; ++k) add(rows_[k]);
    }
    const Index count = static_cast<Index>(rows_.size()) - starts_[j];
    if (j >= leading && count > std::min((size_ - j) / kDenseShare, kMostSparseRows)) break;
    std::sort(rows_.begin() + starts_[j], rows_.end());
    if (count > 0) sibling[j] = std::exchange(child[rows_[starts_[j]]], j);
    starts_.push_back(starts_[j] + count);
  }
  rows_.resize(starts_.back());
}

Index SparseCholesky::place(Index i, Index j) const {
  if (i > j) std::swap(i, j);
  if (i >= sparse_) return (j - sparse_) * dense_ + i - sparse_;
  if (i == j) return diagonal_at() + i;
  const int* rows = rows_.data();
  return below_at() + (std::lower_bound(rows + starts_[i], rows + starts_[i + 1], j) - rows);
}

double* SparseCholesky::start_from_identity() {
  std::vector<double>& values = matrix_.values;
  std::fill(values.begin(), values.end(), 0);
  std::fill_n(values.data() + diagonal_at(), sparse_, 1);
  for (Index j = 0; j < dense_; ++j) values[j * dense_ + j] = 1;
  return values.data();
}

// Calls use(a, b, entry) for the a-th and b-th rows of a column, a <= b, with their entry of
// `values`. For a wide column, it leaves out those of the dense block.
template <typename Use>
void SparseCholesky::for_pairs(Index column, double* values, Use use) const {
  const int* rows = rows_.data() + starts_[column];
  const Index count = starts_[column + 1] - starts_[column];
  Index first = 0;
  for (; first < count && rows[first] < sparse_; ++first) {
    const Index target = rows[first];
    use(first, first, values[diagonal_at() + target]);
    const int* found = rows_.data() + starts_[target];
    for (Index b = first + 1; b < count; ++b, ++found) {
      if (*found != rows[b])
        found = std::lower_bound(found, rows_.data() + starts_[target + 1], rows[b]);
      use(first, b, values[below_at() + (found - rows_.data())]);
    }
  }
  if (is_wide(column)) return;
  for (Index b = first; b < count; ++b) {
    const Index at = (rows[b] - sparse_) * dense_ - sparse_;
    for (Index a = first; a <= b; ++a) use(a, b, values[at + rows[a]]);
  }
}

bool SparseCholesky::factorise() {
  double* values = matrix_.values.data();
  for (Index j = 0; j < sparse_; ++j) {
    executor_.poll_at(j, kColumnsPerPoll);
    const double pivot = values[diagonal_at() + j];
    if (!(pivot > 0)) return false;
    double* l = values + below_at() + starts_[j];
    for (Index k = 0; k < starts_[j + 1] - starts_[j]; ++k) l[k] /= pivot;
    for_pairs(j, values, [=](Index a, Index b, double& entry) { entry -= l[a] * (pivot * l[b]); });
  }
  if (dense_ == 0) return true;
  for_wide([&](const Index* columns, arma::mat& panel) {
    for (arma::uword k = 0; k < panel.n_cols; ++k)
      panel.col(k) *= std::sqrt(values[diagonal_at() + columns[k]]);
    add_upper_cross(panel.t(), -1, executor_, values);
  });
  root_ = {};
  root_ = cholesky(matrix_, arma::uvec(dense_, arma::fill::zeros), 0, executor_);
  return root_.smallest_pivot > 0;
}

double SparseCholesky::log_determinant() const {
  double sum = dense_ > 0 ? root_.log_determinant() : 0;
  TileVector logs;
  for (Index first = 0; first < sparse_; first += kTileRows) {
    const Index count = std::min(kTileRows, sparse_ - first);
    std::copy_n(&matrix_.values[diagonal_at() + first], count, logs.data());
    pad(logs.data(), count, 1);
    kernels().logarithms(logs.data(), padded(count), logs.data());
    sum += std::accumulate(logs.data(), logs.data() + count, 0.0);
  }
  return sum;
}

arma::vec SparseCholesky::solve(arma::vec b) const {
  const double* pivots = matrix_.values.data() + diagonal_at();
  const double* l = matrix_.values.data() + below_at();
  double* x = b.memptr();
  for (Index j = 0; j < sparse_; ++j) {
    const double own = x[j];
    for (Index k = starts_[j]; k < starts_[j + 1]; ++k) x[rows_[k]] -= l[k] * own;
    x[j] = own / pivots[j];
  }
  if (dense_ > 0)
    std::copy_n(root_.solve(arma::vec(x + sparse_, dense_)).memptr(), dense_, x + sparse_);
  for (Index j = sparse_ - 1; j >= 0; --j) {
    double own = x[j];
    for (Index k = starts_[j]; k < starts_[j + 1]; ++k) own -= l[k] * x[rows_[k]];
    x[j] = own;
  }
  return b;
}

// With V the inverse on a column's rows and l that column of L, its column of the inverse is -Vl,
// and its diagonal entry 1 / d + l'Vl.
const std::vector<double>& SparseCholesky::inverse() {
  inverse_.resize(matrix_.values.size());
  std::fill(inverse_.begin() + diagonal_at(), inverse_.end(), 0);
  if (dense_ > 0) root_.invert(every_column(root_.shape), executor_, inverse_.data());
  for_wide([&](const Index* columns, const arma::mat& panel) {
    const auto count = static_cast<Index>(panel.n_cols);
    arma::mat product(dense_, count, arma::fill::zeros);
    add_cross_in_panels({inverse_.data(), dense_, dense_}, columns_of(panel, 0, 0, count), dense_,
                        -1, false, 0, executor_, product.memptr());
    for (Index k = 0; k < count; ++k) {
      for (Index at = first_dense(columns[k]); at < starts_[columns[k] + 1]; ++at)
        inverse_[below_at() + at] = product.at(rows_[at] - sparse_, k);
    }
  });
  const auto finish = [&](Index j) {
    const double* l = matrix_.values.data() + below_at() + starts_[j];
    double* own = inverse_.data() + below_at() + starts_[j];
    for_pairs(j, inverse_.data(), [=](Index a, Index b, double entry) {
      own[a] -= entry * l[b];
      if (a != b) own[b] -= entry * l[a];
    });
    double diagonal = 1 / matrix_.values[diagonal_at() + j];
    for (Index k = 0; k < starts_[j + 1] - starts_[j]; ++k) diagonal -= l[k] * own[k];
    inverse_[diagonal_at() + j] = diagonal;
  };
  // A column whose rows are all in the dense block needs no other.
  constexpr double kWorkPerEntry = 200;
  const auto is_free = [&](Index j) {
    return starts_[j] < starts_[j + 1] && rows_[starts_[j]] >= sparse_;
  };
  for_panels(0, dense_ > 0 ? sparse_ : 0, kWorkPerEntry * static_cast<double>(rows_.size()),
             executor_, [&](Index from, Index to, Worker& worker) {
               worker.checkpoint();
               for (Index j = from; j < to; ++j) {
                 if (is_free(j)) finish(j);
               }
             });
  for (Index j = sparse_ - 1; j >= 0; --j) {
    executor_.poll_at(j, kColumnsPerPoll);
    if (!is_free(j)) finish(j);
  }
  return inverse_;
}

}  // namespace fastirls
