#pragma once

// Pieces of error messages. They end up in logs, so they are short, printable ASCII.

#include <cstddef>
#include <string>
#include <string_view>

namespace magazine::internal {

// The start of `text` in quotes, escaped.
std::string excerpt(std::string_view text);

std::string duplicate_member_message(std::string_view name);

// "line 2, column 7". Columns count characters, and a byte order mark is not one.
std::string line_and_column(std::string_view text, size_t offset);

}  // namespace magazine::internal
