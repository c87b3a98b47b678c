#pragma once

#include <gtest/gtest.h>

#include <cstdint>
#include <string>
#include <vector>

#include "magazine/lru_map.h"
#include "support/fake_clock.h"

namespace magazine::test {

using IntMap = LruMap<std::string, int>;
using Strings = std::vector<std::string>;

inline uint64_t value_as_size(int value) { return static_cast<uint64_t>(value); }

// A map of size 3 on a fake clock, with its callbacks logged as "evict a:1".
class LoggedMap : public testing::Test {
 public:
  LoggedMap() {
    map.on_evict(logger("evict"));
    map.on_stale(logger("stale"));
  }

  std::function<void(const std::string&, int)> logger(const std::string& event) {
    return [this, event](const std::string& key, int value) {
      log.push_back(event + " " + key + ":" + std::to_string(value));
    };
  }

  void fill() {
    map.set("a", 1);
    map.set("b", 1);
    map.set("c", 1);
  }

  Strings log;
  FakeClock clock;
  Pool pool{{.clock = clock.reader()}};
  IntMap map{pool, "map", 3};
};

}  // namespace magazine::test
