#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>

#include <absl/container/flat_hash_map.h>

#include "replay/reader/request_parser.h"

namespace magazine::replay {

// Watches the first requests of a trace for signs that its keys come from the wrong column.
class KeyCensus {
 public:
  void add(const Request& request);

  // Why these may not be the keys, if anything suggests it. Hefts that vary for one key count
  // only where the columns have no names: a page's size may well vary.
  std::optional<std::string> doubt(bool assumes_key_then_heft) const;

 private:
  struct Sighting {
    uint64_t count = 0;
    std::optional<uint64_t> heft;
  };

  absl::flat_hash_map<size_t, Sighting> by_hash_;  // keys can be long
  size_t previous_hash_ = 0;
  uint64_t requests_ = 0;
  uint64_t returns_ = 0;  // of a key, after some other key
  uint64_t changed_hefts_ = 0;
  uint64_t highest_count_ = 0;
  std::string commonest_key_;
};

}  // namespace magazine::replay
