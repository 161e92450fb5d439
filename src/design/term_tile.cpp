// The row-wise operations of a TermDesign.
#include <utility>

#include "design/term_design.h"
#include "simd/kernels.h"

namespace fastirls {
namespace {

// Between two checks for an interrupt.
constexpr Index kGramRowsAtOnce = 512;
constexpr Index kNarrowestFetching = 12;

}  // namespace

class TermTile final : public ColumnTile {
 public:
  explicit TermTile(const TermDesign& design)
      : design_(design),
        blocks_(design.blocks_),
        d_(design.dense_count()),
        dense_(d_ * kTileStride),
        panel_(4 * kTileStride),
        by_row_(blocks_.factors.empty() ? 0 : kTileRows * design.cell_width()),
        cells_(blocks_.factors.size(), std::vector<int>(kTileRows)),
        values_(blocks_.factors.size(), TileVector(1)),
        centred_(blocks_.factors.size()),
        products_(blocks_.factors.size()) {
    for (const DenseColumn& column : blocks_.dense) {
      for (const Multiplicand& multiplicand : column.multiplicands) {
        if (multiplicand.values.real == nullptr) continue;
        // Only columns that have the same rows are fetched together.
        if (streams_.empty()) streamed_ = multiplicand.kept;
        if (multiplicand.kept.omitted == streamed_.omitted)
          streams_.push_back(multiplicand.values.real);
      }
    }
    scattered_.reserve(d_ + cells_.size());
    for (Index j = 0; j < d_; ++j) scattered_.push_back({dense(j), nullptr, j});
    for (std::size_t b = 0; b < cells_.size(); ++b)
      scattered_.push_back({values_[b].data(), cells_[b].data(), design_.places_[b].expanded});
  }

  void load(Index first, Index count) override {
    first_ = first;
    count_ = count;
    moves_for_ = nullptr;
    const Scaling& scaling = design_.scaling();
    for (Index j = 0; j < d_; ++j) {
      const DenseColumn& column = blocks_.dense[j];
      // The intercept's ones stay from one tile to the next.
      if (column.multiplicands.empty() && previous_count_ == count) continue;
      read_product(column.multiplicands, scaling.centre[column.column],
                   scaling.scale[column.column], dense(j));
    }
    previous_count_ = count;
    fetched_ = false;
    for (std::size_t b = 0; b < cells_.size(); ++b) {
      const FactorBlock& block = blocks_.factors[b];
      read_cells(block, cells_[b].data());
      if (block.multiplicands.empty()) continue;
      read_product(block.multiplicands, 0, scaling.scale[block.columns.front()], values_[b].data());
    }
  }

  void silence(const RowList& rows) override {
    for (Index j = 0; j < d_; ++j) {
      if (blocks_.dense[j].multiplicands.empty()) continue;
      for (const int i : rows) dense(j)[i] = 0;
    }
    for (std::size_t b = 0; b < cells_.size(); ++b) {
      for (const int i : rows) {
        cells_[b][i] = 0;
        values_[b][i] = 1;
      }
    }
  }

  void multiply(const double* spread, double* out) override {
    kernels_.multiply(tile(), padded(count_), spread, out);
    for (std::size_t b = 0; b < cells_.size(); ++b) {
      kernels_.add_from_cells(cells_[b].data(), values_[b].data(),
                              spread + design_.places_[b].expanded, count_, out);
    }
  }

  void accumulate(const double* w, const double* v, double* sums, Worker& worker) override {
    if (w == nullptr) {
      for (std::size_t b = 0; b < cells_.size(); ++b) {
        double* by_cell = sums + design_.places_[b].expanded;
        const int* cells = cells_[b].data();
        const double* values = values_[b].data();
        for (Index i = 0; i < count_; ++i) by_cell[cells[i]] += values[i] * v[i];
      }
      kernels_.add_cross(tile(), {v, 0, 1}, padded(count_), 1, sums, 0);
      return;
    }
    const GramTask task = gram_task(w, v, sums);
    for (Index j = 0; j < d_; j += kGramRowsAtOnce) {
      if (j > 0) worker.checkpoint();
      kernels_.add_gram(task, j, std::min(d_, j + kGramRowsAtOnce));
    }
    if (!cells_.empty()) accumulate_blocks(w, v, sums);
  }

  void accumulate_roughly(const double* w, const double* v, double* sums, Worker& worker) override {
    singles_.resize(d_ * (kSingleStride + 1));
    if (!kernels_.add_rough_gram(gram_task(w, v, sums), singles_.data())) {
      accumulate(w, v, sums, worker);
    } else if (!cells_.empty()) {
      accumulate_blocks(w, v, sums);
    }
  }

  void quadratic(const double* metric, double* out) override {
    const Index size = design_.expanded_;
    kernels_.quadratic(tile(), padded(count_), metric + size * size, out);
    for (std::size_t b = 0; b < cells_.size(); ++b) {
      for (Index i = 0; i < count_; ++i) {
        const Index own = design_.places_[b].expanded + cells_[b][i];
        const double* column = metric + own * size;
        double others = 0;
        for (Index j = 0; j < d_; ++j) others += column[j] * dense(j)[i];
        for (std::size_t a = 0; a < b; ++a) {
          others += column[design_.places_[a].expanded + cells_[a][i]] * values_[a][i];
        }
        out[i] += values_[b][i] * (2 * others + values_[b][i] * column[own]);
      }
    }
  }

  void expand(const double* multipliers, double* out) override {
    for (Index j = 0; j < d_; ++j) {
      kernels_.multiply_rows(dense(j), multipliers, padded(count_),
                             out + blocks_.dense[j].column * kTileStride);
    }
    for (std::size_t b = 0; b < cells_.size(); ++b) {
      const FactorBlock& block = blocks_.factors[b];
      for (const Index column : block.columns)
        std::fill_n(out + column * kTileStride, padded(count_), 0);
      if (expand_indicators(b, multipliers, out)) continue;
      for (Index i = 0; i < count_; ++i) {
        if (cells_[b][i] == block.cells()) {
          for (const Index column : block.columns) out[column * kTileStride + i] = kNaN;
          continue;
        }
        for (const Entry& entry : block.coding[cells_[b][i]]) {
          out[block.columns[entry.position] * kTileStride + i] =
              entry.value * values_[b][i] * multipliers[i];
        }
      }
    }
  }

  void multiply_lanes(const double* table, const int* shifts, double* out) override {
    kernels_.multiply_lanes(scattered_.data(), static_cast<Index>(scattered_.size()),
                            padded(count_), table, shifts, out);
  }

  void accumulate_lanes(const double* v, double* sums) override {
    kernels_.add_cross({v, kTileStride, kWidestVector}, tile(), padded(count_), 1, sums,
                       kWidestVector);
    if (cells_.empty()) return;
    kernels_.add_lanes(&scattered_[d_], static_cast<Index>(cells_.size()), padded(count_), v, sums);
  }

 private:
  double* dense(Index j) { return dense_.data() + j * kTileStride; }
  Columns tile() const { return {dense_.data(), kTileStride, d_}; }

  // A block's part of expand() without a branch on each row's level, unless a level is missing.
  bool expand_indicators(std::size_t b, const double* multipliers, double* out) {
    constexpr Index kMostCells = 64;
    const FactorBlock& block = blocks_.factors[b];
    if (!block.indicators || has_values(b) || block.cells() >= kMostCells) return false;
    double* columns[kMostCells];
    for (Index cell = 0; cell <= block.cells(); ++cell) {
      const bool has_column = cell < block.cells() && !block.coding[cell].empty();
      columns[cell] = has_column ? out + block.columns[block.coding[cell][0].position] * kTileStride
                                 : scratch_.data();
    }
    const int* cells = cells_[b].data();
    int highest = 0;
    for (Index i = 0; i < count_; ++i) {
      columns[cells[i]][i] = multipliers[i];
      highest = std::max(highest, cells[i]);
    }
    return highest < block.cells();
  }

  GramTask gram_task(const double* w, const double* v, double* sums) {
    const Index next = first_ + kTileRows;
    const Index ahead =
        next + kTileRows <= design_.rows() ? static_cast<Index>(streams_.size()) : 0;
    // A narrow product is over before it has fetched every column.
    fetched_ = d_ >= kNarrowestFetching;
    return {tile(),        padded(count_),           w,    v,
            panel_.data(), sums + design_.expanded_, sums, streams_.data(),
            ahead,         streamed_.place(next)};
  }

  void read_numbers(const Multiplicand& multiplicand, double centre, double scale, double* to) {
    const KeptRows& kept = multiplicand.kept;
    const bool fetched = fetched_ && kept.omitted == streamed_.omitted;
    if (kept.omitted == nullptr) {
      (fetched ? kernels_.read_fetched : kernels_.read)(multiplicand.values.from(first_), count_,
                                                        centre, scale, to);
      return;
    }
    if (std::exchange(moves_for_, kept.omitted) != kept.omitted)
      kept.list_moves(first_, count_, moves_);
    // A tile's column has a spare vector, into which the last move may run.
    kernels_.read_moved(multiplicand.values.real, moves_.data(), static_cast<Index>(moves_.size()),
                        !fetched, centre, scale, to);
    for (Index i = 0; moves_.empty() && i < count_; ++i)
      to[i] = (multiplicand[first_ + i] - centre) * scale;
  }

  void read_multiplicand(const Multiplicand& multiplicand, double* to) {
    if (multiplicand.codes == nullptr) {
      read_numbers(multiplicand, 0, 1, to);
    } else if (multiplicand.table.size() == 2) {
      kernels_.read_two_levels(multiplicand.codes + first_, count_, multiplicand.first_code,
                               multiplicand.table.data(), to);
    } else {
      for (Index i = 0; i < count_; ++i) to[i] = multiplicand[first_ + i];
    }
  }

  void read_product(const std::vector<Multiplicand>& multiplicands, double centre, double scale,
                    double* to) {
    if (multiplicands.empty()) {
      std::fill_n(to, count_, 1);
    } else if (multiplicands.size() == 1 && multiplicands.front().codes == nullptr) {
      read_numbers(multiplicands.front(), centre, scale, to);
    } else if (multiplicands.size() == 1 && multiplicands.front().table.size() == 2) {
      const Multiplicand& only = multiplicands.front();
      const double values[] = {(only.table[0] - centre) * scale, (only.table[1] - centre) * scale};
      kernels_.read_two_levels(only.codes + first_, count_, only.first_code, values, to);
    } else {
      read_multiplicand(multiplicands.front(), to);
      for (std::size_t s = 1; s < multiplicands.size(); ++s) {
        read_multiplicand(multiplicands[s], scratch_.data());
        kernels_.multiply_rows(to, scratch_.data(), padded(count_), to);
      }
      if (centre != 0 || scale != 1)
        kernels_.read_fetched({to, nullptr}, count_, centre, scale, to);
    }
    pad(to, count_, 0);
  }

  void read_cells(const FactorBlock& block, int* cells) const {
    int stride = 1;
    for (const Variable& factor : block.factors) {
      kernels_.add_levels(factor.codes + first_, count_, factor.first_code, factor.levels, stride,
                          static_cast<int>(block.cells()), cells);
      stride *= factor.levels;
    }
  }

  void accumulate_blocks(const double* w, const double* v, double* sums) {
    kernels_.weigh_by_row(tile(), padded(count_), w, v, by_row_.data());
    for (std::size_t b = 0; b < cells_.size(); ++b) {
      const TermDesign::Places& places = design_.places_[b];
      const int* cells = cells_[b].data();
      const std::vector<double>& centres = design_.centres_[b];
      for (Index i = 0; !centres.empty() && i < count_; ++i)
        centred_[b][i] = values_[b][i] - centres[cells[i]];
      pairs_.clear();
      const double* weighted = w;
      if (has_values(b)) {
        kernels_.multiply_rows(w, summed(b), padded(count_), scratch_.data());
        weighted = scratch_.data();
      }
      // A block with numbers also pairs with itself, for the squares.
      for (std::size_t a = 0; a < b + std::size_t{has_values(b)}; ++a) {
        const double* product = has_values(a) ? products_[a].data() : weighted;
        if (has_values(a))
          kernels_.multiply_rows(weighted, summed(a), padded(count_), products_[a].data());
        pairs_.push_back({cells_[a].data(), a == b ? 0 : blocks_.factors[a].cells() + 1, product,
                          sums + (a == b ? places.squares : places.pairs[a])});
      }
      kernels_.add_to_cells({cells, count_, summed(b), by_row_.data(), design_.cell_width(),
                             sums + places.by_cell, pairs_.data(),
                             static_cast<Index>(pairs_.size())});
    }
  }

  const double* summed(std::size_t b) const {
    return (design_.centres_[b].empty() ? values_ : centred_)[b].data();
  }
  bool has_values(std::size_t b) const { return !blocks_.factors[b].multiplicands.empty(); }

  const Kernels& kernels_ = kernels();
  const TermDesign& design_;
  const Blocks& blocks_;
  Index d_;
  Buffer dense_;
  Buffer panel_;
  Buffer singles_;
  Buffer by_row_;
  std::vector<std::vector<int>> cells_;
  std::vector<TileVector> values_;
  std::vector<TileVector> centred_;
  std::vector<TileVector> products_;
  std::vector<CellPair> pairs_;
  std::vector<const double*> streams_;
  KeptRows streamed_;
  // Whether the last product fetched the dense columns of the tile after it.
  bool fetched_ = false;
  std::vector<VectorMove> moves_;
  const int* moves_for_ = nullptr;
  TileVector scratch_;
  Index first_ = 0;
  Index count_ = 0;
  Index previous_count_ = 0;
};

std::unique_ptr<DesignTile> TermDesign::make_tile() const {
  return std::make_unique<TermTile>(*this);
}

}  // namespace fastirls
