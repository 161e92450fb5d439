// A deviance that is a quadratic is known everywhere from X'WX and its score at one point. The rows
// are read again only when a request is so far from that point that rounding would show.
#include <map>

#include "paths/evaluator.h"

namespace fastirls {
namespace {

class QuadraticEvaluator final : public Evaluator {
 public:
  QuadraticEvaluator(std::unique_ptr<Evaluator> rows, Index columns)
      : rows_(std::move(rows)), all_(run_of(0, columns)) {
    most_folds = rows_->most_folds;
    step_share = rows_->step_share;
    remaining_share = rows_->remaining_share;
  }

  std::vector<Evaluation> evaluate(const std::vector<Request>& requests) override {
    std::vector<Evaluation> evaluations;
    std::vector<Request> far;
    Indices places;
    for (const Request& request : requests) {
      arma::vec at(all_.size());
      at(as_uvec(*request.columns)) = request.coefficients;
      evaluations.push_back(predict(folds_.at(request.fold), at));
      if (evaluations.back().point.valid) continue;
      places.push_back(static_cast<Index>(evaluations.size()) - 1);
      far.push_back({&all_, std::move(at), request.fold});
    }
    std::vector<Evaluation> exact;
    if (!far.empty()) exact = rows_->evaluate(far);
    for (std::size_t k = 0; k < far.size(); ++k) {
      Expansion& expansion = folds_.at(far[k].fold);
      expansion.at = std::move(far[k].coefficients);
      evaluations[places[k]] = expansion.exact = std::move(exact[k]);
    }
    for (std::size_t k = 0; k < requests.size(); ++k) {
      evaluations[k].score = evaluations[k].score(as_uvec(*requests[k].columns)).eval();
      if (requests[k].needs == Needs::curvature)
        evaluations[k].curvature = folds_.at(requests[k].fold).curvature;
    }
    return evaluations;
  }

  // The folds come in order, and only so many are fitted together.
  Moments moments(int fold) override {
    folds_.erase(folds_.begin(), folds_.upper_bound(fold - static_cast<int>(most_folds)));
    Moments moments = rows_->moments(fold);
    folds_[fold] = {moments.columns.squares, moments.columns.squares->diagonal(all_)};
    return moments;
  }

  std::vector<double> held_out(const std::vector<Request>& requests) override {
    return rows_->held_out(requests);
  }

 private:
  struct Expansion {
    std::shared_ptr<const Curvature> curvature;
    arma::vec diagonal;
    arma::vec at = {};
    Evaluation exact = {};
  };

  // Not valid if the terms that cancel in the deviance are many times its size.
  Evaluation predict(const Expansion& from, const arma::vec& at) const {
    constexpr double kMostCancelled = 64;
    Evaluation result = from.exact;
    if (!result.point.valid) return result;
    const arma::vec change = at - from.at;
    result.score -= from.curvature->times(all_, change, all_);
    result.point.loss -= arma::accu(change % (from.exact.score + result.score));
    const double cancelled =
        from.exact.point.loss + arma::accu(from.diagonal % arma::square(change));
    result.point.cancelled += cancelled;
    result.point.valid = cancelled < kMostCancelled * result.point.loss;
    return result;
  }

  std::unique_ptr<Evaluator> rows_;
  Indices all_;
  std::map<int, Expansion> folds_;
};

}  // namespace

std::unique_ptr<Evaluator> quadratic_evaluator(std::unique_ptr<Evaluator> rows, Index columns) {
  return std::make_unique<QuadraticEvaluator>(std::move(rows), columns);
}

}  // namespace fastirls
