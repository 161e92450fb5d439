#include "passes/rows.h"

#include <map>

namespace fastirls {
namespace {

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

Segments LocalRows::prepare(const arma::vec& set_aside, double work, Index merging,
                            Index sums_size) {
  set_aside_ = set_aside.empty() ? std::vector<double>() : data.spread(set_aside);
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
  tile.first = first;
  tile.count = count;
  tile.rows.load(first, count);
  if (tile.rows.all_idle()) return false;
  tile.x->load(first, count);
  if (!tile.rows.idle().empty()) tile.x->silence(tile.rows.idle());
  if (set_aside_.empty()) return true;
  tile.x->multiply(set_aside_.data(), tile.scratch.data());
  for (Index i = 0; i < count; ++i) {
    if (tile.separates(i, tile.scratch[i])) tile.rows.set_aside(i);
  }
  return true;
}

double register_service(const char* name, Service service) {
  const std::string_view text(name);
  // The name's checksum, cut to the 52 bits that a double holds exactly.
  const auto number =
      static_cast<double>(std::accumulate(text.begin(), text.end(), kMixer, mixed) >> 12U);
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
