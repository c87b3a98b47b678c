#include "engine/hits.h"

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

// The second half of the buffer is slack for a busy lock.
constexpr size_t kReplayAt = ReadBuffer::kCapacity / 2;

// Each attempt at a busy lock takes its cache line away from the holder.
constexpr size_t kHitsBetweenAttempts = 16;

// Under contention an insert leaves fewer hits than this for later: a batch waits for memory once.
constexpr size_t kWorthReplaying = 16;

enum class Contention : uint8_t { kNone, kCrowded };

void count_shared_hit(Node& node) MAGAZINE_LOCKED {
  const uint32_t hits = node.get(Node::kSharedHits);
  if (hits < kHitsToUncount) node.set(Node::kSharedHits, hits + 1);
  // The release of a watched node must be noticed, so its holders stay counted.
  if (hits + 1 >= kHitsToUncount && !node.is(Node::kUncounted | Node::kWatched)) {
    node.state.fetch_or(Node::kUncounted);
  }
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
    end = first + 1;
    while (end < count && &batch[end]->cache() == &cache) ++end;
    touch_all(cache, std::span(batch).subspan(first, end - first));
  }
}

void note_turn(PoolCore& pool, Lane& lane) MAGAZINE_LOCKED {
  if (pool.last_lane == &lane) return;
  if (pool.last_lane != nullptr) lane.note_clash();
  pool.last_lane = &lane;
}

void replay_own_hits(PoolCore& pool, Lane& lane) MAGAZINE_LOCKED {
  note_turn(pool, lane);
  if (lane.is_crowded()) {
    // An uncounted Hold has no room for a stack.
    return replay(lane, pool.options.capture_stacks ? Contention::kNone : Contention::kCrowded);
  }
  if (pool.lanes.size() > 1 && pool.lanes.size() <= kFewLanes) {
    for (const std::unique_ptr<Lane>& other : pool.lanes) {
      if (other.get() != &lane && other->hits.size() != 0) replay(*other, Contention::kNone);
    }
  }
  replay(lane, Contention::kNone);
}

}  // namespace

void replay_before_insert(PoolCore& pool, Lane& lane) {
  note_turn(pool, lane);
  if (!lane.is_crowded() || lane.hits.size() >= kWorthReplaying) replay_own_hits(pool, lane);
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

void note_hit_slowly(PoolCore& pool, Lane& lane, Node& node) noexcept {
  size_t waiting = lane.hits.size();
  if (waiting == ReadBuffer::kCapacity && ++lane.hits_dropped % kHitsBetweenAttempts != 0) return;
  if (waiting >= kReplayAt && pool.mutex.try_lock()) {
    const Locked lock(pool, std::adopt_lock);
    replay_own_hits(pool, lane);
    waiting = 0;
  } else if (waiting >= kReplayAt) {
    lane.note_clash();
  }
  lane.hits.renew(waiting < kReplayAt ? kReplayAt - waiting : kHitsBetweenAttempts);
  lane.hits.push(node, true);
}

}  // namespace magazine::internal
