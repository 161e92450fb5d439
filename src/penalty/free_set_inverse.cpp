#include "penalty/free_set_inverse.h"

#include "algebra/blocked.h"
#include "algebra/cholesky_factor.h"

namespace fastirls {
namespace {

// A factor that costs more than this many products to apply does not spare as many.
constexpr double kMostProducts = 3;
// It spares fewer where groups span the classes, since their directions soon turn from its own.
constexpr double kMostJoinedProducts = 0.5;
// The share of the diagonal that is added to it, so that aliased columns have a factor too.
constexpr double kDamping = 1e-10;
// What any call costs, in multiply-adds.
constexpr double kOverhead = 2e4;

}  // namespace

void FreeSetInverse::prepare(const FreeSet& free_set,
                             const std::shared_ptr<const Curvature>& curvature) {
  for (const Index j : placed_) place_[j] = -1;
  placed_ = free_set.slice.coordinates;
  const Index size = count_of(placed_);
  for (Index j = 0; j < size; ++j) place_[placed_[j]] = j;

  product_work_ = curvature->product_work(size) +
                  kEntryWork * static_cast<double>(free_set.slice.map.values.size());
  const bool joined = coordinates_.classes().joined && curvature->columns() != nullptr;
  const double most = (joined ? kMostJoinedProducts : kMostProducts) * product_work_;
  const bool affordable = size <= kLargestFactor && (slow_ || solve_work(size) < most);
  cost_ = affordable ? factor_work(*curvature, size) : kInfinity;
  spent_ += kOverhead;
  if (affordable && factored_ && spent_ < cost_ && update(free_set)) return;
  if (affordable && (factored_ || spent_ >= cost_)) {
    factored_ = curvature;
    factorise(free_set);
    return;
  }
  factored_.reset();
  diagonal_ = free_set.slice.rough_diagonal(*curvature) + kDamping * curvature->weight();
  radial_.clear();
  for (const FreeGroup& member : free_set.members) {
    // Sherman and Morrison's formula takes the transverse curvature out of the radial direction.
    // That pays only for groups that span the classes.
    double rest = 0;
    for (Index j = member.at; j < member.at + member.size; ++j) {
      const double own = diagonal_[j] + member.ridge;
      diagonal_[j] = own + member.transverse;
      rest += free_set.unit[j] * free_set.unit[j] * own / diagonal_[j];
    }
    if (!(joined && member.transverse > 0 && rest > 0)) continue;
    const arma::span own(member.at, member.at + member.size - 1);
    radial_.push_back({member.at, free_set.unit(own) / diagonal_(own), member.transverse / rest});
  }
}

bool FreeSetInverse::count_iteration() {
  spent_ += kOverhead + product_work_ + (factored_ ? solve_work(count_of(order_)) : 0);
  return spent_ > 2 * cost_;
}

arma::vec FreeSetInverse::times(const arma::vec& x) const {
  if (!factored_) {
    arma::vec out = x / diagonal_;
    for (const Stretch& own : radial_) own.add_to(x.memptr(), out.memptr());
    return out;
  }
  const Index size = count_of(order_);
  arma::vec ordered(size, arma::fill::none);
  for (Index j = 0; j < size; ++j) ordered[j] = x[place_[order_[j]]];
  substitute(triangle_, 0, size, ordered.memptr());
  substitute_upwards(triangle_, ordered);
  arma::vec out(size, arma::fill::none);
  for (Index j = 0; j < size; ++j) out[place_[order_[j]]] = ordered[j];
  return out;
}

// Of the objective, in some members, whose slice is `own`.
arma::mat FreeSetInverse::second_derivative(const FreeSet& free_set, const Indices& members,
                                            const Slice& own) const {
  arma::mat out = own.block(*factored_, own, executor_);
  out.diag() += kDamping * (arma::abs(out.diag()) + kDamping * factored_->weight());
  Index first = 0;
  for (const Index m : members) {
    const FreeGroup& member = free_set.members[m];
    const double* u = &free_set.unit[member.at];
    for (Index j = 0; j < member.size; ++j) {
      out.at(first + j, first + j) += member.ridge + member.transverse;
      kernels().add_scaled(-member.transverse * u[j], u, member.size, &out.at(first, first + j));
    }
    first += member.size;
  }
  return out;
}

void FreeSetInverse::factorise(const FreeSet& free_set) {
  const Indices all = run_of(0, count_of(free_set.slice.groups));
  const arma::mat whole = second_derivative(free_set, all, free_set.slice);
  order_ = free_set.slice.coordinates;
  const Index size = count_of(order_);
  const Gram gram{{size, 0, 0}, {whole.begin(), whole.end()}};
  triangle_ = cholesky(gram, arma::uvec(size), 0, executor_).triangle;
  spent_ = 0;
}

// False, with nothing done, if a new factor is cheaper.
bool FreeSetInverse::update(const FreeSet& free_set) {
  constexpr double kChangeWork = 8;
  std::vector<bool> known(placed_.size());
  Index kept = 0;
  for (const Index j : order_) {
    if (place_[j] < 0) continue;
    known[place_[j]] = true;
    ++kept;
  }
  const auto changes = static_cast<double>(count_of(order_) + count_of(placed_) - 2 * kept);
  if (kept == 0 || kChangeWork * changes * std::pow(placed_.size(), 2) > cost_) return false;
  for (Index position = count_of(order_) - 1; position >= 0; --position) {
    executor_.poll_at(position, kPanel);
    if (place_[order_[position]] < 0) remove(position);
  }
  Indices entering;
  for (Index m = 0; m < static_cast<Index>(free_set.members.size()); ++m) {
    if (!known[free_set.members[m].at]) entering.push_back(m);
  }
  if (!entering.empty()) append(free_set, entering);
  return true;
}

void FreeSetInverse::append(const FreeSet& free_set, const Indices& members) {
  Indices groups;
  for (const Index m : members) groups.push_back(free_set.members[m].group);
  const Slice own = coordinates_.slice(groups);
  const arma::mat across = own.block(*factored_, free_set.slice, executor_);
  const arma::mat within = second_derivative(free_set, members, own);
  const Index before = count_of(order_);
  const Index size = count_of(placed_);
  if (size > static_cast<Index>(triangle_.n_cols)) triangle_.resize(size + kPanel, size + kPanel);
  for (Index j = before; j < size; ++j) {
    double* column = triangle_.colptr(j);
    for (Index i = 0; i < before; ++i) column[i] = across.at(place_[order_[i]], j - before);
    std::copy_n(within.colptr(j - before), j - before + 1, column + before);
  }
  for (Index from = 0; from < before; from += kPanel) {
    if (executor_.poll) executor_.poll();
    substitute_block(triangle_, 0, from, std::min(before, from + kPanel), triangle_, before, size);
  }
  for (Index j = before; j < size; ++j) {
    executor_.poll_at(j, kPanel);
    substitute_block(triangle_, 0, before, j, triangle_, j, j + 1);
    double* column = triangle_.colptr(j);
    column[j] = std::sqrt(
        std::max(column[j] - kernels().dot(column, column, j), kDamping * std::abs(column[j])));
  }
  order_.insert(order_.end(), own.coordinates.begin(), own.coordinates.end());
}

// Each later column moves down one, and plane rotations clear what is then below the diagonal. A
// rotation must wait for the one before, so several columns take theirs side by side.
void FreeSetInverse::remove(Index position) {
  constexpr Index kTogether = 8;
  order_.erase(order_.begin() + position);
  const Index size = count_of(order_);
  std::vector<std::pair<double, double>> rotations;
  const auto rotate = [&](Index i, double* column) {
    const auto [cosine, sine] = rotations[i - position];
    const double upper = column[i];
    const double lower = column[i + 1];
    column[i] = cosine * upper + sine * lower;
    column[i + 1] = cosine * lower - sine * upper;
  };
  for (Index first = position; first < size; first += kTogether) {
    const Index end = std::min(size, first + kTogether);
    for (Index j = first; j < end; ++j)
      std::copy_n(triangle_.colptr(j + 1), j + 2, triangle_.colptr(j));
    for (Index i = position; i < first; ++i) {
      for (Index j = first; j < end; ++j) rotate(i, triangle_.colptr(j));
    }
    for (Index j = first; j < end; ++j) {
      double* column = triangle_.colptr(j);
      for (Index i = first; i < j; ++i) rotate(i, column);
      const double norm = std::hypot(column[j], column[j + 1]);
      rotations.emplace_back(column[j] / norm, column[j + 1] / norm);
      column[j] = norm;
    }
  }
}

}  // namespace fastirls
