// The instruction sets for which the vector code is compiled, and the choice among them.
#pragma once

#include "family/kernels.h"

// MinGW misaligns the stack slots of AVX registers (GCC bug 54412). That is harmless only if the
// assembler makes every vector move an unaligned one, which Makevars.win asks of it where it can.
#if defined(__x86_64__) && (!defined(_WIN32) || defined(FASTIRLS_UNALIGNED_MOVES))
#define FASTIRLS_HAS_AVX_TARGETS
#endif

namespace fastirls {

struct Target {
  const char* name;
  Kernels kernels;
  FamilyKernels family;
};

extern const Target kBaselineTarget;
extern const Target kAvx2Target;
extern const Target kAvx512Target;

// Those that this processor can run, narrowest first.
std::vector<const Target*> available_targets();

// The one in use, at first the widest. It must not be changed while a fit runs.
const Target*& chosen_target();

}  // namespace fastirls
