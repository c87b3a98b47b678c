#pragma once

#include <cstdint>
#include <ostream>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include <absl/functional/function_ref.h>
#include <absl/status/statusor.h>

#include "replay/reader/line_reader.h"

namespace magazine::replay {

// The most lines of titles that may stand above a trace.
inline constexpr size_t kMostTitles = 10;

// The lines of a trace that are not blank, with a look ahead at the first ones. Errors and notes
// go through it to get their file and line.
class TraceLines {
 public:
  TraceLines(const std::string& path, bool skips_comments, std::ostream& notes);

  // The lines read ahead to work out the format. Valid until the first call of next().
  std::span<const Line> opening() const { return std::span(opening_).subspan(opening_used_); }

  // Whether at least half of the opening lines, and at least one, are like this.
  bool opens_with(absl::FunctionRef<bool(const Line&)> is_like) const;

  // Both pass over opening lines, with a note for each.
  void skip_to(uint64_t line_number);
  void skip_titles(absl::FunctionRef<bool(const Line&)> is_title);

  // False at the end of the file.
  bool next();
  const std::string& text() const { return line_.text; }

  // Both are about the line last read or, before that, the first one.
  void note(std::string_view message) const;
  [[noreturn]] void fail(std::string_view message);

  template <typename T>
  T value_or_fail(absl::StatusOr<T> result) {
    if (!result.ok()) fail(std::string(result.status().message()));
    return *std::move(result);
  }

  void note_on_file(std::string_view message) const;
  const InputFile& file() const { return reader_.file(); }

 private:
  LineReader reader_;
  std::ostream* notes_;
  std::vector<Line> opening_;
  size_t opening_used_ = 0;
  Line line_;
};

}  // namespace magazine::replay
