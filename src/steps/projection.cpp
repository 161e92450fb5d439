#include "steps/projection.h"

#include "algebra/blocked.h"

namespace fastirls {
namespace {

// A round has settled a column if it leaves this share of its sum of squares.
constexpr double kProjectedShare = 1e-2;
// This share of error leaves a variance ten digits, and a robust one about six.
constexpr double kEnough = 1e-10;
// Each gains several digits on one column, and then on those that lean on it.
constexpr int kMostProjections = 12;

double largest_entry(const arma::mat& x) {
  if (x.empty()) return 0;
  const ValueSummary found =
      kernels().summarise_values({x.memptr(), nullptr}, static_cast<Index>(x.n_elem));
  return found.finite ? std::max(-found.range.low, found.range.high) : kInfinity;
}

// Adds to each column its multiples of the earlier ones, which are above the diagonal of `mix`.
void mix_columns(const arma::mat& mix, arma::mat& x) {
  for (auto j = static_cast<Index>(x.n_cols) - 1; j > 0; --j) {
    for (Index i = 0; i < j; ++i) {
      if (mix.at(i, j) != 0)
        kernels().add_scaled(mix.at(i, j), x.colptr(i), static_cast<Index>(x.n_rows), x.colptr(j));
    }
  }
}

struct ProjectedPass {
  Sweep<Quadratic> sweep;

  using Result = Quadratic;
  const Sweep<Result>& on(const Data& /*data*/) const { return sweep; }
};

}  // namespace

Projection::Projection(const Problem& problem)
    : problem_(problem),
      design_(problem.rows.local->data.design),
      system_(design_.effects(), problem.executor,
              kInnerIterations * problem.control.max_iterations) {
  restart(problem.fixed);
}

Sweep<Quadratic> Projection::sweep(const Data& data) {
  summed_.reset();
  const std::shared_ptr<Buffer> weights = data.row_array();
  summed_ = weights;
  return sums_.sweep(data, mixtures_, columns_, projections_, weights);
}

void Projection::sum_round() {
  if (std::exchange(summed_, nullptr) == weights_) return;
  const LocalPass read{[this](Tile& tile) {
    std::copy_n(weights_->data() + tile.first, tile.count, tile.weight());
    std::fill_n(tile.score(), tile.count, 0);
  }};
  LocalRows& rows = *problem_.rows.local;
  rows.reduce({}, read,
              ProjectedPass{sums_.sweep(rows.data, mixtures_, columns_, projections_, {})});
}

void Projection::weigh(LocalArray weights) {
  weights_ = std::move(weights);
  system_.weigh(weights_->data());
  if (!is_sound_start()) take_regressors();
  outcome_ = {};
  error_ = kInfinity;
}

// The weights of a descent that diverges can leave errors in T and G that no later round sees, or
// that leave U without digits.
bool Projection::is_sound_start() {
  constexpr double kMostGrowth = 1e4;
  if (norms_.empty()) return true;
  const double size = std::max(largest_entry(mixtures_), largest_entry(projections_));
  if (first_size_ == 0) first_size_ = size;
  return outcome_.converged && std::isfinite(size) && size <= kMostGrowth * first_size_;
}

void Projection::take_regressors() {
  const Index p = design_.regressors().columns();
  mixtures_ = arma::mat(p, p, arma::fill::eye).cols(columns_);
  projections_.zeros(design_.effects().levels(), columns_.n_elem);
  summed_.reset();
}

void Projection::restart(const arma::uvec& left_out) {
  columns_ = arma::find(left_out.head(design_.regressors().columns()) == 0);
  take_regressors();
  squares_.zeros(columns_.n_elem);
  norms_.reset();
  first_size_ = 0;
  error_ = kInfinity;
}

arma::vec Projection::divide_effects(const arma::vec& score, double tolerance, Accuracy accuracy) {
  arma::vec solution;
  outcome_.include(system_.solve(score, tolerance, {accuracy}, solution));
  return solution;
}

// Taking the dropped column out of the later ones keeps their combinations free of it.
bool Projection::drop_aliased(const arma::mat& products, Aliasing& found) {
  const arma::uword before = columns_.n_elem;
  for (arma::uword was = 0, j = 0; was < before; ++was) {
    const arma::uword column = columns_[j];
    const double rounding = kArithmeticShare * arma::accu(arma::abs(mixtures_.col(j)) % norms_);
    if (std::sqrt(products(was, was)) > std::max(kOwnShare * norms_[column], rounding)) {
      ++j;
      continue;
    }
    found.left_out[column] = 1;
    found.combinations[static_cast<Index>(column)] =
        arma::join_cols(mixtures_.col(j), -projections_.col(j));
    for (arma::uword later = j + 1; later < columns_.n_elem; ++later) {
      const double share = mixtures_(column, later);
      mixtures_.col(later) -= share * mixtures_.col(j);
      projections_.col(later) -= share * projections_.col(j);
    }
    columns_.shed_row(j);
    mixtures_.shed_col(j);
    projections_.shed_col(j);
  }
  return columns_.n_elem < before;
}

// True if every column is settled. One that is not is corrected too, but no later one leans on it.
bool Projection::correct(const arma::mat& products) {
  const auto q = static_cast<Index>(columns_.n_elem);
  Gram left{{q, 0, 0}, {products.begin(), products.end()}};
  kernels().add_cross(columns_of(sums_.by_level, 0, 0, q), columns_of(solutions_, 0, 0, q),
                      design_.effects().levels(), -1, left.values.data(), q);
  arma::uvec skip(q);
  for (Index j = 0; j < q; ++j) skip[j] = left(j, j) > kProjectedShare * products(j, j) ? 0 : 1;
  const CholeskyFactor root = cholesky(left, skip, kProjectedShare, problem_.executor);
  arma::mat mix(q, q);
  // The length of each column's error, and of what was taken out of it.
  arma::mat lengths(2, q);
  squares_.set_size(q);
  for (Index j = 0; j < q; ++j) {
    mix.col(j) = root.dependence(j);
    const double whole = std::abs(products(j, j));
    lengths(0, j) = std::sqrt(system_.errors()[j]);
    lengths(1, j) = std::sqrt(std::abs(products(j, j) - left(j, j)));
    squares_[j] = root.has(j)
                      ? root.pivot(j) * root.pivot(j)
                      : std::max(kProjectedShare * whole, std::numeric_limits<double>::min());
    outcome_.definite =
        outcome_.definite && left(j, j) - root.column_squares(j) > -kProjectedShare * whole;
  }
  mix_columns(arma::abs(mix), lengths);
  error_ = taken_ = 0;
  for (Index j = 0; j < q; ++j) {
    error_ = std::max(error_, lengths(0, j) / std::sqrt(squares_[j]));
    taken_ = std::max(taken_, lengths(1, j) / std::sqrt(squares_[j]));
  }
  kernels().add_scaled(1, solutions_.memptr(), q * design_.effects().levels(),
                       projections_.memptr());
  mix_columns(mix, projections_);
  mix_columns(mix, mixtures_);
  return !arma::any(root.missing());
}

arma::vec Projection::orthogonalise(double tolerance, const arma::vec& score, Accuracy accuracy,
                                    Aliasing* found) {
  arma::vec divided;
  bool settled = false;
  for (int round = 0; round < kMostProjections && !settled && !columns_.empty(); ++round) {
    sum_round();
    const arma::mat& products = sums_.products;
    if (!products.is_finite()) throw NotFinite();
    if (norms_.empty()) {
      norms_.zeros(mixtures_.n_rows);
      norms_(columns_) = arma::sqrt(arma::abs(products.diag()));
    }
    if (found != nullptr && drop_aliased(products, *found)) continue;
    std::vector<Accuracy> accuracies;
    for (const double whole : arma::vec(arma::abs(products.diag())))
      accuracies.push_back(
          {tolerance * tolerance * whole, std::max(kEnough, accuracy.enough_share) * whole});
    const bool with_score = divided.n_elem < score.n_elem;
    if (with_score) {
      sums_.by_level.tail_cols(1) = score;
      accuracies.push_back(accuracy);
    }
    outcome_.include(system_.solve(sums_.by_level, tolerance, accuracies, solutions_));
    if (with_score) divided = solutions_.tail_cols(1);
    settled = correct(products);
    // More rounds mend neither a solver that fell short nor negative weights.
    if (!outcome_.converged ||
        (!outcome_.definite && *std::min_element(weights_->begin(), weights_->end()) < 0))
      break;
  }
  outcome_.converged = outcome_.converged && (settled || columns_.empty());
  if (norms_.empty()) norms_.zeros(mixtures_.n_rows);
  if (columns_.empty()) squares_.reset();
  return divided.n_elem < score.n_elem ? divide_effects(score, tolerance, accuracy) : divided;
}

// The products of two columns have the error of one times what was taken out of the other.
bool Projection::is_within(double tolerance) const {
  return outcome_.converged && error_ <= tolerance && error_ * taken_ <= kEnough;
}

arma::vec Projection::change(const arma::vec& multiples) const {
  const auto p = static_cast<Index>(mixtures_.n_rows);
  arma::vec result(design_.columns(), arma::fill::zeros);
  for (Index j = 0; j < length_of(multiples); ++j) {
    kernels().add_scaled(multiples[j], mixtures_.colptr(j), p, result.memptr());
    kernels().add_scaled(-multiples[j], projections_.colptr(j), design_.effects().levels(),
                         result.memptr() + p);
  }
  return result;
}

arma::vec Projection::reduce(const double* score) const {
  const auto p = static_cast<Index>(mixtures_.n_rows);
  arma::vec result(columns_.n_elem);
  for (Index j = 0; j < length_of(result); ++j)
    result[j] = kernels().dot(mixtures_.colptr(j), score, p) -
                kernels().dot(projections_.colptr(j), score + p, design_.effects().levels());
  return result;
}

double Projection::least_share() const {
  double least = 1;
  for (arma::uword j = 0; j < columns_.n_elem; ++j) {
    const double norm = norms_[columns_[j]];
    least = std::min(least, norm > 0 ? squares_[j] / (norm * norm) : 0);
  }
  return least;
}

bool Projection::has_weight_for(const arma::vec& score) const {
  const std::vector<double>& weights = system_.level_weights();
  for (std::size_t j = 0; j < weights.size(); ++j) {
    if (weights[j] < 0 || (weights[j] == 0 && score[j] != 0)) return false;
  }
  return true;
}

arma::vec Projection::norms() const {
  const std::vector<double>& weights = system_.level_weights();
  arma::vec result(norms_.n_elem + weights.size(), arma::fill::none);
  std::transform(weights.begin(), weights.end(),
                 std::copy(norms_.begin(), norms_.end(), result.begin()),
                 [](double weight) { return std::sqrt(std::abs(weight)); });
  return result;
}

// T^-1, on the regressors that are not left out.
arma::mat Projection::inverse_mixtures() const {
  const arma::mat triangle = mixtures_.rows(columns_);
  arma::mat inverse(arma::size(triangle), arma::fill::eye);
  for (arma::uword j = 0; j < inverse.n_cols; ++j) {
    arma::vec column(inverse.colptr(j), inverse.n_rows, false, true);
    substitute_upwards(triangle, column);
  }
  return inverse;
}

CholeskyFactor Projection::root() const {
  const Index p = design_.regressors().columns();
  CholeskyFactor root{{p, 0, 0}, {}, arma::mat(0, p), arma::zeros(p, p), norms_};
  arma::mat kept = inverse_mixtures();
  kept.each_col() %= arma::sqrt(squares_);
  root.triangle(columns_, columns_) = kept;
  return root;
}

arma::mat Projection::projections() const {
  arma::mat kept = projections_;
  mix_columns(inverse_mixtures(), kept);
  if (kept.n_cols == mixtures_.n_rows) return kept;
  arma::mat all(kept.n_rows, mixtures_.n_rows, arma::fill::zeros);
  all.cols(columns_) = kept;
  return all;
}

}  // namespace fastirls
