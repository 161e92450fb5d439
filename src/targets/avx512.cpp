// The kernels for AVX-512.
#include "targets/target.h"

#ifdef FASTIRLS_HAS_AVX_TARGETS

#ifdef __clang__
#pragma clang attribute push(__attribute__((target("avx2,fma,avx512f,avx512dq,avx512vl"))), \
                             apply_to = function)
#else
#pragma GCC push_options
#pragma GCC target("avx2,fma,avx512f,avx512dq,avx512vl")
#endif

#define FASTIRLS_TARGET avx512
#define FASTIRLS_LANES 8
#include "targets/compile.h"

#include "simd/rows.h"

#ifdef __clang__
#pragma clang attribute pop
#else
#pragma GCC pop_options
#endif

const fastirls::Target fastirls::kAvx512Target = {
    "avx512", avx512::kKernels, avx512::kFamilyKernels, avx512::kLevelKernels, avx512::kRowKernels};

#endif
