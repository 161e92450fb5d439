// Passes that take many coefficient vectors over the rows together, as the lanes of vectors. A
// row's values and levels are then looked up once for kWidestVector of them. The family must be
// native.
#pragma once

#include "paths/probe_pass.h"

namespace fastirls {

// A ConvexPass whose product with the design, and whose scores, are in its lane of the tile.
struct LaneProbe {
  ConvexPass pass;
  Index lane = 0;

  using Result = ConvexPass::Result;
  Sweep<Result> on(const Data& data) const;
};

// A batch of those, in lanes from 0. Each gets its score, whatever products it asks for.
struct LanePass {
  BatchPass<LaneProbe> batch;

  using Result = BatchPass<LaneProbe>::Result;
  Sweep<Result> on(const Data& data) const;
};

// The deviances of several folds' rows, each under coefficients of its own. A deviance is infinite
// if a prediction is outside the family's range.
struct HeldOutPass {
  int first_fold = 1;
  // By fold, from the first, and then by lane.
  std::vector<std::vector<arma::vec>> coefficients;

  Index lanes() const;
  struct Result {
    // By lane and then by fold.
    std::vector<double> deviances;
  };
  Sweep<Result> on(const Data& data) const;
};

}  // namespace fastirls
