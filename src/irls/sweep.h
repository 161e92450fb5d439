// A sweep is one pass over the rows: a Request goes in and Sums come out. Sums over disjoint
// rows merge, so threads, chunks of a file and workers of a cluster all split the same sweep.
#ifndef FASTIRLS_IRLS_SWEEP_H
#define FASTIRLS_IRLS_SWEEP_H

#include <array>

#include "base/armadillo.h"
#include "design/design.h"
#include "family/kernels.h"

namespace fastirls {

enum class Objective : std::uint8_t {
  // The deviance.
  likelihood,
  // The squared distance of eta from the request's target interval.
  feasibility,
  // The prior-weighted sum of (Xb)^2 over the rows that the request's directions do not separate.
  overlap,
  // A convex loss that has a finite minimum exactly when no row is separated, for any family.
  balance,
  // No loss: the score is the move of one influential row, for another start of Firth's fit.
  influence
};

enum class Products : std::uint8_t { none, score, gram, triangle };

// Where eta comes from. Unless that is the coefficients, they are only the base of the next step.
enum class Origin : std::uint8_t { coefficients, response, constant };

struct Position {
  Origin origin = Origin::coefficients;
  arma::vec coefficients;
  double constant = 0;

  bool operator==(const Position& other) const {
    return origin == other.origin && constant == other.constant &&
           std::equal(coefficients.begin(), coefficients.end(), other.coefficients.begin(),
                      other.coefficients.end());
  }
};

// The penalty 2 weight log(1 + reach / d) on each row's distance d from the ends of eta's domain.
struct Barrier {
  double weight = 0;
  double curvature = 0;  // the weight that the second derivative is given
  double reach = 1;
};

struct Request {
  Objective objective = Objective::likelihood;
  Products products = Products::none;
  Position at;
  // Whether the weights are the observed information rather than the expected.
  bool observed = false;
  Barrier barrier;
  Domain target;
  // One after another. A row is separated if each moves it by more than 1 towards its side.
  std::vector<double> directions;
  // A direction, if not empty. The rows that it separates count as having no weight.
  std::vector<double> set_aside;
  // The rank of the row that Objective::influence is to move.
  double rank = kInfinity;
  // A matrix for RowForm, which asks for Firth's adjustment to the score.
  std::vector<double> leverage;
  bool leverage_is_root = false;
  // `compare` measures the step from `previous`. `finish` also makes the fit's statistics and
  // per-row outputs, with the working weights of `previous`, as stats::glm does.
  bool compare = false;
  bool finish = false;
  Position previous;
  double null_mean = 0;
  bool theta_terms = false;
};

enum Total : std::uint8_t {
  kDeviance,
  kPenalty,
  kSize,
  kPearson,
  kLaggedPearson,
  kLikelihood,
  kNullDeviance,
  kThetaScore,
  kThetaInformation,
  kChosenRows,  // those separated, or of the requested rank
  kTotalCount
};

// kShare is the largest share of a separable row's working residual that the step took.
// Under Objective::overlap, kEtaRange covers all rows and kMuRange those not separated.
// kNextRank covers the ranks below the requested one.
enum Extreme : std::uint8_t { kEtaRange, kMuRange, kShare, kNextRank, kExtremeCount };

struct Sums {
  std::array<double, kTotalCount> totals{};
  std::array<Range, kExtremeCount> ranges{};
  std::vector<double> score;
  Gram gram;
  // QR triangles of the weighted [X z], for the rows with positive and with negative weights.
  std::vector<double> triangle;
  std::vector<double> negative_triangle;

  void merge(Sums other, const Executor& executor);
};

using Sweeper = std::function<Sums(const Request&)>;

// Requests and sums as plain numbers, to travel between processes.
std::vector<double> encode(Request request);
std::vector<double> encode(Sums sums);
Request decode_request(const std::vector<double>& message);
Sums decode_sums(const std::vector<double>& message);

}  // namespace fastirls

#endif
