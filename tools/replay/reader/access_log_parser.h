#pragma once

#include <memory>

#include "replay/reader/request_parser.h"
#include "replay/reader/trace_format.h"
#include "replay/reader/trace_lines.h"

namespace magazine::replay {

// Reads a web server's log in the Common or Combined format. Null if the file is not one.
std::unique_ptr<RequestParser> access_log_parser(TraceLines& lines, const TraceFormat& format);

}  // namespace magazine::replay
