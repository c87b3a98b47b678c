// Counters by cache path, in which each event is counted once and no count ever falls.
//
// The engine's own will not do: a destroyed cache's counts pass to its parent, where rate() would
// see them happen again, and a path can belong to several caches in turn or at once.

#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>

#include "ports/extension.h"

namespace magazine::internal {

enum Event : uint8_t {
  kHits,
  kMisses,
  kInserts,
  kLoads,
  kLoadFailures,
  kLoadsDiscarded,
  kRefreshes,
  kLoadNanoseconds,
  kCallbackErrors,
  kChargesRefused,
  kFirstDeparture,  // One for each Cause.
};

using Events = std::array<uint64_t, kFirstDeparture + Counters::kCauses>;

// The value of the `cache` label.
std::string label_for(std::string_view path);

class EventTotals {
 public:
  // Adds what has happened since the last call. Paths that no cache has any more are forgotten.
  const std::map<std::string, Events>& update(CacheCore& scope);

 private:
  struct Reading {
    uint64_t parent = 0;
    std::string path;
    Events events{};
  };
  using Readings = std::map<uint64_t, Reading>;  // By serial, so parents come first.

  static Readings read(CacheCore& scope);

  Readings last_;
  std::map<std::string, Events> totals_;
};

}  // namespace magazine::internal
