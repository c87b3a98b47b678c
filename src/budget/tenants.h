// The sub-caches of a cache that has Sharing::kEqually.
//
// All but the heaviest are protected from the limits above them, just as a reservation would
// protect them. So the order of eviction needs to know nothing of tenants: it finds the heaviest
// one's next victim, which competes by age and cost with the parent's own entries and with the rest
// of the pool.
//
// A tenant's heft is the sum over its shards, so all of this needs all the stripes. A limit with
// tenants below it therefore has no horizon, and evicts ahead instead: see write/evict_ahead.h.

#pragma once

#include "base/indexed_heap.h"
#include "base/rank.h"
#include "base/stripe_mutex.h"

namespace magazine::internal {

class Account;

class Tenants {
 public:
  // After the first, which may throw std::bad_alloc, the second cannot fail.
  void prepare_to_add() { heap_.reserve(heap_.slots().size() + 1); }
  void add(Account& tenant) noexcept MAGAZINE_LOCKED;
  void remove(Account& tenant) noexcept MAGAZINE_LOCKED;

  // For a tenant whose totals, or whose entries that may be evicted, have changed.
  void review(Account& tenant) noexcept MAGAZINE_LOCKED;

  // Among those that have an entry to lose. Null if none has.
  const Account* heaviest() const { return heaviest_; }

 private:
  friend struct Invariants;

  static Rank rank_of(const Account& tenant) MAGAZINE_LOCKED;
  static bool has_victim(const Account& tenant) MAGAZINE_LOCKED;

  // One that came to the top with nothing to lose is under kNever until its next review.
  IndexedHeap<Account> heap_{0};
  Account* heaviest_ = nullptr;
};

}  // namespace magazine::internal
