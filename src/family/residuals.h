// Residuals, from the response and the fitted means.
#pragma once

#include "base/parallel.h"
#include "family/family_tile.h"

namespace fastirls {

enum class Residual : std::uint8_t { deviance, pearson };

// For a native family.
void residuals(Residual type, const Family& family, const Response& response, Numbers mu,
               const Executor& executor, double* out);

}  // namespace fastirls
