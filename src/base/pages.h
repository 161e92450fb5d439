// Having fresh memory mapped in bulk, where the system allows it. A fault for every 4 KB can take
// longer than the fit that fills them, above all in a virtual machine.
#pragma once

#include "base/parallel.h"

namespace fastirls {

struct Allocation {
  void* start;
  std::size_t bytes;
};

// For memory that is about to be written in full. Its contents stay as they are.
void map_pages(std::vector<Allocation> allocations, const Executor& executor);

}  // namespace fastirls
