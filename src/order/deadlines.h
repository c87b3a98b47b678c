// The nodes of one cache and stripe that can expire, soonest first. Used under that stripe's lock.
//
// Those that follow the cache's max_age alone are queued by birth, so that a new max_age moves none
// of them. The others are queued by deadline. When a hit has put one off, the queue is corrected as
// the old time comes due.

#pragma once

#include <atomic>
#include <memory>

#include "base/rank.h"
#include "order/ages.h"
#include "order/queue.h"
#include "store/node.h"

namespace magazine::internal {

class Deadlines {
 public:
  explicit Deadlines(const Ages& ages) : ages_(ages) {}

  // No deadline is earlier. It needs no lock. Relaxed: without one it is only a hint.
  Rank floor() const { return floor_.load(std::memory_order_relaxed); }

  // Room for one add() of a node whose annex has this max_age. Throws std::bad_alloc.
  void reserve(int64_t max_age);
  // These take the node's annex too, which the caller has at hand.
  bool add(Node& node, Annex& annex) noexcept;  // Returns whether the floor fell.
  void remove(const Annex& annex) noexcept { queue_of(annex).remove(annex.place); }
  void substitute(Node& node, const Annex& annex) noexcept { queue_of(annex).substitute(node); }

  // For a node whose deadline has changed.
  void refile(Node& node) noexcept;

  // The rank is no later than any deadline.
  Ranked first() noexcept;

 private:
  friend struct Invariants;

  struct Queues {
    Queue<ByTime> by_birth;
    Queue<ByTime> by_deadline;
  };

  Queue<ByTime>& queue_for(int64_t max_age) {
    return max_age == Annex::kCacheMaxAge ? queues_->by_birth : queues_->by_deadline;
  }
  Queue<ByTime>& queue_of(const Annex& annex) { return queue_for(annex.max_age); }
  [[gnu::cold]] void make_queues();
  bool file(Annex& annex, const Queue<ByTime>& queue);

  const Ages& ages_;
  std::atomic<Rank> floor_{kNever};
  std::unique_ptr<Queues> queues_;
};

}  // namespace magazine::internal
