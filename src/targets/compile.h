// Compiles every kernel into the namespace FASTIRLS_TARGET and lists them in its tables.
//
// The including file has already included targets/target.h, and through it the standard library,
// before switching instruction set: no shared inline function may be built for a wider target.
#pragma once

#include "family/distributions.h"
#include "family/links.h"
#include "family/working.h"
#include "simd/cells.h"
#include "simd/columns.h"
#include "simd/products.h"

namespace fastirls::FASTIRLS_TARGET {

constexpr Kernels kKernels = {read<true>,    read<false>,
                              add_levels,    read_two_levels,
                              multiply_rows, confine,
                              survey,        all_finite,
                              checksum,      dot,
                              add_scaled,    dot_several,
                              add_several,   add_cross,
                              add_gram,      add_rough_gram,
                              multiply,      quadratic,
                              weigh_by_row,  add_to_cells,
                              add_images,    multiply_lanes,
                              add_lanes,     multiply_add_burst,
                              logarithms,    logarithms_of_one_plus,
                              exponentials,  logistic};

constexpr FamilyKernels kFamilyKernels = {{std::begin(kLinks), std::end(kLinks)},
                                          {std::begin(kDistributions), std::end(kDistributions)},
                                          working,
                                          working_residuals,
                                          all_binary,
                                          binary_deviance,
                                          largest_share,
                                          add_theta_terms};

}  // namespace fastirls::FASTIRLS_TARGET
