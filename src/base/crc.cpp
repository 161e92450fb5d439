#include "base/crc.h"

#include <array>

namespace fastirls {
namespace {

constexpr int kCrcStride = 8;
using CrcTables = std::array<std::array<std::uint32_t, 256>, kCrcStride>;

// Table k has the remainder of each byte followed by k zero bytes.
constexpr CrcTables crc_tables() {
  constexpr std::uint32_t kPolynomial = 0xedb88320U;
  CrcTables tables{};
  for (std::uint32_t byte = 0; byte < 256; ++byte) {
    std::uint32_t remainder = byte;
    for (auto& table : tables) {
      for (int bit = 0; bit < 8; ++bit)
        remainder = (remainder >> 1U) ^ ((remainder & 1U) * kPolynomial);
      table[byte] = remainder;
    }
  }
  return tables;
}

}  // namespace

std::uint32_t extend_crc(std::uint32_t before, const unsigned char* bytes, Index count) {
  static constexpr CrcTables kTables = crc_tables();
  std::uint32_t crc = ~before;
  for (; count >= kCrcStride; count -= kCrcStride, bytes += kCrcStride) {
    std::uint32_t next = 0;
#pragma GCC unroll 8
    for (int k = 0; k < kCrcStride; ++k, crc >>= 8U)
      next ^= kTables[kCrcStride - 1 - k][(crc ^ bytes[k]) & 0xffU];
    crc = next;
  }
  for (; count > 0; --count, ++bytes) crc = (crc >> 8U) ^ kTables[0][(crc ^ *bytes) & 0xffU];
  return ~crc;
}

}  // namespace fastirls
