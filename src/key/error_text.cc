#include "key/error_text.h"

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "key/utf8.h"

namespace magazine::internal {

std::string excerpt(std::string_view text) {
  constexpr size_t kMaxBytes = 24;  // Escaping can make four characters of each.
  const std::string_view start = text.substr(0, kMaxBytes);
  return absl::StrCat("\"", absl::CHexEscape({start.data(), start.size()}),
                      text.size() > kMaxBytes ? "\"..." : "\"");
}

std::string duplicate_member_message(std::string_view name) {
  return absl::StrCat("invalid key: duplicate member ", excerpt(name));
}

std::string line_and_column(std::string_view text, size_t offset) {
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  size_t line = 1;
  size_t column = 1;
  size_t at = text.starts_with(kByteOrderMark) ? kByteOrderMark.size() : 0;
  while (at < text.size()) {
    const auto [code_point, size] = first_character(text.substr(at));
    at += size;
    if (at > offset) break;
    ++column;
    if (code_point == '\n') {
      ++line;
      column = 1;
    }
  }
  return absl::StrCat("line ", line, ", column ", column);
}

}  // namespace magazine::internal
