#include "replay/reader/header.h"

#include <algorithm>
#include <string>

#include <absl/strings/match.h>

#include "replay/reader/column_names.h"
#include "replay/reader/trace_lines.h"
#include "replay/text.h"

namespace magazine::replay {
namespace {

// A row with this many known names is a header beyond doubt.
constexpr ptrdiff_t kConvincingNames = 2;

bool could_be_a_name(const std::string& field) {
  return !starts_like_number(field) && !field.starts_with('/');
}

bool has_chosen_name(const Fields& row, const TraceFormat& format) {
  return std::ranges::any_of(row, [&](const std::string& field) {
    return !field.empty() && (absl::EqualsIgnoreCase(field, format.key_column.name) ||
                              absl::EqualsIgnoreCase(field, format.heft_column.name) ||
                              absl::EqualsIgnoreCase(field, format.repeat_column.name) ||
                              absl::EqualsIgnoreCase(field, format.verb_column.name));
  });
}

ptrdiff_t known_names_in(const Fields& row, const TraceFormat& format) {
  return std::ranges::count_if(row, is_known_name) +
         (has_chosen_name(row, format) ? kConvincingNames : 0);
}

bool stands_above_numbers(Rows rows) {
  for (size_t column = 0; column < rows[0].size(); ++column) {
    if (holds_numbers(rows.subspan(1), column)) return true;
  }
  return false;
}

// As "GET" does below "GET home". A copy of the whole row says nothing: files get joined.
bool recurs_below(Rows rows) {
  const Fields& top = rows[0];
  return std::ranges::any_of(rows, [&](const Fields& row) {
    if (row == top) return false;
    for (size_t column = 0; column < std::min(row.size(), top.size()); ++column) {
      if (!top[column].empty() && row[column] == top[column]) return true;
    }
    return false;
  });
}

bool ends_in_heft(const Fields& row) { return row.size() > 1 && parse_heft(row.back()).ok(); }

bool have_one_shape(const Fields& a, const Fields& b) {
  return std::ranges::equal(a, b, {}, starts_like_number, starts_like_number);
}

// Whether rows[0] is a title if rows[header] is the header. It could also be a request, or the
// true header above a bad line.
bool is_title_above(Rows rows, size_t header, bool is_set_apart, const TraceFormat& format) {
  const Fields& title = rows[0];
  if (rows[header].size() == 1) return is_set_apart || (title.size() > 1 && !ends_in_heft(title));

  const ptrdiff_t names = known_names_in(rows[header], format);
  const ptrdiff_t lead = names - known_names_in(title, format);
  if (have_one_shape(title, rows[header + 1])) {
    return names >= kConvincingNames && lead > 0 &&
           (is_set_apart || header == 1 || !ends_in_heft(title));
  }
  return title.size() == 1 || lead > 0 ||
         (lead == 0 && (is_set_apart || title.size() != rows[header].size()));
}

}  // namespace

bool starts_with_header(Rows rows, const TraceFormat& format) {
  if (rows.empty()) return false;
  const Fields& top = rows[0];
  if (has_chosen_name(top, format)) return true;
  if (!std::ranges::all_of(top, could_be_a_name)) return false;
  if (top.size() > 1) {
    return stands_above_numbers(rows) || known_names_in(top, format) >= kConvincingNames ||
           std::ranges::count(top, "key") > 0 || !recurs_below(rows);
  }
  if (key_hint(top[0]) >= Hint::kUsual) return true;
  // Any other lone word is a key, unless it stands on top of a column of numbers.
  const Rows below = rows.subspan(1);
  return below.size() > 1 &&
         std::ranges::all_of(below, [](const Fields& row) { return is_digits(row[0]); });
}

size_t count_titles(Rows rows, std::span<const uint64_t> line_numbers, const TraceFormat& format) {
  if (rows.size() < 3) return 0;
  // Blank lines set nothing apart in a file that has one after every line.
  const auto is_set_apart = [&](size_t above, size_t row) {
    return line_numbers[row] - line_numbers[above] > row - above &&
           line_numbers[row + 1] == line_numbers[row] + 1;
  };
  const size_t last = std::min(kMostTitles, rows.size() - 2);

  // From below, because a title can look like a header too.
  for (size_t header = last; header > 0; --header) {
    const Rows table = rows.subspan(header);
    bool fits = starts_with_header(table, format) && table[0].size() >= table[1].size() &&
                (known_names_in(table[0], format) > 0 || stands_above_numbers(table));
    for (size_t title = 0; fits && title < header; ++title) {
      fits =
          is_title_above(rows.subspan(title), header - title, is_set_apart(title, header), format);
    }
    if (fits) return header;
  }

  // With no header below it, only a blank line and another width tell a title.
  for (size_t first = 1; first <= last && format.has_header != true; ++first) {
    if (!is_set_apart(first - 1, first)) continue;
    const bool fits = std::ranges::all_of(rows.first(first), [&](const Fields& title) {
      return title.size() != rows[first].size() && could_be_a_name(title[0]) &&
             !ends_in_heft(title) && known_names_in(title, format) == 0;
    });
    return fits ? first : 0;
  }
  return 0;
}

}  // namespace magazine::replay
