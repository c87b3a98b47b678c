#include "replay/header.h"

#include <algorithm>
#include <string>
#include <string_view>
#include <vector>

#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>

#include "replay/text.h"

namespace magazine::replay {
namespace {

using Words = std::span<const std::string_view>;

constexpr std::string_view kPlainKey[] = {"key"};
constexpr std::string_view kKeyWords[] = {"key",  "keys",   "id",    "url",     "uri",
                                          "path", "object", "block", "request", "item"};
constexpr std::string_view kHeftWords[] = {"heft", "size", "bytes", "weight", "cost", "length"};

// A name goes by its last word, so "Object ID" and "cache_key" name keys.
bool ends_in(const std::string& name, Words words) {
  const std::vector<std::string> parts =
      absl::StrSplit(absl::AsciiStrToLower(name), absl::ByAnyChar(" _-()"), absl::SkipEmpty());
  return !parts.empty() && std::ranges::find(words, parts.back()) != words.end();
}

std::vector<size_t> columns_ending_in(const Fields& header, Words words) {
  std::vector<size_t> found;
  for (size_t column = 0; column < header.size(); ++column) {
    if (ends_in(header[column], words)) found.push_back(column);
  }
  return found;
}

bool could_be_a_name(const std::string& field) {
  return field.empty() || std::string_view("0123456789+-./").find(field[0]) == std::string::npos;
}

}  // namespace

bool starts_with_header(std::span<const Fields> rows) {
  if (rows.empty() || !std::ranges::all_of(rows[0], could_be_a_name)) return false;
  if (rows[0].size() > 1) return true;  // a request has a number in its second column
  if (ends_in(rows[0][0], kKeyWords)) return true;
  // Any other lone word is a key, unless it stands on top of a column of numbers.
  const auto below = rows.subspan(1);
  return below.size() > 1 &&
         std::ranges::all_of(below, [](const Fields& row) { return is_digits(row[0]); });
}

absl::StatusOr<Columns> columns_named_by(const Fields& header) {
  if (header.size() == 1) return Columns{};

  std::vector<size_t> hefts = columns_ending_in(header, kHeftWords);
  std::vector<size_t> keys = columns_ending_in(header, kPlainKey);
  if (keys.empty()) keys = columns_ending_in(header, kKeyWords);
  if (header.size() == 2) {
    if (keys.empty()) keys = {hefts == std::vector<size_t>{0} ? 1U : 0U};
    if (hefts.empty() && keys[0] == 0) hefts = {1};
  }
  if (keys.size() != 1 || hefts.size() > 1) {
    return absl::InvalidArgumentError(
        "cannot tell which columns to read; name one \"key\", and at most one \"heft\" or "
        "\"size\"");
  }
  return Columns{.count = header.size(),
                 .key = keys[0],
                 .heft = hefts.empty() ? std::nullopt : std::optional(hefts[0])};
}

}  // namespace magazine::replay
