#include "targets/kernels.h"

namespace fastirls {

const Kernels& baseline_kernels();
const Kernels& avx2_kernels();
const Kernels& avx512_kernels();

namespace {

std::vector<const Kernels*> runnable() {
  std::vector<const Kernels*> tables = {&baseline_kernels()};
#ifdef FASTIRLS_HAS_AVX_TARGETS
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return tables;
  tables.push_back(&avx2_kernels());
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl")) {
    tables.push_back(&avx512_kernels());
  }
#endif
  return tables;
}

const Kernels*& chosen() {
  static const Kernels* table = runnable().back();
  return table;
}

}  // namespace

const Kernels& kernels() { return *chosen(); }

std::vector<std::string> available_targets() {
  std::vector<std::string> names;
  for (const Kernels* table : runnable()) names.emplace_back(table->name);
  return names;
}

bool use_target(const std::string& name) {
  for (const Kernels* table : runnable()) {
    if (name != table->name) continue;
    chosen() = table;
    return true;
  }
  return false;
}

}  // namespace fastirls
