// A fit that needs no safeguard, made on one thread: Newton's method on a convex deviance. At any
// sign of trouble it gives up, and leaves the problem to the fitters of safeguards/.
#pragma once

#include "irls/loop.h"
#include "many/plain_glm.h"
#include "steps/small.h"

namespace fastirls {

struct NeedsSafeguards : std::exception {};

inline void require(bool is_plain) {
  if (!is_plain) throw NeedsSafeguards();
}

struct PlainFit {
  arma::vec coefficients;  // of the standardised columns
  double deviance = kNaN;
  double pearson = kNaN;
  double highest_mu = kNaN;
  double theta = kNaN;
  // Minus twice the log-likelihood; or, unless theta is estimated, the deviance.
  double misfit = kNaN;
};

class PlainFitter {
 public:
  // `extents` bounds the size of each standardised column. All must outlive the fitter.
  PlainFitter(Problem& own, const arma::vec& extents) : problem(own), glm(own), extents_(extents) {}

  // To the optimum; or, given a `rough` decrement, until a step promises less than that. The last
  // step is taken without a sweep, so the deviance after it is the one that it promised.
  PlainFit fit(const Position& start, double rough = 0);
  // The same for any model whose coefficients begin with the columns'. The point is from before the
  // last step, but has the coefficients and the loss from after it.
  Point descend_from(Model& model, const Position& start, bool observed, double rough);
  // Gives the solver the expected information at the latest fit, and the fit its own statistics,
  // unless those from before its last step will do.
  void take_information(PlainFit& fit, bool is_stale = false);
  // The inverse information's diagonal, in the user's units; NaN for a column that is left out.
  arma::vec variances() const;
  // The same for the sandwich HC0.
  arma::vec robust_variances(const PlainFit& fit);

  // Whether the link is the identity.
  bool is_linear() const;
  // A change of eta that matters; and a step's changes, at most and as a weighted root mean square.
  double eta_unit(const Point& point) const;
  double largest_shift(const Step& step) const;
  double typical_shift(const Step& step) const;

  Problem& problem;
  PlainGlm glm;
  SmallSolver solver;

 private:
  // A coefficient in the user's units, as a combination of the standardised ones.
  arma::vec combination(Index j) const;

  const arma::vec& extents_;
  double last_decrement_ = 0;
};

// With the negative binomial's theta, under the log link. It ends with take_information().
PlainFit fit_with_theta(PlainFitter& fitter, const Position& start);

}  // namespace fastirls
