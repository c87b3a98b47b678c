#include "replay/reader/columns.h"

#include <algorithm>
#include <limits>
#include <utility>
#include <vector>

#include <absl/strings/match.h>
#include <absl/strings/str_format.h>
#include <absl/strings/str_join.h>

#include "replay/reader/column_names.h"
#include "replay/reader/verbs.h"
#include "replay/text.h"

namespace magazine::replay {
namespace {

using Places = std::vector<size_t>;

template <typename Predicate>
Places places_where(size_t count, Predicate predicate) {
  Places places;
  for (size_t place = 0; place < count; ++place) {
    if (predicate(place)) places.push_back(place);
  }
  return places;
}

std::string label_of(size_t place, const Fields& names) {
  return place < names.size() && !names[place].empty() ? excerpt(names[place])
                                                       : absl::StrFormat("column %d", place + 1);
}

std::string labels_of(const Places& places, const Fields& names) {
  constexpr size_t kMostListed = 20;
  Fields labels;
  for (const size_t place : places) labels.push_back(label_of(place, names));
  if (labels.size() > kMostListed) {
    labels.resize(kMostListed);
    labels.emplace_back("...");
  }
  return absl::StrJoin(labels, ", ");
}

std::string all_labels(const Fields& names) {
  return labels_of(places_where(names.size(), [](size_t) { return true; }), names);
}

absl::StatusOr<std::optional<size_t>> place_of(const ColumnChoice& choice, const char* option,
                                               const Fields& names, size_t count) {
  const auto refuse = [&](const std::string& reason) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "%s %s: %s", option,
        choice.index ? std::to_string(*choice.index + 1) : excerpt(choice.name), reason));
  };
  if (choice.index >= count) return refuse(absl::StrFormat("the last column is number %d", count));
  if (choice.name.empty()) return choice.index;
  if (names.empty()) return refuse("no header has that name; give the column's number, from 1");

  Places found = places_where(names.size(), [&](size_t i) { return names[i] == choice.name; });
  if (found.empty()) {
    found = places_where(names.size(),
                         [&](size_t i) { return absl::EqualsIgnoreCase(names[i], choice.name); });
  }
  if (found.empty()) return refuse("no such column; there are " + all_labels(names));
  if (found.size() > 1) return refuse("several columns have that name; give a number, from 1");
  return std::optional(found[0]);
}

struct Chosen {
  std::optional<size_t> key;
  std::optional<size_t> heft;
  std::optional<size_t> repeat;
  std::optional<size_t> verb;

  bool has(size_t i) const { return i == key || i == heft || i == repeat || i == verb; }
};

absl::StatusOr<Chosen> chosen_places(const TraceFormat& format, const Fields& names, size_t count) {
  const std::pair<const char*, const ColumnChoice&> choices[] = {
      {"--key-column", format.key_column},
      {"--heft-column", format.heft_column},
      {"--repeat-column", format.repeat_column},
      {"--verb-column", format.verb_column}};
  std::vector<std::optional<size_t>> places;
  for (const auto& [option, choice] : choices) {
    const auto place = place_of(choice, option, names, count);
    if (!place.ok()) return place.status();
    if (const auto same = std::ranges::find(places, *place); *place && same != places.end()) {
      return absl::InvalidArgumentError(absl::StrFormat(
          "%s and %s are the same column", choices[same - places.begin()].first, option));
    }
    places.push_back(*place);
  }
  return Chosen{.key = places[0], .heft = places[1], .repeat = places[2], .verb = places[3]};
}

Places key_candidates(const Fields& names, const Chosen& chosen) {
  const auto hinted = [&](Hint least) {
    return places_where(names.size(),
                        [&](size_t i) { return !chosen.has(i) && key_hint(names[i]) >= least; });
  };
  if (Places plain = hinted(Hint::kPlain); !plain.empty()) return plain;
  Places usual = hinted(Hint::kUsual);
  Places loose = hinted(Hint::kLoose);
  const auto is_requester = [&](size_t i) { return names_requester(names[i]); };
  // "client_id" does not outrank "objectName".
  if (!std::ranges::all_of(usual, is_requester)) return usual;
  if (!usual.empty() && std::ranges::all_of(loose, is_requester)) return usual;
  if (!loose.empty()) return loose;
  return places_where(names.size(),
                      [&](size_t i) { return !chosen.has(i) && !is_known_name(names[i]); });
}

Places heft_candidates(const Fields& names, Rows rows, const Chosen& taken) {
  Places usual = places_where(
      names.size(), [&](size_t i) { return !taken.has(i) && heft_hint(names[i]) == Hint::kUsual; });
  if (!usual.empty()) return usual;
  return places_where(names.size(), [&](size_t i) {
    return !taken.has(i) && heft_hint(names[i]) == Hint::kLoose &&
           std::ranges::all_of(rows, [&](const Fields& row) {
             return i >= row.size() || row[i].empty() || parse_heft(row[i]).ok();
           });
  });
}

// Whether two columns are a key and a number, in whatever language they are named.
bool is_key_then_number(const Fields& header, Rows rows) {
  if (header.size() != 2 || heft_hint(header[0]) == Hint::kUsual) return false;
  if (heft_hint(header[1]) == Hint::kUsual) return true;
  if (key_hint(header[1]) >= (names_circumstance(header[0]) ? Hint::kLoose : Hint::kUsual)) {
    return false;
  }
  return width_of(rows) < 2 || holds_numbers(rows, 1);
}

// "key" or "key heft" in what the chosen columns and any times leave of a table without a header.
absl::StatusOr<Columns> columns_beside(Chosen chosen, Rows rows, const TraceFormat& format) {
  const size_t width = width_of(rows);
  Places rest = places_where(width, [&](size_t i) {
    return !chosen.has(i) && !holds_times(rows, i) && !holds_verbs(rows, i);
  });
  const bool ends_in_heft = !chosen.heft && rest.size() == (chosen.key ? 1U : 2U) &&
                            holds_numbers(rows, rest.back()) && rest.back() > chosen.key;
  if (ends_in_heft) {
    if (!format.ignores_hefts && !holds_http_statuses(rows, rest.back())) chosen.heft = rest.back();
    rest.pop_back();
  }
  if (!chosen.key && rest.size() != 1) {
    return absl::InvalidArgumentError("cannot tell which column has the keys; pass --key-column");
  }
  return Columns{.count = chosen.key ? std::numeric_limits<size_t>::max() : width,
                 .key = chosen.key ? *chosen.key : rest[0],
                 .heft = chosen.heft,
                 .repeat = chosen.repeat,
                 .verb = chosen.verb};
}

}  // namespace

absl::StatusOr<Columns> columns_by_name(const Fields& names, Rows rows, const TraceFormat& format) {
  absl::StatusOr<Chosen> chosen = chosen_places(format, names, names.size());
  if (!chosen.ok()) return chosen.status();

  const Places keys = chosen->key ? Places{*chosen->key} : key_candidates(names, *chosen);
  if (keys.size() != 1) {
    return absl::InvalidArgumentError(absl::StrFormat(
        "cannot tell which columns to read: the keys could be in any of %s; pass --key-column "
        "with one of them or, %s",
        keys.empty() ? all_labels(names) : labels_of(keys, names), kWholeLineHint));
  }
  chosen->key = keys[0];
  Columns columns = {.count = names.size(),
                     .key = keys[0],
                     .heft = chosen->heft,
                     .repeat = chosen->repeat,
                     .verb = chosen->verb};
  if (columns.heft || format.ignores_hefts) return columns;

  const Places hefts = heft_candidates(names, rows, *chosen);
  if (hefts.size() == 1) columns.heft = hefts[0];
  if (hefts.size() > 1 && format.needs_hefts) {
    return absl::InvalidArgumentError(
        absl::StrFormat("cannot tell which columns to read: the hefts could be in any of %s; pass "
                        "--heft-column with one of them",
                        labels_of(hefts, names)));
  }
  return columns;
}

absl::StatusOr<Columns> columns_by_header(const Fields& header, Rows rows,
                                          const TraceFormat& format) {
  if (header.size() == 1) {
    TraceFormat by_place = format;
    if (absl::EqualsIgnoreCase(header[0], format.key_column.name))
      by_place.key_column = {.index = 0};
    return columns_by_place(rows, by_place);
  }
  const bool is_pair = is_key_then_number(header, rows);
  TraceFormat completed = format;
  if (is_pair && !format.chooses_columns()) completed.key_column = {.index = 0};
  absl::StatusOr<Columns> columns = columns_by_name(header, rows, completed);
  if (columns.ok() && is_pair && columns->key == 0 && !format.ignores_hefts && !columns->repeat &&
      !columns->verb && !names_circumstance(header[1]) && !names_requester(header[1]) &&
      !holds_http_statuses(rows, 1)) {
    columns->heft = 1;
  }
  return columns;
}

absl::StatusOr<Columns> columns_by_place(Rows rows, const TraceFormat& format) {
  if (rows.empty()) return Columns{};
  const size_t width = width_of(rows);
  const absl::StatusOr<Chosen> chosen = chosen_places(format, {}, width);
  if (!chosen.ok()) return chosen.status();

  if (chosen->repeat || chosen->verb) return columns_beside(*chosen, rows, format);

  const std::optional<Columns> inferred = columns_among_circumstances(rows);
  Columns columns = inferred.value_or(Columns{});
  if (chosen->key) {
    const bool heft_fits = inferred || (width <= 2 && holds_numbers(rows, 1));
    if (*chosen->key != columns.key || !heft_fits) columns.heft.reset();
    columns.key = *chosen->key;
    columns.count = std::numeric_limits<size_t>::max();
  } else if (chosen->heft == columns.key) {
    if (width != 2) {
      return absl::InvalidArgumentError("cannot tell which column has the keys; pass --key-column");
    }
    columns.key = 1 - columns.key;
  }
  if (chosen->heft || format.ignores_hefts) columns.heft = chosen->heft;
  return columns;
}

std::optional<Columns> columns_among_circumstances(Rows rows) {
  const size_t width = width_of(rows);
  // "1700000000,5" may well be a key and a heft.
  if (width == 2 && holds_numbers(rows, 1) && !holds_verbs(rows, 0)) return std::nullopt;

  Places rest =
      places_where(width, [&](size_t i) { return !holds_verbs(rows, i) && !holds_times(rows, i); });
  if (rest.size() > 1 && holds_rising_numbers(rows, rest[0]) && !holds_numbers(rows, rest[1])) {
    rest.erase(rest.begin());
  }
  if (rest.empty() || rest.size() > 2 || rest.size() == width) return std::nullopt;
  if (rest.size() == 2 && !holds_numbers(rows, rest[1])) return std::nullopt;
  const bool has_heft = rest.size() == 2 && !holds_http_statuses(rows, rest[1]);
  return Columns{
      .count = width, .key = rest[0], .heft = has_heft ? std::optional(rest[1]) : std::nullopt};
}

std::string describe(const Columns& columns, const Fields& names) {
  return absl::StrFormat(
      "keys from %s and %s", label_of(columns.key, names),
      columns.heft ? "hefts from " + label_of(*columns.heft, names) : "no hefts");
}

std::vector<std::string> notes_on_unapplied(const Columns& columns, const Fields& names, Rows rows,
                                            const TraceFormat& format) {
  std::vector<std::string> notes;
  for (size_t i = 0; i < std::max(names.size(), width_of(rows)); ++i) {
    if (i == columns.key || i == columns.repeat || i == columns.verb ||
        (i == columns.heft && format.heft_column.is_given())) {
      continue;
    }
    const std::string name = i < names.size() ? names[i] : "";
    const bool has_verbs = !rows.empty() && std::ranges::all_of(rows, [i](const Fields& row) {
      return i < row.size() && parse_verb(row[i]).ok();
    });
    const auto add = [&](const char* reading, const char* content, const char* option) {
      notes.push_back(absl::StrFormat("%s; if %s holds %s, pass %s %s", reading, label_of(i, names),
                                      content, option,
                                      name.empty() ? std::to_string(i + 1) : excerpt(name)));
    };
    if (!columns.repeat && names_repeats(name)) {
      add("each line counts once", "its repeats", "--repeat-column");
    } else if (!columns.verb && (names_verb(name) || has_verbs)) {
      add("each line counts as a read", "its verb", "--verb-column");
    }
  }
  return notes;
}

absl::StatusOr<Request> completed(Request request, const Columns& columns,
                                  absl::FunctionRef<std::string(size_t)> field) {
  if (columns.repeat) {
    const std::string text = field(*columns.repeat);
    request.repeats = parse_heft(text).value_or(0);
    if (request.repeats == 0) {
      return absl::InvalidArgumentError(
          "the repeat count " + excerpt(text) +
          " is not a whole number in plain digits, from 1 to 2^64 - 1");
    }
  }
  if (columns.verb) {
    const absl::StatusOr<Verb> verb = parse_verb(field(*columns.verb));
    if (!verb.ok()) return verb.status();
    request.verb = *verb;
  }
  return request;
}

}  // namespace magazine::replay
