// A family is a link and a distribution, which compose freely, and what follows from the pair.
//
// Their functions take the rows of a tile, padded (see base/tile.h), and their parameter `a`.
#pragma once

#include <functional>
#include <string>

#include "family/special.h"
#include "simd/kernels.h"

namespace fastirls {

// Far out in a link for probabilities, the logarithm of the lesser of mu and 1 - mu, with its first
// two derivatives in eta.
struct LogTail {
  double value;
  double slope;
  double curvature;
};

// Each is defined in family/links.h.
struct Link {
  const char* name;
  Domain means;
  // Whether the mean is held at the machine epsilon, and a probability at 1 less than that.
  bool clamped;
  // Whether log(mu) and log(1 - mu) are concave in eta, which makes a binomial deviance convex.
  bool log_concave;
  void (*eta)(const double* mu, Index rows, double a, double* out);
  void (*mean)(const double* eta, Index rows, double a, double* mu, double* slope);
  void (*curvature)(const double* eta, const double* mu, Index rows, double a, double* out);
  void (*curvature_slope)(const double* eta, const double* mu, Index rows, double a, double* out);
  // For an eta outside Family::accurate. It is null if mu keeps enough digits everywhere.
  LogTail (*log_tail)(double eta);
  // See Tails in family/tails.h. It is null for a link that is not for probabilities.
  void (*tails)(const double* eta, Index rows, double* below, double* above, double* density,
                double* growth);

  double eta_at(double mu, double a) const {
    double values[kWidestVector] = {mu};
    eta(values, kWidestVector, a, values);
    return values[0];
  }
};

// The responses that a distribution admits. The last three give a zero a positive probability.
enum class Support : std::uint8_t { real, positive, non_negative, mass_at_zero, counts, unit };

struct LikelihoodRows {
  const double* y;
  const double* prior;
  const double* trials;
  const double* mu;
  Index count;
  bool weighted;
  bool binary;
  CountMemo& memo;
};

struct LikelihoodSums {
  double terms;
  double deviance;
  double weight;
  double rows;
  double rows_with_weight;
};

// Each is defined in family/distributions.h.
struct Distribution {
  using Deviance = void (*)(const double* y, const double* mu, Index rows, double a, double* out);
  const char* name;
  // The links, each between spaces, under which the weights are constant, or the deviance is convex
  // for a reason other than those in native_family().
  const char* convex_links;
  const char* constant_weight_links;
  bool true_deviance;
  bool cancelling_deviance;
  Support (*support)(double a);
  // The k of V(mu) = mu^k, or NaN.
  double (*variance_power)(double a);
  void (*start)(const double* y, const double* trials, Index rows, double* mu);
  void (*variance)(const double* mu, Index rows, double a, double* out);
  void (*growth)(const double* mu, Index rows, double a, double* out);
  void (*growth_slope)(const double* mu, Index rows, double a, double* out);
  Deviance deviance;
  Deviance binary_deviance;
  // What the log-likelihood needs of the rows besides their deviance, and the log-likelihood from
  // the sums of both. They are null for a distribution that has none.
  double (*likelihood_terms)(const LikelihoodRows& rows, double a);
  double (*log_likelihood)(const LikelihoodSums& sums);
};

// What a family that is not native says about all the rows. `mu` is empty if eta was invalid.
struct ExternalValues {
  std::vector<double> mu;
  std::vector<double> slope;
  std::vector<double> variance;
  std::vector<double> weighted_deviance;
  std::vector<double> curvature;
  std::vector<double> growth;
};

struct Family {
  // A native family has these two.
  const Link* link = nullptr;
  const Distribution* distribution = nullptr;
  double link_parameter = 0;
  double parameter = 0;
  // Any other has this, which is only ever called on the thread that started the fit.
  std::function<ExternalValues(const std::vector<double>& eta, bool derivatives)> external;

  Domain eta;
  Domain mu;
  // Outside this, the link holds the mean at a limit: the deviance is flat, but the score is not.
  Domain unclamped;
  // Outside this, a proportion's loss and score need the link's exact tails.
  Domain accurate;
  // Whether the score is the deviance's derivative. A quasi-family need not make it so.
  bool true_deviance = true;
  // Whether the working weights are the prior weights times a constant.
  bool constant_weights = false;
  // Whether the link is canonical, so that the observed information is the expected.
  bool canonical = false;
  // Whether the deviance has a scale of its own, as for proportions and counts.
  bool unit_scale = false;
  bool proportions = false;
  // Whether the deviance is convex in the coefficients, so that any minimum is the lowest.
  bool convex = false;
  bool has_likelihood = false;
  // The sign of the infinite eta at which mu reaches 0, or 1; zero if there is none.
  int zero_side = 0;
  int one_side = 0;

  bool native() const { return distribution != nullptr; }
  double eta_at(double mean) const { return link->eta_at(mean, link_parameter); }
  // The direction in which eta can run for ever while a row's deviance falls.
  int side(double y) const { return int{y == 0} * zero_side + int{y == 1} * one_side; }
  bool can_separate() const { return zero_side != 0 || one_side != 0; }
};

// What a family costs for each row, in multiply-adds.
constexpr double kFamilyWork = 100;

// A link's place in the table, by which it travels. Both throw std::invalid_argument for an unknown
// name.
Index link_number(const std::string& name);
Family native_family(const std::string& link, double link_parameter,
                     const std::string& distribution, double parameter);

}  // namespace fastirls
