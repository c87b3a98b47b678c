#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string_view>

#include "absl/hash/hash.h"
#include "absl/strings/string_view.h"

namespace magazine::internal {

inline constexpr size_t kMaxKeyBytes = size_t{1} << 20;

template <class Word>
Word load_word(const char* bytes) {
  Word word = 0;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

// A key that is one string is its own bytes, so that looking it up copies nothing.
enum class KeyForm : uint8_t { kString, kEncoded };

// The canonical bytes of a key, borrowed. Two keys are equal exactly when their views are.
struct KeyView {
  std::string_view bytes;  // At most kMaxKeyBytes.
  KeyForm form = KeyForm::kString;

  // The form is left out: at most two keys share their bytes.
  uint64_t hash() const {
    if (bytes.size() >= 8 && bytes.size() <= 16) {
      // Two overlapping words, with no call. Keys of one size differ in at least one of them.
      return absl::HashOf(load_word<uint64_t>(&bytes.front()),
                          load_word<uint64_t>(&bytes[bytes.size() - 8]));
    }
    // Where the two types differ, Abseil would hand a std::string_view to the unseeded std::hash.
    return absl::HashOf(absl::string_view(bytes.data(), bytes.size()));
  }

  friend bool operator==(const KeyView&, const KeyView&) = default;
};

}  // namespace magazine::internal
