// The seconds of the package's own routines beside Armadillo's, on one thread, as lines of CSV.
#include <cstdio>

#include "algebra/blocked.h"
#include "algebra/cholesky_factor.h"

using namespace fastirls;

namespace {

double seconds(const std::function<void()>& run) {
  double best = kInfinity;
  for (int round = 0; round < 5; ++round) {
    const auto start = std::chrono::steady_clock::now();
    run();
    best = std::min(
        best, std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count());
  }
  return best;
}

void race(const char* routine, Index p, const std::function<void()>& own,
          const std::function<void()>& armadillo) {
  std::printf("%s,%d,%g,%g\n", routine, static_cast<int>(p), seconds(own), seconds(armadillo));
}

}  // namespace

int main() {
  std::printf("routine,order,own,armadillo\n");
  const Executor executor;
  for (const Index p : {20, 250, 1000}) {
    const arma::mat tile(kTileRows, p, arma::fill::randn);
    const arma::mat information = tile.t() * tile + arma::eye(p, p);
    const arma::mat r = arma::chol(information);
    arma::mat out;
    QrTriangle triangle;
    race(
        "QR of a tile", p,
        [&] {
          out = tile;
          run_tasks(executor, 1, 1, [&](Index, Worker& worker) {
            triangle.add_rows(out.memptr(), kTileRows, p, kTileRows, worker);
          });
        },
        [&] {
          arma::mat q;
          arma::qr_econ(q, out, arma::join_cols(r, tile));
        });
    const Gram gram{{p, 0, 0}, {information.begin(), information.end()}};
    const arma::uvec none(p, arma::fill::zeros);
    const CholeskyFactor root = cholesky(gram, none, 0, executor);
    const arma::vec b = r.diag();
    const auto fast = arma::solve_opts::fast;
    race(
        "Solve for a vector", p, [&] { out = root.solve(b); },
        [&] {
          out = arma::solve(arma::trimatu(r), arma::solve(arma::trimatl(r.t()), b, fast), fast);
        });
    // Within a panel the other routines are Armadillo's own.
    if (p <= kPanel) continue;
    race(
        "Cholesky", p, [&] { cholesky(gram, none, 0, executor); },
        [&] { out = arma::chol(information); });
    race(
        "Inverse", p, [&] { root.covariance(executor); },
        [&] {
          const arma::mat half = arma::inv(arma::trimatu(r));
          out = half * half.t();
        });
  }
}
