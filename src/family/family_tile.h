// A family applied to the responses of one tile. It knows no matrix.
#ifndef FASTIRLS_FAMILY_FAMILY_TILE_H
#define FASTIRLS_FAMILY_FAMILY_TILE_H

#include <functional>

#include "family/special.h"
#include "targets/kernels.h"

namespace fastirls {

// Only y must be present.
struct Response {
  Index rows = 0;
  Numbers y;
  Numbers prior;
  Numbers offset;
  Numbers trials;
  Numbers eta_start;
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

// Only ever called on the thread that started the fit.
using ExternalFamily =
    std::function<ExternalValues(const std::vector<double>& eta, bool derivatives)>;

struct Means {
  TileVector eta;
  TileVector mu;
  TileVector slope;
  TileVector variance;
};

class FamilyTile {
 public:
  FamilyTile(const Family& family, const Response& response)
      : family_(family), response_(response) {}

  void load(Index first, Index count);
  const TileVector& y() const { return y_; }
  const TileVector& prior() const { return prior_; }
  const TileVector& offset() const { return offset_; }
  RowValues rows(const Means& means) const;

  // A row of zero weight is idle. Like the padding, it repeats another row's values, so that its
  // own can neither leave the family's domain nor widen a range.
  const RowList& idle() const { return idle_; }
  bool all_idle() const { return static_cast<Index>(idle_.size()) == count_; }
  void cover_idle(TileVector& x) const;
  double own_y(Index i) const { return response_.y[first_ + i]; }

  void start_eta(TileVector& eta);
  // Fills in the rest of `means` from its eta.
  void evaluate(Means& means, const ExternalValues& external) const;
  double deviance(const Means& means, const ExternalValues& external);
  // The link's curvature, and the derivative of log V(mu).
  void derivatives(const Means& means, const ExternalValues& external, TileVector& curvature,
                   TileVector& growth) const;

  // The rest are for native families.
  void unit_deviances(const TileVector& mu, TileVector& out) const;
  double deviance_at(double mu);
  // The log-likelihood; or, for a family with a dispersion, the part of it that the deviance does
  // not give: the sum of log(prior) for the gaussian, and of prior log(y) for the others.
  double likelihood_term(const Means& means, double deviance);
  // The negative binomial's score and information for theta.
  void add_theta_terms(const Means& means, double& score, double& information);

 private:
  struct CountTerms {
    double saturated = kNaN;
    PolygammaSteps steps{};
  };

  void read(Numbers from, TileVector& to) const;
  void copy(const std::vector<double>& from, TileVector& to) const;
  double weighted_total(const TileVector& x) const;
  double start_mean(double y, double trials) const;
  double binomial_likelihood(const Means& means, double deviance);
  CountTerms count_terms(double y);

  const Kernels& kernels_ = kernels();
  const Family& family_;
  const Response& response_;
  Index first_ = 0;
  Index count_ = 0;
  bool binary_ = false;
  RowList idle_;
  TileVector y_;
  TileVector prior_;
  TileVector offset_;
  TileVector scratch_;
  TileVector spare_;
  std::vector<CountTerms> small_counts_;
};

// Totals over the rows, which do not depend on the model.
struct ResponseSummary {
  double weight = 0;
  double weighted_y = 0;
  double rows_with_weight = 0;
};
ResponseSummary summarise(const Response& response);

}  // namespace fastirls

#endif
