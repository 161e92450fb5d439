#include "family/residuals.h"

#include <cmath>

namespace fastirls {

void residuals(Residual type, const Family& family, const Response& response, Numbers mu,
               const Executor& executor, double* out) {
  constexpr Index kTaskRows = 128 * kTileRows;
  const Index rows = response.rows;
  const auto task = [&](Index number, Worker&) {
    FamilyTile tile(family, response);
    TileVector mean;
    TileVector unit;
    for (Index first = number * kTaskRows; first < std::min(rows, (number + 1) * kTaskRows);
         first += kTileRows) {
      const Index count = std::min(kTileRows, rows - first);
      tile.load(first, count);
      kernels().read(mu.from(first), count, 0, 1, mean.data());
      if (type == Residual::deviance) {
        tile.unit_deviances(mean, unit);
        for (Index i = 0; i < count; ++i) {
          const double square = tile.prior()[i] * unit[i];
          out[first + i] = std::copysign(std::sqrt(square < 0 ? 0 : square), tile.y()[i] - mean[i]);
        }
      } else {
        family.distribution->variance(mean.data(), padded(count), family.parameter, unit.data());
        for (Index i = 0; i < count; ++i) {
          out[first + i] = (tile.y()[i] - mean[i]) * std::sqrt(tile.prior()[i] / unit[i]);
        }
      }
      for (const int i : tile.idle()) out[first + i] = 0;
    }
  };
  run_tasks(executor, executor.workers_for(kFamilyWork * static_cast<double>(rows)),
            (rows + kTaskRows - 1) / kTaskRows, task);
}

}  // namespace fastirls
