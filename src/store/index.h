// One cache's map from key to node.
//
// It resizes a little at a time. Under all stripes and the bucket's lock, the nodes of one home are
// put in the next table, the home is marked as moved, and their old slots are cleared. So a reader
// that finds nothing, and then sees that the home has not moved, has missed nothing; if it has
// moved, the reader goes on to the next table. A retired table may read as empty, so a miss also
// checks that its table is still in use.
//
// A null lane means no protection. That is safe for the tables under any stripe's lock, and for the
// nodes under all of them, since a node leaves under one.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>
#include <utility>

#include "absl/functional/function_ref.h"
#include "base/stripe_mutex.h"
#include "base/test_hooks.h"
#include "magazine/internal/tsan.h"
#include "store/lane.h"
#include "store/node.h"
#include "store/table.h"

namespace magazine::internal {

class Reclaimer;

class Index {
 public:
  // Throws std::bad_alloc.
  Index(Reclaimer& reclaimer, Table::Source source);
  Index(const Index&) = delete;
  Index& operator=(const Index&) = delete;
  ~Index();

  Reclaimer& reclaimer() const { return reclaimer_; }

  // The first node with this hash that `matches`. It stays protected by `lane`.
  template <class Matches>
  Node* find(Lane* lane, uint64_t hash, Matches matches) const {
    hash = weaken_hash(hash);
    Node* node = nullptr;
    until_settled(lane, [&](Table table, Table previous) {
      node = search(table, table.home(hash), lane, hash, matches).node;
      return node != nullptr || (!table.home(hash).has_moved() && is_in_use(table, previous));
    });
    return node;
  }

  Node* find(Lane* lane, uint64_t hash, KeyView key) const {
    return find(lane, hash, [key](const Node& node) { return node.has_key(key); });
  }

  // Probably the slot of the key with this hash, but the caller must protect its node and check. If
  // it sets `absent`, find() would have found nothing.
  [[gnu::always_inline]] const Table::Slot* guess(Lane& lane, uint64_t hash, bool& absent) const {
    const Table table(table_.load());
    if (!lane.protects_table(0, table.word())) [[unlikely]] {
      // The thread was last in another cache. As in until_settled(), it protects and then checks.
      yield_point("index.protecting");
      lane.protect_table(0, table.word());
      if (table_.load() != table.word()) return nullptr;
    }
    yield_point("index.table_read");
    const Table::Slot* slot = table.guess(weaken_hash(hash), absent);
    absent = absent && table_.load() == table.word();
    return slot;
  }

  void prefetch_for_write(uint64_t hash) const {
    internal::prefetch_for_write(&Table(table_.load()).home(hash));
  }

  // Asks for the buckets of some hashes, and for the nodes that others probably find.
  void prefetch(Lane& lane, std::span<const uint64_t> for_buckets,
                std::span<const uint64_t> for_nodes) const;

  // The rest needs all stripes, and no KeyLock.

  // How many nodes may come or go before fit() is due again. During a resize it is due after any
  // removal that brings the count back, or a full cache would keep both tables for good.
  struct Leeway {
    uint64_t more;  // Zero only if memory has run out.
    uint64_t fewer;
    bool is_resizing = false;
  };

  enum class Shrinking : uint8_t { kAllowed, kPostponed };
  enum class After : uint8_t { kInserts, kOneRemoval };

  // Takes a step towards the right table for this many nodes. The index does not count them itself,
  // since every insert would write that count.
  Leeway fit(size_t nodes, After after, Shrinking shrinking) noexcept MAGAZINE_LOCKED;

  // Visits the nodes of one bucket with hashes from `cursor` on, which starts at zero, and moves it
  // past them. Returns false after the last. The lock may be released between calls, but
  // `visit` must remove no node.
  bool scan(uint64_t& cursor, absl::FunctionRef<void(Node&, uint64_t hash)> visit) MAGAZINE_LOCKED;

 private:
  friend class KeyLock;

  // Calls `attempt(table, previous)` with the first table and, in a resize, the next, until it
  // returns true. `previous` is the first table both times.
  template <class Attempt>
  void until_settled(Lane* lane, Attempt attempt) const {
    while (true) {
      const Table table(table_.load());
      if (lane != nullptr && !lane->protects_table(0, table.word())) {
        lane->protect_table(0, table.word());
        continue;
      }
      yield_point("index.table_read");
      if (attempt(table, table)) return;
      const Table next(next_.load());
      if (lane != nullptr) lane->protect_table(1, next.word());
      yield_point("index.searching_next");
      // If the first is still in use, the attempt failed because the home has moved, and the next
      // is its successor and is not retired.
      if (next && table_.load() == table.word() && attempt(next, table)) return;
    }
  }

  bool is_in_use(Table table, Table previous) const {
    const uintptr_t current = table_.load();
    return current == table.word() || current == previous.word();
  }

  template <class Matches>
  static Table::Found search(Table table, Table::Bucket& home, Lane* lane, uint64_t hash,
                             Matches matches) {
    return table.search(home, hash, [&](const Table::Slot& slot) -> Node* {
      Node* node = slot.load();
      yield_point("table.slot_read");
      for (const Node* protected_node = nullptr; lane != nullptr && node != protected_node;) {
        lane->protect(protected_node = node);
        node = slot.load();
      }
      if (node == nullptr) return nullptr;
      tsan_acquire(node);
      return matches(*node) ? node : nullptr;
    });
  }

  // Locks the home of the hash in the table that has it, and returns that table.
  [[gnu::cold]] Table lock_home(Lane* lane, uint64_t hash) const;

  void start_resize(size_t buckets) noexcept MAGAZINE_LOCKED;
  void move_buckets(size_t count) noexcept MAGAZINE_LOCKED;

  // What lookups read comes first.
  std::atomic<uintptr_t> table_;
  std::atomic<uintptr_t> next_{0};
  size_t moved_buckets_ MAGAZINE_GUARDED = 0;
  Table coming_ MAGAZINE_GUARDED;  // It becomes `next_` once it is cleared.
  Reclaimer& reclaimer_;
  const Table::Source source_;
};

// The right to change one key of an index, and the state of its node. A thread has one at a time,
// and runs no user code meanwhile. It comes after the stripes' locks.
class KeyLock {
 public:
  // The usual case is here only for its speed. Without a lane, the table cannot change meanwhile.
  KeyLock(const Index& index, Lane* lane, uint64_t hash)
      : lane_(lane), hash_(hash), table_(index.table_.load()), home_(&table_.home(weak_hash())) {
    const bool is_locked =
        (lane == nullptr || lane->protects_table(0, table_.word())) && home_->try_lock();
    if (!is_locked || (lane != nullptr && !index.is_in_use(table_, table_))) {
      if (is_locked) home_->unlock();
      table_ = index.lock_home(lane, weak_hash());
      home_ = &table_.home(weak_hash());
    }
    yield_point("bucket.locked");
  }
  KeyLock(KeyLock&& other) noexcept
      : lane_(other.lane_),
        hash_(other.hash_),
        table_(other.table_),
        home_(std::exchange(other.home_, nullptr)),
        erased_tags_(other.erased_tags_) {}
  KeyLock& operator=(const KeyLock&) = delete;
  ~KeyLock() {
    if (home_ != nullptr) unlock();
  }

  void unlock() {
    std::exchange(home_, nullptr)->unlock(erased_tags_);
    if (lane_ != nullptr) lane_->unprotect();
  }

  uint64_t hash() const { return hash_; }

  Node* find(KeyView key) {
    return search([key](const Node& node) { return node.has_key(key); });
  }
  Node* find_like(const Node& other) {
    return search([&other](const Node& node) { return node.has_key(other.key()); });
  }

  // Takes the place of the node that find() returned, if any.
  void put(Node& node) {
    tsan_release(&node);
    found_ != nullptr ? found_->store(&node) : table_.insert(*home_, node, weak_hash());
  }

  void erase(const Node& node) {
    erased_tags_ |= table_.erase(*home_, table_.locate(*home_, node, weak_hash()));
  }

 private:
  template <class Matches>
  Node* search(Matches matches) {
    const Table::Found found = Index::search(table_, *home_, lane_, weak_hash(), matches);
    found_ = found.slot;
    return found.node;
  }

  uint64_t weak_hash() const { return weaken_hash(hash_); }

  Lane* const lane_;
  const uint64_t hash_;
  Table table_;
  Table::Bucket* home_;
  Table::Slot* found_ = nullptr;
  uint64_t erased_tags_ = 0;
};

}  // namespace magazine::internal
