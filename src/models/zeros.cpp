// The likelihoods of counts whose zeros have a model of their own.
#include "family/counts.h"
#include "models/joint.h"

namespace fastirls {
namespace {

CountDistribution distribution_at(const Counts& counts, const arma::vec& constants) {
  return {constants.empty() ? counts.theta : std::exp(constants[0]), counts.largest};
}

// Puts rows' jets in the tile: a is the first predictor, and b the constant if there is one.
struct JetWriter {
  const JointTile& rows;
  double* v = rows.score(0);
  double* w = rows.weight(0, 0);
  double* constant_v = rows.constants > 0 ? rows.score(rows.predictors) : rows.tile.spare.data();
  double* constant_w = rows.constants > 0 ? rows.weight(rows.predictors, 0)
                                          : rows.tile.spare.data();
  double value = 0;
  double among = 0;

  void write(Index i, const ValueAndDerivatives& own) {
    const ValueAndDerivatives jet = rows.prior()[i] * own;
    value += jet.value;
    among -= jet.bb;
    v[i] = jet.a;
    w[i] = -jet.aa;
    constant_v[i] = jet.b;
    constant_w[i] = -jet.ab;
  }
  double finish() const {
    if (rows.constants > 0) rows.among_constants[0] += among;
    return value;
  }
};

double counted(const JointTile& rows, const CountDistribution& counts, Seen seen) {
  const double* eta = rows.eta(0);
  CountDistribution::Rows means;
  counts.load(eta, rows.tile.count, means);
  JetWriter out{rows};
  for (Index i = 0; i < rows.tile.count; ++i) {
    const double y = rows.y()[i];
    ValueAndDerivatives jet =
        rows.prior()[i] > 0 ? counts.at_zero(means, i) : ValueAndDerivatives{};
    if (rows.prior()[i] > 0 && y > 0) {
      if (seen == Seen::truncated) jet = jet + -1 * complement(jet);
      jet = seen == Seen::censored ? complement(jet) : jet + counts.above_zero(y, eta[i], means, i);
    }
    out.write(i, jet);
  }
  return out.finish();
}

// With F the probability of a structural zero and f that of the count, a row's likelihood is
// F + (1 - F) f for a zero, and (1 - F) f otherwise.
double inflated(const JointTile& rows, const CountDistribution& counts, Latent latent) {
  const Index count = rows.tile.count;
  const double* eta = rows.eta(0);
  CountDistribution::Rows means;
  counts.load(eta, count, means);
  const Tails tails(latent, rows.eta(1), count);
  JetWriter out{rows};
  double* v = rows.score(1);
  double* w = rows.weight(1, 1);
  double* with_count = rows.weight(1, 0);
  double* with_theta = rows.constants > 0 ? rows.weight(2, 1) : rows.tile.spare.data();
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
  return out.finish() + rows.weighted_logs(factors);
}

}  // namespace

Likelihood count_likelihood(const Counts& counts, Seen seen) {
  return {1, Index{std::isnan(counts.theta)}, [=](const arma::vec& constants) {
            return [seen, own = distribution_at(counts, constants)](const JointTile& tile) {
              return counted(tile, own, seen);
            };
          }};
}

Likelihood inflated_likelihood(const Counts& counts, Latent latent) {
  return {2, Index{std::isnan(counts.theta)}, [=](const arma::vec& constants) {
            return [latent, own = distribution_at(counts, constants)](const JointTile& tile) {
              return inflated(tile, own, latent);
            };
          }};
}

}  // namespace fastirls
