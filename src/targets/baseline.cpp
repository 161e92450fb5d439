// The kernels for any processor: SSE2 on x86-64, NEON on ARM.
#include "targets/kernels.h"

#define FASTIRLS_TARGET baseline
#define FASTIRLS_TARGET_NAME "baseline"
#define FASTIRLS_LANES 2
#include "targets/compile.h"

namespace fastirls {
const Kernels& baseline_kernels() { return baseline::kTable; }
}  // namespace fastirls
