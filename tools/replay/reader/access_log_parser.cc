#include "replay/reader/access_log_parser.h"

#include <algorithm>
#include <array>
#include <string>

#include <absl/strings/str_format.h>

#include "replay/reader/columns.h"
#include "replay/reader/verbs.h"
#include "replay/text.h"

namespace magazine::replay {
namespace {

// In the order, and so with the numbers, that awk gives them.
constexpr std::array kLogNames = {"host", "ident",    "user",   "time",  "zone",    "method",
                                  "path", "protocol", "status", "bytes", "referer", "agent"};

using LogEntry = std::array<std::string_view, kLogNames.size()>;

// Removes the text up to `end` from `rest`, and `end` too. Takes all if there is no `end`.
std::string_view take_until(std::string_view& rest, std::string_view end) {
  const std::string_view taken = rest.substr(0, rest.find(end));
  rest.remove_prefix(std::min(taken.size() + end.size(), rest.size()));
  return taken;
}

// Servers put a backslash before a quote within a field. Empty if `rest` starts with no field.
std::string_view take_log_string(std::string_view& rest) {
  if (!rest.starts_with('"')) return {};
  size_t close = 1;
  while (close < rest.size() && rest[close] != '"') close += rest[close] == '\\' ? 2U : 1U;
  const std::string_view taken = rest.substr(1, close - 1);
  rest.remove_prefix(std::min(close + 2, rest.size()));
  return taken;
}

// HOST IDENT USER [TIME ZONE] "METHOD PATH PROTOCOL" STATUS BYTES, and perhaps "REFERER" "AGENT".
std::optional<LogEntry> parse_log_entry(std::string_view rest) {
  LogEntry entry;
  auto& [host, ident, user, time, zone, method, path, protocol, status, bytes, referer, agent] =
      entry;
  rest.remove_prefix(std::min(rest.find_first_not_of(" \t"), rest.size()));
  host = take_until(rest, " ");
  ident = take_until(rest, " ");
  user = take_until(rest, " [");
  zone = take_until(rest, "] ");
  time = take_until(zone, " ");
  if (!rest.starts_with('"')) return std::nullopt;

  path = take_log_string(rest);
  method = take_until(path, " ");
  if (const size_t end = path.rfind(" HTTP/"); end != std::string_view::npos) {
    protocol = path.substr(end + 1);
    path = path.substr(0, end);
  }
  status = take_until(rest, " ");
  bytes = take_until(rest, " ");
  if (bytes == "-") bytes = "0";
  if (status.size() != 3 || !is_digits(status) || !is_digits(bytes)) return std::nullopt;
  referer = take_log_string(rest);
  agent = take_log_string(rest);
  return entry;
}

// Servers also log connections that sent nothing, or something other than HTTP.
bool has_http_request(const LogEntry& entry) {
  const std::string_view method = entry[5];
  const std::string_view path = entry[6];
  return !path.empty() && !method.empty() &&
         method.find_first_not_of("ABCDEFGHIJKLMNOPQRSTUVWXYZ-_") == std::string_view::npos;
}

class AccessLogParser : public RequestParser {
 public:
  AccessLogParser(TraceLines& lines, const TraceFormat& format) : lines_(lines) {
    const Fields names(kLogNames.begin(), kLogNames.end());
    columns_ = lines_.value_or_fail(columns_by_name(names, {}, format));
    lines_.note("an access log: reading " + describe(columns_, names));
  }

  std::optional<Request> next() override {
    while (lines_.next()) {
      const std::optional<LogEntry> entry = parse_log_entry(lines_.text());
      if (!entry) {
        lines_.fail(excerpt(lines_.text()) +
                    " is not in the Common or Combined log format, as the opening lines are");
      }
      if (has_http_request(*entry)) return request_of(*entry);
      if (++skipped_ == 1) lines_.note("skipped, because it records no HTTP request");
    }
    if (skipped_ > 1) {
      lines_.note_on_file(
          absl::StrFormat("skipped %s lines that record no HTTP request", with_commas(skipped_)));
    }
    return std::nullopt;
  }

 private:
  Request request_of(const LogEntry& entry) {
    Request request = {.key = entry[columns_.key], .heft = std::nullopt};
    if (request.key.empty()) lines_.fail(excerpt(lines_.text()) + " has no key");
    if (columns_.heft) request.heft = lines_.value_or_fail(parse_heft(entry[*columns_.heft]));
    if (!columns_.verb && !noted_verbs_ &&
        parse_verb(entry[5]).value_or(Verb::kOther) != Verb::kRead) {
      noted_verbs_ = true;
      lines_.note("each line counts as a read; to apply methods, pass --verb-column method");
    }
    request = lines_.value_or_fail(
        completed(request, columns_, [&](size_t column) { return std::string(entry[column]); }));
    // The log has the size of the answer to a PUT, not of what was put.
    if (request.verb == Verb::kStore) request.verb = Verb::kErase;
    return request;
  }

  TraceLines& lines_;
  Columns columns_;
  uint64_t skipped_ = 0;
  bool noted_verbs_ = false;
};

}  // namespace

std::unique_ptr<RequestParser> access_log_parser(TraceLines& lines, const TraceFormat& format) {
  if (!lines.opens_with([](const Line& line) { return parse_log_entry(line.text).has_value(); })) {
    return nullptr;
  }
  lines.skip_titles([](const Line& line) { return line.text.find(" [") == std::string::npos; });
  return std::make_unique<AccessLogParser>(lines, format);
}

}  // namespace magazine::replay
