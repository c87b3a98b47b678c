#pragma once

#include <initializer_list>
#include <string>
#include <vector>

#include "absl/strings/str_join.h"
#include "loading/loading_fixture.h"

namespace magazine::test {

class Tags : public Loading {};

inline Item<int> tagged(int value, std::initializer_list<const char*> tags) {
  return {.value = value, .tags = {tags.begin(), tags.end()}};
}

inline std::string text_of(const std::vector<Key>& tags) {
  return absl::StrJoin(tags, " ", absl::StreamFormatter());
}

// The tags ["row", first] and so on.
inline std::vector<Key> row_tags(int first, int count) {
  std::vector<Key> tags;
  for (int row = first; row < first + count; ++row) tags.push_back(Key::of("row", row));
  return tags;
}

}  // namespace magazine::test
