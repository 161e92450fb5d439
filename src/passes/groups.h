// Passes that see whole groups. The rows are in this process's memory, in the order of their
// groups, and all have weight.
#pragma once

#include "passes/products.h"
#include "simd/row_kernels.h"

namespace fastirls {

// One thread's run of whole groups: about a tile of rows, or one larger group.
struct GroupBlock {
  Index first_group = 0;
  Index end_group = 0;
  Index first = 0;
  Index count = 0;
  // Room for a value in each row, and for what BlockProducts keeps.
  Buffer values = {};
  Buffer columns = {};
  Buffer weighted = {};
  Buffer scratch = {};
  Worker* worker = nullptr;
};

// One group: its number, its first row among all and within its block, and its size.
struct GroupRange {
  Index number;
  Index first;
  Index at;
  Index count;
};

template <typename Result>
struct GroupSweep {
  // Called on each of a block's tiles in turn, unless it is null; and then `add` on the block.
  std::function<void(Tile&, GroupBlock&)> gather;
  std::function<void(GroupBlock&, Result&)> add;
  // As in Sweep.
  double work = 0;
  Index merging = 0;
};

class WholeGroups {
 public:
  // `starts` has the first row of each group, and then the number of rows.
  WholeGroups(LocalRows& rows, std::vector<Index> starts);

  Index count() const { return static_cast<Index>(starts_.size()) - 1; }
  Index largest() const { return largest_; }

  template <typename Visit>
  void for_groups(const GroupBlock& block, Visit visit) const {
    for (Index g = block.first_group; g < block.end_group; ++g)
      visit(GroupRange{g, starts_[g], starts_[g] - block.first, starts_[g + 1] - starts_[g]});
  }

  template <typename Result>
  Result reduce(const GroupSweep<Result>& sweep) {
    const Segments segments(data.design.rows(), sweep.work, sweep.merging, data.executor);
    std::vector<Result> parts(segments.count());
    run(segments, sweep.gather,
        [&](Index segment, GroupBlock& block) { sweep.add(block, parts[segment]); });
    for (Index s = 1; s < segments.count(); ++s) merge(parts[0], parts[s], data.executor);
    return std::move(parts[0]);
  }

  LocalRows& local;
  const Data& data;

 private:
  struct Workspace {
    explicit Workspace(const Data& data) : tile(data) {}
    Tile tile;
    GroupBlock block;
  };

  void run(const Segments& segments, const std::function<void(Tile&, GroupBlock&)>& gather,
           const std::function<void(Index segment, GroupBlock&)>& add);

  std::vector<Index> starts_;
  // The first group of each block, and then the number of groups.
  std::vector<Index> blocks_;
  Index largest_ = 0;
  std::vector<std::unique_ptr<Workspace>> workspaces_;
};

// The score and the information of a model in which a group's weight W is a full matrix. A model
// writes a block's rows, changes them group by group into A, and sets B, so that the symmetric part
// of A'B is X'WX. The first column of B has the rows' scores.
class BlockProducts {
 public:
  // Before the design's columns, a row has two numbers of the model's own.
  static constexpr Index kFirstColumn = 2;

  // After the columns come X v for the directions v, which give the Hessian products.
  BlockProducts(const Data& data, const std::vector<arma::vec>& directions);

  // The tile's rows become (v, w, w X).
  void write(Tile& tile, const double* w, const double* v, GroupBlock& block) const;
  RowMatrix left(GroupBlock& block) const { return {block.columns.data(), block.count, width_}; }
  // Room for a B that is not A.
  RowMatrix right(GroupBlock& block) const;
  void add(GroupBlock& block, RowMatrix b, std::vector<double>& sums) const;
  Quadratic collect(std::vector<double> sums) const;

  Index sums_size() const { return padded(width_) * padded(width_); }
  double work() const { return kFamilyWork + static_cast<double>(sums_size()); }

 private:
  Index columns_;
  Index width_;
  std::vector<std::vector<double>> spreads_;
  TileVector ones_{1};
};

}  // namespace fastirls
