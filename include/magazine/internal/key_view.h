#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include "magazine/internal/key_hash.h"

namespace magazine::internal {

inline constexpr size_t kMaxKeyBytes = size_t{1} << 20;

// A key that is one string is its own bytes, so that looking it up copies nothing.
enum class KeyForm : uint8_t { kString, kEncoded };

// The canonical bytes of a key, borrowed. Two keys are equal exactly when their views are.
struct KeyView {
  std::string_view bytes;  // At most kMaxKeyBytes.
  KeyForm form = KeyForm::kString;

  // The form is left out: at most two keys share their bytes.
  [[gnu::always_inline]] uint64_t hash() const { return hash_bytes(bytes); }

  friend bool operator==(const KeyView&, const KeyView&) = default;
};

// A KeyView in two registers. Its shape is the size and the form, as a node keeps them.
struct PackedKey {
  static constexpr int kSizeBits = 21;
  static_assert(kMaxKeyBytes < size_t{1} << kSizeBits);

  [[gnu::always_inline]] explicit PackedKey(KeyView key)
      : data(key.bytes.data()),
        shape(static_cast<uint32_t>(key.bytes.size()) +
              (static_cast<uint32_t>(key.form) << kSizeBits)) {}

  [[gnu::always_inline]] KeyView view() const {
    return {{data, shape % (1U << kSizeBits)}, static_cast<KeyForm>(shape >> kSizeBits)};
  }

  const char* data;
  uint32_t shape;
};

struct KeyViewHash {
  size_t operator()(KeyView key) const { return key.hash(); }
};

}  // namespace magazine::internal
