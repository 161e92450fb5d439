#include "mixed/effects_system.h"

namespace fastirls {
namespace {

// Calls visit(block, i, j) for each entry of the blocks' cells.
template <typename Visit>
void for_blocks(const RandomLayout& layout, Visit visit) {
  for (const CellBlock& block : layout.blocks) {
    for (Index i = 0; i < layout.factors[block.a].width; ++i) {
      for (Index j = 0; j < block.width_b; ++j) visit(block, i, j);
    }
  }
}

// Visits the two effects of each entry, in the order in which they are stored.
void for_effects(const RandomLayout& layout, const SparseCholesky::Visit& visit) {
  for_blocks(layout, [&](const CellBlock& block, Index i, Index j) {
    for (Index cell = 0; cell < block.count; ++cell)
      visit(layout.factors[block.a].place(i) + block.level_a(cell),
            layout.factors[block.b].place(j) + block.level_b(cell));
  });
}

}  // namespace

EffectsSystem::EffectsSystem(const RandomLayout& own, double most_bytes, const Executor& executor)
    : layout(own),
      cholesky_(
          own.effects, own.factors[0].levels * own.factors[0].width,
          [&](const SparseCholesky::Visit& visit) { for_effects(own, visit); }, most_bytes,
          executor),
      norms_(own.effects) {
  places_.reserve(own.entries);
  for_effects(own, [&](Index i, Index j) { places_.push_back(cholesky_.place(i, j)); });
}

arma::vec EffectsSystem::by_level(const double* x, bool transposed) const {
  arma::vec out(layout.effects, arma::fill::zeros);
  for (std::size_t k = 0; k < lambda.size(); ++k) {
    const Grouping& factor = layout.factors[k];
    for (Index i = 0; i < factor.width; ++i) {
      for (Index j = 0; j < factor.width; ++j) {
        const double by = transposed ? lambda[k].at(j, i) : lambda[k].at(i, j);
        if (by != 0)
          kernels().add_scaled(by, x + factor.place(j), factor.levels, &out[factor.place(i)]);
      }
    }
  }
  return out;
}

// Each cell's rows, or its columns, times Lambda or its transpose.
Cells EffectsSystem::on_one_side(const double* cells, bool on_a, bool transposed) const {
  Cells out(layout.entries);
  for_blocks(layout, [&](const CellBlock& block, Index i, Index j) {
    const arma::mat& own = lambda[on_a ? block.a : block.b];
    const Index to = on_a ? i : j;
    for (Index from = 0; from < static_cast<Index>(own.n_rows); ++from) {
      const double by = transposed ? own.at(from, to) : own.at(to, from);
      const double* values = cells + (on_a ? block.place(from, j) : block.place(i, from));
      if (by != 0) kernels().add_scaled(by, values, block.count, &out[block.place(i, j)]);
    }
  });
  return out;
}

Cells EffectsSystem::by_cell(const double* cells, bool transposed) const {
  return on_one_side(on_one_side(cells, true, transposed).data(), false, transposed);
}

bool EffectsSystem::factorise(const double* information) {
  const Cells cells = to_spherical(information);
  double* values = cholesky_.start_from_identity();
  for_blocks(layout, [&](const CellBlock& block, Index i, Index j) {
    if (block.a == block.b && i > j) return;
    const Index first = block.place(i, j);
    for (Index at = first; at < first + block.count; ++at) values[places_[at]] += cells[at];
    if (block.a != block.b || i != j) return;
    double* norms = &norms_[layout.factors[block.a].place(i)];
    for (Index cell = 0; cell < block.count; ++cell)
      norms[cell] = std::sqrt(1 + std::abs(cells[first + cell]));
  });
  return cholesky_.factorise();
}

Cells EffectsSystem::inverse() {
  const std::vector<double>& values = cholesky_.inverse();
  Cells cells(layout.entries);
  for (Index at = 0; at < layout.entries; ++at) cells[at] = values[places_[at]];
  return cells;
}

// It is C Lambda M, summed over the diagonal blocks of each factor's levels.
FactorMatrices EffectsSystem::trace_gradient(const double* information, const Cells& m) const {
  FactorMatrices gradient = lambda;
  for (arma::mat& own : gradient) own.zeros();
  for (const bool for_a : {true, false}) {
    if (!for_a && lambda.size() == 1) break;
    const Cells half = on_one_side(m.data(), !for_a, false);
    for_blocks(layout, [&](const CellBlock& block, Index i, Index j) {
      if (!for_a && block.a == block.b) return;
      arma::mat& own = gradient[for_a ? block.a : block.b];
      for (Index k = 0; k < static_cast<Index>(own.n_cols); ++k) {
        const Index other = for_a ? block.place(k, j) : block.place(i, k);
        own.at(for_a ? i : j, k) +=
            kernels().dot(information + block.place(i, j), &half[other], block.count);
      }
    });
  }
  return gradient;
}

void EffectsSystem::add_outer(double by, const double* g, const double* u,
                              FactorMatrices& gradient) const {
  for (std::size_t k = 0; k < gradient.size(); ++k) {
    const Grouping& factor = layout.factors[k];
    for (Index i = 0; i < factor.width; ++i) {
      for (Index j = 0; j < factor.width; ++j)
        gradient[k].at(i, j) +=
            by * kernels().dot(g + factor.place(i), u + factor.place(j), factor.levels);
    }
  }
}

}  // namespace fastirls
