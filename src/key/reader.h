#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "magazine/internal/key_writer.h"

namespace magazine::internal {

struct KeyToken {
  // Lengths are folded away: any string is kTagShortString.
  KeyTag tag = kTagNull;
  uint64_t bits = 0;  // A number, as the bits of its uint64_t, int64_t or double.
  std::string_view string;
};

// Steps through the tokens that a KeyWriter wrote. It trusts them, and checks nothing.
class KeyReader {
 public:
  explicit KeyReader(std::string_view encoded) : rest_(encoded) {}

  bool done() const { return rest_.empty(); }

  KeyToken next() {
    const auto tag = static_cast<uint8_t>(take(1).front());
    if (tag >= kTagShortString) return {kTagShortString, 0, take(size_t{tag} - kTagShortString)};
    if (tag >= kTagNegative) return {kTagNegative, ~take_number(size_t{tag} - kTagNegative), {}};
    if (tag >= kTagUnsigned) return {kTagUnsigned, take_number(size_t{tag} - kTagUnsigned), {}};
    if (tag == kTagLongString) return {kTagShortString, 0, take(take_number(4))};
    if (tag == kTagDouble) return {kTagDouble, take_number(8), {}};
    return {static_cast<KeyTag>(tag), 0, {}};
  }

 private:
  std::string_view take(size_t size) {
    const std::string_view bytes = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return bytes;
  }

  uint64_t take_number(size_t size) {
    const std::string_view bytes = take(size);
    uint64_t number = 0;
    for (size_t i = 0; i < size; ++i) number |= uint64_t{static_cast<uint8_t>(bytes[i])} << (8 * i);
    return number;
  }

  std::string_view rest_;
};

}  // namespace magazine::internal
