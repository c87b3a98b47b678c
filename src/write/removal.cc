#include "write/removal.h"

#include "base/assert.h"
#include "base/test_hooks.h"
#include "dispose/disposal.h"
#include "store/references.h"
#include "write/expiry.h"
#include "write/paged_nodes.h"
#include "write/weighing.h"

namespace magazine::internal {
namespace {

// What few removals need: those of held nodes, of maps with sizes, and of Bytes.
[[gnu::cold, gnu::noinline]] void account_for_rest(const Locked& lock, Shard& books, Node& node,
                                                   Fate fate) noexcept MAGAZINE_LOCKED {
  CacheCore& cache = CacheCore::of(books);
  const bool keeps_room = fate == Fate::kDetached && takes_room(cache, node);
  const bool is_oversized = node.get(Node::kExempt) != 0;
  if (keeps_room) books.add_detached_heft(node.heft(), +1);
  if (fate == Fate::kDetached && !cache.charges_detached) cache.note_freed(node.heft());
  if (is_oversized) books.add_oversized(Usage::of(node), -1);
  if (cache.keeps_sizes) books.add_size(size_of(cache, node), -1);
  if (cache.type.is_bytes) mark_unmovable(node);
  if ((keeps_room || is_oversized) && lock.has_all()) cache.rebalance_upwards();
}

// Under the key's lock.
[[gnu::noinline]] void tell_tier(const Node& node, Cause cause) noexcept {
  Tier* tier = node.cache().tier();
  if (tier != nullptr) cause == Cause::kEvicted ? tier->announce(node) : tier->forget(node.key());
}

}  // namespace

Fate mark_removed(CacheCore& cache, const KeyLock& key, Node& node, Cause cause,
                  std::optional<uint32_t> references) noexcept {
  ExactState exact(cache.index, key, node);
  while (true) {
    const State state = exact.state();
    if (state.is_removed()) return Fate::kTooLate;
    if (references && state.count() != *references) return Fate::kStayed;
    const Fate fate = state.count() != 0     ? Fate::kDetached
                      : cache.has_disposal() ? Fate::kDoomed
                                             : Fate::kDead;

    // The count goes up first, because the last holder may dispose of it the instant it is marked.
    if (fate == Fate::kDetached) Lifetime::add_detached(cache.shard_of(node));
    yield_point(references ? "remove.claiming" : "remove.marking");
    const State removed = state.removed(cause);
    if (exact.try_change(fate == Fate::kDead ? removed.half_done() : removed)) {
      yield_point("remove.marked");
      return fate;
    }
    if (fate == Fate::kDetached) Lifetime::drop_detached(cache.shard_of(node));  // Never the last.
  }
}

void account_for_removal(WriteLock& lock, CacheCore& cache, Node& node, Cause cause,
                         Fate fate) noexcept {
  MAGAZINE_ASSERT(has_left(fate));
  Shard& home = cache.shard_of(node);
  Shard& books = lock.books_for(home);
  const Usage usage = Usage::of(node);
  books.subtract(usage);
  lock.removed += usage;
  ++books.turnover.departures[static_cast<size_t>(cause)];
  MAGAZINE_ASSERT(fate == Fate::kDetached || node.get(Node::kExempt) == 0);
  if (fate == Fate::kDetached || cache.has_removal_hook) account_for_rest(lock, books, node, fate);

  lock.unqueue(home, node, cause);  // From here on, a holder's release may free it.
  if (lock.is_shared()) Account::note_loss(books, usage.heft);
  if (++books.free_slots > books.most_free_slots || books.is_under_reservation) lock.defer(books);
  if (fate != Fate::kDoomed) return;
  Lifetime::add_detached(home);
  lock.dispose_later(node);
}

Fate remove_from(WriteLock& lock, CacheCore& cache, Node& node, Cause cause,
                 std::optional<uint32_t> references) noexcept {
  lock.count_steps(1);
  Fate fate{};
  {
    KeyLock key(cache.index, nullptr, node.key().hash());
    fate = mark_removed(cache, key, node, cause, references);
    if (!has_left(fate)) return fate;
    if (cause == Cause::kRemoved) cache.supersede_load(node, key.hash());  // Its refresh.
    key.erase(node);
    if (cache.is_heard()) [[unlikely]] {
      tell_tier(node, cause);
      key.unlock();
      if (cache.is_tapped())
        tell_tap(cause == Cause::kEvicted ? Touch::kEviction : Touch::kRemoval, node);
    }
  }
  account_for_removal(lock, cache, node, cause, fate);
  return fate;
}

[[gnu::noinline, gnu::flatten]] Fate remove_node(WriteLock& lock, Node& node, Cause cause,
                                                 std::optional<uint32_t> references) noexcept {
  return remove_from(lock, node.cache(), node, cause, references);
}

void remove_if_expired(WriteLock& lock, CacheCore& cache, KeyView key, uint64_t hash) {
  lock.widen_unless_served(cache);
  Node* node = cache.index.find(lock.lane(), hash, key);
  if (node != nullptr && is_expired(lock, *node)) remove_node(lock, *node, Cause::kExpired);
  if (lock.lane() != nullptr) lock.lane()->unprotect();
}

void give_room_back(Locked& lock, Node& node) noexcept {
  CacheCore& cache = node.cache();
  if (!node.state().is_charge()) {
    cache.note_freed(node.heft());
    if (!takes_room(cache, node)) return;
    Shard& books = lock.books_for(cache.shard_of(node));
    books.add_detached_heft(node.heft(), -1);
    return Account::note_loss(books, 0);
  }
  MAGAZINE_ASSERT(lock.has_all());
  cache.add_charge(node.heft(), -1);
  cache.rebalance_upwards();
}

void release_detached(WriteLock& lock, Node& node, Hold* hold) noexcept {
  MAGAZINE_ASSERT(node.state().is_removed());
  tsan_release(&node);
  if (hold != nullptr) vacate(*hold);
  if (node.drop_reference().count() != 1) return;
  if (is_awaited(node.cache(), node)) give_room_back(lock, node);
  lock.dispose_later(node);
}

[[gnu::noinline]] bool try_watch(Node& node) noexcept {
  const KeyLock key(node.cache().index, nullptr, node.key().hash());
  ExactState exact(node.cache().index, key, node);
  do {
    if (exact.state().is_removed() || exact.state().count() == 0) return false;
    yield_point("watch");
  } while (!exact.try_change(exact.state().in(State::kWatched)));
  return true;
}

[[gnu::cold, gnu::noinline]] void pass_over(Locked& lock, Node& node) noexcept {
  if (!try_watch(node)) return;
  Shard& shard = node.cache().shard_of(node);
  shard.order.pass(node);
  if (shard.is_under_reservation) lock.defer(shard);  // A tenant may have nothing left to lose.
}

bool try_pin_unheld(Node& node) noexcept {
  const KeyLock key(node.cache().index, nullptr, node.key().hash());
  ExactState exact(node.cache().index, key, node);
  do {
    if (exact.state().is_removed() || exact.state().count() != 0) return false;
  } while (!exact.try_change(exact.state().pinned()));
  tsan_acquire(&node);
  return true;
}

Displaced::~Displaced() {
  if (replaced_ != nullptr) release(*replaced_, nullptr);
  dispose(before_victim_);
  if (first_victim_ != nullptr) release(*first_victim_, nullptr);
  dispose(after_victim_);
}

void Displaced::keep_replaced(Node& node) noexcept {
  node.add_references(1);
  replaced_ = &node;
}

// Another stripe may remove the node at any point.
[[gnu::noinline]] Fate Displaced::evict(WriteLock& lock, Node& node) noexcept {
  if (first_victim_ != nullptr) return remove_node(lock, node, Cause::kEvicted);
  State state = node.state();
  do {
    if (state.is_removed()) return Fate::kTooLate;
  } while (!node.try_change(state, state.pinned()));
  yield_point("displaced.pinned");
  const Fate fate = remove_node(lock, node, Cause::kEvicted);
  if (has_left(fate)) {
    first_victim_ = &node;
    before_victim_ = lock.take_disposals();
  } else {
    release_detached(lock, node, nullptr);
  }
  return fate;
}

}  // namespace magazine::internal
