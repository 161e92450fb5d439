#include "paths/path.h"

#include <deque>

#include "paths/follower.h"

namespace fastirls {
namespace {

// More values in one batch would often be past the end of the path.
constexpr Index kMostAhead = 8;

// These numbers, and those of has_levelled(), are glmnet's.
std::vector<double> default_sequence(const Problem& problem, const Penalty& penalty,
                                     double highest) {
  constexpr int kCount = 100;
  const bool wide =
      problem.all_rows < static_cast<double>(problem.columns() - Index{penalty.intercept});
  std::vector<double> lambda(highest > 0 ? kCount : 1);
  for (std::size_t k = 0; k < lambda.size(); ++k)
    lambda[k] = highest * std::pow(wide ? 1e-2 : 1e-4, static_cast<double>(k) / (kCount - 1));
  return lambda;
}

// Whether the default sequence ends with its first `count` solutions.
bool has_levelled(const Follower& follower, std::size_t count, Levelling rule) {
  constexpr std::size_t kFewest = 5;
  constexpr double kSmallGain = 1e-5;
  constexpr double kMostExplained = 0.999;
  if (count < kFewest) return false;
  const auto explained = [&](std::size_t back) {
    return 1 - follower.solutions[count - 1 - back].deviance / follower.null_deviance;
  };
  const double now = explained(0);
  if (now > kMostExplained) return true;
  if (rule == Levelling::window) return now - explained(kFewest - 1) < 10 * kSmallGain * now;
  return rule != Levelling::never &&
         now - explained(1) < kSmallGain * (rule == Levelling::relative ? now : 1);
}

// One batch for those that have not ended. False if all have.
bool advance(const Problem& problem, Prober& prober, std::deque<Follower>& followers) {
  const Index each =
      std::clamp(prober.most_probes / static_cast<Index>(followers.size()), Index{1}, kMostAhead);
  std::vector<Sought> batch;
  for (Follower& follower : followers) {
    if (!follower.has_ended()) follower.propose(each, batch);
  }
  if (batch.empty()) return false;
  descend_together(problem, prober, batch, false);
  for (Follower& follower : followers) follower.accept(batch);
  return true;
}

// The followers are those of the folds from `first`.
void score_folds(Prober& prober, const std::deque<Follower>& followers, int first,
                 arma::mat& held_out) {
  // The coefficients of this many values of lambda, for all the folds, should stay in cache.
  constexpr std::size_t kAtOnce = 16;
  for (std::size_t from = 0; from < held_out.n_rows; from += kAtOnce) {
    std::vector<Probe> probes;
    std::vector<double*> places;
    int fold = first;
    for (const Follower& follower : followers) {
      const std::vector<Solution>& solutions = follower.solutions;
      for (std::size_t k = from; k < std::min(from + kAtOnce, solutions.size()); ++k) {
        probes.push_back({&solutions[k].columns, solutions[k].coefficients, fold});
        places.push_back(&held_out.at(k, fold - 1));
      }
      ++fold;
    }
    if (probes.empty()) return;
    const std::vector<double> deviances = prober.held_out(probes);
    for (std::size_t k = 0; k < places.size(); ++k) *places[k] = deviances[k];
  }
}

void cross_validate(const Problem& problem, Prober& prober, const PathRequest& request,
                    const Moments& whole, Path& path) {
  std::vector<double> lambda = path.lambda;
  lambda.resize(path.solutions.size());
  path.held_out.set_size(lambda.size(), request.folds);
  path.held_out.fill(kNaN);
  for (int first = 1; first <= request.folds; first += static_cast<int>(prober.most_folds)) {
    const int last = std::min(request.folds, first + static_cast<int>(prober.most_folds) - 1);
    std::deque<Follower> followers;
    for (int fold = first; fold <= last; ++fold)
      followers.emplace_back(problem, prober, request, fold, prober.moments(fold), whole)
          .aim_at(lambda);
    while (advance(problem, prober, followers)) {
      if (request.report)
        request.report(last, static_cast<Index>(followers.back().solutions.size()),
                       static_cast<Index>(lambda.size()), kNaN);
    }
    score_folds(prober, followers, first, path.held_out);
  }
}

}  // namespace

FoldTotals fold_totals(const Problem& problem, int folds) {
  BatchPass<PriorPass> batch;
  for (int fold = 1; fold <= folds; ++fold) batch.parts.push_back({-fold, {}, {Products::none}});
  FoldTotals totals;
  const auto [result] = problem.rows.reduce(batch);
  for (const auto& part : result.parts) {
    totals.weight.push_back(part.own.weight);
    totals.weighted_y.push_back(part.own.weighted_y);
  }
  return totals;
}

Path fit_path(const Problem& problem, Prober& prober, const PathRequest& request) {
  const Moments whole = prober.moments(0);
  std::deque<Follower> only;
  Follower& follower = only.emplace_back(problem, prober, request, 0, whole, whole);
  const bool own = request.lambda.empty();
  Path path;
  path.lambda =
      own ? default_sequence(problem, request.penalty, follower.lambda_max) : request.lambda;
  follower.aim_at(path.lambda);
  std::size_t count = 0;
  bool levelled = false;
  do {
    while (!levelled && count < follower.solutions.size()) {
      levelled = has_levelled(follower, ++count, request.levelling) && own;
      if (request.report)
        request.report(0, static_cast<Index>(count), static_cast<Index>(path.lambda.size()),
                       follower.solutions[count - 1].deviance);
    }
  } while (!levelled && advance(problem, prober, only));
  if (levelled) path.lambda.resize(count);
  path.solutions = std::move(follower.solutions);
  path.solutions.resize(count);
  path.null_deviance = follower.null_deviance;
  path.null_above = follower.null_above;
  path.runs_away = follower.runs_away();
  path.constant = follower.coordinates().constant();
  path.faint = follower.coordinates().faint();
  only.clear();
  if (count > 0) cross_validate(problem, prober, request, whole, path);
  return path;
}

}  // namespace fastirls
