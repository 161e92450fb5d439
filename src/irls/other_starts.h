// Where to look for another optimum, when the objective may have several.
#ifndef FASTIRLS_IRLS_OTHER_STARTS_H
#define FASTIRLS_IRLS_OTHER_STARTS_H

#include "irls/loop.h"

namespace fastirls {

// How many descents a search may spend. The number falls with their cost, and with the
// `doubt`, between 0 and 1, that there is only one optimum.
int affordable_starts(const Problem& problem, double doubt);

// Whether a point is a strict local minimum of the deviance, and not a saddle or a plateau on
// which some means run away.
bool is_local_minimum(Solver& solver, const Position& position);

// Valid starts in all directions around a minimum of the deviance.
std::vector<Position> scattered_starts(Solver& solver, const Point& centre, int count);

// Firth's penalised likelihood has a maximum for each set of influential rows that keep their
// weight. These starts each change that set by one row, the most promising first.
std::vector<Position> influence_starts(Solver& solver, const Point& centre, int count);

// A few steps towards the ordinary maximum likelihood estimate, at which no row is kept for its
// leverage alone.
std::optional<Position> unpenalised_start(const Problem& problem, const Point& from);

}  // namespace fastirls

#endif
