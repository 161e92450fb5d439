#include "passes/groups.h"

namespace fastirls {

WholeGroups::WholeGroups(LocalRows& rows, std::vector<Index> starts)
    : local(rows), data(rows.data), starts_(std::move(starts)), blocks_{0} {
  if (count() < 1 || starts_.front() != 0 || starts_.back() != data.design.rows())
    throw std::invalid_argument("the groups do not cover the rows");
  for (Index g = 0; g < count(); ++g) {
    if (starts_[g + 1] <= starts_[g]) throw std::invalid_argument("a group has no rows");
    largest_ = std::max(largest_, starts_[g + 1] - starts_[g]);
    if (g > 0 && starts_[g + 1] - starts_[blocks_.back()] > kTileRows) blocks_.push_back(g);
  }
  blocks_.push_back(count());
}

// A segment takes the blocks that begin in its share of the rows.
void WholeGroups::run(const Segments& segments,
                      const std::function<void(Tile&, GroupBlock&)>& gather,
                      const std::function<void(Index, GroupBlock&)>& add) {
  const auto first_block = [&](Index segment) {
    const Index row = segment * starts_.back() / segments.count();
    return std::partition_point(blocks_.begin(), blocks_.end(),
                                [&](Index group) { return starts_[group] < row; });
  };
  workspaces_.resize(std::max<std::size_t>(workspaces_.size(), segments.workers()));
  run_tasks(data.executor, segments.workers(), segments.count(), [&](Index s, Worker& worker) {
    std::unique_ptr<Workspace>& own = workspaces_[worker.number()];
    if (!own) own = std::make_unique<Workspace>(data);
    Tile& tile = own->tile;
    GroupBlock& block = own->block;
    tile.worker = block.worker = &worker;
    for (auto at = first_block(s), end = first_block(s + 1); at < end; ++at) {
      block.first_group = at[0];
      block.end_group = at[1];
      block.first = starts_[at[0]];
      block.count = starts_[at[1]] - block.first;
      block.values.resize(std::max<std::size_t>(block.values.size(), padded(block.count)));
      for (Index done = 0; gather && done < block.count; done += kTileRows) {
        tile.first = block.first + done;
        tile.count = std::min(kTileRows, block.count - done);
        tile.rows.load(tile.first, tile.count);
        tile.x->load(tile.first, tile.count);
        gather(tile, block);
      }
      worker.checkpoint();
      add(s, block);
    }
  });
}

BlockProducts::BlockProducts(const Data& data, const std::vector<arma::vec>& directions)
    : columns_(data.design.columns()),
      width_(kFirstColumn + columns_ + static_cast<Index>(directions.size())) {
  for (const arma::vec& direction : directions) spreads_.push_back(data.spread(direction));
}

void BlockProducts::write(Tile& tile, const double* w, const double* v, GroupBlock& block) const {
  const auto size = static_cast<std::size_t>(padded(block.count) * padded(width_));
  block.columns.resize(std::max(block.columns.size(), size));
  const Index count = width_ - kFirstColumn;
  tile.expanded.resize(count * kTileStride);
  tile.x->expand(ones_.data(), tile.expanded.data());
  for (Index j = columns_; j < count; ++j)
    tile.x->multiply(spreads_[j - columns_].data(), &tile.expanded[j * kTileStride]);
  kernels().weigh_by_row({tile.expanded.data(), kTileStride, count}, padded(tile.count), w, v,
                         left(block).row(tile.first - block.first));
}

RowMatrix BlockProducts::right(GroupBlock& block) const {
  block.weighted.resize(block.columns.size());
  return {block.weighted.data(), block.count, width_};
}

void BlockProducts::add(GroupBlock& block, RowMatrix b, std::vector<double>& sums) const {
  // So many rows of both matrices stay in the nearest cache.
  constexpr Index kRun = 64;
  sums.resize(sums_size());
  for (Index first = 0; first < block.count; first += kRun) {
    if (first > 0 && first % kTileRows == 0) block.worker->checkpoint();
    row_kernels().add_row_products(left(block).part(first, std::min(kRun, block.count - first)),
                                   b.row(first), sums.data());
  }
}

Quadratic BlockProducts::collect(std::vector<double> sums) const {
  sums.resize(sums_size());
  const RowMatrix products{sums.data(), width_, width_};
  const auto symmetric = [&](Index i, Index j) {
    i += kFirstColumn;
    j += kFirstColumn;
    return (products.row(i)[j] + products.row(j)[i]) / 2;
  };
  Quadratic result;
  result.gram = zero_gram({columns_});
  for (Index j = 0; j < columns_; ++j) {
    result.score.push_back(products.row(kFirstColumn + j)[0]);
    for (Index i = 0; i <= j; ++i) result.gram.add(i, j, symmetric(i, j));
  }
  for (Index k = columns_; k < width_ - kFirstColumn; ++k) {
    for (Index j = 0; j < columns_; ++j) result.hessian_products.push_back(symmetric(j, k));
  }
  return result;
}

}  // namespace fastirls
