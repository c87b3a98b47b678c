#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <absl/status/statusor.h>

#include "replay/reader/line_reader.h"

namespace magazine::replay {

struct Separator {
  std::string_view name;
  std::string_view characters;

  bool operator==(const Separator&) const = default;
};

inline constexpr Separator kTab = {"tab", "\t"};
inline constexpr Separator kSemicolon = {"semicolon", ";"};
inline constexpr Separator kComma = {"comma", ","};
inline constexpr Separator kPipe = {"pipe", "|"};
inline constexpr Separator kSpace = {"space", " \t"};  // any run of them
inline constexpr Separator kNone = {"none", ""};       // the line is the key, quotes and all
inline constexpr Separator kSeparators[] = {kTab, kSemicolon, kComma, kPipe, kSpace, kNone};

using Fields = std::vector<std::string>;

// Splits as CSV does, trims each field and drops the empty ones at the end. False for a field
// whose quotes do not enclose it.
bool split(std::string_view line, Separator separator, Fields& fields);

// The separator that fits the opening lines of a file best, leaving pipes aside.
Separator guess_separator(std::span<const Line> lines);

// Whether pipes fit better than that guess. Even then they may only join the parts of a key.
bool pipes_fit_better(std::span<const Line> lines, Separator guess);

// Whether `separator` would make a key and a heft of this line.
bool reads_as_key_and_heft(std::string_view line, Separator separator);

absl::StatusOr<uint64_t> parse_heft(std::string_view field);

}  // namespace magazine::replay
