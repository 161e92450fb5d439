// The kernels for AVX2 with fused multiply-add.
#include "targets/target.h"

#ifdef FASTIRLS_HAS_AVX_TARGETS

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma")
#endif

#define FASTIRLS_TARGET avx2
#define FASTIRLS_LANES 4
#include "targets/compile.h"

#include "simd/rows.h"

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const fastirls::Target fastirls::kAvx2Target = {"avx2", avx2::kKernels, avx2::kFamilyKernels,
                                                avx2::kLevelKernels, avx2::kRowKernels};

#endif
