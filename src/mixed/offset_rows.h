// Rows in memory with X beta in their offset, and no columns. The search for the modes sweeps
// these, since reading X is most of the cost of a large sweep.
#pragma once

#include "design/term_design.h"
#include "passes/position.h"

namespace fastirls {

class OffsetRows {
 public:
  explicit OffsetRows(LocalRows& whole)
      : whole_(whole),
        offset_(whole.data.design.rows()),
        design_({}, whole.data.design.rows(), {}, false, {}),
        local_({design_, whole.data.family, whole.data.response, whole.data.executor}) {
    design_.random = whole.data.design.random;
    local_.data.response.offset = {offset_.data()};
  }
  OffsetRows(const OffsetRows&) = delete;
  OffsetRows& operator=(const OffsetRows&) = delete;

  Rows rows() { return {&local_}; }
  void use(const arma::vec& coefficients) {
    const LinearPredictor linear(whole_.data, coefficients);
    whole_.reduce({}, LocalPass{[&](Tile& tile) {
                    linear(tile, tile.scratch);
                    std::copy_n(tile.scratch.data(), tile.count, &offset_[tile.first]);
                  }});
  }

 private:
  LocalRows& whole_;
  Buffer offset_;
  TermDesign design_;
  LocalRows local_;
};

}  // namespace fastirls
