#include "passes/rows.h"

#include <map>
#include <set>

namespace fastirls {
namespace {

constexpr double kMostSegments = 32;
// What it costs to clear and later add one of a segment's sums, set high to keep that share small.
constexpr double kWorkPerSum = 2000;
constexpr double kSmallestSegmentWork = 1e6;
constexpr double kMostSumsInMemory = 0x1p28;

std::map<double, Service>& services() {
  static std::map<double, Service> known;
  return known;
}

const Service& service_of(Reader& message) {
  const auto found = services().find(message.next<double>());
  if (found == services().end())
    throw std::invalid_argument("a worker has another build of fastirls: install the same on all");
  return found->second;
}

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

Segments LocalRows::prepare(const arma::vec& separating, double work, Index merging,
                            Index sums_size) {
  separating_ = separating.empty() ? std::vector<double>() : data.spread(separating);
  sums_size_ = sums_size;
  const Segments segments(data.design.rows(), kFamilyWork + data.design.work_per_row(false) + work,
                          sums_size + merging, data.executor);
  tiles_.resize(std::max<std::size_t>(tiles_.size(), segments.workers()));
  sums_.resize(std::max<std::size_t>(sums_.size(), segments.count()));
  return segments;
}

Tile& LocalRows::begin(Index segment, Worker& worker) {
  std::unique_ptr<Tile>& tile = tiles_[worker.number()];
  if (!tile) tile = std::make_unique<Tile>(data);
  sums_[segment].assign(sums_size_, 0);
  tile->sums = sums_[segment].data();
  tile->worker = &worker;
  return *tile;
}

bool LocalRows::load(Tile& tile, Index first, Index count) const {
  if (!tile.load(first, count)) return false;
  if (separating_.empty()) return true;
  tile.x->multiply(separating_.data(), tile.scratch.data());
  for (Index i = 0; i < count; ++i) {
    if (tile.separates(i, tile.scratch[i])) tile.rows.remove_weight(i);
  }
  return true;
}

void multiply_design(const Design& design, const double* b, const Executor& executor, double* out) {
  const std::vector<double> spread = design.spread(b);
  bare_rows(design, executor).reduce({}, LocalPass{[&](Tile& tile) {
                                       tile.x->multiply(spread.data(), tile.scratch.data());
                                       std::copy_n(tile.scratch.data(), tile.count,
                                                   out + tile.first);
                                     }});
}

std::string claim_name(std::string name) {
  static std::set<std::string> taken;
  if (!taken.insert(name).second) throw std::logic_error("two passes are named " + name);
  return name;
}

double register_service(const std::string& name, Service service) {
  // The name's checksum, cut to the 52 bits that a double holds exactly.
  const auto number =
      static_cast<double>(std::accumulate(name.begin(), name.end(), kMixer, mixed) >> 12U);
  services()[number] = service;
  return number;
}

Message answer_request(const Message& request, LocalRows& rows) {
  Reader reader(request);
  Message out{request.at(0)};
  service_of(reader).answer(reader, rows, out);
  return out;
}

Message merge_answers(const Message& first, const Message& second, const Executor& executor) {
  Reader left(first);
  Reader right(second);
  Message out{right.next<double>()};
  service_of(left).merge(left, right, executor, out);
  return out;
}

}  // namespace fastirls
