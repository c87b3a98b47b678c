#include "replay/reader/table_parser.h"

#include <string>
#include <utility>

#include <absl/strings/str_format.h>

#include "replay/reader/columns.h"
#include "replay/reader/table_layout.h"
#include "replay/text.h"

namespace magazine::replay {
namespace {

class TableParser : public RequestParser {
 public:
  TableParser(TraceLines& lines, const TraceFormat& format)
      : lines_(lines), format_(format), layout_(lay_out_table(lines.opening(), format)) {
    lines_.skip_to(layout_.first_line);
    if (layout_.header.empty()) {
      choose_columns_by_place();
    } else {
      read_header();
    }
    for (const std::string& note :
         notes_on_unapplied(columns_, layout_.header, layout_.rows, format)) {
      lines_.note(note);
    }
  }

  std::optional<Request> next() override {
    if (!next_row()) return std::nullopt;
    if (fields_ == layout_.header) {
      lines_.fail("the header appears again; remove it, or pass --header no if it is a key");
    }
    if (fields_.size() > columns_.count) {
      lines_.fail(absl::StrFormat("%s has %d columns, not %d; %s or, %s", excerpt(lines_.text()),
                                  fields_.size(), columns_.count,
                                  layout_.header.size() > 1
                                      ? "quote any field that holds the separator"
                                      : "pick them with --key-column and --heft-column",
                                  kWholeLineHint));
    }
    if (columns_.key >= fields_.size() || fields_[columns_.key].empty()) {
      lines_.fail(excerpt(lines_.text()) + " has no key");
    }
    if (fields_.size() == 1 && !format_.separator) check_one_field_line();

    const Request request = {.key = fields_[columns_.key], .heft = heft()};
    if (fields_.size() > 1 && (request.key == "Total" || request.key == "TOTAL") &&
        !std::exchange(noted_total_, true)) {
      lines_.note("read as a request; remove this line if it is a spreadsheet's sum");
    }
    return lines_.value_or_fail(completed(request, columns_, [this](size_t column) {
      return column < fields_.size() ? fields_[column] : "";
    }));
  }

  bool assumes_key_then_heft() const override { return assumes_key_then_heft_; }

 private:
  void choose_columns_by_place() {
    columns_ = lines_.value_or_fail(columns_by_place(layout_.rows, format_));
    if (format_.chooses_key_or_heft() && !columns_.repeat && !columns_.verb) return;
    const bool is_inferred =
        columns_.key != 0 || columns_.count > 2 || (!columns_.heft && !format_.ignores_hefts);
    assumes_key_then_heft_ = !is_inferred && width_of(layout_.rows) == 2;
    if (is_inferred || (layout_.could_have_pipes && layout_.separator == kPipe)) {
      lines_.note(absl::StrFormat(
          "no header: reading %s; pass --key-column and --heft-column to read others or, %s",
          describe(columns_, {}), kWholeLineHint));
    } else if (layout_.could_have_pipes) {
      lines_.note("reading \"|\" as part of the keys; if it parts columns, pass --key-column");
    } else if (columns_.heft && holds_http_statuses(layout_.rows, 1)) {
      lines_.note("the hefts look like HTTP statuses; if they are, pass --heft-column none");
    }
  }

  void read_header() {
    next_row();
    // "Cache key" above a single column is one name, not two.
    if (layout_.separator == kSpace && fields_.size() > 1 && !layout_.rows.empty() &&
        layout_.rows[0].size() == 1) {
      split(lines_.text(), kNone, fields_);
    }
    columns_ = lines_.value_or_fail(columns_by_header(fields_, layout_.rows, format_));
    if (format_.has_header) return;
    Columns shown = columns_;
    if (shown.heft >= width_of(layout_.rows)) shown.heft.reset();
    lines_.note(absl::StrFormat(
        "a header: reading %s (--header no if it is data%s)", describe(shown, fields_),
        fields_.size() > 1 ? "; --key-column and --heft-column pick others" : ""));
  }

  // Loads fields_ with the next line that holds anything.
  bool next_row() {
    do {
      if (!lines_.next()) return false;
      if (!split(lines_.text(), layout_.separator, fields_)) {
        lines_.fail(absl::StrFormat("%s has a misplaced quote; %s", excerpt(lines_.text()),
                                    kWholeLineHint));
      }
    } while (fields_.empty());
    return true;
  }

  std::optional<uint64_t> heft() {
    if (!columns_.heft || *columns_.heft >= fields_.size() || fields_[*columns_.heft].empty()) {
      return std::nullopt;
    }
    const absl::StatusOr<uint64_t> parsed = parse_heft(fields_[*columns_.heft]);
    if (parsed.ok()) return *parsed;
    lines_.fail(absl::StrFormat("%s; to read other columns, pass --key-column or --heft-column; %s",
                                parsed.status().message(), kWholeLineHint));
  }

  // "a,12" among lines without commas is either a key or a change of format. Only the user knows.
  void check_one_field_line() {
    for (const Separator other : {kTab, kSemicolon, kComma, kSpace}) {
      if (other != layout_.separator && reads_as_key_and_heft(lines_.text(), other)) {
        lines_.fail(absl::StrFormat(
            "%s could be a key and a heft, but the opening lines have no %s between the two; pass "
            "--separator %s or, %s",
            excerpt(lines_.text()), other.name, other.name, kWholeLineHint));
      }
    }
  }

  TraceLines& lines_;
  TraceFormat format_;
  TableLayout layout_;
  Columns columns_;
  Fields fields_;
  bool assumes_key_then_heft_ = false;
  bool noted_total_ = false;
};

}  // namespace

std::unique_ptr<RequestParser> table_parser(TraceLines& lines, const TraceFormat& format) {
  return std::make_unique<TableParser>(lines, format);
}

}  // namespace magazine::replay
