#pragma once

#include <memory>

#include "replay/reader/request_parser.h"
#include "replay/reader/trace_format.h"
#include "replay/reader/trace_lines.h"

namespace magazine::replay {

// Reads one JSON object a line, whose members are the columns. Null if the file is not that.
std::unique_ptr<RequestParser> json_lines_parser(TraceLines& lines, const TraceFormat& format);

}  // namespace magazine::replay
