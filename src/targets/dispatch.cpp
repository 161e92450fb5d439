#include "targets/target.h"

namespace fastirls {

std::vector<const Target*> available_targets() {
  std::vector<const Target*> targets = {&kBaselineTarget};
#ifdef FASTIRLS_HAS_AVX_TARGETS
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return targets;
  targets.push_back(&kAvx2Target);
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
      __builtin_cpu_supports("avx512vl")) {
    targets.push_back(&kAvx512Target);
  }
#endif
  return targets;
}

const Target*& chosen_target() {
  static const Target* target = available_targets().back();
  return target;
}

const Kernels& kernels() { return chosen_target()->kernels; }
const FamilyKernels& family_kernels() { return chosen_target()->family; }
const RowKernels& row_kernels() { return chosen_target()->rows; }

const LevelKernels& level_kernels([[maybe_unused]] Index columns) {
#ifdef FASTIRLS_HAS_AVX_TARGETS
  if (chosen_target() == &kAvx512Target && columns <= kFewestLanes) return kAvx2Target.levels;
#endif
  return chosen_target()->levels;
}

}  // namespace fastirls
