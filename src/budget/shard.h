// One stripe's share of one cache: some of its nodes, and part of its totals and room. A stripe's
// shards form a tree like that of the caches, and are used under that stripe's lock alone.
//
// A stripe may remove a node that another has queued, and credits itself for it. So one shard's
// totals mean nothing, and may have wrapped: only their sums over the stripes are exact.
//
// For each Ranking, a shard keeps its children in a heap, each under a rank no higher than that of
// any node below it. Hits and removals only raise ranks, so they leave the heaps alone and cost the
// same at any depth; first() corrects what it finds out of date. Whatever lowers a rank says so.

#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "base/counters.h"
#include "base/indexed_heap.h"
#include "base/processor.h"
#include "budget/usage.h"
#include "order/deadlines.h"
#include "order/order.h"

namespace magazine::internal {

class Account;

// The orders in which a shard can be asked for the first node of its subtree.
enum Ranking : uint32_t {
  kForLimit,  // Neither known to be held nor protected by a reservation, and of cost 1.
  kSurplus,   // Not known to be held, and under no reservation that has yet to be exceeded.
  kUnheld,    // Not known to be held.
  kOldest,
  kByDeadline,
  kRankings,  // From here on they are like kForLimit, each for another cost. See costs.cc.
};

// What keeps the limits above a cache from taking its entries.
enum class Protection : uint8_t {
  kNone,
  kOutweighed,  // It is a tenant, and another is heavier. See tenants.h.
  kStraddling,  // It has more than it reserved, but would have less without its next victim.
  kFull,
};

enum class Reach : uint8_t { kOwn, kSubtree };

class alignas(kCacheLine) Shard {
 public:
  Shard(Account& its_account, Shard* its_parent, uint32_t its_stripe);
  Shard(const Shard&) = delete;
  Shard& operator=(const Shard&) = delete;

  // After the first, which may throw std::bad_alloc, the second cannot fail.
  void prepare_to_join();
  void join() noexcept;
  void leave() noexcept;

  // These change the totals, and with them the room, from here up.
  void add(Usage usage) noexcept {
    Shard* level = this;
    do {
      level->room_ += -usage;
      if (usage.heft > level->heaviest) level->heaviest = usage.heft;
    } while ((level = level->parent) != nullptr);
  }
  void subtract(Usage usage) noexcept {
    Shard* level = this;
    do {
      level->room_ += usage;
    } while ((level = level->parent) != nullptr);
  }

  // An entry with a size takes that much room in its own cache, in place of one.
  void add_size(uint64_t change, int sign) noexcept {
    size += sign > 0 ? change : -change;
    add_quota({sign > 0 ? 1 - change : change - 1, 0});
  }

  // Its shares of the cache's.
  Usage total() const { return quota_ + -room_; }
  Room room() const {
    return {static_cast<int64_t>(room_.count), static_cast<int64_t>(room_.heft)};
  }
  void set_room(Room room) {
    add_quota(Usage{static_cast<uint64_t>(room.count), static_cast<uint64_t>(room.heft)} + -room_);
  }

  // Two kinds of node are in only one of the total and the room. An oversized one counts against no
  // limit, or it would flush the others. One that is detached may still take up room. With a `sign`
  // of -1, these undo that.
  void add_oversized(Usage usage, int sign) noexcept;
  void add_detached_heft(uint64_t heft, int sign) noexcept;

  // Whose turn it is. See ranking.cc.

  Ranked first_of_own(Ranking ranking);

  // In the whole subtree. This cache's own reservation plays no part.
  Ranked first(Ranking ranking);

  // The same, weighing ages by cost. The rank is the stamp that would be as old at cost 1. The
  // clock may be `lag` behind, and any node that ranks no higher than `enough` will do.
  Ranked first_for_limit(Rank lag = 1, Rank enough = -kNever) {
    yield_point("shard.ranking");
    const Ranked first = leader_->order.first(Among::kUnpassed, enough);
    return first.rank < lead_ends_ ? first : find_leader(lag);
  }

  // No later than first(kByDeadline) would say.
  Rank soonest_deadline(Reach reach) const {
    return std::min(deadlines.floor(), reach == Reach::kOwn ? kNever : soonest_below_);
  }

  // Call these after changing `order` or `deadlines`, other than by removal.
  void tell_ancestors() {
    if (order.segments().has_fallen()) lower_own_ranks(order.segments().take_fall());
  }
  [[gnu::cold]] void tell_ancestors_of_deadlines();

  void set_protection(Protection protection);

  // While it is hidden, its own nodes are in no order of eviction.
  void set_hidden(bool is_hidden);

 private:
  // What an insert reads or writes at every level comes first.
  Usage room_;  // It wraps below zero.

 public:
  Shard* const parent;
  Account& account;
  uint64_t heaviest = 0;  // At least that of the heaviest node, which may have left since.
  bool has_reservation = false;
  // Its own or an ancestor's, which may have ended. Being a tenant counts as one.
  bool is_under_reservation = false;
  bool is_deferred = false;  // See Locked::defer().
  const uint8_t stripe;

 private:
  // These fill a gap.
  Protection protection_ = Protection::kNone;
  bool is_hidden_ = false;
  uint16_t for_limit_ = kForLimit;

 public:
  // How many nodes may come before the index has to be fitted, and that number when too many have
  // gone.
  int64_t free_slots = 0;
  int64_t most_free_slots = 0;

  Order order;
  Deadlines deadlines;
  Turnover turnover;
  std::atomic<uint64_t> references{0};  // See Lifetime.

  uint64_t size = 0;  // See Limits.
  Usage oversized;
  uint64_t detached_heft = 0;
  uint64_t reserved_share = 0;  // What its total heft may fall to for an ancestor's limit.
  std::atomic<Shard*> next_of_cache{nullptr};
  Shard* next_deferred = nullptr;

  // In the parent's heaps. It is long enough for every Ranking that the subtree uses.
  absl::InlinedVector<uint32_t, kRankings> positions;

 private:
  friend struct Invariants;

  Ranking for_limit() const { return Ranking{for_limit_}; }  // It has the cache's own nodes.
  static bool is_for_limit(Ranking ranking) { return ranking == kForLimit || ranking >= kRankings; }

  template <class F>
  void for_each_limit_ranking(F visit) const {
    visit(kForLimit);
    for (uint32_t each = kRankings; each < positions.size(); ++each) visit(Ranking{each});
  }
  IndexedHeap<Shard>& siblings(Ranking ranking) const { return parent->children_[ranking]; }
  bool is_among_siblings(Ranking ranking) const {
    return parent != nullptr && ranking < parent->children_.size() &&
           siblings(ranking).contains(*this);
  }
  Rank children_rank(Ranking ranking) const {
    return ranking < children_.size() ? children_[ranking].top_rank() : kNever;
  }
  void add_quota(Usage change) {
    quota_ += change;
    room_ += change;
  }
  bool is_protected_in(Ranking ranking) const;
  void prepare_heap(Ranking ranking);
  Shard& find_first(Ranking ranking, Ranked& first);
  void forget_leaders();
  void note_soonest_below() { soonest_below_ = children_rank(kByDeadline); }
  Ranked find_leader(Rank lag);
  Ranked first_by_cost(Rank lag);
  void lower_rank(Ranking ranking, Rank rank);
  [[gnu::cold]] void lower_own_ranks(Rank rank);

  Rank soonest_below_ = kNever;  // The first rank in the children's heap of deadlines.
  Usage quota_;                  // What its total may come to.

  // Victims tend to come from one cache after another. This is where the last one for this limit
  // came from, and every other node of the subtree ranks at least as high as `lead_ends_`.
  Shard* leader_ = this;
  Rank lead_ends_ = INT64_MIN;

  std::vector<IndexedHeap<Shard>> children_;  // By Ranking.
};

}  // namespace magazine::internal
