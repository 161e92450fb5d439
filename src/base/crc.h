// The CRC-32 of gzip and zip files.
#pragma once

#include <cstdint>

#include "base/tile.h"

namespace fastirls {

// That of some bytes that follow others whose CRC is `before`, which is 0 for none.
std::uint32_t extend_crc(std::uint32_t before, const unsigned char* bytes, Index count);

}  // namespace fastirls
