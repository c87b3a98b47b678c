// One cache's place in the tree of budgets: its totals, limits and reservation, and whose turn it
// is to lose an entry. Everything but the parent and depth is for the holder of the pool's lock.
//
// For each Ranking, an account keeps its children in a heap, each under a rank no higher than that
// of any entry below it. Hits and removals only raise ranks, so they leave the heaps alone and cost
// the same at any depth; first() corrects what it finds out of date. Whatever lowers a rank says
// so.

#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "absl/base/optimization.h"
#include "absl/container/inlined_vector.h"
#include "absl/functional/function_ref.h"
#include "base/indexed_heap.h"
#include "base/pool_mutex.h"
#include "base/processor.h"
#include "magazine/options.h"
#include "order/deadlines.h"
#include "order/order.h"

namespace magazine::internal {

struct Usage {
  uint64_t count = 0;
  uint64_t heft = 0;

  static Usage of(const Node& node) { return {1, node.heft()}; }

  // These wrap, so adding a negated Usage subtracts it.
  Usage operator-() const { return {-count, -heft}; }
  Usage& operator+=(const Usage& other) { return *this = *this + other; }
  friend Usage operator+(Usage a, Usage b) { return {a.count + b.count, a.heft + b.heft}; }

  // This one stops at zero.
  Usage less(Usage other) const {
    return {count - std::min(count, other.count), heft - std::min(heft, other.heft)};
  }
  Usage at_most(Usage other) const {
    return {std::min(count, other.count), std::min(heft, other.heft)};
  }

  bool exceeds(const Usage& limit) const { return count > limit.count || heft > limit.heft; }
  friend bool operator==(const Usage&, const Usage&) = default;
};

// The orders in which an account can be asked for the first entry of its subtree.
enum Ranking : uint32_t {
  kForLimit,  // Neither known to be held nor reserved, and of cost 1.
  kUnheld,    // Not known to be held.
  kOldest,
  kByDeadline,
  kRankings,  // From here on they are like kForLimit, each for another cost. See costs.cc.
};

class Costs {
 public:
  Ranking ranking_for(double cost);  // Throws std::bad_alloc.
  double of(Ranking ranking) const {
    return ranking == kForLimit ? 1 : costs_[ranking - kRankings];
  }

  // Crowded threads advance the clock only once in `lag` uses, so for a while it may be that far
  // behind. Their newest entries would seem to have no age at all, and so outlast dear ones.
  void allow_for_lag(Rank lag, Rank now) {
    lag_ = lag;
    lags_until_ = now + (16 * lag);
  }
  Rank true_time(Rank now) const { return now + (now < lags_until_ ? lag_ : 1); }

 private:
  Rank lag_ = 0;
  Rank lags_until_ = 0;
  std::vector<double> costs_;
};

// What the accounts of one pool share. All but the clock is for the holder of its lock.
struct Commons {
  StampClock clock;
  uint64_t history_loans = 0;  // See Order.
  Costs costs;
};

// What a cache has been told to stay under.
struct Limits {
  Usage working() const { return {count, std::min(heft, ceiling)}; }

  uint64_t count = kNoLimit;
  uint64_t heft = kNoLimit;
  uint64_t ceiling = kNoLimit;  // On the heft too. A MemoryMonitor moves it.
  uint64_t size = kNoLimit;     // On the sizes of an LruMap's entries, if those are not hefts.
};

enum class Reach : uint8_t { kOwn, kSubtree };

class alignas(kCacheLine) Account {
 public:
  // Throws std::invalid_argument if the policy or the cost is invalid.
  Account(Account* parent, const CacheOptions& options, Limits limits, Commons& shared);
  Account(const Account&) = delete;
  Account& operator=(const Account&) = delete;

  // The cache's own entries. Call tell_ancestors() after changing them, other than by removal.
  Order& order() MAGAZINE_LOCKED { return order_; }
  Deadlines& deadlines() { return deadlines_; }
  const Deadlines& deadlines() const { return deadlines_; }
  void tell_ancestors() MAGAZINE_LOCKED;
  void tell_ancestors_of_deadlines() MAGAZINE_LOCKED {
    lower_rank(kByDeadline, deadlines_.floor());
  }

  // The tree.

  Account* parent() const { return parent_; }
  uint32_t depth() const { return depth_; }
  bool is_within(const Account& scope) const;

  // After the first, which may throw std::bad_alloc, the second cannot fail.
  void prepare_to_join() MAGAZINE_LOCKED;
  void join() noexcept MAGAZINE_LOCKED;
  void leave() noexcept MAGAZINE_LOCKED;

  // The accounts of a subtree, parents first, without recursion or allocation:
  //   for (Account* each = &scope; each != nullptr; each = each->next_in(scope))
  Account* next_in(const Account& scope, Reach reach = Reach::kSubtree) const MAGAZINE_LOCKED;

  // Totals, each of the whole subtree. Changes go to every ancestor too.

  Usage total() const MAGAZINE_LOCKED { return total_; }
  void add(Usage usage, uint64_t heaviest) noexcept MAGAZINE_LOCKED;
  void subtract(Usage usage) noexcept MAGAZINE_LOCKED;

  // An oversized entry is in the total but counts against no limit, or it would flush the others.
  Usage oversized() const MAGAZINE_LOCKED { return oversized_; }
  void add_oversized(Usage change) noexcept MAGAZINE_LOCKED;

  // A claim is room that is kept for entries to come. It stops short of `end`.
  void claim(Usage change, const Account* end = nullptr) noexcept MAGAZINE_LOCKED;

  // Heft that no eviction can free. A charge is in the total, and a detached entry only counts
  // against the limits. The changes wrap.
  void add_charge(uint64_t change) noexcept MAGAZINE_LOCKED;
  void add_detached_heft(uint64_t change) noexcept MAGAZINE_LOCKED;
  Usage total_of_entries() const MAGAZINE_LOCKED { return total_ + -Usage{0, charges_}; }

  // The sum of the sizes that Limits::size bounds.
  uint64_t size() const MAGAZINE_LOCKED { return size_; }
  void add_size(uint64_t change) noexcept MAGAZINE_LOCKED {
    is_over_size_ = (size_ += change) > chosen_.size;
  }
  bool is_over_size() const MAGAZINE_LOCKED { return is_over_size_; }

  // At least the heft of the heaviest entry, which may have left since it was last set.
  uint64_t heaviest() const MAGAZINE_LOCKED { return heaviest_; }
  void set_heaviest(uint64_t heft) MAGAZINE_LOCKED { heaviest_ = heft; }

  // Limits. A lowered one is reported only once eviction has reached it.

  Limits chosen_limits() const MAGAZINE_LOCKED { return chosen_; }
  void choose_limits(Limits limits) MAGAZINE_LOCKED;
  Usage working_limit() const MAGAZINE_LOCKED { return limit_; }
  Usage limit() const MAGAZINE_LOCKED { return reported_limit_; }
  void report_limit() MAGAZINE_LOCKED { reported_limit_ = {chosen_.count, chosen_.heft}; }

  Usage charged() const MAGAZINE_LOCKED { return total_ + adjustment_; }
  Usage room() const MAGAZINE_LOCKED { return limit_.less(charged()); }
  Usage excess() const MAGAZINE_LOCKED { return charged().less(limit_); }
  bool is_over() const MAGAZINE_LOCKED { return charged().exceeds(limit_) || is_over_size_; }

  // Whether an entry of this cache could not stay under some limit above it, whatever else went.
  bool is_oversized(uint64_t heft) MAGAZINE_LOCKED {
    const Account* level = this;
    while (level != nullptr && level->limit_.count != 0 && heft <= level->limit_.heft &&
           (level->reserved_by_children_ | level->unevictable_) == 0) {
      level = level->parent_;
    }
    return level != nullptr && heft >= surely_fits() && is_oversized_exactly(heft);
  }
  uint64_t surely_fits() const MAGAZINE_LOCKED;  // Any lighter entry is not oversized.

  // Reservations. See reservations.cc.

  uint64_t reserved_heft() const MAGAZINE_LOCKED { return reserved_heft_; }
  uint64_t reserved_below() const MAGAZINE_LOCKED { return reserved_by_children_; }
  void set_reservation(uint64_t heft) noexcept MAGAZINE_LOCKED;

  // The account above this one whose limit a reservation of `heft` here would not fit, if any.
  const Account* refusing_reservation(uint64_t heft) const MAGAZINE_LOCKED;

  // The heft that this cache can lose to the limit of `scope`. kNoLimit if nothing is reserved.
  uint64_t unreserved_within(const Account& scope) const MAGAZINE_LOCKED;

  // The heft that this account's limit cannot evict to make room in `cache`: what is charged,
  // detached, reserved for others, or held, which `held_in` gives for any subtree.
  uint64_t staying_beside(const Account& cache,
                          absl::FunctionRef<uint64_t(const Account&)> held_in) MAGAZINE_LOCKED;

  bool is_under_reservation() const MAGAZINE_LOCKED;

  // Says that heft may be evicted from here for `scope` without a word. It wraps, like a Usage.
  void pledge(uint64_t change, const Account& scope) noexcept MAGAZINE_LOCKED;
  bool has_pledged_too_much() const MAGAZINE_LOCKED;

  // Whose turn it is. See ranking.cc.

  Ranked first_of_own(Ranking ranking) MAGAZINE_LOCKED;

  // Among the entries of the whole subtree. This account's own reservation plays no part.
  Ranked first(Ranking ranking) MAGAZINE_LOCKED;
  Rank soonest_deadline() const MAGAZINE_LOCKED;  // No later than first() would say.

  Ranked first_for_limit() MAGAZINE_LOCKED {
    return ABSL_PREDICT_TRUE(positions.size() == kRankings) ? first(kForLimit) : first_by_cost();
  }

  // The entry to evict for this account's limits. `origin` is where the pressure came from.
  Ranked victim(Account& origin) MAGAZINE_LOCKED;

  // Fewer siblings than these stay in the processor's caches.
  bool is_one_of_many() const MAGAZINE_LOCKED {
    return parent_ != nullptr && siblings(for_limit_).slots().size() >= 16;
  }

  // The sibling that is likely to lose the next entry. The second is for after an eviction from
  // this cache, and is null unless it had the turn.
  Account& sibling_in_turn() const MAGAZINE_LOCKED { return siblings(for_limit_).top(); }
  Account* yield_turn() MAGAZINE_LOCKED;

  void prefetch() const;

  // In the parent's heaps. It is long enough for every Ranking that the subtree uses.
  absl::InlinedVector<uint32_t, kRankings> positions;

 private:
  friend struct Invariants;

  static bool is_for_limit(Ranking ranking) { return ranking == kForLimit || ranking >= kRankings; }
  static double cost_of_miss(const Account* parent, double own);

  template <class F>
  void for_each_limit_ranking(F visit) const MAGAZINE_LOCKED {
    visit(kForLimit);
    for (uint32_t each = kRankings; each < positions.size(); ++each) visit(Ranking{each});
  }
  Ranked first_by_cost() MAGAZINE_LOCKED;
  void prepare_heap(Ranking ranking) MAGAZINE_LOCKED;

  IndexedHeap<Account>& siblings(Ranking ranking) const MAGAZINE_LOCKED {
    return parent_->children_[ranking];
  }
  bool is_among_siblings(Ranking ranking) const MAGAZINE_LOCKED {
    return parent_ != nullptr && ranking < parent_->children_.size() &&
           siblings(ranking).contains(*this);
  }
  Rank children_rank(Ranking ranking) const MAGAZINE_LOCKED {
    return ranking < children_.size() ? children_[ranking].top_rank() : kNever;
  }
  Account* next_outside(const Account& scope) const MAGAZINE_LOCKED;
  Account& narrowed(Ranking ranking) MAGAZINE_LOCKED;
  Ranked first_of_many(Ranking ranking) MAGAZINE_LOCKED;
  Ranked reserved_victim(Account& origin) MAGAZINE_LOCKED;
  void lower_rank(Ranking ranking, Rank rank) MAGAZINE_LOCKED;

  uint64_t used_heft() const MAGAZINE_LOCKED { return total_.heft - oversized_.heft; }
  uint64_t surplus() const MAGAZINE_LOCKED;
  uint64_t reserves() const MAGAZINE_LOCKED {
    return std::max(reserved_heft_, reserved_by_children_);
  }
  bool protects(const Ranked& first) const MAGAZINE_LOCKED;
  void recheck_reservation() MAGAZINE_LOCKED;
  bool is_oversized_exactly(uint64_t heft) MAGAZINE_LOCKED;
  Ranked straddling_victim() MAGAZINE_LOCKED;

  // What an insert reads or writes at every level comes first.
  Account* const parent_;
  Usage total_;
  Usage adjustment_;  // Claims and detached heft, less what is oversized.
  Usage limit_;
  uint64_t heaviest_ = 0;
  uint64_t reserved_heft_ = 0;
  uint64_t reserved_by_children_ = 0;
  uint64_t unevictable_ = 0;  // Charges and detached heft.
  bool is_over_size_ = false;
  Ranking for_limit_ = kForLimit;               // The one that has the cache's own entries.
  std::vector<IndexedHeap<Account>> children_;  // By Ranking.

  Order order_;

  const uint32_t depth_;
  const double cost_;  // Of a miss, where the root's is 1.
  Commons& shared_;
  Account* first_child_ = nullptr;
  Account* next_sibling_ = nullptr;
  Account** link_ = nullptr;  // What points to this one.
  Limits chosen_;
  Usage reported_limit_;
  uint64_t charges_ = 0;
  uint64_t size_ = 0;
  Usage oversized_;
  uint64_t pledged_ = 0;

  alignas(kCacheLine) Deadlines deadlines_;
};

}  // namespace magazine::internal
