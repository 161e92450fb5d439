#include "effects/slope_basis.h"

#include <utility>

namespace fastirls {

SlopeBasis slope_basis(const AbsorbedFactor& factor, Index rows, Numbers x, Numbers prior,
                       const std::vector<const double*>& earlier, double* u) {
  // As in stats::glm, a column is aliased if less than this share of its length is left.
  constexpr double kAliasedShare = 1e-11;
  const Index levels = factor.levels;
  const auto for_rows = [=, codes = factor.codes](auto visit) {
    for (Index i = 0; i < rows; ++i) {
      if (has_weight(prior, i)) visit(i, codes[i] - 1);
    }
  };
  SlopeBasis basis{std::vector<double>(levels), {}, std::vector<double>(levels)};
  std::vector<double> counts(levels);
  std::vector<double> whole(levels);
  std::vector<double> sums(levels);
  if (prior) std::fill_n(u, rows, 0);
  for_rows([&](Index i, Index level) {
    const double value = x[i];
    if (++counts[level] == 1) basis.origin[level] = value;
    u[i] = value - basis.origin[level];
    sums[level] += u[i];
    whole[level] += value * value;
  });
  // Each pass takes out one column, and sums the products with the next; the last, with u itself.
  for (std::size_t k = 0; k <= earlier.size(); ++k) {
    for (Index level = 0; level < levels; ++level)
      basis.shares.push_back(std::exchange(sums[level], 0) / std::max(counts[level], 1.0));
    const double* shares = &basis.shares[k * levels];
    const double* taken = k > 0 ? earlier[k - 1] : nullptr;
    const double* next = k < earlier.size() ? earlier[k] : u;
    for_rows([&](Index i, Index level) {
      u[i] -= shares[level] * (taken != nullptr ? taken[i] : 1);
      sums[level] += u[i] * next[i];
    });
  }
  for (Index level = 0; level < levels; ++level) {
    if (sums[level] > kAliasedShare * kAliasedShare * whole[level])
      basis.scale[level] = std::sqrt(counts[level] / sums[level]);
  }
  for_rows([&](Index i, Index level) { u[i] *= basis.scale[level]; });
  return basis;
}

}  // namespace fastirls
