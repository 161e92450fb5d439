// The likelihoods of counts whose zeros have a model of their own.
#include "family/counts.h"
#include "models/likelihood.h"

namespace fastirls {
namespace {

// Puts rows' derivatives in the tile: a is the first predictor, and b is log(theta).
struct DerivativeWriter {
  const LikelihoodTile& rows;
  // The predictor that is log(theta). If the tile has no such one, those derivatives are dropped.
  Index last;
  bool has_theta = last < rows.tile.predictors;
  double* unused = rows.tile.spare.data();
  double* v = rows.tile.score(0);
  double* w = rows.tile.weight(0, 0);
  double* theta_v = has_theta ? rows.tile.score(last) : unused;
  double* across = has_theta ? rows.tile.weight(last, 0) : unused;
  double* theta_w = has_theta ? rows.tile.weight(last, last) : unused;
  double value = 0;

  void write(Index i, const ValueAndDerivatives& own) {
    const ValueAndDerivatives row = rows.prior()[i] * own;
    value += row.value;
    v[i] = row.a;
    w[i] = -row.aa;
    theta_v[i] = row.b;
    across[i] = -row.ab;
    theta_w[i] = -row.bb;
  }
};

double counted(const LikelihoodTile& rows, const CountDistribution& counts, Likelihood::Kind kind) {
  const double* eta = rows.eta(0);
  CountDistribution::Rows means;
  counts.load(eta, rows.tile.count, means);
  DerivativeWriter out{rows, 1};
  for (Index i = 0; i < rows.tile.count; ++i) {
    const double y = rows.y()[i];
    ValueAndDerivatives own =
        rows.prior()[i] > 0 ? counts.at_zero(means, i) : ValueAndDerivatives{};
    if (rows.prior()[i] > 0 && y > 0) {
      if (kind == Likelihood::Kind::truncated) own = own + -1 * complement(own);
      own = kind == Likelihood::Kind::censored ? complement(own)
                                               : own + counts.above_zero(y, eta[i], means, i);
    }
    out.write(i, own);
  }
  return out.value;
}

// With F the probability of a structural zero and f that of the count, a row's likelihood is
// F + (1 - F) f for a zero, and (1 - F) f otherwise.
double inflated(const LikelihoodTile& rows, const CountDistribution& counts, const Link& link) {
  const Index count = rows.tile.count;
  const double* eta = rows.eta(0);
  CountDistribution::Rows means;
  counts.load(eta, count, means);
  const Tails tails(link, rows.eta(1), count);
  DerivativeWriter out{rows, 2};
  double* v = rows.tile.score(1);
  double* w = rows.tile.weight(1, 1);
  double* with_count = rows.tile.weight(1, 0);
  double* with_theta = out.has_theta ? rows.tile.weight(2, 1) : out.unused;
  double* factors = rows.tile.scratch.data();
  for (Index i = 0; i < count; ++i) {
    const double y = rows.y()[i];
    const double prior = rows.prior()[i];
    const ValueAndDerivatives zero = counts.at_zero(means, i);
    // The derivative in the second predictor, and that of this in log(f).
    double slope = 0;
    double mixed = 0;
    if (y > 0) {
      factors[i] = tails.above[i];
      slope = -tails.density[i] / factors[i];
      out.write(i, zero + counts.above_zero(y, eta[i], means, i));
    } else {
      const double f = std::exp(zero.value);
      factors[i] = tails.below[i] + tails.above[i] * f;
      const double reciprocal = 1 / factors[i];
      const double sampled = tails.above[i] * f * reciprocal;
      slope = tails.density[i] * (1 - f) * reciprocal;
      mixed = -tails.density[i] * reciprocal * f * reciprocal;
      out.write(i, f > 0 ? chained(zero, 0, sampled, sampled * tails.below[i] * reciprocal)
                         : ValueAndDerivatives{});
    }
    v[i] = prior * slope;
    w[i] = v[i] * (slope - tails.growth[i]);
    with_count[i] = mixed == 0 ? 0 : -prior * mixed * zero.a;
    with_theta[i] = mixed == 0 ? 0 : -prior * mixed * zero.b;
  }
  return out.value + rows.weighted_logs(factors);
}

}  // namespace

TileLikelihood count_likelihood(const Likelihood& likelihood, double theta) {
  return [likelihood,
          counts = CountDistribution(theta, likelihood.largest)](const LikelihoodTile& rows) {
    return likelihood.kind == Likelihood::Kind::inflated
               ? inflated(rows, counts, likelihood.probability())
               : counted(rows, counts, likelihood.kind);
  };
}

}  // namespace fastirls
