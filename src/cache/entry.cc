// What the holder of a reference can do with it.

#include <stdexcept>
#include <string>

#include "absl/base/optimization.h"
#include "absl/strings/str_cat.h"
#include "base/test_hooks.h"
#include "cache/books.h"
#include "cache/caller.h"
#include "cache/charge.h"
#include "cache/core.h"
#include "cache/disposal.h"
#include "cache/limits.h"
#include "cache/locked.h"
#include "cache/removal.h"
#include "cache/weighing.h"
#include "magazine/internal/engine.h"
#include "magazine/internal/tsan.h"
#include "store/references.h"
#include "text/printable.h"
#include "text/type_name.h"

namespace magazine::internal {
namespace {

// Gives up a reference to a removed node. By then it is counted, whatever its record was.
void release_detached(Locked& lock, Node& node, Hold* hold) {
  tsan_release(&node);
  if (hold != nullptr) vacate(*hold);
  if (node.drop_reference().count() == 1) lock.dispose_later(node);
}

// The caller keeps its reference until it has the lock: after that, nothing keeps the node alive.
// Lookups may take and drop other references throughout, and a lease may remove the node.
[[gnu::noinline]] void release_watched(Node& node) noexcept {
  CacheCore& cache = node.cache();
  const KeepAlive keep(cache);
  Locked lock(cache.pool);
  Pressure pressure;
  if (node.get(Node::kOversized) != 0 && !cache.is_oversized(node.heft())) {
    set_oversized(cache, node, false);  // A reservation has given way.
    pressure.added = Usage::of(node);
  }
  for (State state = node.state();;) {
    yield_point("release.watched");
    if (state.is_removed()) return release_detached(lock, node, nullptr);
    if (state.count() > 1) {
      if (node.try_change(state, state.unpinned())) break;
    } else if (node.get(Node::kOversized) != 0) {
      remove_node(lock, node, Cause::kEvicted, cache.evicts_held ? kHeldOrNot : 1);
      state = node.state();
    } else if (node.try_change(state, state.unpinned().in(State::kUnused))) {
      // The mode went with the last reference, so a node that is not held is never watched.
      cache.order().reconsider(node);
      cache.tell_ancestors();
      pressure.added = Usage::of(node);  // It pays for itself, even while another call drains.
      break;
    }
  }
  enforce_limits(lock, cache, pressure);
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
    if (ABSL_PREDICT_FALSE(state.is(State::kWatched) && state.count() == 1))
      return release_watched(node);
  } while (!node.try_change(state, state.unpinned()));
  if (ABSL_PREDICT_FALSE(state.is_removed() && state.count() == 1)) dispose(node);
}

void remove(Node& node, Hold* hold) noexcept {
  const KeepAlive keep(node.cache());
  Locked lock(node.cache().pool);
  if (!node.state().is_removed()) remove_node(lock, node, Cause::kRemoved);
  release_detached(lock, node, hold);
}

bool try_remove(Node& node, Hold* hold) noexcept {
  const KeepAlive keep(node.cache());
  Locked lock(node.cache().pool);
  const Fate fate =
      node.state().is_removed() ? Fate::kTooLate : remove_node(lock, node, Cause::kRemoved, 1);
  if (fate == Fate::kStayed || (fate == Fate::kTooLate && node.state().count() != 1)) return false;
  release_detached(lock, node, hold);
  return true;
}

Ref share(Node& node, std::source_location site) {
  const Caller caller(node.cache().pool, site);
  if (node.state().count() >= State::kMaxReferences) throw_too_many_references();
  node.add_references(1);
  return caller.record(node, node.cache().type);
}

void set_heft(Node& node, uint64_t value_heft) {
  CacheCore& cache = node.cache();
  Locked lock(cache.pool);
  const uint64_t heft = is_charge(node) ? value_heft : heft_with_overhead(cache, node, value_heft);
  node.prepare_for_heft(heft);
  // What an oversized entry weighs now takes no room.
  const auto charged = [&node] {
    return node.get(Node::kOversized) != 0 ? Usage{} : Usage::of(node);
  };
  if (!node.state().is_removed() && needs_preparing(cache, heft)) {
    prepare_for_heft(lock, cache, heft, {.added = Usage{1, heft}.less(charged())});
  }
  // Nothing should be evicted for a node that a lease has removed.
  if (node.state().is_removed() && is_in_books(node)) cache.pool.lessor.recall(lock, cache);
  const bool is_charged = node.get(Node::kCharged) != 0;
  if (!is_in_books(node) && !is_charged) return node.set_heft(heft);
  if (is_charged) make_totals_exact_for(lock, cache, heft);
  check_heft_fits(cache, heft, node.heft());
  const Usage growth = Usage{1, heft}.less(charged());
  if (is_charged) {
    set_charged_heft(lock, node, heft);
  } else {
    Tab(lock, cache).set_heft(node, heft);
    check_oversized(cache, node);
  }
  enforce_limits(lock, cache, {.added = growth});
}

void reweigh(Node& node) {
  if (const std::optional<uint64_t> heft = weigh_value(node.cache(), node)) set_heft(node, *heft);
}

Key key_of(const Node& node) { return KeyAccess::copy(node.key()); }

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
