#include "replay/reader/table_layout.h"

#include <algorithm>
#include <map>
#include <string>

#include "replay/reader/column_names.h"
#include "replay/reader/columns.h"
#include "replay/reader/header.h"

namespace magazine::replay {
namespace {

TableLayout lay_out_with(Separator separator, std::span<const Line> opening,
                         const TraceFormat& format) {
  std::vector<Fields> rows;
  std::vector<uint64_t> line_numbers;
  for (const Line& line : opening) {
    Fields fields;
    if (!split(line.text, separator, fields)) fields = {line.text};  // a title, or an error later
    if (fields.empty()) continue;
    rows.push_back(fields);
    line_numbers.push_back(line.number);
  }
  TableLayout layout = {.separator = separator};
  if (rows.empty()) return layout;

  const size_t titles = format.has_header == false ? 0 : count_titles(rows, line_numbers, format);
  if (titles > 0) layout.first_line = line_numbers[titles];
  Rows table = Rows(rows).subspan(titles);
  if (format.has_header.value_or(starts_with_header(table, format))) {
    layout.header = table[0];
    table = table.subspan(1);
  }
  layout.rows.assign(table.begin(), table.end());
  return layout;
}

// True of "a|500" if "a" comes back, and with 500 each time. False of "user|1" and "user|2".
bool pairs_keys_with_hefts(Rows rows, bool needs_hefts) {
  std::map<std::string, std::string> hefts;
  for (const Fields& row : rows) {
    if (row.size() != 2 || !parse_heft(row[1]).ok()) return false;
    if (hefts.emplace(row[0], row[1]).first->second != row[1]) return false;
  }
  return needs_hefts || hefts.size() < rows.size();
}

// Keys such as "eu|user|7" are common, so it takes more than their presence.
bool pipes_part_columns(const TableLayout& piped, const TraceFormat& format) {
  if (format.chooses_columns() || pairs_keys_with_hefts(piped.rows, format.needs_hefts))
    return true;
  if (piped.header.size() > 1 && std::ranges::any_of(piped.header, is_known_name) &&
      std::ranges::none_of(piped.rows,
                           [&](const Fields& row) { return row[0] == piped.header[0]; })) {
    return true;
  }
  const bool starts_with_clock = holds_times(piped.rows, 0) || holds_rising_numbers(piped.rows, 0);
  return starts_with_clock && columns_among_circumstances(piped.rows);
}

}  // namespace

TableLayout lay_out_table(std::span<const Line> opening, const TraceFormat& format) {
  if (format.separator) return lay_out_with(*format.separator, opening, format);
  const Separator guess = guess_separator(opening);
  if (!pipes_fit_better(opening, guess)) return lay_out_with(guess, opening, format);

  TableLayout layout = lay_out_with(kPipe, opening, format);
  const bool is_padded = opening.back().text.find(" | ") != std::string::npos;
  if (!is_padded && !pipes_part_columns(layout, format)) {
    layout = lay_out_with(guess, opening, format);
  }
  layout.could_have_pipes = true;
  return layout;
}

}  // namespace magazine::replay
