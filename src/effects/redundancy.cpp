#include "effects/redundancy.h"

#include <random>

#include "effects/leverages.h"

namespace fastirls {
namespace {

// S for a few levels, such as years, is found sooner by multiplying it by the identity.
Gram information(GroupedRows& rows, const Executor& executor) {
  constexpr Index kMostProducts = 5;
  const Index size = rows.other_levels();
  const LevelKernels& kernels = level_kernels(size);
  if (size > kMostProducts * kernels.lanes) return other_information(rows, executor);
  const arma::mat identity(size, size, arma::fill::eye);
  Gram s{{size, 0, 0}, std::vector<double>(size * size)};
  Buffer table(size * kernels.lanes);
  Buffer image(table.size());
  for (Index j = 0; j < size; j += kernels.lanes) {
    kernels.pack({identity.colptr(j), size, size - j}, size, table.data());
    rows.multiply(kernels, table.data(), image.data());
    kernels.unpack(image.data(), size, size - j, size, &s.values[j * size]);
  }
  return s;
}

// By Cholesky's method, with the largest share of a level's weight that is left as each pivot.
Index information_rank(GroupedRows& rows, const Executor& executor) {
  constexpr double kRoundingShare = 1e-9;
  const Index size = rows.other_levels();
  const Gram s = information(rows, executor);
  const double* weights = rows.level_weights().data() + rows.eliminated();
  std::vector<double> left(size);
  for (Index j = 0; j < size; ++j) left[j] = s(j, j) * inverse_weight(weights[j]);
  std::vector<double> root;
  for (Index rank = 0;; ++rank) {
    const Index pivot = std::max_element(left.begin(), left.end()) - left.begin();
    if (!(left[pivot] > kRoundingShare)) return rank;
    for (Index j = 0; j < size; ++j) root.push_back(s(std::min(j, pivot), std::max(j, pivot)));
    double* column = &root[rank * size];
    for (Index k = 0; k < rank; ++k)
      kernels().add_scaled(-root[k * size + pivot], &root[k * size], size, column);
    const double scale = 1 / std::sqrt(left[pivot] * weights[pivot]);
    for (Index j = 0; j < size; ++j) {
      column[j] *= scale;
      left[j] -= column[j] * column[j] * inverse_weight(weights[j]);
    }
    left[pivot] = 0;
  }
}

// Arbitrary effects, less those that a fit to their rows finds.
arma::mat null_members(EffectSystem& system) {
  constexpr Index kMembers = 2;
  // The mean square of the error in a row.
  constexpr double kWanted = 1e-20;
  constexpr double kEnough = 1e-16;
  GroupedRows& rows = system.rows();
  const Index others = rows.other_levels();
  std::mt19937 generator{1};
  arma::mat arbitrary(others, kMembers);
  for (double& x : arbitrary) x = 0x1p-31 * static_cast<double>(generator()) - 1;
  const LevelKernels& lanes = level_kernels(kMembers);
  Buffer table(others * lanes.lanes);
  Buffer image(table.size());
  lanes.pack({arbitrary.memptr(), others, kMembers}, others, table.data());
  rows.multiply(lanes, table.data(), image.data());

  const Index levels = rows.eliminated() + others;
  const arma::mat zeros(levels, kMembers, arma::fill::zeros);
  arma::mat sides = zeros;
  lanes.unpack(image.data(), others, kMembers, levels, sides.memptr() + rows.eliminated());
  const auto count = static_cast<double>(rows.start(rows.groups()));
  arma::mat found;
  system.solve(sides, 0, std::vector<Accuracy>(kMembers, {kWanted * count, kEnough * count}),
               found);
  arma::mat members(levels, kMembers);
  rows.solve(lanes, {zeros.memptr(), levels, kMembers}, table.data(), members.memptr());
  members.tail_rows(others) = arbitrary;
  return members - found;
}

}  // namespace

Redundancy find_redundancy(const Effects& effects, Numbers prior, const Executor& executor) {
  constexpr Index kMostIterations = 100 * kInnerIterations;
  constexpr Index kMostLevels = 1000;
  Buffer weights(effects.rows);
  for (Index i = 0; i < effects.rows; ++i) weights[i] = has_weight(prior, i) ? 1 : 0;
  EffectSystem system(effects, executor, kMostIterations);
  system.weigh(weights.data());
  Redundancy found{std::nullopt, null_members(system)};
  if (has_small_information(system.rows(), kMostLevels))
    found.rank = information_rank(system.rows(), executor);
  return found;
}

}  // namespace fastirls
