#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "replay/reader/trace_format.h"

namespace magazine::replay {

// How the opening lines of a file form a table.
struct TableLayout {
  Separator separator;
  uint64_t first_line = 0;  // below any titles
  Fields header = {};       // empty if there is none
  std::vector<Fields> rows = {};
  bool could_have_pipes = false;  // whether or not they became the separator
};

TableLayout lay_out_table(std::span<const Line> opening, const TraceFormat& format);

}  // namespace magazine::replay
