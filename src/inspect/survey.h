// What can be read out of a running pool: a row for each cache, and the references to their
// entries.

#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/functional/function_ref.h"
#include "budget/account.h"
#include "engine/core.h"
#include "inspect/rows.h"
#include "store/hold_table.h"

namespace magazine::internal {

// Calls `visit` with each reference in the pool, the library's own included. The node is protected
// for the call, but its cache may be gone. It takes no lock, so a reference that is taken or
// released during the scan may be left out.
void for_each_hold(PoolCore& pool, absl::FunctionRef<void(HoldSighting&)> visit);

class Survey {
 public:
  // A call of wait_for_charge(). Its sighting has no node.
  struct Waiting {
    HoldSighting call;
    uint64_t heft = 0;
    const CacheCore* cache = nullptr;
    size_t row = 0;
  };

  Survey(CacheCore& scope, Reach reach, Totals totals);

  // In order of creation, so each row comes after its parent's.
  std::vector<CacheRow>& rows() { return rows_; }

  // The same for the entries of those caches, each with the number of its cache's row.
  void for_each_hold(absl::FunctionRef<void(HoldSighting&, size_t row)> visit);

  // In order of arrival.
  std::vector<Waiting>& waiting() { return waiting_; }

 private:
  std::optional<size_t> row_number(const CacheCore* cache) const;

  PoolCore& pool_;
  KeptCaches kept_;
  std::vector<CacheRow> rows_;
  std::vector<Waiting> waiting_;
  std::vector<std::pair<const CacheCore*, size_t>> rows_by_address_;
};

}  // namespace magazine::internal
