#include "report/hold_scan.h"

#include <algorithm>
#include <span>
#include <vector>

#include "engine/locked.h"

namespace magazine::internal {
namespace {

// Records never move and are never freed, so the spans stay good.
std::vector<std::span<const Hold>> all_records(PoolCore& pool) {
  std::vector<std::span<const Hold>> records;
  const Locked lock(pool);
  for (const std::unique_ptr<Lane>& lane : pool.lanes) {
    records.emplace_back(lane->holds.uncounted());
    for (const auto* chunk = &lane->holds.first_chunk(); chunk != nullptr; chunk = chunk->next) {
      records.emplace_back(chunk->holds);
    }
  }
  return records;
}

}  // namespace

void scan_holds(CacheCore& scope, Reach reach, absl::FunctionRef<void(HoldSighting&)> visit) {
  for (std::span<const Hold> rest : all_records(scope.pool)) {
    while (!rest.empty()) {
      const auto batch = rest.first(std::min(rest.size(), kBatchSize));
      rest = rest.subspan(batch.size());
      if (std::ranges::all_of(batch, &Hold::is_vacant)) continue;
      const Locked lock(scope.pool, ForBatch());
      for (const Hold& hold : batch) {
        std::optional<HoldSighting> sighting = hold.read();
        if (!sighting || !is_tracked(sighting->site)) continue;
        tsan_acquire(sighting->node);
        if (is_within(scope, reach, sighting->node->cache())) visit(*sighting);
      }
    }
  }
}

}  // namespace magazine::internal
