#pragma once

#include <cstddef>
#include <optional>
#include <span>

#include <absl/status/statusor.h>

#include "replay/fields.h"

namespace magazine::replay {

// Where a line keeps its key and its heft. The default is that of a file without a header.
struct Columns {
  size_t count = 2;
  size_t key = 0;
  std::optional<size_t> heft = 1;
};

// Whether the first of a file's opening rows names the columns rather than being a request.
bool starts_with_header(std::span<const Fields> rows);

absl::StatusOr<Columns> columns_named_by(const Fields& header);

}  // namespace magazine::replay
