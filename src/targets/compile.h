// Compiles every kernel into the namespace FASTIRLS_TARGET and lists them in its table.
//
// The including file has already included targets/kernels.h, and through it the standard library,
// before switching instruction set: no shared inline function may be built for a wider target.
#ifndef FASTIRLS_TARGETS_COMPILE_H
#define FASTIRLS_TARGETS_COMPILE_H

#include "family/distributions.h"
#include "family/links.h"
#include "family/working.h"
#include "simd/columns.h"
#include "simd/products.h"

namespace fastirls::FASTIRLS_TARGET {

constexpr Kernels kTable = {
    FASTIRLS_TARGET_NAME,
    read<true>,
    read<false>,
    add_levels,
    read_two_levels,
    multiply_rows,
    survey,
    all_finite,
    checksum,
    dot,
    add_scaled,
    add_cross,
    add_gram,
    multiply,
    quadratic,
    weigh_by_row,
    add_to_cells,
    multiply_add_burst,
    working,
    working_residuals,
    all_binary,
    largest_share,
    add_theta_terms,
    logarithms,
    {LinkOverRows<IdentityLink>::kKernels, LinkOverRows<LogLink>::kKernels,
     LinkOverRows<InverseLink>::kKernels, LinkOverRows<InverseSquareLink>::kKernels,
     LinkOverRows<SqrtLink>::kKernels, LinkOverRows<PowerLink>::kKernels,
     LinkOverRows<UnclampedPowerLink>::kKernels, LinkOverRows<BoxCoxLink>::kKernels,
     LinkOverRows<LogitLink>::kKernels, LinkOverRows<ProbitLink>::kKernels,
     LinkOverRows<CloglogLink>::kKernels, LinkOverRows<CauchitLink>::kKernels},
    {DistributionOverRows<Gaussian>::kKernels, DistributionOverRows<Binomial>::kKernels,
     DistributionOverRows<Poisson>::kKernels, DistributionOverRows<Gamma>::kKernels,
     DistributionOverRows<QuasiGamma>::kKernels, DistributionOverRows<InverseGaussian>::kKernels,
     DistributionOverRows<NegativeBinomial>::kKernels, DistributionOverRows<Tweedie>::kKernels,
     DistributionOverRows<Bernoulli>::kKernels}};

}  // namespace fastirls::FASTIRLS_TARGET

#endif
