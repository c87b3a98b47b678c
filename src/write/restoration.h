// What a Tier keeps of an entry besides its key and value, and how that becomes a draft again.

#pragma once

#include <cstdint>
#include <optional>

#include "absl/functional/function_ref.h"
#include "engine/tier.h"
#include "write/draft.h"

namespace magazine::internal {

// Empty if it has expired. It may run the weigher, and throw.
std::optional<EntryFacts> facts_of(Node& node);

// A load is a use, and runs its loader in place of an entry that is due for a refresh.
enum class RestoredFor : uint8_t { kLoad, kPreload };

// Completes the draft if `construct`, which is as Tier::restore(), returns true.
bool restore_into(Draft& draft, RestoredFor purpose, absl::FunctionRef<bool(PlaceFor)> construct);

}  // namespace magazine::internal
