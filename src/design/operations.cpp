#include "design/operations.h"

#include <stdexcept>

#include "simd/kernels.h"

namespace fastirls {
namespace {

constexpr double kMostSegments = 32;
// What it costs to clear and later add one of a segment's sums, set high to keep that share small.
constexpr double kWorkPerSum = 2000;
constexpr double kSmallestSegmentWork = 1e6;
constexpr double kMostSumsInMemory = 0x1p28;

struct Window {
  std::unique_ptr<DesignTile> tile;
  Buffer expanded;
  TileVector values;
  RowList zeros;
};

// Calls visit(window, first row, row count, segment, worker) for every tile, loaded.
template <typename Visit>
void for_loaded_tiles(const Design& design, const Segments& segments, const Executor& executor,
                      Visit visit) {
  std::vector<Window> windows(segments.workers());
  run_tasks(executor, segments.workers(), segments.count(), [&](Index segment, Worker& worker) {
    Window& window = windows[worker.number()];
    if (!window.tile) window.tile = design.make_tile();
    segments.for_tiles(segment, worker, [&](Index first, Index count) {
      window.tile->load(first, count);
      visit(window, first, count, segment, worker);
    });
  });
}

// Leaves the tile's rows of v in window.values. Where v is zero, X may be anything.
void read_multipliers(Window& window, Numbers v, Index first, Index count) {
  kernels().read(v.from(first), count, 0, 1, window.values.data());
  pad(window.values.data(), count, 0);
  find_zeros(window.values, count, window.zeros);
  window.tile->silence(window.zeros);
}

// Leaves the tile's rows of X in window.expanded and those of v in window.values.
void expand_with(const Design& design, Window& window, Numbers v, Index first, Index count) {
  read_multipliers(window, v, first, count);
  window.expanded.resize(design.columns() * kTileStride);
  window.tile->expand(window.expanded.data());
}

double expansion_work(const Design& design) { return 32 * static_cast<double>(design.columns()); }

}  // namespace

Segments::Segments(Index rows, double work_per_row, Index sums_size, const Executor& executor)
    : rows_(rows),
      workers_(executor.workers_for(static_cast<double>(rows) * work_per_row)),
      tiles_per_check_(work_per_row < 1e4 ? 16 : 1) {
  const auto size = static_cast<double>(sums_size);
  const double work = static_cast<double>(rows) * work_per_row;
  const double affordable =
      std::min(kMostSegments, work / (kSmallestSegmentWork + kWorkPerSum * size));
  workers_ = static_cast<int>(
      std::clamp(kMostSumsInMemory / (size + 1), 1.0, static_cast<double>(workers_)));
  while (static_cast<double>(2 * count_) <= affordable) count_ *= 2;
  count_ = std::min(std::max<Index>(count_, workers_), std::max<Index>(tiles_in(rows), 1));
}

RowForm::RowForm(const Design& design, const Covariance& covariance)
    : columns_(design.columns()), is_root_(covariance.is_root) {
  if (static_cast<Index>(covariance.values.size()) != columns_ * columns_)
    throw std::invalid_argument("the data do not have the columns of the fitted model");
  matrix_ = is_root_ ? covariance.values : design.metric(covariance.values.data());
  work_per_row_ =
      is_root_ ? static_cast<double>(columns_ * columns_) : 2 * design.work_per_row(true);
}

void RowForm::evaluate(DesignTile& tile, Index count, Buffer& expanded, double* out) const {
  if (!is_root_) {
    tile.quadratic(matrix_.data(), out);
    return;
  }
  expanded.resize(columns_ * kTileStride);
  tile.expand(expanded.data());
  kernels().quadratic({expanded.data(), kTileStride, columns_}, padded(count), matrix_.data(), true,
                      out);
}

void multiply_design(const Design& design, const double* coefficients, const Executor& executor,
                     double* out) {
  const std::vector<double> spread = design.spread(coefficients);
  const Segments segments(design.rows(), design.work_per_row(false), 0, executor);
  for_loaded_tiles(design, segments, executor,
                   [&](Window& window, Index first, Index count, Index, Worker&) {
                     window.tile->multiply(spread.data(), window.values.data());
                     std::copy_n(window.values.data(), count, out + first);
                   });
}

void row_forms(const Design& design, const RowForm& form, const Executor& executor, double* out) {
  const Segments segments(design.rows(), form.work_per_row(), 0, executor);
  for_loaded_tiles(design, segments, executor,
                   [&](Window& window, Index first, Index count, Index, Worker&) {
                     form.evaluate(*window.tile, count, window.expanded, window.values.data());
                     std::copy_n(window.values.data(), count, out + first);
                   });
}

Gram weighted_gram(const Design& design, Numbers w, const Executor& executor) {
  const Index size = design.sums_size(true);
  const Segments segments(design.rows(), design.work_per_row(true), size, executor);
  std::vector<Buffer> sums(segments.count(), Buffer(size));
  for_loaded_tiles(design, segments, executor,
                   [&](Window& window, Index first, Index count, Index segment, Worker& worker) {
                     read_multipliers(window, w, first, count);
                     window.tile->accumulate(window.values.data(), window.values.data(),
                                             sums[segment].data(), worker);
                   });
  for (Index s = 1; s < segments.count(); ++s)
    kernels().add_scaled(1, sums[s].data(), size, sums[0].data());
  Gram gram = zero_gram(design.shape());
  std::vector<double> unused_score(design.columns());
  design.collect(sums[0].data(), unused_score.data(), &gram);
  return gram;
}

void expand_design(const Design& design, Numbers v, const Executor& executor, double* out) {
  const Segments segments(design.rows(), expansion_work(design), 0, executor);
  for_loaded_tiles(design, segments, executor,
                   [&](Window& window, Index first, Index count, Index, Worker&) {
                     expand_with(design, window, v, first, count);
                     for (Index j = 0; j < design.columns(); ++j) {
                       double* column = window.expanded.data() + j * kTileStride;
                       kernels().multiply_rows(column, window.values.data(), padded(count), column);
                       std::copy_n(column, count, out + j * design.rows() + first);
                     }
                   });
}

void add_group_sums(const Design& design, Numbers v, const int* groups, const Executor& executor,
                    double* out) {
  // One thread, since the result may be nearly as large as the design.
  const Executor alone{1, executor.poll};
  const Index p = design.columns();
  const Segments segments(design.rows(), expansion_work(design), 0, alone);
  for_loaded_tiles(design, segments, alone,
                   [&](Window& window, Index first, Index count, Index, Worker&) {
                     expand_with(design, window, v, first, count);
                     for (Index i = 0; i < count; ++i) {
                       double* sums = out + (groups[first + i] - 1) * p;
                       for (Index j = 0; j < p; ++j)
                         sums[j] += window.values[i] * window.expanded[j * kTileStride + i];
                     }
                   });
}

}  // namespace fastirls
