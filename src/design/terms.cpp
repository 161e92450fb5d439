#include "design/terms.h"

#include <stdexcept>

namespace fastirls {
namespace {

// Up to this many coded columns, vector arithmetic on dense columns beats sums by cell.
constexpr Index kWidestDenseFactor = 3;

bool is_factor(const Variable& variable) { return variable.codes != nullptr; }

// The nonzero values of a factor's level, by column.
std::vector<Entry> level_coding(const Variable& factor, Index level) {
  std::vector<Entry> entries;
  if (factor.contrast == nullptr) {
    const Index column = level - (factor.levels - factor.width);
    if (column >= 0) entries.push_back({column, 1});
    return entries;
  }
  for (Index column = 0; column < factor.width; ++column) {
    const double value = factor.contrast[column * factor.levels + level];
    if (value != 0) entries.push_back({column, value});
  }
  return entries;
}

Multiplicand multiplicand_of(const Variable& variable, Index column, Index rows) {
  if (!is_factor(variable))
    return {variable.values.from(column * rows), nullptr, 0, {}, variable.kept};
  Multiplicand multiplicand{
      {}, variable.codes, variable.first_code, std::vector<double>(variable.levels)};
  for (Index level = 0; level < variable.levels; ++level) {
    for (const Entry& entry : level_coding(variable, level)) {
      if (entry.position == column) multiplicand.table[level] = entry.value;
    }
  }
  return multiplicand;
}

// The multiplicands of one column of a term: those of all its variables, or of the numeric ones.
std::vector<Multiplicand> multiplicands_of(const Term& term, Index column, Index rows,
                                           bool with_factors) {
  std::vector<Multiplicand> multiplicands;
  for (const Variable& variable : term) {
    if (with_factors || !is_factor(variable)) {
      multiplicands.push_back(multiplicand_of(variable, column % variable.width, rows));
    }
    column /= variable.width;
  }
  return multiplicands;
}

// The offsets, within a term, of all combinations of its factors' columns, or of the others'.
std::vector<Index> offsets_of(const Term& term, bool factors) {
  std::vector<Index> offsets = {0};
  Index stride = 1;
  for (const Variable& variable : term) {
    if (is_factor(variable) == factors) {
      const std::vector<Index> inner = offsets;
      for (Index column = 1; column < variable.width; ++column) {
        for (const Index offset : inner) offsets.push_back(offset + column * stride);
      }
    }
    stride *= variable.width;
  }
  return offsets;
}

// The Kronecker product of the factors' codings.
FactorBlock combine_factors(const Term& term) {
  FactorBlock block;
  block.coding = {{{0, 1}}};
  Index width = 1;
  for (const Variable& factor : term) {
    if (!is_factor(factor)) continue;
    if (block.cells() * factor.levels >= std::numeric_limits<int>::max()) {
      throw std::length_error("an interaction has too many combinations of levels");
    }
    std::vector<std::vector<Entry>> coding;
    coding.reserve(block.cells() * factor.levels);
    for (Index level = 0; level < factor.levels; ++level) {
      const std::vector<Entry> outer = level_coding(factor, level);
      for (const std::vector<Entry>& inner : block.coding) {
        std::vector<Entry>& cell = coding.emplace_back();
        for (const Entry& a : outer) {
          for (const Entry& b : inner)
            cell.push_back({a.position * width + b.position, a.value * b.value});
        }
      }
    }
    block.coding = std::move(coding);
    block.factors.push_back(factor);
    block.indicators = block.indicators && factor.contrast == nullptr;
    width *= factor.width;
  }
  return block;
}

bool same_cells(const FactorBlock& a, const FactorBlock& b) {
  const auto same = [](const Variable& x, const Variable& y) {
    return x.codes == y.codes && x.levels == y.levels;
  };
  return std::equal(a.factors.begin(), a.factors.end(), b.factors.begin(), b.factors.end(), same);
}

// Indicators are matched cell by cell. Other contrasts must be the same throughout.
std::vector<Index> parents_in(const FactorBlock& own, const FactorBlock& other) {
  if (!other.multiplicands.empty() || !same_cells(own, other)) return {};
  if (!own.indicators || !other.indicators)
    return own.coding == other.coding ? other.columns : std::vector<Index>();
  std::vector<Index> parents(own.columns.size(), -1);
  for (Index cell = 0; cell < own.cells(); ++cell) {
    if (!own.coding[cell].empty() && !other.coding[cell].empty())
      parents[own.coding[cell][0].position] = other.columns[other.coding[cell][0].position];
  }
  return parents;
}

// One block whose cells are the pairs of cells of two blocks without numbers.
FactorBlock join(const FactorBlock& first, const FactorBlock& second) {
  FactorBlock joined = first;
  joined.indicators = false;
  joined.factors.insert(joined.factors.end(), second.factors.begin(), second.factors.end());
  joined.columns.insert(joined.columns.end(), second.columns.begin(), second.columns.end());
  joined.coding.clear();
  const auto shift = static_cast<Index>(first.columns.size());
  for (const std::vector<Entry>& outer : second.coding) {
    for (const std::vector<Entry>& inner : first.coding) {
      std::vector<Entry>& cell = joined.coding.emplace_back(inner);
      for (const Entry& entry : outer) cell.push_back({entry.position + shift, entry.value});
    }
  }
  return joined;
}

// The work for a row grows with the square of the number of blocks, so small ones are joined while
// their sums stay in the fastest cache and are few beside the rows.
void join_small_blocks(std::vector<FactorBlock>& blocks, Index rows) {
  const Index most_cells = std::min<Index>(300, rows / 100);
  // A diagonal block stays one, so that X'WX has the same shape for any number of rows.
  const auto joinable = [](const FactorBlock& block) {
    return block.multiplicands.empty() &&
           !(block.indicators &&
             static_cast<Index>(block.columns.size()) >= kSmallestDiagonalBlock);
  };
  for (std::size_t a = 0; a < blocks.size(); ++a) {
    for (std::size_t b = a + 1; b < blocks.size();) {
      if (joinable(blocks[a]) && joinable(blocks[b]) &&
          blocks[a].cells() * blocks[b].cells() <= most_cells) {
        blocks[a] = join(blocks[a], blocks[b]);
        blocks.erase(blocks.begin() + static_cast<Index>(b));
      } else {
        ++b;
      }
    }
  }
}

}  // namespace

double Multiplicand::operator[](Index row) const {
  if (codes == nullptr) return values[kept.place(row)];
  const auto level = static_cast<std::size_t>(static_cast<Index>(codes[row]) - first_code);
  return level < table.size() ? table[level] : kNaN;
}

Blocks reduce_terms(const std::vector<Term>& terms, Index rows) {
  Blocks blocks;
  for (const Term& term : terms) {
    Index width = 1;
    for (const Variable& variable : term) width *= variable.width;
    if (width == 0) continue;
    const std::vector<Index> coded = offsets_of(term, true);
    if (static_cast<Index>(coded.size()) <= kWidestDenseFactor) {
      for (Index column = 0; column < width; ++column) {
        blocks.dense.push_back(
            {blocks.columns + column, multiplicands_of(term, column, rows, true)});
      }
    } else {
      const FactorBlock combined = combine_factors(term);
      for (const Index base : offsets_of(term, false)) {
        FactorBlock& block = blocks.factors.emplace_back(combined);
        block.multiplicands = multiplicands_of(term, base, rows, false);
        for (const Index offset : coded) block.columns.push_back(blocks.columns + base + offset);
        for (const FactorBlock& other : blocks.factors) {
          if (!block.multiplicands.empty() && block.parents.empty())
            block.parents = parents_in(block, other);
        }
      }
    }
    blocks.columns += width;
  }
  join_small_blocks(blocks.factors, rows);
  return blocks;
}

}  // namespace fastirls
