// The units in which all row-wise work is done.
#pragma once

#include <algorithm>
#include <cstddef>
#include <limits>
#include <new>
#include <vector>

namespace fastirls {

using Index = std::ptrdiff_t;

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr double kInfinity = std::numeric_limits<double>::infinity();
constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr int kMissingInteger = std::numeric_limits<int>::min();

// A tile is a run of rows that stays in cache. Its length is padded to a multiple of the widest
// vector, so that kernels need no remainder loops.
constexpr Index kTileRows = 256;
constexpr Index kWidestVector = 8;
// The spare vector keeps the columns of a tile from competing for the same cache sets.
constexpr Index kTileStride = kTileRows + kWidestVector;
constexpr std::size_t kCacheLine = 64;

constexpr Index padded(Index count) {
  return (count + kWidestVector - 1) / kWidestVector * kWidestVector;
}

inline void pad(double* x, Index count, double value) {
  std::fill(x + count, x + padded(count), value);
}

constexpr Index tiles_in(Index rows) { return (rows + kTileRows - 1) / kTileRows; }

// For a block that is about to be written in full: see base/pages.h.
void map_block(void* start, std::size_t bytes);

template <typename T>
struct CacheAligned {
  using value_type = T;
  CacheAligned() = default;
  template <typename U>
  explicit CacheAligned(const CacheAligned<U>& /*other*/) {}

  // Aligned operator new is missing from older macOS, so the block is aligned by hand and the
  // distance to its true start kept in the byte before it.
  T* allocate(std::size_t count) {
    auto* block = static_cast<unsigned char*>(::operator new(count * sizeof(T) + kCacheLine));
    map_block(block, count * sizeof(T));
    const std::size_t shift = kCacheLine - reinterpret_cast<std::size_t>(block) % kCacheLine;
    block[shift - 1] = static_cast<unsigned char>(shift);
    return reinterpret_cast<T*>(block + shift);
  }
  void deallocate(T* pointer, std::size_t /*count*/) {
    auto* start = reinterpret_cast<unsigned char*>(pointer);
    ::operator delete(start - start[-1]);
  }
  bool operator==(const CacheAligned& /*other*/) const { return true; }
  bool operator!=(const CacheAligned& /*other*/) const { return false; }
};

using Buffer = std::vector<double, CacheAligned<double>>;

// One value for each row of a tile.
class TileVector {
 public:
  explicit TileVector(double value = 0) : values_(kTileStride, value) {}

  double& operator[](Index i) { return values_[i]; }
  double operator[](Index i) const { return values_[i]; }
  double* data() { return values_.data(); }
  const double* data() const { return values_.data(); }

  void fill(double value) { std::fill_n(data(), kTileRows, value); }
  // Padding that repeats a real row lies inside the domain of every function applied to it.
  void pad_with_last(Index count) { pad(data(), count, values_[count - 1]); }

 private:
  Buffer values_;
};

// Positions in a tile.
using RowList = std::vector<int>;

inline void find_zeros(const TileVector& x, Index count, RowList& rows) {
  rows.resize(count);
  Index found = 0;
  for (int i = 0; i < count; ++i) {
    rows[found] = i;
    found += static_cast<Index>(x[i] == 0);
  }
  rows.resize(found);
}

// A view of doubles or integers that somebody else owns. It may be absent.
struct Numbers {
  const double* real = nullptr;
  const int* integer = nullptr;

  explicit operator bool() const { return real != nullptr || integer != nullptr; }
  double operator[](Index i) const {
    if (real != nullptr) return real[i];
    return integer[i] == kMissingInteger ? kNaN : integer[i];
  }
  Numbers from(Index i) const {
    return real != nullptr ? Numbers{real + i, nullptr} : Numbers{nullptr, integer + i};
  }
};

}  // namespace fastirls
