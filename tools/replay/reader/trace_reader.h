#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <ostream>
#include <string>
#include <string_view>

#include "replay/reader/key_census.h"
#include "replay/reader/request_parser.h"
#include "replay/reader/trace_format.h"
#include "replay/reader/trace_lines.h"

namespace magazine::replay {

// Streams the requests of one file. What it cannot read throws FileError, with file and line.
// What it reads by a guess that could be wrong is said on `notes`.
class TraceReader {
 public:
  TraceReader(const std::string& path, const TraceFormat& format, std::ostream& notes);

  // Empty at the end of the file.
  std::optional<Request> next();

  // Throws FileError for the line last read.
  [[noreturn]] void fail(std::string_view message) { lines_->fail(message); }

  const InputFile& file() const { return lines_->file(); }

 private:
  void finish() const;

  std::unique_ptr<TraceLines> lines_;  // stays in place for the parser when the reader moves
  std::unique_ptr<RequestParser> parser_;
  bool needs_hefts_;
  KeyCensus census_;
  uint64_t requests_ = 0;
  uint64_t requests_with_heft_ = 0;
  bool has_lines_ = false;
  bool has_reads_ = false;
  bool noted_mixed_lines_ = false;
};

}  // namespace magazine::replay
