// Sweeps over rows that are in this process's memory, split among threads.
#ifndef FASTIRLS_IRLS_LOCAL_SWEEPER_H
#define FASTIRLS_IRLS_LOCAL_SWEEPER_H

#include "irls/tile_sweep.h"

namespace fastirls {

// It refers to all of its arguments, which must outlive it.
class LocalSweeper {
 public:
  LocalSweeper(const Design& design, const Family& family, const Response& response,
               const Outputs& outputs, const Executor& executor)
      : design_(design),
        family_(family),
        response_(response),
        outputs_(outputs),
        executor_(executor) {}

  Sums operator()(const Request& request);

 private:
  PreparedPosition prepare(const Position& position, bool evaluate, bool derivatives) const;
  PreparedRequest prepare(const Request& request) const;

  const Design& design_;
  const Family& family_;
  const Response& response_;
  const Outputs& outputs_;
  const Executor& executor_;
  // Kept from sweep to sweep, since fresh memory costs page faults.
  std::vector<std::unique_ptr<TileSweep>> tiles_;
  std::vector<Buffer> products_;
};

}  // namespace fastirls

#endif
