// Copies of some rows of some columns, whose memory serves one choice of rows after another.
#pragma once

#include <deque>

#include "design/terms.h"
#include "family/family_tile.h"

namespace fastirls {

class RowCopies {
 public:
  // Earlier copies are given up.
  void choose(const int* rows, Index count) {
    rows_ = rows;
    count_ = count;
    reals_.used = integers_.used = 0;
  }

  Response copy(Response response) {
    for (Numbers* part : {&response.y, &response.prior, &response.offset}) *part = copy(*part);
    response.rows = count_;
    return response;
  }

  // The terms have `height` rows.
  std::vector<Term> copy(std::vector<Term> terms, Index height) {
    for (Term& term : terms) {
      for (Variable& x : term) {
        x.values = copy(x.values, height, x.width, x.kept);
        x.codes = copy(Numbers{nullptr, x.codes}).integer;
        x.kept = {};
      }
    }
    return terms;
  }

 private:
  template <typename T>
  struct Pool {
    std::deque<std::vector<T>> arrays;
    std::size_t used = 0;
  };

  Numbers copy(Numbers from, Index height = 0, Index width = 1, const KeptRows& kept = {}) {
    if (!from) return {};
    if (from.real != nullptr) return {copy(from.real, height, width, kept, reals_)};
    return {nullptr, copy(from.integer, height, width, kept, integers_)};
  }

  template <typename T>
  const T* copy(const T* from, Index height, Index width, const KeptRows& kept, Pool<T>& pool) {
    if (pool.used == pool.arrays.size()) pool.arrays.emplace_back();
    std::vector<T>& to = pool.arrays[pool.used++];
    if (static_cast<Index>(to.size()) < count_ * width) to.resize(count_ * width);
    const int* rows = kept.omitted == nullptr ? rows_ : places_in(kept);
    for (Index j = 0; j < width; ++j)
      gather(from + j * height, rows, count_, to.data() + j * count_);
    return to.data();
  }

  const int* places_in(const KeptRows& kept) {
    places_.resize(count_);
    for (Index i = 0; i < count_; ++i) places_[i] = static_cast<int>(kept.place(rows_[i]));
    return places_.data();
  }

  // The rows may lie far apart, and each would be a wait for memory.
  template <typename T>
  static void gather(const T* from, const int* rows, Index count, T* to) {
    constexpr Index kAhead = 128;
    Index i = 0;
    for (; i + kAhead < count; ++i) {
      __builtin_prefetch(from + rows[i + kAhead]);
      to[i] = from[rows[i]];
    }
    for (; i < count; ++i) to[i] = from[rows[i]];
  }

  const int* rows_ = nullptr;
  Index count_ = 0;
  RowList places_;
  Pool<double> reals_;
  Pool<int> integers_;
};

}  // namespace fastirls
