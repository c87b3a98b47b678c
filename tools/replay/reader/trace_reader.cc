#include "replay/reader/trace_reader.h"

#include <utility>

#include <absl/strings/str_format.h>

#include "replay/reader/access_log_parser.h"
#include "replay/reader/json_lines_parser.h"
#include "replay/reader/table_parser.h"

namespace magazine::replay {
namespace {

std::unique_ptr<RequestParser> parser_for(TraceLines& lines, const TraceFormat& format) {
  if (!format.separator) {
    if (auto parser = json_lines_parser(lines, format)) return parser;
    if (auto parser = access_log_parser(lines, format)) return parser;
  }
  return table_parser(lines, format);
}

}  // namespace

TraceReader::TraceReader(const std::string& path, const TraceFormat& format, std::ostream& notes)
    : lines_(std::make_unique<TraceLines>(path, format.has_header != false, notes)),
      parser_(parser_for(*lines_, format)),
      needs_hefts_(format.needs_hefts) {}

std::optional<Request> TraceReader::next() {
  const std::optional<Request> request = parser_->next();
  if (!request) {
    finish();
    return std::nullopt;
  }
  has_lines_ = true;
  if (request->verb == Verb::kErase || request->verb == Verb::kOther) return request;
  has_reads_ = has_reads_ || request->verb == Verb::kRead;
  if (needs_hefts_ && !request->heft) {
    fail(
        "this request has no heft, which --heft needs; pick its column with --heft-column or, to "
        "limit entries, use --count");
  }
  census_.add(*request);
  ++requests_;
  if (request->heft) ++requests_with_heft_;
  if (requests_with_heft_ > 0 && requests_with_heft_ < requests_ &&
      !std::exchange(noted_mixed_lines_, true)) {
    lines_->note(absl::StrFormat("some lines end in a heft and some do not; %s", kWholeLineHint));
  }
  return request;
}

void TraceReader::finish() const {
  if (!has_lines_) file().fail("holds no requests");
  if (!has_reads_) lines_->note_on_file("holds no reads, so its hit ratio is given as 0");
  const bool is_pair = parser_->assumes_key_then_heft();
  if (const std::optional<std::string> doubt = census_.doubt(is_pair)) {
    lines_->note_on_file(*doubt + (is_pair
                                       ? "; if the second column has the keys, pass --key-column 2"
                                       : "; if another column has the keys, pass --key-column"));
  }
}

}  // namespace magazine::replay
