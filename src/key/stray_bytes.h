#pragma once

#include <cstddef>
#include <string>
#include <string_view>

namespace magazine::internal {

// Carries the escapes \udc80 to \udcff, which canonical text uses for bytes that are not UTF-8,
// past a JSON parser that refuses lone surrogates.
//
// Each is masked as \u0000, which keeps every offset. A parsed string can get a NUL in no other way
// than that escape, so the n-th NUL parsed is the n-th \u0000 of the masked text.
class StrayBytes {
 public:
  explicit StrayBytes(std::string_view text);

  std::string_view masked_text() const { return masked_.empty() ? text_ : masked_; }

  // Puts the bytes back. Call it on every string and member name, in the order of the text.
  // Throws std::invalid_argument if they form UTF-8: that string has a spelling of its own.
  void restore(std::string& parsed);

 private:
  std::string_view text_;
  std::string masked_;  // Empty if nothing needed masking.
  std::string bytes_;   // What each \u0000 of the masked text stands for.
  size_t restored_ = 0;
};

}  // namespace magazine::internal
