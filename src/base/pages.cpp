#include "base/pages.h"

#ifdef __linux__
#include <sys/mman.h>

#include <array>
#include <fstream>
#include <memory>
#include <string>
#endif

namespace fastirls {

// Less than this usually comes from memory that the allocator has used before.
constexpr std::size_t kFewestBytes = std::size_t{1} << 18U;

#if defined(__linux__) && defined(MADV_HUGEPAGE)
namespace {

// Linux knows these from 5.14 and 6.1, and refuses them before. Older headers lack their names.
constexpr int kPopulateWrite = 23;
constexpr int kCollapse = 25;

// Where pages are larger, the system refuses these addresses, and nothing is done.
constexpr std::size_t kPage = 4096;
constexpr std::size_t kHugePage = std::size_t{1} << 21U;

bool huge_pages_allowed() {
  static const bool allowed = [] {
    std::string setting;
    std::getline(std::ifstream("/sys/kernel/mm/transparent_hugepage/enabled"), setting);
    return !setting.empty() && setting.find("[never]") == std::string::npos;
  }();
  return allowed;
}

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
  // The header of each vector has been written, so a fault would not give its part a huge page.
  const bool collapse = count > 0 && huge_pages_allowed();
  run_tasks(executor, count > 2 ? executor.threads : 1, count, [&](Index k, Worker& /*worker*/) {
    const auto [start, bytes] = pieces[k];
    if (collapse && bytes == kHugePage) madvise(start, bytes, kCollapse);
    madvise(start, bytes, kPopulateWrite);
  });
}
#else
void map_pages(std::vector<Allocation> /*allocations*/, const Executor& /*executor*/) {}
#endif

void map_block(void* start, std::size_t bytes) {
  if (bytes >= kFewestBytes) map_pages({{start, bytes}}, {});
}

}  // namespace fastirls
