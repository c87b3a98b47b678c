#include "replay/reader/trace_lines.h"

#include <algorithm>

#include "replay/text.h"

namespace magazine::replay {
namespace {

// Enough that a few odd keys do not decide the format.
constexpr size_t kOpeningLines = 100;

// A comment, or the line with which Excel announces its separator.
bool is_preamble(std::string_view line) {
  return line == "#" || line.starts_with("# ") || (line.size() == 5 && line.starts_with("sep="));
}

bool is_blank(std::string_view line) { return line.find_first_not_of(" \t") == std::string::npos; }

}  // namespace

TraceLines::TraceLines(const std::string& path, bool skips_comments, std::ostream& notes)
    : reader_(path), notes_(&notes) {
  while (opening_.size() < kOpeningLines && reader_.read(line_)) {
    if (opening_.empty() && skips_comments && is_preamble(line_.text)) {
      note("skipped " + excerpt(line_.text));
    } else if (!is_blank(line_.text)) {
      opening_.push_back(line_);
    }
  }
  skip_to(0);
}

bool TraceLines::opens_with(absl::FunctionRef<bool(const Line&)> is_like) const {
  return !opening().empty() &&
         2 * std::ranges::count_if(opening(), is_like) >= std::ssize(opening());
}

void TraceLines::skip_titles(absl::FunctionRef<bool(const Line&)> is_title) {
  const std::span<const Line> top = opening().first(std::min(opening().size(), kMostTitles + 1));
  const auto first = std::ranges::find_if_not(top, is_title);
  if (first != top.end()) skip_to(first->number);
}

void TraceLines::skip_to(uint64_t line_number) {
  for (; opening_used_ < opening_.size(); ++opening_used_) {
    line_ = opening_[opening_used_];
    if (line_.number >= line_number) return;
    note("skipped " + excerpt(line_.text) + " as a title");
  }
}

bool TraceLines::next() {
  if (opening_used_ < opening_.size()) {
    line_ = std::move(opening_[opening_used_++]);
    return true;
  }
  while (reader_.read(line_)) {
    if (!is_blank(line_.text)) return true;
  }
  return false;
}

void TraceLines::note(std::string_view message) const {
  *notes_ << "note: " << reader_.locate(line_.number, message) << '\n';
}

void TraceLines::fail(std::string_view message) { reader_.fail(line_.number, message); }

void TraceLines::note_on_file(std::string_view message) const {
  *notes_ << "note: " << file().name() << ": " << message << '\n';
}

}  // namespace magazine::replay
