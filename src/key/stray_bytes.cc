#include "key/stray_bytes.h"

#include <charconv>
#include <cstdint>
#include <optional>
#include <stdexcept>

#include "key/utf8.h"

namespace magazine::internal {
namespace {

constexpr std::string_view kMask = "\\u0000";

// The code unit of the \uXXXX that starts `text`, if one does.
std::optional<char32_t> unicode_escape(std::string_view text) {
  if (text.size() < kMask.size() || !text.starts_with("\\u")) return std::nullopt;
  const char* end = text.data() + kMask.size();
  uint16_t unit = 0;
  if (std::from_chars(end - 4, end, unit, 16).ptr != end) return std::nullopt;
  return unit;
}

}  // namespace

StrayBytes::StrayBytes(std::string_view text) : text_(text) {
  size_t low_half_at = std::string_view::npos;  // Where the last high surrogate expects its pair.
  for (size_t at = text.find('\\'); at != std::string_view::npos; at = text.find('\\', at + 2)) {
    const std::optional<char32_t> unit = unicode_escape(text.substr(at));
    if (!unit || at == low_half_at) continue;
    if (*unit >= 0xd800 && *unit <= 0xdbff) {
      low_half_at = at + kMask.size();
    } else if (*unit == 0) {
      bytes_ += '\0';
    } else if (is_stray_byte(*unit)) {
      bytes_ += static_cast<char>(*unit - kStrayByteBase);
      if (masked_.empty()) masked_ = text;
      kMask.copy(&masked_[at], kMask.size());
    }
  }
}

void StrayBytes::restore(std::string& parsed) {
  if (masked_.empty()) return;
  const std::string masked = parsed;
  for (char& byte : parsed) {
    if (byte == '\0') byte = bytes_.at(restored_++);
  }
  for (size_t at = 0; at < parsed.size(); ++at) {
    if (masked[at] == '\0' && first_character(std::string_view(parsed).substr(at)).size > 1) {
      throw std::invalid_argument(
          "invalid key: lone surrogate escapes spell a UTF-8 character; write the character");
    }
  }
}

}  // namespace magazine::internal
