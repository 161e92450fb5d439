// The decomposition that the settings name; or Cholesky's, until it loses too many digits, then QR.
#pragma once

#include "steps/direct.h"

namespace fastirls {

class AutomaticSolver final : public StepSolver {
 public:
  explicit AutomaticSolver(const Problem& problem)
      : problem_(problem),
        rank_(std::make_shared<Rank>(problem)),
        cholesky_(problem, rank_),
        qr_(problem, rank_) {
    restart();
  }

  void factorise(Point& point) override {
    (uses_qr_ ? static_cast<DirectSolver&>(qr_) : cholesky_).factorise(point);
    if (uses_qr_ || problem_.control.decomposition != Decomposition::automatic) return;
    // Indefinite information will be replaced, and says nothing of the design.
    if (point.order.observed && cholesky_.is_indefinite()) return;
    uses_qr_ = cholesky_.smallest_eigenvalue() < least_for_cholesky();
  }
  Products needs() const override { return direct().needs(); }
  bool is_positive_definite() const override { return direct().is_positive_definite(); }
  Step solve(const Point& point) const override { return direct().solve(point); }
  double decrement(const Point& point) const override { return direct().decrement(point); }
  arma::uvec left_out() const override { return direct().left_out(); }
  const arma::vec& column_norms() const override { return direct().column_norms(); }
  Covariance covariance() const override { return direct().covariance(); }
  double log_determinant() const override { return direct().log_determinant(); }

  const DirectSolver& direct() const {
    return uses_qr_ ? static_cast<const DirectSolver&>(qr_) : cholesky_;
  }
  const Rank& rank() const { return *rank_; }
  bool uses_qr() const { return uses_qr_; }
  // Forgets what the weights of an abandoned descent asked of the decomposition.
  void restart() {
    uses_qr_ = problem_.control.decomposition == Decomposition::qr;
    basis.reset();
  }

 private:
  // The cheaper a QR sweep is, the fewer digits Cholesky's method may lose: three where it takes a
  // millisecond, and two more for each factor of a hundred.
  double least_for_cholesky() const {
    constexpr std::pair<double, double> kByWork[] = {
        {1e7, 1e-3}, {1e9, 1e-5}, {1e11, 1e-7}, {kMostQrWork, 1e-9}};
    for (const auto& [work, eigenvalue] : kByWork) {
      if (problem_.qr_work() <= work) return eigenvalue;
    }
    return -kInfinity;
  }

  const Problem& problem_;
  std::shared_ptr<Rank> rank_;
  CholeskySolver cholesky_;
  QrSolver qr_;
  bool uses_qr_ = false;
};

}  // namespace fastirls
