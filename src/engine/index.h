#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "engine/node.h"
#include "engine/table.h"
#include "sync/pool_mutex.h"
#include "sync/test_hooks.h"

namespace magazine::internal {

class Reclaimer;

// One cache's map from key to node.
//
// It resizes a little at a time: a new table points at the previous one, and each later write
// copies a few buckets across. Copying leaves the previous table intact, and erase() and replace()
// act on both, so a reader that searches both misses nothing. A reader still on an abandoned table
// can meet only nodes that were cached when it started, and finds any removed since marked so.
class Index {
 public:
  explicit Index(Reclaimer& reclaimer) : reclaimer_(reclaimer) {}
  Index(const Index&) = delete;
  Index& operator=(const Index&) = delete;

  // Call it inside a ReadSection, or under the pool's lock.
  Node* find(KeyView key, uint64_t hash) const {
    // Both acquires pair with the releases in index.cc. `previous` is read before the search: if
    // it is null, the copying was over, and the search will see all of it.
    const Table* table = table_.load(std::memory_order_acquire);
    if (table == nullptr) return nullptr;
    yield_point("index.table_read");
    const Table* previous = table->previous.load(std::memory_order_acquire);
    Node* node = table->find(key, weaken_hash(hash));
    if (node != nullptr || previous == nullptr) return node;
    yield_point("index.searching_previous");
    return previous->find(key, weaken_hash(hash));
  }

  // Probably the node of the key with this hash, but the caller must check. If it sets `absent`,
  // find() would have found nothing.
  Node* guess(uint64_t hash, bool& absent) const {
    const Table* table = table_.load(std::memory_order_acquire);  // Both as in find().
    if (table == nullptr) return nullptr;
    yield_point("index.table_read");
    const Table* previous = table->previous.load(std::memory_order_acquire);
    Node* node = table->guess(weaken_hash(hash), absent);
    absent = absent && previous == nullptr;
    return node;
  }

  size_t size() const MAGAZINE_LOCKED { return size_; }

  // After this, one insert() cannot fail. Throws std::bad_alloc.
  void reserve() MAGAZINE_LOCKED;

  void insert(Node& node, uint64_t hash) noexcept MAGAZINE_LOCKED;
  void replace(const Node& node, Node& replacement, uint64_t hash) noexcept MAGAZINE_LOCKED;

  // Does nothing after clear().
  void erase(const Node& node) noexcept MAGAZINE_LOCKED;

  // Forgets every node at once. It must be called before destruction.
  void clear() noexcept MAGAZINE_LOCKED;

  // For prefetching: where a write of this hash will go, and what every write changes.
  const void* line_of(uint64_t hash) const MAGAZINE_LOCKED {
    return current() != nullptr ? current()->line_of(hash) : nullptr;
  }
  void prefetch_small_table() const MAGAZINE_LOCKED {
    if (current() == nullptr) return;
    // Its header and four buckets, or more than there is, which is harmless.
    for (size_t line = 0; line < 5; ++line) __builtin_prefetch(current() + line);
  }
  const void* written_line() const MAGAZINE_LOCKED { return &size_; }

  template <class F>
  void for_each(F visit) const MAGAZINE_LOCKED {
    if (current() != nullptr) current()->for_each(0, current()->buckets(), visit);
    if (previous_ != nullptr) previous_->for_each(copied_buckets_, previous_->buckets(), visit);
  }

 private:
  Table* current() const MAGAZINE_LOCKED { return table_.load(std::memory_order_relaxed); }
  bool start_resize(size_t buckets) noexcept MAGAZINE_LOCKED;
  void copy_some() noexcept MAGAZINE_LOCKED;

  std::atomic<Table*> table_{nullptr};
  Reclaimer& reclaimer_;

  // Writers' fields keep off the line that every lookup reads.
  alignas(kCacheLine) size_t size_ MAGAZINE_GUARDED = 0;
  Table* previous_ MAGAZINE_GUARDED = nullptr;
  size_t copied_buckets_ MAGAZINE_GUARDED = 0;
};

}  // namespace magazine::internal
