// A model that is just one pass, for a loss that is defined for all coefficients.
#pragma once

#include "irls/model.h"

namespace fastirls {

struct LossTotals {
  double loss = 0;
  Range eta;
};

// The pass has a field `coefficients` and the Result LossTotals, and sets the tile's scores and
// weights.
template <typename Pass>
class PassModel final : public Model {
 public:
  PassModel(const Rows& rows, Pass pass) : rows_(rows), pass_(std::move(pass)) {}

  Point expand(const Position& at, const SumsRequest& request) override {
    pass_.coefficients = at.coefficients;
    auto [totals, quadratic] = rows_.reduce(pass_, request.pass());
    if (!is_finite(quadratic)) throw NotFinite();
    return {at, request, std::move(quadratic), totals.loss, totals.eta, std::isfinite(totals.loss)};
  }

 private:
  const Rows& rows_;
  Pass pass_;
};

}  // namespace fastirls
