#include "load/refresh.h"

#include <algorithm>
#include <utility>

#include "base/test_hooks.h"
#include "engine/locked.h"
#include "magazine/internal/loading.h"

namespace magazine::internal {
namespace {

constexpr int64_t kMillisecond = 1'000'000;
constexpr int64_t kSecond = 1000 * kMillisecond;
constexpr uint16_t kMostDoublings = 20;

// It doubles with each failure, so that a short outage is soon over and a long one costs little.
int64_t pause_after(uint32_t failures, int64_t refresh_after) {
  const int64_t first = std::clamp(refresh_after / 8, kMillisecond, kSecond);
  const int64_t longest = std::clamp(refresh_after, kSecond, 60 * kSecond);
  return std::min(first << (failures - 1), longest);
}

}  // namespace

bool has_refreshes(const CacheCore& cache) noexcept { return cache.ages.refresh_after() != kNever; }

// The entry may be a newer one that another flight is refreshing. Its next caller then finds that
// flight, and holds refreshes off again.
[[gnu::noinline]] void allow_refreshes(CacheCore& cache, KeyView key, uint64_t hash,
                                       Refresh end) noexcept {
  yield_point("refresh.ended");
  Locked pool_lock(cache.pool);  // All the stripes stand in for a lane, which could need memory.
  const int64_t now = pool_lock.now();
  KeyLock lock(cache.index, nullptr, hash);
  Node* node = cache.is_closed() ? nullptr : lock.find(key);
  if (node == nullptr) return;
  LongAnnex& times = as_long(node->known_annex());
  if (!std::exchange(times.is_refreshing, false)) return;
  if (end == Refresh::kSuperseded) return times.refresh_at.store(now);
  if (times.failed_refreshes < kMostDoublings) ++times.failed_refreshes;
  const int64_t refresh_after =
      times.refresh_after != Annex::kCacheMaxAge ? times.refresh_after : cache.ages.refresh_after();
  times.refresh_at = later_by(now, pause_after(times.failed_refreshes, refresh_after));
}

}  // namespace magazine::internal
