#pragma once

#include <source_location>

#include "absl/functional/function_ref.h"
#include "magazine/internal/engine.h"
#include "write/draft.h"

namespace magazine::internal {

class Displaced;

// What must hold under the key's lock, or else a write is refused.
struct Condition {
  const Node* present;  // The key's node, which the caller holds, or null for none.
  const absl::FunctionRef<bool()>* also = nullptr;
};

struct Write {
  std::source_location site;
  IfPresent if_present = IfPresent::kKeep;
  Flight* flight = nullptr;        // The load that made the value, which this finishes and answers.
  Flights* flights = nullptr;      // Where that is.
  Displaced* displaced = nullptr;  // See displace().
  const Condition* only_if = nullptr;
  bool is_restored = false;  // The value is from the cache's tier, whose copy stays good.
};

// Caches a complete draft, and evicts for it. Returns the node that the caller is to hold: the
// draft's, uncached if it is fleeting, its cache closed or its load superseded; or the one that it
// was to keep; or none if it is refused. If it throws, nothing has changed.
Ref publish(Draft& draft, const Write& write);

}  // namespace magazine::internal
