#include "design/term_design.h"

#include <stdexcept>

#include "design/cell_centres.h"

namespace fastirls {
namespace {

constexpr Index kSampleRows = 63;
// With more columns than rows, sampling would cost as much as several passes.
constexpr Index kWideSampleRows = 15;

struct Typical {
  double middle = 0;
  double size = 0;
};

// Evenly spaced rows, each moved on to the next that has weight.
std::vector<Index> sample_rows(Index rows, Index columns, Numbers prior) {
  std::vector<Index> sample;
  const Index count =
      std::min(rows, columns > std::max<Index>(rows, 1000) ? kWideSampleRows : kSampleRows);
  sample.reserve(count);
  Index row = 0;
  for (Index i = 0; i < count; ++i, ++row) {
    row = std::max(row, i * rows / count);
    while (row < rows && !has_weight(prior, row)) ++row;
    if (row < rows) sample.push_back(row);
  }
  return sample;
}

// The median is one of the column's own values, so centring leaves an indicator exact.
Typical typical_values(const std::vector<Multiplicand>& multiplicands,
                       const std::vector<Index>& sampled, Index rows, Numbers prior) {
  Typical typical;
  const auto numeric = [](const Multiplicand& multiplicand) {
    return multiplicand.codes == nullptr;
  };
  if (std::none_of(multiplicands.begin(), multiplicands.end(), numeric)) return typical;
  std::vector<double> sample;
  sample.reserve(sampled.size());
  for (const Index row : sampled) {
    const double value = product_at(multiplicands, row);
    if (!std::isfinite(value)) continue;
    sample.push_back(value);
    typical.size = std::max(typical.size, std::abs(value));
  }
  for (Index row = 0; row < rows && typical.size == 0; ++row) {
    if (has_weight(prior, row)) typical.size = std::abs(product_at(multiplicands, row));
  }
  if (sample.empty()) return typical;
  const auto middle = sample.begin() + static_cast<Index>(sample.size() / 2);
  std::nth_element(sample.begin(), middle, sample.end());
  typical.middle = *middle;
  return typical;
}

// out += C' (values by cell), by position in the block.
void add_coded(const FactorBlock& block, const double* by_cell, Index stride, double* out) {
  for (Index cell = 0; cell < block.cells(); ++cell) {
    const double value = by_cell[cell * stride];
    if (value == 0) continue;
    for (const Entry& entry : block.coding[cell]) out[entry.position] += entry.value * value;
  }
}

}  // namespace

TermDesign::TermDesign(const std::vector<Term>& terms, Index rows, Scaling scaling, bool centred,
                       Numbers prior)
    : blocks_(reduce_terms(terms, rows)) {
  rows_ = rows;
  shape_.columns = blocks_.columns;
  scaling_ = std::move(scaling);
  if (scaling_.scale.empty()) choose_scaling(centred, prior);
  if (static_cast<Index>(scaling_.scale.size()) != columns() ||
      scaling_.centre.size() != scaling_.scale.size()) {
    throw std::invalid_argument("the data do not have the columns of the fitted model");
  }
  lay_out_sums();
  mark_diagonal_block();
  centre_cells(prior);
  scattered_ = dense_count() < kWidestVector * static_cast<Index>(places_.size());
  rough_gram_ = gains_by_rough_gram();
}

void TermDesign::choose_scaling(bool centred, Numbers prior) {
  const std::vector<Index> sampled = sample_rows(rows_, columns(), prior);
  scaling_ = {std::vector<double>(columns(), 0), std::vector<double>(columns(), 1)};
  for (const DenseColumn& dense : blocks_.dense) {
    const Typical typical = typical_values(dense.multiplicands, sampled, rows_, prior);
    if (centred && dense.column > 0) scaling_.centre[dense.column] = typical.middle;
    scaling_.scale[dense.column] = scale_for(typical.size);
  }
  for (const FactorBlock& block : blocks_.factors) {
    const double scale = scale_for(typical_values(block.multiplicands, sampled, rows_, prior).size);
    for (const Index column : block.columns) scaling_.scale[column] = scale;
  }
}

void TermDesign::lay_out_sums() {
  expanded_ = dense_count();
  for (const FactorBlock& block : blocks_.factors) {
    places_.push_back({expanded_, 0, 0, {}});
    expanded_ += block.cells() + 1;
  }
  sums_size_ = expanded_ + dense_count() * dense_count();
  const auto reserve = [this](Index size) {
    const Index start = padded(sums_size_);
    sums_size_ = start + size;
    return start;
  };
  for (std::size_t b = 0; b < places_.size(); ++b) {
    const Index cells = blocks_.factors[b].cells() + 1;
    places_[b].by_cell = reserve(cells * cell_width());
    places_[b].squares = reserve(cells);
    for (std::size_t a = 0; a < b; ++a) {
      places_[b].pairs.push_back(reserve(cells * (blocks_.factors[a].cells() + 1)));
    }
  }
}

// A factor's own indicators go before its products with a number, which may have one column more.
void TermDesign::mark_diagonal_block() {
  for (const FactorBlock& block : blocks_.factors) {
    const auto count = static_cast<Index>(block.columns.size());
    const bool adjacent = block.columns.back() - block.columns.front() == count - 1;
    if (block.indicators && adjacent && count >= kSmallestDiagonalBlock &&
        count > shape_.diagonal_count + (block.parents.empty() ? 0 : 1)) {
      shape_.first_diagonal = block.columns.front();
      shape_.diagonal_count = count;
    }
  }
}

// Every chunk of the same data lists the same shifts, whatever their amounts.
void TermDesign::centre_cells(Numbers prior) {
  centres_.resize(blocks_.factors.size());
  for (std::size_t b = 0; b < centres_.size(); ++b) {
    const FactorBlock& block = blocks_.factors[b];
    if (block.parents.empty() || shape_.is_diagonal(block.columns.front())) continue;
    centres_[b] = cell_centres(block, rows_, prior);
    std::vector<double> amounts(block.columns.size());
    for (std::size_t cell = 0; cell < centres_[b].size(); ++cell) {
      centres_[b][cell] *= scaling_.scale[block.columns.front()];
      if (cell == block.coding.size()) break;
      for (const Entry& entry : block.coding[cell]) amounts[entry.position] = centres_[b][cell];
    }
    for (std::size_t j = 0; j < amounts.size(); ++j) {
      if (block.parents[j] >= 0)
        shifts_.push_back({block.columns[j], block.parents[j], amounts[j]});
    }
  }
}

std::vector<double> TermDesign::spread(const double* coefficients) const {
  std::vector<double> result;
  result.reserve(expanded_);
  for (const DenseColumn& dense : blocks_.dense) result.push_back(coefficients[dense.column]);
  for (const FactorBlock& block : blocks_.factors) {
    for (const std::vector<Entry>& cell : block.coding) {
      double sum = 0;
      for (const Entry& entry : cell)
        sum += entry.value * coefficients[block.columns[entry.position]];
      result.push_back(sum);
    }
    result.push_back(kNaN);
  }
  return result;
}

// C V C', followed by its dense block as the upper triangle that gives the same quadratic form.
std::vector<double> TermDesign::metric(const double* covariance, const Executor& executor) const {
  const Index p = columns();
  const Index d = dense_count();
  constexpr Index kColumnsPerPoll = 64;
  std::vector<double> half;
  half.reserve(p * expanded_);
  for (Index i = 0; i < expanded_; ++i) {
    executor.poll_at(i, kColumnsPerPoll);
    half.resize((i + 1) * p);
  }
  for (Index j = 0; j < p; ++j) {
    executor.poll_at(j, kColumnsPerPoll);
    const std::vector<double> column = spread(covariance + j * p);
    for (Index i = 0; i < expanded_; ++i) half[i * p + j] = column[i];
  }
  std::vector<double> result;
  result.reserve(expanded_ * expanded_ + d * d);
  for (Index i = 0; i < expanded_; ++i) {
    executor.poll_at(i, kColumnsPerPoll);
    const std::vector<double> column = spread(half.data() + i * p);
    result.insert(result.end(), column.begin(), column.end());
  }
  for (Index j = 0; j < d; ++j) {
    for (Index i = 0; i < d; ++i) result.push_back((i == j ? 1 : 2) * result[j * expanded_ + i]);
  }
  return result;
}

void TermDesign::collect(const double* sums, double* score, Gram* gram) const {
  const Index d = dense_count();
  for (Index j = 0; j < d; ++j) score[blocks_.dense[j].column] += sums[j];
  for (std::size_t b = 0; b < places_.size(); ++b) {
    const FactorBlock& block = blocks_.factors[b];
    std::vector<double> coded(block.columns.size());
    if (gram == nullptr) {
      add_coded(block, sums + places_[b].expanded, 1, coded.data());
    } else {
      add_coded(block, sums + places_[b].by_cell, cell_width(), coded.data());
    }
    for (std::size_t j = 0; j < coded.size(); ++j) score[block.columns[j]] += coded[j];
  }
  if (gram == nullptr) return;
  gram->shifts = shifts_;
  for (const Shift& shift : shifts_) score[shift.column] += shift.amount * score[shift.parent];
  for (Index j = 0; j < d; ++j) {
    for (Index i = 0; i <= j; ++i) {
      gram->add(blocks_.dense[i].column, blocks_.dense[j].column, sums[expanded_ + j * d + i]);
    }
  }
  for (std::size_t b = 0; b < places_.size(); ++b) collect_block(b, sums, *gram);
}

// A block's rows of C'(E'WE)C: against the dense columns, itself and the earlier blocks.
void TermDesign::collect_block(std::size_t b, const double* sums, Gram& gram) const {
  const FactorBlock& block = blocks_.factors[b];
  const Places& places = places_[b];
  std::vector<double> coded;
  for (Index cell = 0; cell < block.cells(); ++cell) {
    const std::vector<Entry>& entries = block.coding[cell];
    const double* own = sums + places.by_cell + cell * cell_width();
    const double* with_dense = own + 2;
    const double square = block.multiplicands.empty() ? own[1] : sums[places.squares + cell];
    for (std::size_t e = 0; e < entries.size(); ++e) {
      const Index column = block.columns[entries[e].position];
      for (Index j = 0; j < dense_count(); ++j) {
        gram.add(column, blocks_.dense[j].column, entries[e].value * with_dense[j]);
      }
      for (std::size_t f = 0; f <= e; ++f) {
        gram.add(column, block.columns[entries[f].position],
                 entries[e].value * entries[f].value * square);
      }
    }
    for (std::size_t a = 0; a < b && !entries.empty(); ++a) {
      const FactorBlock& other = blocks_.factors[a];
      coded.assign(other.columns.size(), 0);
      add_coded(other, sums + places.pairs[a] + cell * (other.cells() + 1), 1, coded.data());
      for (std::size_t j = 0; j < coded.size(); ++j) {
        if (coded[j] == 0) continue;
        for (const Entry& entry : entries) {
          gram.add(block.columns[entry.position], other.columns[j], entry.value * coded[j]);
        }
      }
    }
  }
}

bool TermDesign::gains_by_rough_gram() const {
  // Fewer columns take longer to read than to multiply, and more would go too long without a check
  // for an interrupt.
  constexpr Index kNarrowest = 32;
  constexpr Index kWidest = 4000;
  // The rounding errors of this many rows cancel to a hundredth of one row's.
  constexpr Index kFewestRows = 10000;
  return dense_count() >= kNarrowest && dense_count() <= kWidest && rows_ >= kFewestRows;
}

double TermDesign::work_per_row(bool with_gram) const {
  constexpr double kScalarCost = 16;
  const auto d = static_cast<double>(dense_count());
  const auto b = static_cast<double>(places_.size());
  const double linear = 8 * d + 3 * kScalarCost * b;
  return with_gram ? linear + d * d / 2 + 2 * d * b + kScalarCost * b * b / 2 : linear;
}

}  // namespace fastirls
