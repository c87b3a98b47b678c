#include "engine/hits.h"

#include <cstdlib>
#include <mutex>
#include <span>

#include "engine/locked.h"
#include "engine/ranking.h"

namespace magazine::internal {
namespace {

// Evicting a kUncounted node means looking at every lane, so only a node with this many hits under
// contention is marked. Most victims have fewer.
constexpr uint32_t kHitsToUncount = 3;
static_assert(kHitsToUncount < (1U << Node::kSharedHits.bits));

// With more lanes than this, looking at them all would cost more than the replay.
constexpr size_t kFewLanes = 8;

enum class Contention : uint8_t { kNone, kCrowded };

void count_shared_hit(Node& node) MAGAZINE_LOCKED {
  const uint32_t hits = node.get(Node::kSharedHits);
  if (hits < kHitsToUncount) node.set(Node::kSharedHits, hits + 1);
  // The release of a watched node must be noticed, so its holders stay counted.
  if (hits + 1 >= kHitsToUncount && !node.is(Node::kUncounted | Node::kWatched)) {
    node.state.fetch_or(Node::kUncounted);
  }
}

// Every hit reads this field's line, so it is written only when it is an eighth off.
void update_young_stamps(CacheCore& cache) MAGAZINE_LOCKED {
  const auto quarter = static_cast<Rank>(cache.queues.count() / 4);
  if (std::abs(quarter - cache.young_stamps.load()) > quarter / 8) cache.young_stamps = quarter;
}

void touch_all(CacheCore& cache, std::span<Node* const> nodes) MAGAZINE_LOCKED {
  cache.policy->touch(nodes);
  update_ancestors(cache);
}

void replay(Lane& lane, Contention contention) MAGAZINE_LOCKED {
  ReadBuffer::Batch batch;
  const size_t drained = lane.hits.drain(batch);
  size_t count = 0;
  for (Node* node : std::span(batch).first(drained)) {
    if (node->is(Node::kRemoved)) continue;
    // The moves would otherwise wait for each neighbour in turn.
    __builtin_prefetch(node->older, 1);
    __builtin_prefetch(node->newer, 1);
    if (contention == Contention::kCrowded) count_shared_hit(*node);
    batch[count++] = node;
  }
  for (size_t first = 0, end = 0; first < count; first = end) {
    CacheCore& cache = batch[first]->cache();
    while (++end < count && &batch[end]->cache() == &cache) {
    }
    touch_all(cache, std::span(batch).subspan(first, end - first));
    if (contention == Contention::kCrowded) update_young_stamps(cache);
  }
}

}  // namespace

void replay_own_hits(PoolCore& pool, Lane& lane) {
  if (pool.last_lane != &lane) {
    if (pool.last_lane != nullptr) lane.note_clash();
    pool.last_lane = &lane;
  }
  if (lane.is_crowded()) {
    // An uncounted Hold has no room for a stack.
    return replay(lane, pool.options.capture_stacks ? Contention::kNone : Contention::kCrowded);
  }
  if (pool.lanes.size() > 1 && pool.lanes.size() <= kFewLanes) {
    for (const std::unique_ptr<Lane>& other : pool.lanes) {
      if (other.get() != &lane) replay(*other, Contention::kNone);
    }
  }
  replay(lane, Contention::kNone);
}

void replay_all_hits(PoolCore& pool) {
  for (const std::unique_ptr<Lane>& lane : pool.lanes) replay(*lane, Contention::kNone);
}

Ref hold_locked(CacheCore& cache, Node& node, const Caller& caller) {
  try_pin(node, node.state.load());
  replay_own_hits(cache.pool, caller.lane());
  touch_all(cache, std::array{&node});
  refresh_age(node);
  return caller.record(node, cache.type);
}

void try_replay_own_hits(PoolCore& pool, Lane& lane) noexcept {
  if (!pool.mutex.try_lock()) return lane.note_clash();
  const Locked lock(pool, std::adopt_lock);
  replay_own_hits(pool, lane);
}

}  // namespace magazine::internal
