#include "models/correlation.h"

#include <cmath>

#include "simd/kernels.h"

namespace fastirls {
namespace {

using Structure = Correlation::Structure;

constexpr double kLeastPivot = 1e-8;

// The sum of x a^d over the rows so far, at their distances d, and its derivatives in a.
struct DecayingSum {
  double value = 0;
  double slope = 0;
  double curvature = 0;

  void advance(double a, Index distance) {
    if (distance == 1) {
      *this = {a * value, a * slope + value, a * curvature + 2 * slope};
      return;
    }
    const auto d = static_cast<double>(distance);
    const double power = std::pow(a, d - 2);
    *this = {power * a * a * value, power * a * (a * slope + d * value),
             power * (a * a * curvature + 2 * d * a * slope + d * (d - 1) * value)};
  }
};

// Calls visit(parameter, row, sums), where the sums are over the row's partners that come before
// it, or after it for a `step` of -1, and lack the row's own factors.
template <typename Visit>
void for_partners(const Correlation& correlation, const Cluster& cluster, Index step, Visit visit) {
  const auto [e, s, waves, count] = cluster;
  const Index first = step > 0 ? 0 : count - 1;
  const Index end = step > 0 ? count : -1;
  if (correlation.structure == Structure::exchangeable) {
    double residuals = 0;
    double weights = 0;
    for (Index i = first; i != end; i += step) {
      visit(0, i, PairSums{residuals, correlation.alpha[0] * weights, weights});
      residuals += s[i] * e[i];
      weights += s[i] * s[i];
    }
  } else if (correlation.structure == Structure::ar1) {
    // rho = a^d, so E rho and E E follow from the derivatives of (a^2)^d in a^2.
    const double a = correlation.alpha[0];
    DecayingSum residuals;
    DecayingSum weights;
    for (Index i = first; i != end; i += step) {
      const Index distance = i == first ? 1 : std::abs(waves[i] - waves[i - step]);
      residuals.advance(a, distance);
      weights.advance(a * a, distance);
      visit(
          0, i,
          PairSums{residuals.slope, a * weights.slope, weights.slope + a * a * weights.curvature});
      residuals.value += s[i] * e[i];
      weights.value += s[i] * s[i];
    }
  } else if (correlation.structure == Structure::unstructured) {
    for (Index i = first; i != end; i += step) {
      for (Index j = first; j != i; j += step) {
        const Index k = correlation.place(waves[std::min(i, j)], waves[std::max(i, j)]);
        visit(k, i, PairSums{s[j] * e[j], correlation.alpha[k] * s[j] * s[j], s[j] * s[j]});
      }
    }
  }
}

}  // namespace

Correlation::Correlation(Structure kind, Index wave_count)
    : structure(kind),
      waves(wave_count),
      alpha(kind == Structure::unstructured ? waves * (waves - 1) / 2
                                            : Index{kind != Structure::independence}) {}

void Correlation::add_pairs(const Cluster& cluster, PairSums* sums) const {
  for_partners(*this, cluster, 1, [&](Index k, Index i, const PairSums& partners) {
    const double weight = cluster.s[i] * cluster.s[i];
    sums[k].observed += cluster.s[i] * cluster.e[i] * partners.observed;
    sums[k].expected += weight * partners.expected;
    sums[k].information += weight * partners.information;
  });
}

void Correlation::add_slopes(const Cluster& cluster, RowMatrix residual_slopes,
                             RowMatrix sums) const {
  const auto add_scaled = kernels().add_scaled;
  for (const Index step : {1, -1}) {
    for_partners(*this, cluster, step, [&](Index k, Index i, const PairSums& partners) {
      add_scaled(cluster.s[i] * partners.observed, residual_slopes.row(i), sums.stride(),
                 sums.row(k));
    });
  }
}

bool Decorrelation::factorise(const Cluster& cluster) {
  const Index n = cluster.count;
  if (std::equal(waves_.begin(), waves_.end(), cluster.waves, cluster.waves + n))
    return is_definite_;
  waves_.assign(cluster.waves, cluster.waves + n);
  factor_.resize(n * n);
  is_definite_ = true;
  for (Index i = 0; i < n; ++i) {
    double* row = &factor_[i * n];
    for (Index j = 0; j < i; ++j) {
      row[j] = correlation_.alpha[correlation_.place(waves_[j], waves_[i])];
      for (Index k = 0; k < j; ++k) row[j] -= row[k] * factor_[j * n + k];
    }
    row[i] = 1;
    for (Index j = 0; j < i; ++j) {
      const double unscaled = row[j];
      row[j] /= factor_[j * n + j];
      row[i] -= unscaled * row[j];
    }
    is_definite_ = is_definite_ && row[i] > kLeastPivot;
  }
  return is_definite_;
}

bool Decorrelation::is_valid(const Cluster& cluster) {
  if (correlation_.size() == 0) return true;
  if (correlation_.structure == Structure::unstructured) return factorise(cluster);
  const double a = correlation_.alpha[0];
  const auto others =
      static_cast<double>(correlation_.structure == Structure::ar1 ? 1 : cluster.count - 1);
  return std::min(1 - a, 1 + others * a) > kLeastPivot;
}

void Decorrelation::apply(const Cluster& cluster, RowMatrix x, double* scales) {
  const Index n = cluster.count;
  const Structure structure = correlation_.structure;
  const auto add_scaled = kernels().add_scaled;
  double share = 0;
  std::fill_n(scales, n, 1);
  if (structure == Structure::exchangeable) {
    // R has the eigenvalue 1 + (n - 1) a along the mean, and 1 - a across it.
    const double a = correlation_.alpha[0];
    const auto size = static_cast<double>(n);
    std::fill_n(scales, n, 1 / std::sqrt(1 - a));
    share = (1 - std::sqrt((1 - a) / (1 + (size - 1) * a))) * std::sqrt(1 - a) / size;
  } else if (structure == Structure::ar1) {
    // Given the row before it, a row is independent of the earlier ones.
    const double a = correlation_.alpha[0];
    const double usual = 1 / std::sqrt(1 - a * a);
    for (Index i = n - 1; i > 0; --i) {
      const int distance = cluster.waves[i] - cluster.waves[i - 1];
      const double rho = distance == 1 ? a : std::pow(a, distance);
      add_scaled(-rho, x.row(i - 1), x.stride(), x.row(i));
      scales[i] = distance == 1 ? usual : 1 / std::sqrt(1 - rho * rho);
    }
  } else if (structure == Structure::unstructured) {
    factorise(cluster);
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < i; ++j) add_scaled(-factor_[i * n + j], x.row(j), x.stride(), x.row(i));
      scales[i] = 1 / std::sqrt(factor_[i * n + i]);
    }
  }
  row_kernels().centre_and_weigh(x, scales, share, x.values);
}

}  // namespace fastirls
