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
#include "simd/floats.h"
#include "simd/levels.h"
#include "simd/narrow.h"
#include "simd/products.h"
#include "simd/slopes.h"

// MinGW misaligns the stack slots of AVX registers (GCC bug 54412). These macros of the assembler
// make every aligned move in this object an unaligned one, which is as fast. Link-time optimisation
// could part them from the code, so DESCRIPTION turns it off.
#if (defined(_WIN32) || defined(FASTIRLS_UNALIGNED_MOVES)) && FASTIRLS_LANES > 2
#define FASTIRLS_ASSEMBLE_AS(from, to) \
  __asm__(".macro " #from " operands:vararg\n" #to " \\operands\n.endm")
FASTIRLS_ASSEMBLE_AS(vmovapd, vmovupd);
FASTIRLS_ASSEMBLE_AS(vmovaps, vmovups);
FASTIRLS_ASSEMBLE_AS(vmovdqa, vmovdqu);
FASTIRLS_ASSEMBLE_AS(vmovdqa32, vmovdqu32);
FASTIRLS_ASSEMBLE_AS(vmovdqa64, vmovdqu64);
#endif

namespace fastirls::FASTIRLS_TARGET {

constexpr Kernels kKernels = {read<true>,      read<false>,      read_moved,
                              indicators,      add_levels,       read_two_levels,
                              multiply_rows,   confine,          summarise_values,
                              all_finite,      checksum,         dot,
                              add_scaled,      dot_several,      add_several,
                              to_floats,       dot_floats,       add_floats,
                              add_cross,       add_gram,         add_rough_gram,
                              multiply,        quadratic,        weigh_by_row,
                              add_to_cells,    add_from_cells,   add_hessian_products,
                              multiply_lanes,  add_lanes,        multiply_add_burst,
                              over_rows<log>,  over_rows<log1p>, over_rows<exp>,
                              add_narrow_gram, add_combination,  range_of};

constexpr FamilyKernels kFamilyKernels = {{std::begin(kLinks), std::end(kLinks)},
                                          {std::begin(kDistributions), std::end(kDistributions)},
                                          working,
                                          working_residuals,
                                          all_binary,
                                          any_unlikely,
                                          binary_deviance,
                                          largest_share,
                                          add_theta_terms};

constexpr LevelKernels kLevelKernels = {
    kLevelLanes,
    pack_levels,
    unpack_levels,
    project_rows,
    {weigh_groups, multiply_groups, spread_groups, solve_groups},
    {weigh_slopes, multiply_slopes, spread_slopes, solve_slopes}};

}  // namespace fastirls::FASTIRLS_TARGET
