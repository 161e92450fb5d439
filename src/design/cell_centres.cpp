#include "design/cell_centres.h"

namespace fastirls {
namespace {

// This many rows that repeat a cell show how far the number is from zero.
constexpr Index kTrialRows = 200;
// Centring is worth its cost if it leaves less than this share of the sum of squares.
constexpr double kWorthwhile = 0.02;

}  // namespace

std::vector<double> cell_centres(const FactorBlock& block, Index rows, Numbers prior) {
  std::vector<double> centres(block.cells() + 1, kNaN);
  Index unseen = block.indicators ? block.cells() : 1;
  Index tried = 0;
  double whole = 0;
  double left = 0;
  const auto worthwhile = [&] { return left < kWorthwhile * whole; };
  for (Index row = 0; row < rows && (tried < kTrialRows || (unseen > 0 && worthwhile())); ++row) {
    const Index cell = block.indicators ? cell_at(block, row) : 0;
    const bool seen = !std::isnan(centres[cell]);
    if ((seen && tried == kTrialRows) || cell == block.cells() || !has_weight(prior, row)) continue;
    const double value = product_at(block.multiplicands, row);
    if (!std::isfinite(value)) continue;
    if (seen) {
      ++tried;
      whole += value * value;
      left += (value - centres[cell]) * (value - centres[cell]);
    } else {
      --unseen;
      centres[cell] = value;
    }
  }
  if (!worthwhile()) return {};
  if (!block.indicators) return std::vector<double>(centres.size(), centres[0]);

  // A level that these rows lack may be in another chunk of the data, near to the other levels.
  const double any =
      *std::find_if(centres.begin(), centres.end(), [](double x) { return !std::isnan(x); });
  for (Index cell = 0; cell <= block.cells(); ++cell) {
    const bool has_parent = cell < block.cells() && !block.coding[cell].empty() &&
                            block.parents[block.coding[cell][0].position] >= 0;
    centres[cell] = !has_parent ? 0 : (std::isnan(centres[cell]) ? any : centres[cell]);
  }
  return centres;
}

}  // namespace fastirls
