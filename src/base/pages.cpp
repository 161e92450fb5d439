#include "base/pages.h"

#ifdef __linux__
#include <sys/mman.h>

#include <array>
#include <memory>
#endif

namespace fastirls {

// Less than this usually comes from memory that the allocator has used before.
constexpr std::size_t kFewestBytes = std::size_t{1} << 18U;

#if defined(__linux__) && defined(MADV_HUGEPAGE)
namespace {

// Linux knows this from 5.14, and refuses it before. Older headers lack its name.
constexpr int kPopulateWrite = 23;

// Where pages are larger, the system refuses these addresses, and nothing is done.
constexpr std::size_t kPage = 4096;
constexpr std::size_t kHugePage = std::size_t{1} << 21U;

std::size_t address(const void* pointer) { return reinterpret_cast<std::size_t>(pointer); }

// Memory that the allocator has used before is best left as it is.
bool is_mapped(const Allocation& piece) {
  std::array<unsigned char, kHugePage / kPage> resident{};
  return mincore(piece.start, piece.bytes, resident.data()) != 0 ||
         2 * kPage * std::count(resident.begin(), resident.end(), 1) >= piece.bytes;
}

// Vectors that are made one after another usually adjoin, and so can share a huge page.
std::vector<Allocation> joined(std::vector<Allocation> allocations) {
  std::sort(allocations.begin(), allocations.end(), [](const Allocation& a, const Allocation& b) {
    return std::less<>()(a.start, b.start);
  });
  std::vector<Allocation> runs;
  for (const Allocation& next : allocations) {
    const std::size_t distance =
        runs.empty() ? 0 : address(next.start) - address(runs.back().start);
    if (runs.empty() || distance >= runs.back().bytes + kPage) {
      runs.push_back(next);
    } else {
      runs.back().bytes = distance + next.bytes;
    }
  }
  return runs;
}

}  // namespace

void map_pages(std::vector<Allocation> allocations, const Executor& executor) {
  // Whole pages, cut at the multiples of a huge one.
  std::vector<Allocation> pieces;
  for (Allocation run : joined(std::move(allocations))) {
    if (run.bytes < kFewestBytes) continue;
    std::align(kPage, kPage, run.start, run.bytes);
    for (std::size_t at = 0; at + kPage <= run.bytes; at += pieces.back().bytes) {
      char* start = static_cast<char*>(run.start) + at;
      pieces.push_back({start, std::min(kHugePage - address(start) % kHugePage,
                                        (run.bytes - at) / kPage * kPage)});
    }
  }
  pieces.erase(std::remove_if(pieces.begin(), pieces.end(), is_mapped), pieces.end());
  for (const auto [start, bytes] : pieces) {
    if (bytes == kHugePage) madvise(start, bytes, MADV_HUGEPAGE);
  }
  const auto count = static_cast<Index>(pieces.size());
  // Huge pages are advised, but not forced: in a virtual machine, a fresh one can take longer than
  // the small pages that have just been freed.
  run_tasks(executor, count > 2 ? executor.threads : 1, count, [&](Index k, Worker& /*worker*/) {
    madvise(pieces[k].start, pieces[k].bytes, kPopulateWrite);
  });
}
#else
void map_pages(std::vector<Allocation> /*allocations*/, const Executor& /*executor*/) {}
#endif

void map_block(void* start, std::size_t bytes) {
  if (bytes >= kFewestBytes) map_pages({{start, bytes}}, {});
}

}  // namespace fastirls
