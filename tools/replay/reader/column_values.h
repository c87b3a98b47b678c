#pragma once

#include <cstddef>
#include <span>
#include <string_view>

#include "replay/reader/fields.h"

// What the values in a column of the opening rows suggest that it holds.

namespace magazine::replay {

using Rows = std::span<const Fields>;

size_t width_of(Rows rows);

// Also true of dates and times, and of nothing that could be a name.
bool starts_like_number(std::string_view field);

// Most of the column's values start like numbers.
bool holds_numbers(Rows rows, size_t column);

bool holds_http_statuses(Rows rows, size_t column);

// GET, PUT and the like.
bool holds_verbs(Rows rows, size_t column);

// Dates, times of day, or time since 1970.
bool holds_times(Rows rows, size_t column);

// Numbers that rise and never fall: perhaps a clock or a counter, perhaps the keys of a scan.
bool holds_rising_numbers(Rows rows, size_t column);

}  // namespace magazine::replay
