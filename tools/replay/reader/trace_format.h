#pragma once

#include <cstddef>
#include <optional>
#include <string>

#include "replay/reader/fields.h"

namespace magazine::replay {

// A column as the command line gives it: by name, by place, or not at all.
struct ColumnChoice {
  std::string name = {};
  std::optional<size_t> index = {};

  bool is_given() const { return index || !name.empty(); }
};

// What the user said about the files. Anything unset is worked out for each file.
struct TraceFormat {
  std::optional<Separator> separator = {};
  std::optional<bool> has_header = {};
  ColumnChoice key_column = {};
  ColumnChoice heft_column = {};
  ColumnChoice repeat_column = {};
  ColumnChoice verb_column = {};
  bool ignores_hefts = false;
  bool needs_hefts = false;

  bool chooses_key_or_heft() const { return key_column.is_given() || heft_column.is_given(); }
  bool chooses_columns() const {
    return chooses_key_or_heft() || repeat_column.is_given() || verb_column.is_given();
  }
};

inline constexpr char kWholeLineHint[] = "if each whole line is a key, pass --separator none";

}  // namespace magazine::replay
