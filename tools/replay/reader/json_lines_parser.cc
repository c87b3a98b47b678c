#include "replay/reader/json_lines_parser.h"

#include <algorithm>
#include <cmath>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include <nlohmann/json.hpp>

#include "replay/reader/column_names.h"
#include "replay/reader/columns.h"
#include "replay/reader/table_parser.h"
#include "replay/text.h"

namespace magazine::replay {
namespace {

// Copying and printing a value recurse, so its depth needs a bound.
constexpr int kDeepestJson = 100;

// Not an object if the line is malformed or too deep.
template <typename Value = nlohmann::json>
Value parse_record(const std::string& line) {
  bool is_too_deep = false;
  Value record = Value::parse(
      line,
      [&](int depth, auto /*event*/, Value& /*parsed*/) {
        is_too_deep = is_too_deep || depth > kDeepestJson;
        return !is_too_deep;
      },
      /*allow_exceptions=*/false);
  return is_too_deep ? Value() : std::move(record);
}

// The members seen in the opening lines, in order. A nested one is named "outer.inner".
class Members {
 public:
  Members(std::span<const Line> opening, std::string key_name) : key_name_(std::move(key_name)) {
    for (const Line& line : opening) add(parse_record<nlohmann::ordered_json>(line.text), "", {});
  }

  const Fields& names() const { return names_; }

  // Null if the record lacks it.
  const nlohmann::json* find(const nlohmann::json& record, size_t column) const {
    const nlohmann::json* value = &record;
    for (const std::string& step : paths_[column]) {
      const auto member = value->find(step);
      if (member == value->end()) return nullptr;
      value = &*member;
    }
    return value->is_null() ? nullptr : value;
  }

 private:
  void add(const nlohmann::ordered_json& object, const std::string& prefix, const Fields& path) {
    if (!object.is_object()) return;
    for (const auto& member : object.items()) {
      const std::string name = prefix + member.key();
      Fields inner = path;
      inner.push_back(member.key());
      // A key may be an object itself.
      const bool is_key = key_name_.empty() ? key_hint(name) == Hint::kPlain : name == key_name_;
      if (member.value().is_object() && !is_key) {
        add(member.value(), name + '.', inner);
      } else if (seen_.insert(inner).second) {
        names_.push_back(name);
        paths_.push_back(inner);
      }
    }
  }

  std::string key_name_;
  std::set<Fields> seen_;
  Fields names_;
  std::vector<Fields> paths_;
};

std::string text_of(const nlohmann::json& value) {
  return value.is_string() ? value.get<std::string>() : value.dump();
}

class JsonLinesParser : public RequestParser {
 public:
  JsonLinesParser(TraceLines& lines, Members members, const TraceFormat& format)
      : lines_(lines), members_(std::move(members)) {
    const std::vector<Fields> rows = opening_rows();
    columns_ = lines_.value_or_fail(columns_by_name(members_.names(), rows, format));
    lines_.note("JSON Lines: reading " + describe(columns_, members_.names()) +
                " (--key-column and --heft-column pick others)");
    for (const std::string& note : notes_on_unapplied(columns_, members_.names(), rows, format)) {
      lines_.note(note);
    }
  }

  std::optional<Request> next() override {
    if (!lines_.next()) return std::nullopt;
    const nlohmann::json record = parse_record(lines_.text());
    if (!record.is_object()) {
      lines_.fail(excerpt(lines_.text()) +
                  " is not one whole JSON object in UTF-8, nested at most 100 deep");
    }
    const nlohmann::json* key = members_.find(record, columns_.key);
    key_ = key != nullptr ? text_of(*key) : "";
    if (key_.empty()) {
      lines_.fail(excerpt(lines_.text()) + " has no key in " +
                  excerpt(members_.names()[columns_.key]));
    }
    // Distinct numbers would be rounded to one key.
    if (key->is_number_float() && std::abs(key->get<double>()) >= 0x1p53) {
      lines_.fail("the key is too large a number to read exactly; write it as a string");
    }
    const nlohmann::json* heft = columns_.heft ? members_.find(record, *columns_.heft) : nullptr;
    Request request = {.key = key_, .heft = std::nullopt};
    if (heft != nullptr) request.heft = lines_.value_or_fail(parse_heft(text_of(*heft)));
    return lines_.value_or_fail(completed(request, columns_, [&](size_t column) {
      const nlohmann::json* value = members_.find(record, column);
      return value != nullptr ? text_of(*value) : "";
    }));
  }

 private:
  std::vector<Fields> opening_rows() const {
    std::vector<Fields> rows;
    for (const Line& line : lines_.opening()) {
      const nlohmann::json record = parse_record(line.text);
      Fields& row = rows.emplace_back(members_.names().size());
      for (size_t column = 0; column < row.size(); ++column) {
        if (const nlohmann::json* value = members_.find(record, column))
          row[column] = text_of(*value);
      }
    }
    return rows;
  }

  TraceLines& lines_;
  Members members_;
  Columns columns_;
  std::string key_;
};

// Whether the objects are keys, as {"type":"user","id":7} is, and not records that hold one.
bool objects_are_keys(std::span<const Line> opening, const Fields& names) {
  const bool has_key = std::ranges::any_of(
      names, [](const std::string& name) { return key_hint(name) != Hint::kAbsent; });
  const bool is_logged = std::ranges::any_of(names, [](const std::string& name) {
    return key_hint(name) == Hint::kPlain || heft_hint(name) != Hint::kAbsent ||
           names_circumstance(name);
  });
  std::set<std::string_view> distinct;
  for (const Line& line : opening) distinct.insert(line.text);
  return distinct.size() < opening.size() ? !(has_key && is_logged) : !(has_key || is_logged);
}

bool is_one_json_document(std::span<const Line> opening) {
  if (opening.empty()) return false;
  const std::string& first = opening[0].text;
  if (opening.size() == 1) return first.starts_with("[{") && first.ends_with("}]");
  return (first == "[" || first == "{") &&
         opening[1].text.find_first_of("{\"") != std::string::npos;
}

}  // namespace

std::unique_ptr<RequestParser> json_lines_parser(TraceLines& lines, const TraceFormat& format) {
  if (is_one_json_document(lines.opening())) {
    lines.fail("this is one JSON document; write one object a line, as jq -c '.[]' does");
  }
  if (!lines.opens_with([](const Line& line) { return parse_record(line.text).is_object(); })) {
    return nullptr;
  }
  lines.skip_titles([](const Line& line) {
    return line.text.find('{') == std::string::npos && !nlohmann::json::accept(line.text);
  });
  Members members(lines.opening(), format.key_column.name);
  if (!format.chooses_columns() && !format.needs_hefts &&
      objects_are_keys(lines.opening(), members.names())) {
    lines.note("reading each whole line as a key; to read one member, pass --key-column");
    return table_parser(lines, {.separator = kNone, .has_header = format.has_header});
  }
  return std::make_unique<JsonLinesParser>(lines, std::move(members), format);
}

}  // namespace magazine::replay
