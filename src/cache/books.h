// A cache's books are its order, deadlines, totals and counters, all kept under the pool's lock. A
// node enters and leaves the index first, under its KeyLock, and the books follow: at once, or when
// the lease that did it is settled.
//
// Until then a node may be *pending*, in the index but not yet booked, or removed but still booked.
// Anyone may book a pending node. Only whoever removed a node takes it out of the books.

#pragma once

#include <cstdint>

#include "absl/base/optimization.h"
#include "budget/account.h"
#include "cache/core.h"
#include "cache/locked.h"
#include "store/node.h"

namespace magazine::internal {

// Room in a cache's index and queues for nodes to come. Booking a node uses up one of each.
void promise_room(CacheCore& cache, uint32_t nodes, Ages ages) MAGAZINE_LOCKED;
void withdraw_room(CacheCore& cache, uint32_t nodes, Ages ages) noexcept MAGAZINE_LOCKED;

// The same for one node, withdrawn at the end unless it is kept.
class PromisedRoom {
 public:
  PromisedRoom(CacheCore& cache, Ages ages) MAGAZINE_LOCKED : cache_(&cache), ages_(ages) {
    promise_room(cache, 1, ages);
  }
  PromisedRoom(const PromisedRoom&) = delete;
  PromisedRoom& operator=(const PromisedRoom&) = delete;
  ~PromisedRoom() MAGAZINE_LOCKED {
    if (ABSL_PREDICT_FALSE(cache_ != nullptr)) withdraw_room(*cache_, 1, ages_);
  }

  // For a node that may have been given its first age since.
  void add_age(Ages ages) MAGAZINE_LOCKED {
    if (ages_ == Ages::kNone) cache_->deadlines().promise(1, ages);
    ages_ = ages;
  }
  void keep() { cache_ = nullptr; }

 private:
  CacheCore* cache_;
  Ages ages_;
};

// Whether the node is pending or booked.
inline bool is_in_books(const Node& node) MAGAZINE_LOCKED {
  return node.get(Node::kKeepers) != 0 &&
         (node.get(Node::kBooked) == 0 || node.place() != kNowhere);
}

// Says that one of the pointers that Node::kKeepers counts is gone.
inline void drop_keeper(Locked& lock, const CacheCore& cache, Node& node) MAGAZINE_LOCKED {
  const uint32_t keepers = node.get(Node::kKeepers) - 1;
  node.set(Node::kKeepers, keepers);
  if (ABSL_PREDICT_FALSE(keepers != 0)) return;
  node.weigh_remains(cache.type);
  tsan_release(&node);
  if (node.finish_half()) lock.retire(node);
}

// Changes to one cache's books. The totals, which go up to the root, change once, at its end. That
// may also move buckets, so it must outlive any KeyLock.
class Tab {
 public:
  Tab(Locked& lock, CacheCore& cache) : lock_(lock), cache_(cache) {}
  Tab(const Tab&) = delete;
  Tab& operator=(const Tab&) = delete;
  ~Tab() MAGAZINE_LOCKED;

  // See Order for `replaced` and `rivals`.
  void book(Node& node, const Node* replaced) noexcept MAGAZINE_LOCKED;
  void book_if_pending(Node& node) noexcept MAGAZINE_LOCKED {
    if (ABSL_PREDICT_FALSE(node.get(Node::kBooked) == 0 ||
                           cache_.order().segments().queue_of(node).is_unmet(node))) {
      book_for_lease(node);
    }
  }
  void unbook(Node& node, uint64_t rivals = 0) noexcept MAGAZINE_LOCKED;

  // These two are for whole chunks of plain nodes, none of which they read. See Lease.
  void book_filled(Chunk& chunk, Usage filled, Rank floor,
                   uint64_t heaviest) noexcept MAGAZINE_LOCKED;
  void unbook_evicted(Chunk& chunk, uint64_t slots, uint64_t heft) noexcept MAGAZINE_LOCKED;

  // For a node that is in the books, and prepared for the heft.
  void set_heft(Node& node, uint64_t heft) noexcept MAGAZINE_LOCKED;

 private:
  void book_for_lease(Node& node) noexcept MAGAZINE_LOCKED;

  Locked& lock_;
  CacheCore& cache_;
  Usage added_;
  Usage removed_;
  uint64_t heaviest_ = 0;
  bool has_added_ages_ = false;
};

// For a booked node that has just been given its first age. It neither evicts nor moves buckets.
void charge_for_age(CacheCore& cache, Node& node) noexcept MAGAZINE_LOCKED;

// For a booked node. It takes the node out of what counts against limits, or puts it back.
void set_oversized(CacheCore& cache, Node& node, bool oversized) noexcept MAGAZINE_LOCKED;

}  // namespace magazine::internal
