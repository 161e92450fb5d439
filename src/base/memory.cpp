#include "base/memory.h"

#include <fstream>

#include "base/tile.h"

#ifdef _WIN32
// The header that declares this also defines macros that clash with ordinary names.
extern "C" __declspec(dllimport) int __stdcall GetPhysicallyInstalledSystemMemory(
    unsigned long long* kilobytes);
#else
#include <unistd.h>
#endif

namespace fastirls {

double machine_memory() {
  static const double bytes = [] {
#ifdef _WIN32
    unsigned long long kilobytes = 0;
    return GetPhysicallyInstalledSystemMemory(&kilobytes) != 0 ? 1024.0 * kilobytes : kInfinity;
#else
    const auto pages = static_cast<double>(sysconf(_SC_PHYS_PAGES));
    double least = pages > 0 ? pages * static_cast<double>(sysconf(_SC_PAGESIZE)) : kInfinity;
    for (const char* path :
         {"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"}) {
      double limit = 0;
      if (std::ifstream(path) >> limit && limit > 0) least = std::min(least, limit);
    }
    return least;
#endif
  }();
  return bytes;
}

}  // namespace fastirls
