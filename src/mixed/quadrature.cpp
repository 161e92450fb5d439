#include "mixed/quadrature.h"

#include "algebra/blocked.h"

namespace fastirls {
namespace {

// It follows the passes that leave the modes' eta in the tile, and moves that to each node.
struct NodesPass {
  std::vector<double> nodes;
  // Lambda R^-1, for each level in turn.
  std::vector<double> spreads;
  // For each level in turn, the nodes' shares of the integral. Without them, the sums are the
  // deviance at each node. With them, they are the mean of Z'v, and those of Z'v t', and the tile
  // is left with each row's mean score.
  std::vector<double> shares = {};
  Shape shape = Shape::none;

  struct Result {
    std::vector<double> sums;
    double shape = 0;
  };
  static std::string name() { return "nodes"; }
  Sweep<Result> on(const Data& data) const;

 private:
  void add(const RandomDesign& z, Tile& tile, Result& result) const;
  bool move_to_node(Tile& tile, Index width, Index node) const;
};

// The tile's `expanded` columns are z' Lambda R^-1. A row that a node takes out of the family's
// domain stays at the mode, and is marked by a `spare` of zero.
bool NodesPass::move_to_node(Tile& tile, Index width, Index node) const {
  const Index rows = padded(tile.count);
  Means& at = tile.before;
  std::copy_n(tile.now.eta.data(), rows, at.eta.data());
  for (Index j = 0; j < width; ++j)
    kernels().add_scaled(nodes[node * width + j], &tile.expanded[j * kTileStride], rows,
                         at.eta.data());
  tile.rows.cover_zero_weight(at.eta.data());
  tile.rows.evaluate(at, {});
  const Domain domain = eta_domain_of(tile.family);
  bool all_inside = true;
  for (Index i = 0; i < tile.count; ++i) {
    const bool inside =
        domain.contains({at.eta[i], at.eta[i]}) && tile.family.mu.contains({at.mu[i], at.mu[i]});
    tile.spare[i] = inside ? 1 : 0;
    all_inside = all_inside && inside;
  }
  return all_inside;
}

void NodesPass::add(const RandomDesign& z, Tile& tile, Result& result) const {
  const Index width = z.layout.factors[0].width;
  const Index count = static_cast<Index>(nodes.size()) / width;
  const Index stride = shares.empty() ? count : width * (width + 1);
  const int* levels = z.codes[0] + tile.first;
  const TileVector& prior = tile.rows.prior();
  result.sums.resize(z.layout.factors[0].levels * stride);
  // After z' Lambda R^-1 come the means of v and of v t, and room for one node's values.
  tile.expanded.assign((2 * width + 4) * kTileStride, 0);
  const auto column = [&](Index j) { return &tile.expanded[j * kTileStride]; };
  for (Index i = 0; i < tile.count; ++i) {
    const double* spread = &spreads[(levels[i] - 1) * width * width];
    for (Index k = 0; k < width * width; ++k)
      column(k / width)[i] += z.value(0, k % width, tile.first + i) * spread[k];
  }
  double* weights = column(2 * width + 1);
  double* v = column(2 * width + 2);
  for (Index node = 0; node < count; ++node) {
    if (!move_to_node(tile, width, node)) {
      for (Index i = 0; i < padded(tile.count); ++i) {
        if (i >= tile.count || tile.spare[i] == 0) tile.before.eta[i] = tile.now.eta[i];
      }
      tile.rows.evaluate(tile.before, {});
    }
    if (shares.empty()) {
      tile.rows.unit_deviances(tile.before.mu, tile.scratch);
      for (Index i = 0; i < tile.count; ++i) {
        if (prior[i] > 0)
          result.sums[(levels[i] - 1) * count + node] +=
              tile.spare[i] > 0 ? prior[i] * tile.scratch[i] : kInfinity;
      }
      continue;
    }
    for (Index i = 0; i < tile.count; ++i) {
      weights[i] = prior[i] * shares[(levels[i] - 1) * count + node];
      // A node without a share may have means that overflow.
      if (weights[i] == 0) tile.before.mu[i] = tile.before.slope[i] = tile.before.variance[i] = 1;
    }
    RowValues rows = tile.rows.rows(tile.before);
    rows.prior = weights;
    WorkingTotals unused;
    family_kernels().working(rows, padded(tile.count), column(2 * width + 3), v, unused);
    result.shape += shape_score(shape, tile.family, rows, tile.count);
    for (Index j = 0; j <= width; ++j)
      kernels().add_scaled(j == 0 ? 1 : nodes[node * width + j - 1], v, tile.count,
                           column(width + j));
  }
  if (shares.empty()) return;
  std::copy_n(column(width), tile.count, tile.score());
  for (Index i = 0; i < tile.count; ++i) {
    for (Index k = 0; k < stride; ++k)
      result.sums[(levels[i] - 1) * stride + k] +=
          z.value(0, k % width, tile.first + i) * column(width + k / width)[i];
  }
}

Sweep<NodesPass::Result> NodesPass::on(const Data& data) const {
  const RandomDesign& z = random_design_of(data);
  const Index count = static_cast<Index>(nodes.size()) / z.layout.factors[0].width;
  return {[this, &z](Tile& tile, Result& result) { add(z, tile, result); },
          2 * kFamilyWork * static_cast<double>(count),
          z.layout.factors[0].levels * (shares.empty() ? count : 1)};
}

// R^-1 for one level.
arma::mat inverse_root(const CellBlock& block, const Cells& spherical, Index level) {
  const Index width = block.width_b;
  arma::mat root(width, width, arma::fill::zeros);
  arma::mat inverse(width, width, arma::fill::zeros);
  for (Index j = 0; j < width; ++j) {
    double* column = root.colptr(j);
    for (Index i = 0; i <= j; ++i) column[i] = spherical[block.place(i, j) + level];
    substitute(root, 0, j, column);
    column[j] = std::sqrt(1 + column[j] - kernels().dot(column, column, j));
  }
  for (Index j = 0; j < width; ++j) {
    arma::vec column(inverse.colptr(j), width, false);
    column[j] = 1;
    substitute_upwards(root, column);
  }
  return inverse;
}

}  // namespace

// The nodes are the eigenvalues of the Hermite polynomials' recurrence (Golub and Welsch, 1969).
// Their weights come from the polynomials themselves, since the smallest need all their digits.
Quadrature::Quadrature(Index nodes, Index width) {
  arma::mat recurrence(nodes, nodes, arma::fill::zeros);
  for (Index k = 1; k < nodes; ++k) recurrence(k, k - 1) = recurrence(k - 1, k) = std::sqrt(k);
  arma::vec roots;
  arma::mat unused;
  arma::eig_sym(roots, unused, recurrence, "std");
  arma::vec logs(nodes);
  for (Index i = 0; i < nodes; ++i) {
    double before = 0;
    double now = 1;
    double squares = 0;
    for (Index k = 0; k < nodes; ++k) {
      squares += now * now;
      before = std::exchange(now, (roots[i] * now - std::sqrt(k) * before) / std::sqrt(k + 1));
    }
    logs[i] = roots[i] * roots[i] / 2 - std::log(squares);
  }
  const auto count = static_cast<Index>(std::llround(std::pow(nodes, width)));
  nodes_.set_size(width, count);
  log_weights_.zeros(count);
  for (Index node = 0; node < count; ++node) {
    for (Index j = 0, rest = node; j < width; ++j, rest /= nodes) {
      nodes_(j, node) = roots[rest % nodes];
      log_weights_[node] += logs[rest % nodes];
    }
  }
}

// With F the log of the integrand and E a mean over the nodes by their shares, the derivative in
// the mode is -E[F'], and M = R^-1 P R^-T, where the upper triangle of the symmetric P is that of
// I + R^-T E[F' t'].
Integral Quadrature::integrate(const Modes& modes, const EffectsSystem& system,
                               const AuxiliaryParameters& auxiliary) const {
  const CellBlock& block = system.layout.blocks[0];
  const arma::mat& lambda = system.lambda[0];
  const Index width = block.width_b;
  const Index square = width * width;
  const Index count = length_of(log_weights_);
  const double precision = 1 / auxiliary.dispersion();
  const Cells spherical = system.to_spherical(modes.information());
  const auto mode_of = [&](Index level) {
    arma::vec mode(width);
    for (Index j = 0; j < width; ++j) mode[j] = modes.u()[j * block.count + level];
    return mode;
  };
  NodesPass pass{{nodes_.begin(), nodes_.end()}, std::vector<double>(block.count * square)};
  for (Index level = 0; level < block.count; ++level) {
    const arma::mat spread = lambda * inverse_root(block, spherical, level);
    std::copy_n(spread.memptr(), square, &pass.spreads[level * square]);
  }

  Integral integral{system.log_determinant() / 2, {arma::mat(width, width, arma::fill::zeros)}};
  std::vector<double> shares = std::get<2>(modes.reduce(false, pass)).sums;
  arma::vec logs(count);
  for (Index level = 0; level < block.count; ++level) {
    const arma::mat u =
        (inverse_root(block, spherical, level) * nodes_).eval().each_col() + mode_of(level);
    double* own = &shares[level * count];
    for (Index k = 0; k < count; ++k) {
      own[k] = std::isnan(own[k]) ? kInfinity : precision * own[k] / 2;
      logs[k] = log_weights_[k] - own[k] - kernels().dot(u.colptr(k), u.colptr(k), width) / 2;
    }
    const double top = logs.max();
    double total = 0;
    for (double& value : logs) total += value = std::exp(value - top);
    integral.value -= top + std::log(total);
    for (Index k = 0; k < count; ++k) {
      if (logs[k] > 0) integral.by_dispersion -= own[k] * logs[k] / total;
      own[k] = logs[k] / total;
    }
  }
  if (!std::isfinite(integral.value)) return integral;

  pass.shares = std::move(shares);
  pass.shape = auxiliary.varying();
  const auto [none, totals, means, products] = modes.reduce(false, pass, ProductPass{});
  integral.by_coefficients = -precision * arma::vec(products.score);
  integral.by_shape = -means.shape;
  integral.by_modes.set_size(system.layout.effects);
  integral.by_information.resize(system.layout.entries);
  for (Index level = 0; level < block.count; ++level) {
    const arma::mat inverse = inverse_root(block, spherical, level);
    const arma::mat transposed = inverse.t();
    // Its columns take u, and the nodes below, to their values from (1, t).
    const arma::mat affine = arma::join_rows(mode_of(level), inverse);
    const arma::mat scores =
        precision * arma::mat(&means.sums[level * (square + width)], width, width + 1);
    arma::mat moments(width + 1, width + 1, arma::fill::zeros);
    for (Index k = 0; k < count; ++k) {
      const auto t = [&](Index j) { return j == 0 ? 1 : nodes_.at(j - 1, k); };
      for (Index j = 0; j <= width; ++j) {
        for (Index i = 0; i <= width; ++i)
          moments.at(i, j) += pass.shares[level * count + k] * t(i) * t(j);
      }
    }
    const arma::mat slopes = arma::mat(lambda.t()) * scores - affine * moments;
    integral.by_lambda[0] -= scores * arma::mat(affine.t());
    arma::mat p = arma::symmatu(transposed * arma::mat(slopes.tail_cols(width)));
    p.diag() += 1;
    const arma::mat m = arma::mat(inverse * p) * transposed;
    for (Index j = 0; j < width; ++j) {
      integral.by_modes[j * block.count + level] = -slopes.at(j, 0);
      for (Index i = 0; i < width; ++i)
        integral.by_information[block.place(i, j) + level] = m.at(i, j);
    }
  }
  return integral;
}

}  // namespace fastirls
