#pragma once

#include <cstddef>
#include <cstdint>
#include <span>

#include "replay/reader/column_values.h"
#include "replay/reader/trace_format.h"

namespace magazine::replay {

// Whether the first of a file's opening rows names the columns rather than being a request.
bool starts_with_header(Rows rows, const TraceFormat& format);

// How many of the opening rows are titles above the table. Each row has its line's number.
size_t count_titles(Rows rows, std::span<const uint64_t> line_numbers, const TraceFormat& format);

}  // namespace magazine::replay
