#include "family/residuals.h"

#include <cmath>
#include <numeric>

namespace fastirls {
namespace {

// Tanh-sinh quadrature: u = mu + (y - mu) / (1 + exp(-pi sinh t)) makes the integrand vanish so
// fast towards both ends that the trapezoid rule in t converges despite a singularity there.
class TanhSinh {
 public:
  TanhSinh(const VarianceFunction& variance, Numbers y, Numbers mu)
      : variance_(variance), y_(y), mu_(mu) {}

  // Adds the node at t to the sum of each listed row.
  void add_node(double t, const std::vector<Index>& rows, std::vector<double>& sums) const {
    constexpr double kPi = 3.141592653589793;
    // The share of the interval between the node and its nearer end.
    const double near = 1 / (1 + std::exp(kPi * std::sinh(std::abs(t))));
    const double weight = kPi * std::cosh(t) * near * (1 - near);
    std::vector<double> nodes;
    nodes.reserve(rows.size());
    for (const Index row : rows) {
      const double width = y_[row] - mu_[row];
      nodes.push_back(t > 0 ? y_[row] - near * width : mu_[row] + near * width);
    }
    const std::vector<double> variances = variance_(nodes);
    for (std::size_t i = 0; i < rows.size(); ++i) {
      // A node may round onto an end where the variance is zero; its weight is then negligible.
      if (variances[i] != 0) sums[rows[i]] += weight / std::cbrt(variances[i]);
    }
  }

 private:
  const VarianceFunction& variance_;
  Numbers y_;
  Numbers mu_;
};

}  // namespace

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
  run_tasks(executor, executor.workers_for(100 * static_cast<double>(rows)),
            (rows + kTaskRows - 1) / kTaskRows, task);
}

double power_variance_integral(double power, double y, double mu) {
  if (power == 0) return y - mu;
  const double exponent = 1 - power / 3;
  const double log_ratio = std::log(y / mu);
  return exponent == 0 ? log_ratio
                       : std::pow(mu, exponent) * std::expm1(exponent * log_ratio) / exponent;
}

std::vector<double> variance_integrals(const VarianceFunction& variance, Numbers y, Numbers mu,
                                       Index rows) {
  constexpr int kReach = 5;
  constexpr int kFinestLevel = 9;
  constexpr double kTolerance = 1e-9;
  const TanhSinh rule(variance, y, mu);
  std::vector<Index> open(rows);
  std::iota(open.begin(), open.end(), 0);
  std::vector<double> sums(rows);
  std::vector<double> integrals(rows, kInfinity);
  for (int level = 0; level <= kFinestLevel && !open.empty(); ++level) {
    // Each level halves the step, and adds the nodes that lie between the earlier ones.
    const int last = kReach << level;
    const double step = std::ldexp(1.0, -level);
    for (int node = -last; node <= last; ++node) {
      if (level == 0 || node % 2 != 0) rule.add_node(node * step, open, sums);
    }
    const auto settles = [&](Index row) {
      const double before = integrals[row];
      integrals[row] = sums[row] * step * (y[row] - mu[row]);
      return level > 1 && !(std::abs(integrals[row] - before) > kTolerance * std::abs(before));
    };
    open.erase(std::remove_if(open.begin(), open.end(), settles), open.end());
  }
  return integrals;
}

}  // namespace fastirls
