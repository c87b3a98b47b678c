#pragma once

#include <memory>

#include "replay/reader/request_parser.h"
#include "replay/reader/trace_format.h"
#include "replay/reader/trace_lines.h"

namespace magazine::replay {

// Reads lines of separated columns, from a plain list of keys to CSV with titles and a header.
std::unique_ptr<RequestParser> table_parser(TraceLines& lines, const TraceFormat& format);

}  // namespace magazine::replay
