// The kernels for any processor: SSE2 on x86-64, NEON on ARM.
#include "targets/target.h"

#define FASTIRLS_TARGET baseline
#define FASTIRLS_LANES 2
#include "targets/compile.h"

#include "simd/rows.h"

const fastirls::Target fastirls::kBaselineTarget = {"baseline", baseline::kKernels,
                                                    baseline::kFamilyKernels,
                                                    baseline::kLevelKernels, baseline::kRowKernels};
