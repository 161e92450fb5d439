// The instruction sets for which the vector code is compiled, and the choice among them.
#pragma once

#include "family/kernels.h"
#include "simd/level_kernels.h"
#include "simd/row_kernels.h"

// On Windows, AVX is for GCC alone: see targets/compile.h.
#if defined(__x86_64__) && !(defined(_WIN32) && defined(__clang__))
#define FASTIRLS_HAS_AVX_TARGETS
#endif

namespace fastirls {

struct Target {
  const char* name;
  Kernels kernels;
  FamilyKernels family;
  LevelKernels levels;
  RowKernels rows;
};

extern const Target kBaselineTarget;
extern const Target kAvx2Target;
extern const Target kAvx512Target;

// Those that this processor can run, narrowest first.
std::vector<const Target*> available_targets();

// The one in use, at first the widest. It must not be changed while a fit runs.
const Target*& chosen_target();

}  // namespace fastirls
