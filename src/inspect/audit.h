#pragma once

#include "absl/functional/function_ref.h"
#include "budget/account.h"
#include "engine/core.h"
#include "magazine/audit.h"
#include "store/hold_table.h"

namespace magazine::internal {

// What an audit gives as the file of a reference that is the library's own.
inline constexpr const char* kLibraryAsHolder = "(magazine)";

inline bool is_deliberate(const HoldSighting& hold) {
  return hold.owner == HoldSighting::Owner::kEngineDeliberately;
}
inline bool is_users(const HoldSighting& hold) {
  return is_tracked(hold.site) && !is_deliberate(hold);
}

// Lists the references that are `wanted`, and sums up the deliberate ones among the rest. `wanted`
// is also asked about each waiting charge, which has no node.
Audit collect_audit(CacheCore& scope, Reach reach,
                    absl::FunctionRef<bool(const HoldSighting&)> wanted = is_users);

}  // namespace magazine::internal
