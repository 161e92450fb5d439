#include "design/random_design.h"

#include "design/effects.h"

namespace fastirls {
namespace {

// Calls visit(i, x[i] z[i]) for each row. A null column is all ones.
template <typename Visit>
void for_products(const double* x, const double* z, Index first, Index count, Visit visit) {
  if (x == nullptr) std::swap(x, z);
  if (x == nullptr) {
    for (Index i = 0; i < count; ++i) visit(i, 1.0);
  } else if (z == nullptr) {
    for (Index i = 0; i < count; ++i) visit(i, x[first + i]);
  } else {
    for (Index i = 0; i < count; ++i) visit(i, x[first + i] * z[first + i]);
  }
}

// Calls visit(codes, x, z, place, times) for each entry of a cell. One that is off the diagonal
// stands for two.
template <typename Visit>
void for_entries(const RandomDesign& design, Index first, Visit visit) {
  for (std::size_t k = 0; k < design.layout.blocks.size(); ++k) {
    const CellBlock& block = design.layout.blocks[k];
    const bool is_own = block.a == block.b;
    for (Index i = 0; i < design.layout.factors[block.a].width; ++i) {
      for (Index j = is_own ? i : 0; j < block.width_b; ++j)
        visit(design.codes[k] + first, design.columns[block.a][i], design.columns[block.b][j],
              block.place(i, j) - 1, is_own && i == j ? 1.0 : 2.0);
    }
  }
}

}  // namespace

void RandomLayout::add_factor(Index levels, Index width) {
  const auto number = static_cast<Index>(factors.size());
  factors.push_back({levels, width, effects});
  effects += levels * width;
  add_block({number, number, levels});
}

void RandomLayout::add_block(CellBlock block) {
  block.first = entries;
  block.width_b = factors[block.b].width;
  entries += block.count * factors[block.a].width * block.width_b;
  blocks.push_back(block);
}

void RandomLayout::mirror(double* cells) const {
  for (std::size_t k = 0; k < factors.size(); ++k) {
    const CellBlock& block = blocks[k];
    for (Index i = 0; i < block.width_b; ++i) {
      for (Index j = 0; j < i; ++j)
        std::copy_n(cells + block.place(j, i), block.count, cells + block.place(i, j));
    }
  }
}

void RandomLayout::add_product(const double* cells, const double* x, double* out) const {
  for (const CellBlock& block : blocks) {
    for (Index i = 0; i < factors[block.a].width; ++i) {
      for (Index j = 0; j < block.width_b; ++j) {
        const double* values = cells + block.place(i, j);
        for (Index cell = 0; cell < block.count; ++cell) {
          const Index row = factors[block.a].place(i) + block.level_a(cell);
          const Index column = factors[block.b].place(j) + block.level_b(cell);
          out[row] += values[cell] * x[column];
          if (block.a != block.b) out[column] += values[cell] * x[row];
        }
      }
    }
  }
}

void RandomDesign::add_product(Index first, Index count, const double* effects, double* out) const {
  for (std::size_t k = 0; k < columns.size(); ++k) {
    for (Index j = 0; j < layout.factors[k].width; ++j) {
      for_products(columns[k][j], nullptr, first, count,
                   [=, levels = codes[k] + first, place = layout.factors[k].place(j) - 1](
                       Index i, double z) { out[i] += z * effects[place + levels[i]]; });
    }
  }
}

void RandomDesign::add_scores(Index first, Index count, const double* v, double* sums) const {
  for (std::size_t k = 0; k < columns.size(); ++k) {
    for (Index j = 0; j < layout.factors[k].width; ++j) {
      for_products(columns[k][j], nullptr, first, count,
                   [=, levels = codes[k] + first, place = layout.factors[k].place(j) - 1](
                       Index i, double z) { sums[place + levels[i]] += z * v[i]; });
    }
  }
}

void RandomDesign::add_information(Index first, Index count, const double* w, double* cells) const {
  for_entries(*this, first, [=](const int* own, auto x, auto z, Index place, double /*times*/) {
    for_products(x, z, first, count,
                 [=](Index i, double product) { cells[place + own[i]] += product * w[i]; });
  });
}

void RandomDesign::quadratic(Index first, Index count, const double* cells, double* out) const {
  std::fill_n(out, padded(count), 0);
  for_entries(*this, first, [=](const int* own, auto x, auto z, Index place, double times) {
    for_products(x, z, first, count, [=](Index i, double product) {
      out[i] += times * product * cells[place + own[i]];
    });
  });
}

double RandomDesign::work_per_row(bool by_cells) const {
  double width = 0;
  for (const Grouping& factor : layout.factors) width += static_cast<double>(factor.width);
  return kLevelWork * (by_cells ? width * (width + 1) / 2 : width);
}

}  // namespace fastirls
