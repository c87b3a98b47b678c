// One cache's map from key to node.
//
// It resizes a little at a time. Under the pool's lock and the bucket's, the nodes of one home are
// put in the next table, the home is marked as moved, and their old slots are cleared. So a reader
// that finds nothing, and then sees that the home has not moved, has missed nothing; if it has
// moved, the reader goes on to the next table. A retired table may read as empty, so a miss also
// checks that its table is still in use.
//
// Nodes and tables are retired only under the pool's lock or after it, so its holder needs no
// protection, and passes a null lane.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "absl/base/optimization.h"
#include "absl/functional/function_ref.h"
#include "base/pool_mutex.h"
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

  // The first node with this hash that `matches`. It stays protected by `lane`.
  template <class Matches>
  Node* find(Lane* lane, uint64_t hash, Matches matches) const {
    hash = weaken_hash(hash);
    Node* node = nullptr;
    until_settled(lane, [&](Table table, Table previous) {
      node = search(table, lane, hash, matches).node;
      return node != nullptr ||
             (!table.has_moved(table.home_of(hash)) && is_in_use(table, previous));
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

  void prefetch() const {
    __builtin_prefetch(this);
    __builtin_prefetch(&table_);
  }
  void prefetch_if_small() const { Table(table_.load()).prefetch_if_small(); }
  void prefetch_for_write(uint64_t hash) const { Table(table_.load()).prefetch_for_write(hash); }

  // The count of nodes is kept apart from the slots, since writers fill those without the pool's
  // lock. A promise is room for a node to come, and throws std::bad_alloc. Any of these may move
  // buckets, so call them without a KeyLock.
  void promise(size_t nodes) MAGAZINE_LOCKED {
    if (ABSL_PREDICT_FALSE(coming_ || !has_room(Table(table_), nodes))) grow_for(nodes);
    promised_ += nodes;
  }
  void withdraw(size_t promised) noexcept MAGAZINE_LOCKED { promised_ -= promised; }
  void count_in(size_t promised) noexcept MAGAZINE_LOCKED;
  void count_out(size_t nodes) noexcept MAGAZINE_LOCKED;
  size_t size() const MAGAZINE_LOCKED { return size_; }

  // The table is not halved if that would take it below this size.
  void keep_buckets(size_t buckets) MAGAZINE_LOCKED { kept_buckets_ = buckets; }

  bool is_sparse() const MAGAZINE_LOCKED { return size_ + promised_ < Table(table_).buckets(); }

  // Does as much resizing as the departure of so many nodes pays for, and says if there was any.
  bool shrink_as_for(size_t nodes) noexcept MAGAZINE_LOCKED;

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
      if (ABSL_PREDICT_TRUE(attempt(table, table))) return;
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
  static Table::Found search(Table table, Lane* lane, uint64_t hash, Matches matches) {
    return table.search(hash, [&](const Table::Slot& slot) -> Node* {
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

  // Beyond 5 nodes in 7 slots, enough buckets overflow to slow down misses.
  static constexpr size_t kMaxNodesPerBucket = 5;

  bool has_room(Table table, size_t nodes) const MAGAZINE_LOCKED {
    return size_ + promised_ + nodes <= table.buckets() * kMaxNodesPerBucket;
  }
  void grow_for(size_t nodes) MAGAZINE_LOCKED;
  bool start_resize(size_t buckets) noexcept MAGAZINE_LOCKED;
  void move_buckets(size_t count) noexcept MAGAZINE_LOCKED {
    if (coming_) move_some_buckets(count);
  }
  void move_some_buckets(size_t count) noexcept MAGAZINE_LOCKED;

  size_t size_ MAGAZINE_GUARDED = 0;
  size_t promised_ MAGAZINE_GUARDED = 0;
  size_t kept_buckets_ MAGAZINE_GUARDED = 0;
  size_t moved_buckets_ MAGAZINE_GUARDED = 0;
  Table coming_ MAGAZINE_GUARDED;  // It becomes `next_` once it is cleared.
  Reclaimer& reclaimer_;
  const Table::Source source_;

  // What lookups read starts a line, which the owner may fill with what else they read.
  alignas(kCacheLine) std::atomic<uintptr_t> table_;
  std::atomic<uintptr_t> next_{0};
};

// The right to change one key of an index, and the state of its node. A thread has one at a time,
// and runs no user code meanwhile. It comes after the pool's lock.
class KeyLock {
 public:
  KeyLock(const Index& index, Lane* lane, uint64_t hash) : lane_(lane), hash_(hash) {
    index.until_settled(lane, [&](Table table, Table previous) {
      table_ = table;
      home_ = table.home_of(weaken_hash(hash_));
      const bool has_moved = table.lock(home_);
      yield_point("bucket.locked");
      if (ABSL_PREDICT_TRUE(!has_moved && index.is_in_use(table, previous))) return true;
      table.unlock(home_);
      return false;
    });
  }
  KeyLock(const KeyLock&) = delete;
  KeyLock& operator=(const KeyLock&) = delete;
  ~KeyLock() {
    table_.unlock(home_, erased_tags_);
    if (lane_ != nullptr) lane_->unprotect();
  }

  uint64_t hash() const { return hash_; }

  Node* find(KeyView key) {
    const auto matches = [key](const Node& node) { return node.has_key(key); };
    found_ = Index::search(table_, lane_, weaken_hash(hash_), matches);
    return found_.node;
  }

  // Takes the place of the node that find() returned, if any.
  void put(Node& node) {
    tsan_release(&node);
    ABSL_PREDICT_FALSE(found_.node != nullptr) ? table_.replace(found_, node)
                                               : table_.insert(node, weaken_hash(hash_));
  }

  void erase(Node& node) {
    erased_tags_ |= table_.erase(table_.locate(node, weaken_hash(hash_)), home_);
  }

 private:
  Lane* const lane_;
  const uint64_t hash_;
  Table table_;
  size_t home_ = 0;
  Table::Found found_;
  uint64_t erased_tags_ = 0;
};

}  // namespace magazine::internal
