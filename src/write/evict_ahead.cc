#include "write/evict_ahead.h"

#include <algorithm>

#include "write/removal.h"
#include "write/victims.h"

namespace magazine::internal {
namespace {

// Half a batch, which leaves steps for refiling.
constexpr uint64_t kEntriesAhead = kBatchSize / 2;

// With one entry on top of this share, a full cache stays within a 32nd of its limits.
constexpr uint64_t kAheadDivisor = 64;

Room room_to_keep(const CacheCore& scope) MAGAZINE_LOCKED {
  const Usage limit = scope.chosen_limits().working();
  const Usage total = scope.total();
  const uint64_t mean_heft = total.heft / std::max<uint64_t>(total.count, 1);
  const uint64_t heft = kEntriesAhead * std::min(mean_heft, limit.heft / kEntriesAhead);
  return {Room::between(0, std::min(kEntriesAhead, limit.count / kAheadDivisor)),
          Room::between(0, std::min(heft, limit.heft / kAheadDivisor))};
}

}  // namespace

[[gnu::noinline]] void evict_ahead(WriteLock& lock, CacheCore& scope) noexcept {
  const Room room = scope.room();
  if (room.is_negative()) return;  // Nothing more may go, or another call is draining it.
  const Room wanted = room_to_keep(scope);
  const Room lacking = wanted - room;
  const Usage owed{static_cast<uint64_t>(std::max<int64_t>(lacking.count, 0)),
                   static_cast<uint64_t>(std::max<int64_t>(lacking.heft, 0))};
  const uint64_t heaviest = scope.chosen_limits().working().heft / kAheadDivisor;
  const Usage before = lock.removed;

  // Whatever is heavy, held or reserved is left to an insert that needs the room.
  const auto evict = [&](Node& node) MAGAZINE_LOCKED {
    CacheCore& cache = node.cache();
    if (node.heft() > heaviest || !cache.can_lose(node.heft(), scope)) return false;
    cache.note_victim(node, scope);
    return has_left(remove_node(lock, node, Cause::kEvicted, 0));
  };
  Victims(Victims::Expired::kGoFirst)
      .run(
          lock, scope.first_shard(), [&] { return owed.exceeds(lock.removed.less(before)); },
          [&] { return first_for_limit(lock, scope); }, evict);
}

}  // namespace magazine::internal
