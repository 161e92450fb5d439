#include "algebra/refine.h"

#include "algebra/blocked.h"

namespace fastirls {
namespace {

// A direction has done its work if the other columns leave this share of its sum of squares.
constexpr double kSettledShare = 1e-3;
// Xv is only rounding error if its norm is below this share of the norms of its terms.
constexpr double kNoise = 2e-14;
// Each round gains several digits, so this many reach that noise.
constexpr int kMostRounds = 8;

// The root without the weak columns, which are marked as they are found.
CholeskyFactor strong_root(const Gram& gram, const arma::uvec& skip, arma::uvec& weak, double goal,
                           const Executor& executor) {
  // Pivots within this factor of the smallest are taken together.
  constexpr double kAlike = 10;
  for (;;) {
    CholeskyFactor root = cholesky(gram, skip || weak, std::min(goal, kLeastShare), executor);
    weak = root.missing() > skip;
    const double eigenvalue = root.smallest_eigenvalue();
    if (eigenvalue >= goal) return root;
    arma::uvec more(weak.n_elem, arma::fill::zeros);
    for (Index j = 0; j < gram.shape.columns; ++j) {
      if (root.has(j) && !gram.shape.is_diagonal(j))
        more[j] =
            std::pow(root.pivot(j) / root.norms[j], 2) <= kAlike * root.smallest_pivot ? 1 : 0;
    }
    const bool few = static_cast<Index>(arma::accu(weak + more)) <= kFewDirections;
    if (!arma::any(more) || (eigenvalue >= kLeastShare && !few)) return root;
    weak += more;
  }
}

arma::vec unshifted_norms(const Gram& gram, arma::vec norms) {
  for (const auto& [j, parent, a] : gram.shifts)
    norms[j] =
        std::sqrt(std::abs(gram(j, j) + a * (2 * gram(j, parent) + a * gram(parent, parent))));
  return norms;
}

void unshift(const Gram& gram, CholeskyFactor& root) {
  const GramShape& shape = root.shape;
  for (const auto& [column, parent, amount] : gram.shifts) {
    const Index j = shape.dense_position(column);
    if (shape.is_diagonal(parent)) {
      root.border.at(parent - shape.first_diagonal, j) += amount * root.pivot(parent);
    } else {
      if (!root.border.empty())
        root.border.col(j) += amount * root.border.col(shape.dense_position(parent));
      root.triangle.col(j) += amount * root.triangle.col(shape.dense_position(parent));
    }
  }
  root.norms = unshifted_norms(gram, root.norms);
}

// The weak columns were factorised last, so they reach below the diagonal. Rotating each one's row
// with the later rows, from the bottom up, makes the matrix a triangle again.
void restore_order(arma::mat& r, const std::vector<Index>& positions, const Executor& executor) {
  const auto q = static_cast<Index>(r.n_cols);
  std::vector<double> cosines(q);
  std::vector<double> sines(q);
  for (const Index j : positions) {
    if (executor.poll) executor.poll();
    for (Index i = q - 1; i > j; --i) {
      const double norm = std::hypot(r.at(j, j), r.at(i, j));
      cosines[i] = r.at(j, j) / norm;
      sines[i] = std::exchange(r.at(i, j), 0) / norm;
      r.at(j, j) = norm;
    }
    for (Index m = j + 1; m < q; ++m) {
      double* column = r.colptr(m);
      const bool reaches_below = std::binary_search(positions.begin(), positions.end(), m);
      double top = column[j];
      for (Index i = reaches_below ? q - 1 : m; i > j; --i) {
        const double own = column[i];
        column[i] = cosines[i] * own - sines[i] * top;
        top = cosines[i] * top + sines[i] * own;
      }
      column[j] = top;
    }
  }
}

// The weak columns' share of the factorisation, for the shifted columns that the Gram has.
class WeakBlock {
 public:
  // Until a sweep has had these very columns, each is its own direction.
  WeakBlock(const Gram& gram, const CholeskyFactor& strong, std::vector<Index> columns,
            const Directions& given, const std::vector<double>& hessian_products,
            const Executor& executor)
      : gram_(gram),
        strong_(strong),
        columns_(std::move(columns)),
        swept_(columns_ == given.columns),
        p_(gram.shape.columns),
        k_(static_cast<Index>(columns_.size())),
        v_(p_, k_, arma::fill::zeros) {
    const arma::vec norms = unshifted_norms(gram, strong.norms);
    arma::mat y = swept_ ? arma::mat(hessian_products.data(), p_, k_) : v_;
    arma::vec noise(k_, arma::fill::zeros);
    for (Index c = 0; c < k_; ++c) {
      v_.at(columns_[c], c) = 1;
      for (Index i = 0; i < p_ && !swept_; ++i) y.at(i, c) = gram(i, columns_[c]);
      if (!swept_) continue;
      v_.col(c) = given.vectors[c];
      noise[c] = kNoise * arma::accu(arma::abs(given.vectors[c]) % norms);
      for (const auto& [j, parent, amount] : gram.shifts) {
        v_.at(parent, c) += amount * v_.at(j, c);
        y.at(j, c) -= amount * y.at(parent, c);
      }
    }
    factorise(y, noise, executor);
  }

  bool indefinite() const { return indefinite_; }
  bool settled() const { return swept_ && arma::all(inner_.missing() <= is_noise_); }

  // The directions that are orthogonal to the other columns under these weights.
  Directions next() const {
    Directions next;
    for (Index c = 0; c < k_; ++c) {
      const arma::vec mix = inner_.dependence(c);
      arma::vec v(p_, arma::fill::zeros);
      for (Index a = 0; a <= c; ++a)
        kernels().add_scaled(mix[a], residual_.colptr(a), p_, v.memptr());
      // Other weights may have made it an ordinary column.
      if (settled() &&
          std::pow(inner_.pivot(c) / strong_.norms[columns_[c]], 2) > std::sqrt(kWeakShare))
        continue;
      next.columns.push_back(columns_[c]);
      next.vectors.push_back(unshifted(gram_, std::move(v)));
    }
    return next;
  }

  // R v is known for each direction v, which gives R's weak columns one after another.
  // `root` is the strong root, which this block cannot use afterwards.
  void complete(CholeskyFactor& root, const Executor& executor) const {
    const GramShape& shape = gram_.shape;
    arma::mat r(p_, k_);
    std::vector<Index> positions;
    for (Index c = 0; c < k_; ++c) {
      arma::vec others = residual_.col(c);
      for (const Index j : columns_) others[j] = 0;
      r.col(c) = -strong_.times(others);
      for (Index a = 0; a <= c; ++a) r.at(columns_[a], c) = inner_.triangle.at(a, c);
      for (Index a = 0; a < c; ++a)
        kernels().add_scaled(-v_.at(columns_[a], c), r.colptr(a), p_, r.colptr(c));

      const Index j = positions.emplace_back(shape.dense_position(columns_[c]));
      if (!root.border.empty())
        std::copy_n(r.colptr(c) + shape.first_diagonal, shape.diagonal_count,
                    root.border.colptr(j));
      for (Index i = 0; i < shape.dense_count(); ++i)
        root.triangle.at(i, j) = r.at(shape.dense_column(i), c);
      root.triangle.at(j, j) =
          std::max(root.triangle.at(j, j), kEpsilon * strong_.norms[columns_[c]]);
    }
    restore_order(root.triangle, positions, executor);
  }

 private:
  // With F = R^-T Y for the strong root R, the directions have V'Y - F'F left of their products.
  void factorise(arma::mat& y, const arma::vec& noise, const Executor& executor) {
    Gram left = zero_gram({k_, 0, 0});
    kernels().add_cross(columns_of(v_, 0, 0, k_), columns_of(y, 0, 0, k_), p_, 1,
                        left.values.data(), k_);
    arma::vec squares(k_);
    residual_ = v_;
    for (Index c = 0; c < k_; ++c) {
      if (executor.poll) executor.poll();
      squares[c] = left(c, c);
      y.col(c) = strong_.forward(y.col(c));
      residual_.col(c) -= strong_.backward(y.col(c));
    }
    add_upper_cross(y, -1, executor, left.values.data());
    is_noise_ = squares <= arma::square(noise);
    arma::uvec skip = is_noise_;
    for (Index c = 0; c < k_; ++c) {
      if (!swept_ || left(c, c) < kSettledShare * squares[c]) skip[c] = 1;
      if (left(c, c) < -kSettledShare * gram_(columns_[c], columns_[c])) indefinite_ = true;
    }
    inner_ = cholesky(left, skip, kSettledShare, executor);
  }

  const Gram& gram_;
  const CholeskyFactor& strong_;
  std::vector<Index> columns_;
  bool swept_;
  bool indefinite_ = false;
  Index p_;
  Index k_;
  arma::mat v_;
  // The directions, less what the strong columns explain of them.
  arma::mat residual_;
  arma::uvec is_noise_;
  CholeskyFactor inner_;
};

}  // namespace

arma::vec unshifted(const Gram& gram, arma::vec coefficients) {
  for (const auto& [j, parent, amount] : gram.shifts)
    coefficients[parent] -= amount * coefficients[j];
  return coefficients;
}

Refinement refine(const Gram& gram, const Directions& given,
                  const std::vector<double>& hessian_products, const arma::uvec& skip, double goal,
                  const Executor& executor) {
  // A shift by a column that is left out would bring that column back.
  const auto is_barred = [&](const Shift& shift) {
    return shift.amount != 0 && skip[shift.parent] > skip[shift.column];
  };
  if (std::any_of(gram.shifts.begin(), gram.shifts.end(), is_barred)) {
    Gram allowed = gram;
    for (Shift& shift : allowed.shifts) {
      if (is_barred(shift)) allowed.reshift(shift, 0);
    }
    return refine(allowed, given, hessian_products, skip, goal, executor);
  }

  // A column with no positive sum of squares has nothing to refine, and gets the least pivot.
  arma::uvec absent = skip;
  for (Index j = 0; j < gram.shape.columns; ++j) {
    if (!(gram(j, j) > 0)) absent[j] = 1;
  }
  arma::uvec weak(skip.n_elem, arma::fill::zeros);
  for (const Index j : given.columns) weak[j] = 1;
  Refinement result{strong_root(gram, absent, weak, goal, executor)};
  if (arma::any(weak)) {
    const WeakBlock block(gram, result.root,
                          arma::conv_to<std::vector<Index>>::from(arma::find(weak)), given,
                          hessian_products, executor);
    result.indefinite = block.indefinite();
    result.next = block.next();
    result.accurate = block.settled() || given.rounds >= kMostRounds;
    result.next.rounds = result.accurate ? 0 : given.rounds + 1;
    if (result.accurate) block.complete(result.root, executor);
  }
  unshift(gram, result.root);
  result.root.floor_pivots(skip);
  return result;
}

}  // namespace fastirls
