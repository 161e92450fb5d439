// The description of a family: a link and a distribution, which compose freely.
#ifndef FASTIRLS_FAMILY_FAMILY_H
#define FASTIRLS_FAMILY_FAMILY_H

#include <cstdint>

#include "base/tile.h"

namespace fastirls {

// R/family.R names these in the same order.
enum class Link : std::uint8_t {
  identity,
  log,
  inverse,
  inverse_square,
  sqrt,
  power,
  unclamped_power,
  box_cox,
  logit,
  probit,
  cloglog,
  cauchit,
  count
};

enum class Distribution : std::uint8_t {
  gaussian,
  binomial,
  poisson,
  gamma,
  quasi_gamma,
  inverse_gaussian,
  negative_binomial,
  tweedie,
  // The binomial, for tiles whose responses are all 0 or 1.
  bernoulli,
  count
};

// How the first means come from the response.
enum class StartRule : std::uint8_t { response, shifted, zeros_replaced, binomial, clamped };

// An open interval.
struct Domain {
  double low = -kInfinity;
  double high = kInfinity;
  bool bounded() const { return low > -kInfinity || high < kInfinity; }
};

struct Family {
  // When false, the link and the distribution are evaluated by an ExternalFamily.
  bool native = true;
  Link link = Link::identity;
  double link_parameter = 0;
  Distribution distribution = Distribution::gaussian;
  double parameter = 0;
  StartRule start_rule = StartRule::response;
  double start_value = 0;
  Domain eta;
  Domain mu;
  // Outside this, the link holds the mean at a limit: the deviance is flat there, but not the
  // score.
  Domain unclamped;
  // Whether the score is the deviance's derivative. A user's quasi-family need not make it so.
  bool true_deviance = true;
  // Whether the working weights are the prior weights times a constant.
  bool constant_weights = false;
  // Whether the deviance has a scale of its own, as for proportions and counts.
  bool unit_scale = false;
  bool proportions = false;
  // Whether the deviance is convex in the coefficients, so that any minimum is the lowest.
  bool convex = false;
  bool has_likelihood = false;
  // The sign of the infinite eta at which mu reaches 0, or 1; zero if there is none.
  int zero_side = 0;
  int one_side = 0;

  // The direction in which eta can run for ever while a row's deviance falls.
  int side(double y) const { return (y == 0 ? zero_side : 0) + (y == 1 ? one_side : 0); }
  bool can_separate() const { return zero_side != 0 || one_side != 0; }
};

}  // namespace fastirls

#endif
