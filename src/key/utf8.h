#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

namespace magazine::internal {

// A stray byte, one that is no part of well-formed UTF-8, stands for this code point plus its
// value. UTF-8 cannot hold these low surrogates, so they collide with no character.
inline constexpr char32_t kStrayByteBase = 0xdc00;

constexpr bool is_stray_byte(char32_t code_point) {
  return code_point >= kStrayByteBase + 0x80 && code_point <= kStrayByteBase + 0xff;
}

struct Utf8Character {
  char32_t code_point;
  size_t size;
};

// The character or stray byte that starts `bytes`, which is not empty.
constexpr Utf8Character first_character(std::string_view bytes) {
  const char32_t lead = static_cast<uint8_t>(bytes.front());
  if (lead < 0x80) return {lead, 1};
  const Utf8Character stray{kStrayByteBase + lead, 1};
  const size_t size = size_t{2} + (lead >= 0xe0 ? 1 : 0) + (lead >= 0xf0 ? 1 : 0);
  if (lead < 0xc0 || lead > 0xf4 || bytes.size() < size) return stray;

  char32_t code_point = lead & (0x7fU >> size);
  for (const char byte : bytes.substr(1, size - 1)) {
    const char32_t bits = static_cast<uint8_t>(byte);
    if ((bits & 0xc0) != 0x80) return stray;
    code_point = (code_point << 6) | (bits & 0x3f);
  }
  constexpr char32_t kSmallestOfSize[] = {0, 0, 0x80, 0x800, 0x10000};
  const bool surrogate = code_point >= 0xd800 && code_point <= 0xdfff;
  if (code_point < kSmallestOfSize[size] || code_point > 0x10ffff || surrogate) return stray;
  return {code_point, size};
}

}  // namespace magazine::internal
