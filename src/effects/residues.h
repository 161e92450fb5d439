// Arithmetic modulo the prime of NullSpace.
#pragma once

#include <utility>

#include "effects/connections.h"

namespace fastirls {

constexpr std::uint64_t kPrime = NullSpace::kPrime;
using Residues = std::vector<std::uint32_t>;

inline std::uint32_t reduced(std::uint64_t x) { return static_cast<std::uint32_t>(x % kPrime); }

// By Euclid's algorithm.
inline std::uint64_t inverse_of(std::uint64_t x) {
  auto remainder = static_cast<std::int32_t>(x);
  auto before = static_cast<std::int32_t>(kPrime);
  std::int64_t multiple = 1;
  for (std::int64_t earlier = 0; remainder > 1;) {
    const std::int32_t quotient = before / remainder;
    before = std::exchange(remainder, before - quotient * remainder);
    earlier = std::exchange(multiple, earlier - quotient * multiple);
  }
  return static_cast<std::uint64_t>(multiple + (multiple < 0 ? std::int64_t{kPrime} : 0));
}

// A finite double is a whole number times a power of 2, and 2^31 is 1 modulo the prime.
inline std::uint32_t residue_of(double x) {
  constexpr int kDigits = 53;
  constexpr int kOrder = 31;
  const double size = std::abs(x);
  std::uint64_t residue = size < kPrime ? static_cast<std::uint32_t>(size) : 0;
  if (static_cast<double>(residue) != size) {
    int exponent = 0;
    residue = reduced(static_cast<std::uint64_t>(0x1p53 * std::frexp(size, &exponent)));
    residue <<= static_cast<unsigned>(((exponent - kDigits) % kOrder + kOrder) % kOrder);
  }
  return reduced(x < 0 ? kPrime - reduced(residue) : residue);
}

}  // namespace fastirls
