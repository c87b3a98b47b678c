// What the holder of a reference can do with it.

#include <stdexcept>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "base/test_hooks.h"
#include "dispose/disposal.h"
#include "engine/caller.h"
#include "engine/core.h"
#include "magazine/internal/engine.h"
#include "magazine/internal/tsan.h"
#include "store/references.h"
#include "text/printable.h"
#include "text/type_name.h"
#include "write/limits.h"
#include "write/removal.h"
#include "write/weighing.h"

namespace magazine::internal {
namespace {

// The caller keeps its reference until it has the lock: after that, nothing keeps the node alive.
// Lookups may take and drop other references throughout.
[[gnu::noinline]] void release_watched(Node& node) noexcept {
  CacheCore& cache = node.cache();
  const KeepAlive keep(cache);
  WriteLock lock(cache.pool);
  Shard& shard = cache.shard_of(node);
  Pressure pressure;
  if (!node.state().is_removed() && node.get(Node::kExempt) != 0 &&
      !cache.is_oversized(node.heft())) {
    set_oversized(cache, node, false);  // A reservation has given way.
    pressure.added = Usage::of(node);
  }
  for (State state = node.state();;) {
    yield_point("release.watched");
    if (state.is_removed()) return release_detached(lock, node, nullptr);
    if (state.count() > 1) {
      if (node.try_change(state, state.unpinned())) break;
    } else if (node.get(Node::kExempt) != 0) {
      remove_node(lock, node, Cause::kEvicted, cache.evicts_held ? kHeldOrNot : 1);
      state = node.state();
    } else if (node.try_change(state, state.unpinned().in(State::kUnused))) {
      // The mode went with the last reference, so a node that is not held is never watched.
      shard.order.reconsider(node);
      shard.tell_ancestors();
      cache.review_reservations();
      cache.note_freed(node.heft());
      pressure.added = Usage::of(node);  // It pays for itself, even while another call drains.
      break;
    }
  }
  evict_for_limits(lock, shard, pressure);
}

// For a node that was detached, and has just lost its last reference.
[[gnu::noinline]] void release_last(Node& node) noexcept {
  tsan_acquire(&node);
  CacheCore& cache = node.cache();
  if (is_awaited(cache, node)) {
    Locked lock(cache.pool, node.state().is_charge() ? nullptr : cache.pool.known_worker());
    lock.widen_unless_served(cache);
    give_room_back(lock, node);
  }
  dispose(node);
}

// Removes the node if it has `references`, and then gives up the caller's unless it has stayed.
bool remove_and_release(Node& node, Hold* hold, std::optional<uint32_t> references) noexcept {
  CacheCore& cache = node.cache();
  WriteLock lock(cache.pool, cache.pool.known_worker());
  lock.widen_unless_served(cache);
  const Fate fate = node.state().is_removed()
                        ? Fate::kTooLate
                        : remove_node(lock, node, Cause::kRemoved, references);
  if (!has_left(fate) && references && (fate == Fate::kStayed || node.state().count() != 1)) {
    return false;
  }
  release_detached(lock, node, hold);
  return true;
}

}  // namespace

[[gnu::flatten]] void release(Node& node, Hold* hold) noexcept {
  tsan_release(&node);
  if (hold != nullptr && !vacate(*hold)) [[likely]] {
    return;
  }
  State state = node.state();
  do {
    yield_point("release");
    if (state.is_last_watched()) return release_watched(node);
  } while (!node.try_change(state, state.unpinned()));
  if (state.is_removed() && state.count() == 1) release_last(node);
}

void remove(Node& node, Hold* hold) noexcept {
  const KeepAlive keep(node.cache());
  remove_and_release(node, hold, kHeldOrNot);
}

bool try_remove(Node& node, Hold* hold) noexcept {
  const KeepAlive keep(node.cache());
  return remove_and_release(node, hold, 1);
}

Ref share(Node& node, std::source_location site) {
  const Caller caller(node.cache().pool, site);
  if (node.state().count() >= State::kMaxReferences) throw_too_many_references();
  node.add_references(1);
  return caller.record(node, node.cache().type);
}

void set_heft(Node& node, uint64_t value_heft) {
  CacheCore& cache = node.cache();
  WriteLock lock(cache.pool);
  const State state = node.state();
  const uint64_t heft =
      state.is_charge() ? value_heft : heft_with_overhead(cache, node, value_heft);
  node.prepare_for_heft(heft);
  if (heft < node.heft()) cache.note_freed(node.heft() - heft);
  if (state.is_removed() && !takes_room(cache, node)) return node.set_heft(heft);
  check_heft_fits(cache, heft, node.heft());

  // What an oversized entry weighs now takes no room.
  const Usage growth =
      Usage{1, heft}.less(node.get(Node::kExempt) != 0 ? Usage{} : Usage::of(node));
  Shard& shard = cache.shard_of(node);
  if (state.is_removed()) {
    give_room_back(lock, node);
    node.set_heft(heft);
    state.is_charge() ? cache.add_charge(heft, +1) : shard.add_detached_heft(heft, +1);
    cache.rebalance_upwards();
  } else {
    change_heft(cache, node, heft);
    check_oversized(cache, node);
    if (cache.is_tapped()) tell_tap(Touch::kNewHeft, node);
  }
  evict_for_limits(lock, shard, {.added = growth});
}

void reweigh(Node& node) {
  if (const std::optional<uint64_t> heft = weigh_value(node.cache(), node)) set_heft(node, *heft);
}

Key key_of(const Node& node) { return KeyAccess::copy(node.key()); }

std::vector<Key> tags_of(const Node& node) {
  std::vector<Key> keys;
  if (const TagList* tags = node.tags()) {
    keys.reserve(tags->size());
    for (const KeyView tag : *tags) keys.push_back(KeyAccess::copy(tag));
  }
  return keys;
}

uint64_t heft_of(const Node& node) noexcept { return node.heft(); }

std::string cache_path_of(const Node& node) { return node.cache().path(); }

bool has_type(const Node& node, const std::type_info& type) noexcept {
  return *node.cache().type.id == type;
}

void throw_wrong_type(const Node& node, const std::type_info& wanted) {
  const CacheCore& cache = node.cache();
  throw std::logic_error(absl::StrCat("magazine: the values in ", printable_path(cache.path()),
                                      " have type ", type_name(*cache.type.id), ", not ",
                                      type_name(wanted)));
}

void throw_misuse(const char* what) { throw std::logic_error(absl::StrCat("magazine: ", what)); }

}  // namespace magazine::internal
