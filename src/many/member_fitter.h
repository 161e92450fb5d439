// One thread's problem, which becomes that of each of its members in turn.
#pragma once

#include <utility>

#include "design/term_design.h"
#include "many/members.h"
#include "many/plain_fit.h"

namespace fastirls {

class MemberFitter {
 public:
  MemberFitter(const Problem& shared, const Members& members, Executor executor)
      : shared_(shared), members_(members), problem_(shared) {
    problem_.executor = std::move(executor);
  }
  MemberFitter(const MemberFitter&) = delete;
  MemberFitter& operator=(const MemberFitter&) = delete;
  virtual ~MemberFitter() = default;

  // Called before the fits of a batch of members.
  virtual void begin(Index /*first*/, Index /*end*/) {}

  // Empty if the member needs the safeguards.
  std::optional<MemberFit> fit(Index member) {
    try {
      return plain_fit(member);
    } catch (const NeedsSafeguards&) {
      return {};
    } catch (const IllConditioned&) {
      return {};
    } catch (const NotFinite&) {
      return {};
    }
  }

 protected:
  // Gives the fitter the member's design, sets the extents, and returns the response.
  virtual Response pose(Index member) = 0;

  // Whether the member has the design and the prior weights of the shared problem.
  virtual bool has_shared_weights(const Response& /*response*/) const { return false; }

  const Data& shared_data() const { return shared_.rows.local->data; }
  Response shared_response() const {
    const Response& all = shared_data().response;
    return {all.rows, all.y, all.prior, all.offset, {}, {}};
  }
  // For a design that lasts, and only changes its rows.
  void use_lasting(const Design& design) {
    if (std::exchange(lasting_, &design) != &design) fitter_.glm.use(design);
  }
  void use_terms(const std::vector<Term>& terms, const Response& response) {
    lasting_ = nullptr;
    fitter_.glm.use(design_.emplace(terms, response.rows, problem_.scaling, false, response.prior));
  }

  const Problem& shared_;
  const Members& members_;
  Problem problem_;
  arma::vec extents_;
  PlainFitter fitter_{problem_, extents_};

 private:
  MemberFit plain_fit(Index member) {
    const Response response = pose(member);
    fitter_.glm.use(response);
    require(problem_.rows_with_weight > static_cast<double>(problem_.columns()));
    MemberFit result;
    result.rows = problem_.rows_with_weight;
    if (members_.tests && result.rows < shared_.rows_with_weight) {
      arma::uvec fixed = problem_.fixed;
      fixed.back() = 1;
      result.null_misfit = fit_without(fixed, response).misfit;
    }
    const PlainFit fit = fit_without(problem_.fixed, response);
    result.variances = members_.is_robust ? fitter_.robust_variances(fit) : fitter_.variances();
    result.coefficients = unstandardise(problem_.scaling, fit.coefficients);
    result.deviance = fit.deviance;
    result.pearson = fit.pearson;
    result.theta = fit.theta;
    result.misfit = fit.misfit;
    return result;
  }

  PlainFit fit_without(const arma::uvec& fixed, const Response& response) {
    const Position from = start(fixed, response);
    fitter_.solver.leave_out(fixed);
    if (members_.estimates_theta) return fit_with_theta(fitter_, from);
    PlainFit fit = fitter_.fit(from);
    fitter_.take_information(fit);
    return fit;
  }

  // The shared estimates, or else the mean, or else the responses.
  Position start(const arma::uvec& fixed, const Response& response) {
    arma::vec b(problem_.columns(), arma::fill::zeros);
    std::copy_n(members_.start.begin(), std::min(members_.start.n_elem, b.n_elem), b.begin());
    if (!members_.start.empty()) return {standardise(problem_.scaling, b)};
    if (!members_.has_intercept || response.offset) return {b, Origin::response};
    b[0] = problem_.family.eta_at(problem_.null_mean);
    require(std::isfinite(b[0]));
    if (!problem_.family.eta.bounded()) add_first_step(b, fixed, has_shared_weights(response));
    return {b};
  }

  // At a constant mean, the weights are the prior weights times a constant. So the first step is
  // one of least squares, whose information several responses can share. It has no line search, and
  // so is taken only if it is short or exact.
  void add_first_step(arma::vec& b, const arma::uvec& fixed, bool is_shared) {
    constexpr double kLongestShift = 3;
    Point point;
    if (!(std::exchange(knows_shared_, false) && is_shared)) {
      point.quadratic = fitter_.glm.about_mean(true);
      least_squares_.leave_out(fixed);
      least_squares_.factorise(point);
    }
    knows_shared_ = is_shared;
    // A score that is summed alone rounds differently, so a thread's first member does that too.
    if (is_shared) point.quadratic = fitter_.glm.about_mean(false);
    Step step = least_squares_.solve(point);

    const Family& family = problem_.family;
    const double eta[kWidestVector] = {b[0]};
    double mu[kWidestVector];
    double slope[kWidestVector];
    double curvature[kWidestVector];
    family.link->mean(eta, kWidestVector, family.link_parameter, mu, slope);
    family.link->curvature(eta, mu, kWidestVector, family.link_parameter, curvature);
    step.change /= slope[0];
    if (!fitter_.is_linear() && !(fitter_.largest_shift(step) < kLongestShift)) return;
    b += step.change;
    // The link's curvature turns the spread of eta into a change of the average mean.
    b[0] -= curvature[0] / 2 * step.decrement / (problem_.weight * slope[0] * slope[0]);
  }

  SmallSolver least_squares_;
  // Whether that has the information of the shared problem.
  bool knows_shared_ = false;
  std::optional<TermDesign> design_;
  const Design* lasting_ = nullptr;
};

}  // namespace fastirls
