#include "replay/reader/column_values.h"

#include <algorithm>
#include <string>
#include <vector>

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>

#include "replay/text.h"

namespace magazine::replay {
namespace {

// Fewer values than this could form a pattern by chance.
constexpr size_t kFewestForAPattern = 10;

constexpr std::string_view kVerbs[] = {"GET", "HEAD",   "POST",    "PUT", "PATCH",
                                       "SET", "DELETE", "OPTIONS", "DEL"};

Fields values_in(Rows rows, size_t column) {
  Fields values;
  for (const Fields& row : rows) {
    if (column < row.size() && !row[column].empty()) values.push_back(row[column]);
  }
  return values;
}

// The text with 0 for each digit.
std::string pattern_of(std::string text) {
  std::ranges::replace_if(text, [](unsigned char c) { return absl::ascii_isdigit(c); }, '0');
  return text;
}

bool is_date_or_time(const std::string& value) {
  const std::string pattern = pattern_of(value);
  return pattern.starts_with("0000-00-00") || pattern.starts_with("00:00:00") ||
         pattern.starts_with("0:00:00");
}

// In seconds, milliseconds, microseconds or nanoseconds.
bool is_unix_time(const std::string& value) {
  const size_t digits = std::min(value.find('.'), value.size());
  return value.starts_with('1') && digits >= 10 && digits % 3 == 1;
}

}  // namespace

size_t width_of(Rows rows) {
  size_t width = 0;
  for (const Fields& row : rows) width = std::max(width, row.size());
  return width;
}

bool starts_like_number(std::string_view field) {
  return field.find_first_of("0123456789+-.") == 0;
}

bool holds_numbers(Rows rows, size_t column) {
  const Fields values = values_in(rows, column);
  return 2 * std::ranges::count_if(values, starts_like_number) > std::ssize(values);
}

bool holds_http_statuses(Rows rows, size_t column) {
  const Fields values = values_in(rows, column);
  return values.size() >= kFewestForAPattern &&
         2 * std::ranges::count(values, "200") > std::ssize(values) &&
         std::ranges::all_of(values, [](const std::string& value) {
           return value.size() == 3 && is_digits(value) && value >= "100" && value < "600";
         });
}

bool holds_verbs(Rows rows, size_t column) {
  const Fields values = values_in(rows, column);
  return values.size() > 1 && std::ranges::all_of(values, [](const std::string& value) {
           return std::ranges::count(kVerbs, absl::AsciiStrToUpper(value)) > 0;
         });
}

bool holds_times(Rows rows, size_t column) {
  const Fields values = values_in(rows, column);
  return values.size() >= kFewestForAPattern &&
         (std::ranges::all_of(values, is_date_or_time) ||
          (std::ranges::all_of(values, is_unix_time) && holds_rising_numbers(rows, column)));
}

bool holds_rising_numbers(Rows rows, size_t column) {
  std::vector<double> numbers;
  for (const std::string& value : values_in(rows, column)) {
    if (!starts_like_number(value) || !absl::SimpleAtod(value, &numbers.emplace_back())) {
      return false;
    }
  }
  return numbers.size() >= kFewestForAPattern && std::ranges::is_sorted(numbers) &&
         numbers.front() < numbers.back();
}

}  // namespace magazine::replay
