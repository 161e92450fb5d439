#include "paths/path.h"

#include <deque>

#include "paths/path_solver.h"
#include "paths/row_space.h"

namespace fastirls {
namespace {

// More values in one batch would often be past the end of the path.
constexpr Index kMostAhead = 8;

// These numbers, and those of stops_early(), are glmnet's.
std::vector<double> default_sequence(const Problem& problem, const PathSettings& settings,
                                     double highest) {
  const bool wide =
      problem.all_rows < static_cast<double>(problem.columns() - Index{settings.penalty.intercept});
  std::vector<double> lambda(highest > 0 ? settings.count : 1, highest);
  for (std::size_t k = 1; k < lambda.size(); ++k)
    lambda[k] *= std::pow(wide ? 1e-2 : 1e-4,
                          static_cast<double>(k) / static_cast<double>(settings.count - 1));
  return lambda;
}

// Whether the default sequence ends with its first `count` solutions.
bool stops_early(const Path& path, std::size_t count, EarlyStopRule rule) {
  constexpr std::size_t kFewest = 5;
  constexpr double kSmallGain = 1e-5;
  constexpr double kMostExplained = 0.999;
  if (count < kFewest) return false;
  const auto explained = [&](std::size_t back) {
    return 1 - path.solutions[count - 1 - back].deviance / path.null_deviance;
  };
  const double now = explained(0);
  if (now > kMostExplained) return true;
  if (rule == EarlyStopRule::window) return now - explained(kFewest - 1) < 10 * kSmallGain * now;
  return rule != EarlyStopRule::never &&
         now - explained(1) < kSmallGain * (rule == EarlyStopRule::relative ? now : 1);
}

// Solves one batch for the paths that have not ended. False if all have.
bool advance(const Problem& problem, Evaluator& evaluator, std::deque<PathSolver>& solvers) {
  const Index each = std::clamp(evaluator.most_requests / static_cast<Index>(solvers.size()),
                                Index{1}, kMostAhead);
  std::vector<PendingFit> batch;
  for (PathSolver& solver : solvers) {
    if (!solver.has_ended()) solver.propose(each, batch);
  }
  if (batch.empty()) return false;
  solve_batch(problem, evaluator, batch, false);
  for (PathSolver& solver : solvers) solver.accept(batch);
  return true;
}

// Takes the solvers down the values of lambda, for as long as the last one's path `goes_on`.
void follow(const Problem& problem, Evaluator& evaluator, std::deque<PathSolver>& solvers,
            const std::vector<double>& lambda, const std::function<bool(const Path&)>& goes_on) {
  for (PathSolver& solver : solvers) solver.set_lambda(lambda);
  PathSolver& last = solvers.back();
  const auto space = solvers.size() == 1 && !last.has_ended()
                         ? RowSpace::of(problem, last.state(), lambda.back())
                         : nullptr;
  if (!space) {
    while (goes_on(last.path) && advance(problem, evaluator, solvers)) {
    }
    return;
  }
  const int fold = last.state().fold;
  const Moments moments = space->evaluator->moments(fold);
  std::deque<PathSolver> smaller;
  PathSolver& solver = smaller.emplace_back(space->problem, *space->evaluator, space->settings,
                                            fold, moments, moments);
  solver.set_lambda(lambda);
  while (goes_on(solver.path) && advance(space->problem, *space->evaluator, smaller)) {
  }
  last.path.solutions = space->restore(std::move(solver.path.solutions));
  last.path.diverges = solver.path.diverges;
}

// The solvers are those of the folds from `first`.
void score_folds(Evaluator& evaluator, const std::deque<PathSolver>& solvers, int first,
                 arma::mat& held_out) {
  // The coefficients of this many values of lambda, for all the folds, should stay in cache.
  constexpr std::size_t kAtOnce = 16;
  for (std::size_t from = 0; from < held_out.n_rows; from += kAtOnce) {
    std::vector<Request> requests;
    std::vector<double*> places;
    int fold = first;
    for (const PathSolver& solver : solvers) {
      const std::vector<Solution>& solutions = solver.path.solutions;
      for (std::size_t k = from; k < std::min(from + kAtOnce, solutions.size()); ++k) {
        requests.push_back({&solutions[k].columns, solutions[k].coefficients, fold});
        places.push_back(&held_out.at(k, fold - 1));
      }
      ++fold;
    }
    if (requests.empty()) return;
    const std::vector<double> deviances = evaluator.held_out(requests);
    for (std::size_t k = 0; k < places.size(); ++k) *places[k] = deviances[k];
  }
}

void cross_validate(const Problem& problem, Evaluator& evaluator, const PathSettings& settings,
                    const Moments& whole, Path& path) {
  std::vector<double> lambda = path.lambda;
  lambda.resize(path.solutions.size());
  path.held_out.set_size(lambda.size(), settings.folds);
  path.held_out.fill(kNaN);
  for (int first = 1; first <= settings.folds; first += static_cast<int>(evaluator.most_folds)) {
    const int last = std::min(settings.folds, first + static_cast<int>(evaluator.most_folds) - 1);
    std::deque<PathSolver> solvers;
    for (int fold = first; fold <= last; ++fold)
      solvers.emplace_back(problem, evaluator, settings, fold, evaluator.moments(fold), whole);
    follow(problem, evaluator, solvers, lambda, [&](const Path& own) {
      if (settings.report)
        settings.report(last, static_cast<Index>(own.solutions.size()),
                        static_cast<Index>(lambda.size()), kNaN);
      return true;
    });
    if (settings.penalty.classes.count == 1) score_folds(evaluator, solvers, first, path.held_out);
    for (PathSolver& solver : solvers) {
      if (settings.keeps_folds) path.folds.push_back(std::move(solver.path.solutions));
    }
  }
}

}  // namespace

Path fit_path(const Problem& problem, Evaluator& evaluator, const PathSettings& settings) {
  const Moments whole = evaluator.moments(0);
  std::deque<PathSolver> only;
  PathSolver& solver = only.emplace_back(problem, evaluator, settings, 0, whole, whole);
  const bool own = settings.lambda.empty();
  Path& path = solver.path;
  path.lambda = own ? default_sequence(problem, settings, solver.lambda_max) : settings.lambda;
  std::size_t count = 0;
  bool stopped = false;
  follow(problem, evaluator, only, path.lambda, [&](const Path& so_far) {
    while (!stopped && count < so_far.solutions.size()) {
      stopped = stops_early(so_far, ++count, settings.early_stop) && own;
      if (settings.report)
        settings.report(0, static_cast<Index>(count), static_cast<Index>(path.lambda.size()),
                        so_far.solutions[count - 1].deviance);
    }
    return !stopped;
  });
  if (stopped) path.lambda.resize(count);
  path.solutions.resize(count);
  Path result = std::move(path);
  only.clear();
  if (count > 0) cross_validate(problem, evaluator, settings, whole, result);
  return result;
}

}  // namespace fastirls
