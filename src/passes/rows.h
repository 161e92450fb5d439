// The reducer. Results for disjoint rows merge, so threads, the chunks of a chunk store and the
// workers of a cluster all split the same sweep.
#pragma once

#include "passes/message.h"
#include "passes/pass.h"

namespace fastirls {

template <typename... Passes>
using Results = std::tuple<typename Passes::Result...>;

// A sweep's division into segments of whole tiles. Each segment has sums of its own, which are
// added in order, so the rounding does not depend on which thread took which segment.
class Segments {
 public:
  Segments(Index rows, double work_per_row, Index sums_size, const Executor& executor);

  Index count() const { return count_; }
  int workers() const { return workers_; }

  // Calls visit(first row, row count) for each tile of a segment.
  template <typename Visit>
  void for_tiles(Index segment, Worker& worker, Visit visit) const {
    const Index tiles = tiles_in(rows_);
    for (Index tile = segment * tiles / count_; tile < (segment + 1) * tiles / count_; ++tile) {
      if (tile % tiles_per_check_ == 0) worker.checkpoint();
      visit(tile * kTileRows, std::min(kTileRows, rows_ - tile * kTileRows));
    }
  }

 private:
  Index rows_;
  int workers_;
  Index count_ = 1;
  Index tiles_per_check_;
};

// Rows in memory, split among threads.
class LocalRows {
 public:
  explicit LocalRows(Data rows) : data(std::move(rows)) {}

  // The rows that a `separating` direction moves count as having no weight, unless it is empty.
  template <typename... Passes>
  Results<Passes...> reduce(const arma::vec& separating, const Passes&... passes) {
    return run(separating, std::index_sequence_for<Passes...>(), passes.on(data)...);
  }

  Data data;

 private:
  template <std::size_t... I, typename... Result>
  std::tuple<Result...> run(const arma::vec& separating, std::index_sequence<I...> /*places*/,
                            const Sweep<Result>&... sweeps) {
    if ((int{sweeps.sums > 0} + ...) > 1)
      throw std::logic_error("two passes want the running sums");
    const Segments segments =
        prepare(separating, (sweeps.work + ...), (sweeps.merging + ...), (sweeps.sums + ...));
    std::vector<std::tuple<Result...>> parts(segments.count());
    run_tasks(data.executor, segments.workers(), segments.count(),
              [&](Index segment, Worker& worker) {
                Tile& tile = begin(segment, worker);
                std::tuple<Result...> part;
                segments.for_tiles(segment, worker, [&](Index first, Index count) {
                  if (load(tile, first, count)) (sweeps.add(tile, std::get<I>(part)), ...);
                  if (!tile.rows.zero_weight().empty())
                    ((sweeps.write_zero_weight ? sweeps.write_zero_weight(tile) : void()), ...);
                });
                parts[segment] = std::move(part);
              });
    for (Index s = 1; s < segments.count(); ++s) {
      merge(parts[0], parts[s], data.executor);
      kernels().add_scaled(1, sums_[s].data(), sums_size_, sums_[0].data());
    }
    ((sweeps.collect ? sweeps.collect(sums_[0].data(), std::get<I>(parts[0])) : void()), ...);
    return std::move(parts[0]);
  }

  Segments prepare(const arma::vec& separating, double work, Index merging, Index sums_size);
  Tile& begin(Index segment, Worker& worker);
  // False if no row of the tile has weight.
  bool load(Tile& tile, Index first, Index count) const;

  std::vector<double> separating_;
  Index sums_size_ = 0;
  // Kept from sweep to sweep, since fresh memory costs page faults.
  std::vector<std::unique_ptr<Tile>> tiles_;
  std::vector<Buffer> sums_;
};

// Work that reads or writes this process's memory, and so is never sent.
struct LocalPass {
  std::function<void(Tile&)> visit;
  double work = 0;
  // Called after it on a tile with rows of zero weight, or in its place if no row has any.
  std::function<void(Tile&)> write_zero_weight = nullptr;

  struct Result {};
  Sweep<Result> on(const Data& /*data*/) const {
    return {[this](Tile& tile, Result&) { visit(tile); }, work, 0, 0, nullptr, write_zero_weight};
  }
};

// A design's rows without a response. Those of zero weight may hold anything.
inline LocalRows bare_rows(const Design& design, const Executor& executor, Numbers weights = {}) {
  static const Family none;
  return LocalRows({design, none, {design.rows(), {}, weights, {}, {}, {}}, executor});
}

// out = X b
void multiply_design(const Design& design, const double* b, const Executor& executor, double* out);

// What a process that holds rows does with a request, and with two answers. A message begins with
// the number of its service.
Message answer_request(const Message& request, LocalRows& rows);
Message merge_answers(const Message& first, const Message& second, const Executor& executor);

struct Service {
  void (*answer)(Reader& request, LocalRows& rows, Message& out);
  void (*merge)(Reader& first, Reader& second, const Executor& executor, Message& out);
};

// Throws if the name is taken, and so keeps the library from loading.
std::string claim_name(std::string name);
double register_service(const std::string& name, Service service);

template <typename Pass>
const std::string& name_of() {
  static const std::string name = claim_name(Pass::name());
  return name;
}

// Each combination of passes that the program uses registers itself when the library is loaded.
template <typename... Passes>
inline const double kServiceNumber = register_service(
    ((name_of<Passes>() + ";") + ...),
    {[](Reader& request, LocalRows& rows, Message& out) {
       const auto reduce = [&](const auto&... inputs) { return rows.reduce(inputs...); };
       write(std::apply(reduce, request.next<std::tuple<arma::vec, Passes...>>()), out);
     },
     [](Reader& first, Reader& second, const Executor& executor, Message& out) {
       auto total = first.next<Results<Passes...>>();
       auto other = second.next<Results<Passes...>>();
       merge(total, other, executor);
       write(total, out);
     }});

// The rows of a fit: here, or behind a function that has a request answered and the answers merged.
struct Rows {
  LocalRows* local = nullptr;
  std::function<Message(const Message&)> remote = nullptr;
  arma::vec separating = {};
  // Each distinct row of `local` once, weighted by its repeats; or null.
  LocalRows* distinct = nullptr;

  // For passes that write nothing, and to which a row of twice the weight is the same as two.
  template <typename... Passes>
  Results<Passes...> reduce_distinct(const Passes&... passes) const {
    return distinct != nullptr ? distinct->reduce(separating, passes...) : reduce(passes...);
  }

  template <typename... Passes>
  Results<Passes...> reduce(const Passes&... passes) const {
    if (local != nullptr) return local->reduce(separating, passes...);
    Message request;
    write(std::tie(kServiceNumber<Passes...>, separating, passes...), request);
    const Message answer = remote(request);
    return std::get<1>(Reader(answer).next<std::tuple<double, Results<Passes...>>>());
  }
};

}  // namespace fastirls
