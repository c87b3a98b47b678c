#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include <absl/functional/function_ref.h>
#include <absl/status/statusor.h>

#include "replay/reader/column_values.h"
#include "replay/reader/request_parser.h"
#include "replay/reader/trace_format.h"

namespace magazine::replay {

// Where a line keeps its key and its heft. The default is that of a line of "key heft".
struct Columns {
  size_t count = 2;  // the most that a line may have
  size_t key = 0;
  std::optional<size_t> heft = 1;
  std::optional<size_t> repeat = {};  // these two only by the user's choice
  std::optional<size_t> verb = {};
};

// These follow the user's choice, and fill in the rest from the names and the opening rows. Where
// that leaves a doubt, the error names it and the option that settles it.
absl::StatusOr<Columns> columns_by_name(const Fields& names, Rows rows, const TraceFormat& format);
absl::StatusOr<Columns> columns_by_header(const Fields& header, Rows rows,
                                          const TraceFormat& format);
absl::StatusOr<Columns> columns_by_place(Rows rows, const TraceFormat& format);

// "key" or "key heft" among columns of times and verbs, if the rows have that form.
std::optional<Columns> columns_among_circumstances(Rows rows);

// For a note: keys from "url" and hefts from column 3.
std::string describe(const Columns& columns, const Fields& names);

// A note for each column that looks like repeats or verbs, where none was chosen as such.
std::vector<std::string> notes_on_unapplied(const Columns& columns, const Fields& names, Rows rows,
                                            const TraceFormat& format);

// Adds the repeats and the verb, if they have columns. `field` is empty where a line has none.
absl::StatusOr<Request> completed(Request request, const Columns& columns,
                                  absl::FunctionRef<std::string(size_t)> field);

}  // namespace magazine::replay
