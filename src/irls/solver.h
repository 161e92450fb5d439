// Evaluates points and turns them into steps, by the cheapest factorisation that is accurate.
#ifndef FASTIRLS_IRLS_SOLVER_H
#define FASTIRLS_IRLS_SOLVER_H

#include <optional>

#include "algebra/root.h"
#include "irls/problem.h"

namespace fastirls {

struct Point {
  Request request;
  Sums sums;
  bool valid = false;
  // Under Firth's adjustment, log det X'WX: twice the logarithm of Jeffreys's prior.
  double log_information = 0;

  const arma::vec& coefficients() const { return request.at.coefficients; }
  bool from_coefficients() const { return request.at.origin == Origin::coefficients; }
  double deviance() const { return sums.totals[kDeviance]; }
  double objective() const { return deviance() + sums.totals[kPenalty] - log_information; }
};

struct Step {
  arma::vec change;
  // The fall in the objective that the quadratic model predicts: score' information^-1 score.
  double decrement = 0;
};

class Solver {
 public:
  explicit Solver(const Problem& problem);

  const Problem& problem() const { return problem_; }

  // With `informative`, the sweep also makes the information that a step from here will need.
  Point evaluate(Request request, bool informative);
  Point evaluate_at(const Position& position, bool observed = false);
  // May sweep the point again: for a QR triangle, or for the expected information where the
  // observed is not positive definite.
  Step step(Point& point);

  // These use the last root.
  double decrement(const Point& point) const;
  // How much of the objective, and of the decrement, may be rounding error.
  double objective_noise(const Point& point) const;
  double decrement_noise(const Point& point) const;

  // Makes the last root that of the expected, or observed, information. False if the observed
  // information is not positive definite.
  bool factorise_at(const Position& position, bool observed = false);
  // The sums of a finishing sweep, which is not repeated if it was the last one.
  Sums finish(const Position& at, const Position& previous);

  const Root& root() const { return root_; }
  // The root that decided the rank, if any column could have been aliased.
  const std::optional<Root>& rank_root() const { return rank_root_; }
  // The last root's inverse, as the request's `leverage`.
  void ask_for_leverages(Request& request) const;
  double smallest_eigenvalue() const { return smallest_eigenvalue_; }
  bool uses_qr() const { return use_qr_; }
  // Forgets what the weights of an abandoned path asked of the factorisation.
  void restart();
  // An estimate of the relative error that Cholesky's method left in the last root.
  double root_error() const { return use_qr_ ? 0 : kEpsilon / smallest_eigenvalue_; }

 private:
  Point sweep(Request request);
  Products information() const { return use_qr_ ? Products::triangle : Products::gram; }
  bool root_serves(const Request& request) const;
  void factorise(Point& point);
  void decompose(const Point& point);
  void settle_rank(Point& point);
  bool needs_qr() const;

  const Problem& problem_;
  bool use_qr_;
  bool rank_known_ = false;
  arma::uvec skip_;
  std::optional<Root> rank_root_;
  Root root_;
  arma::vec rotated_;
  double smallest_eigenvalue_ = 1;
  // The position and the kind of weights of the last root, if it has no penalty in it.
  std::optional<std::pair<Position, bool>> factored_;
  std::optional<Point> finished_;
};

}  // namespace fastirls

#endif
