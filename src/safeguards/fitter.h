// A whole fit: descents from one or more starts, the choice among them, and the final statistics.
#pragma once

#include "irls/loop.h"
#include "safeguards/separation.h"

namespace fastirls {

struct Fit {
  arma::vec coefficients;  // of the standardised columns, and zero where aliased
  // Where the weights and the information were taken.
  Position weights_at;
  Conclusion information;
  GlmStatistics statistics;
  int iterations = 0;
  bool converged = true;
  bool boundary = false;
  Separation separation;
  // See Aliasing::null_direction(). Empty if the design has full rank.
  arma::vec null_direction;
  bool doubtful_rank = false;
  // A point of lower deviance than this fit, which is then the local minimum that stats::glm finds.
  std::optional<Point> lower;
};

// The log-likelihood, or NaN if the family has none.
double likelihood_of(const GlmStatistics& statistics, const Problem& problem);

// `start` is for the standardised columns. Both throw NotFinite or NoValidStart.
Fit fit_by_likelihood(const Problem& problem, const std::optional<arma::vec>& start);
Fit fit_by_firth(const Problem& problem, const std::optional<arma::vec>& start);

// stats::glm gives up here, so from here on other steps change no fit that glm gets right.
constexpr int kGlmIterations = 25;

// How a descent begins: with stats::glm's own steps, even those that raise the deviance; with those
// steps guarded; with any steps; or with any steps for only as long as it looks promising.
enum class StepMode : std::uint8_t { as_glm, guarded, free, exploring };

struct Attempt {
  Descent descent;
  // Whether it needed other steps than glm's, and whether it took one that raised the objective.
  bool off_path = false;
  bool has_risen = false;
  bool boundary = false;
  // The factor by which the last step shrank the decrement.
  double contraction = 0;
  // A bound on the rounding error of its objective, and whether eta may have fewer than six digits.
  double noise = 0;
  bool lost_digits = false;

  const Point& point() const { return descent.point; }
  bool converged() const { return descent.ending == Ending::reached; }
  bool is_interior_optimum() const { return converged() && !boundary && !point().clamped; }
  bool was_troubled() const { return off_path || has_risen; }
};

// What the estimators share.
class Fitter {
 public:
  explicit Fitter(const Problem& problem) : problem_(problem) {}
  virtual ~Fitter() = default;
  Fit fit(const std::optional<arma::vec>& start);

 protected:
  virtual Irls irls() = 0;
  // Empty if the start is not valid, or the descent was given up.
  virtual std::optional<Attempt> run(const Position& start, StepMode mode) = 0;
  // Whether the lower objective is the better of these two.
  virtual bool can_rank(const Attempt& a, const Attempt& b) const = 0;
  // Follows the first descent with whatever others it calls for.
  virtual void search() = 0;
  virtual Fit conclude() = 0;
  // Whether the best descent so far ended as it should, or only ran out of a low `maxit`.
  virtual bool satisfied();

  // Tries the response, if the user gave another start, and then the centre.
  void recover();
  // One start of a search, which counts only if it converges.
  void explore(const Position& start);
  void keep_if_best(std::optional<Attempt> result);
  // Runs a search whose failure leaves the results so far as they are.
  void optionally(const std::function<void()>& search);
  // How many descents a search may spend. The number falls with their cost, and rises with the
  // `doubt`, between 0 and 1, that there is only one optimum.
  int affordable_starts(double doubt) const;
  // Shortens a move until it ends at a valid point.
  Position valid_start(const Point& from, arma::vec move);
  // One descent. Empty if it never came to coefficients.
  std::optional<Attempt> attempt(Point start, StoppingRule& rule);
  // Objectives closer than this belong to the same optimum.
  double resolution(const Point& point) const;
  bool is_lower(double objective, const Point& than) const {
    return objective < than.objective() - resolution(than);
  }
  void report(int iteration, const Point& point);
  Fit fit_at(const Attempt& result, const Position& weights_at);

  const Problem& problem_;
  std::unique_ptr<RankedSolver> own_solver_ = make_solver(problem_);
  RankedSolver& solver_ = *own_solver_;
  GlmModel glm_{problem_};
  std::optional<Attempt> best_;
  bool first_is_best_ = false;
  // The first descent, once it is known to be the fit whatever others find.
  std::optional<Attempt> settled_;

 private:
  void begin(const Position& start);
  bool better(const Attempt& a, const Attempt& b) const;

  std::optional<Position> untried_;
  int last_reported_ = 0;
  double lowest_reported_ = kInfinity;
};

}  // namespace fastirls
