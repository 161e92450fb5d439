// The solution of generalized estimating equations, from one start.
#pragma once

#include "models/gee.h"
#include "safeguards/maximise.h"

namespace fastirls {

// It leaves the model at the result. With no iterations allowed, that is the start. Throws
// NoValidStart.
Optimum solve_equations(GeeModel& model, const Problem& problem, const arma::vec& start);

}  // namespace fastirls
