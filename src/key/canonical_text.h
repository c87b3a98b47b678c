#pragma once

#include <string>
#include <string_view>

#include "magazine/internal/key_view.h"

namespace magazine::internal {

// What Key::str() returns: RFC 8785 text, always well-formed UTF-8, and different for each key.
std::string canonical_text(KeyView key);

// For a storage engine's key: the same, or hex if it is binary.
std::string block_key_text(KeyView key);

// Appends `bytes` as a JSON string. A byte that is not part of UTF-8 becomes \udc80 to \udcff.
void append_quoted(std::string_view bytes, std::string& out);

// Appends a finite, non-zero `value` as RFC 8785 spells it.
void append_double(double value, std::string& out);

}  // namespace magazine::internal
