// One cache's place in the tree of budgets: its limits and reservation, and a Shard for each stripe
// that has served it. Any stripe's holder may read what is here. Changing it, or reading more than
// one shard, takes all the stripes, unless a member says otherwise.
//
// The room under the limits is divided among the shards, so their rooms add up to the limits less
// what counts against them. While none is negative, no limit is exceeded. A stripe that runs out
// either evicts its own nodes, or takes all the stripes and divides the room again.

#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <memory>
#include <vector>

#include "base/assert.h"
#include "base/stripe_mutex.h"
#include "budget/charge_queue.h"
#include "budget/shard.h"
#include "budget/tenants.h"
#include "budget/usage.h"
#include "magazine/options.h"
#include "order/ages.h"
#include "order/clock.h"
#include "order/history.h"

namespace magazine::internal {

inline constexpr uint32_t kMostStripes = 1U << Node::kStripe.bits;

class Costs {
 public:
  Ranking ranking_for(double cost);  // Throws std::bad_alloc.
  double of(Ranking ranking) const {
    return ranking == kForLimit ? 1 : costs_[ranking - kRankings];
  }

 private:
  std::vector<double> costs_;
};

// What the accounts of one pool share.
struct Commons {
  StampClock clock;
  uint64_t history_loans = 0;  // See History.
  uint64_t page_overhead = 0;  // See Account.
  Costs costs;
  ChargeQueue charge_queue;
};

// A cache's shards from one of them on, as a range.
class Shards {
 public:
  explicit Shards(Shard* first) : shard_(first) {}

  Shards begin() const { return *this; }
  static Shards end() { return Shards(nullptr); }
  Shard& operator*() const { return *shard_; }
  void operator++() { shard_ = shard_->next_of_cache; }
  bool operator==(const Shards&) const = default;

 private:
  Shard* shard_;
};

class Account {
 public:
  // Throws std::invalid_argument if the policy, the cost or the sharing is invalid.
  Account(Account* parent, const CacheOptions& options, Limits limits, Commons& commons);
  Account(const Account&) = delete;
  Account& operator=(const Account&) = delete;

  Commons& commons() const { return commons_; }
  History* history() const { return history_.get(); }  // Null unless it is adaptive.
  double cost() const { return cost_; }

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

  // The shards, which last as long as the account. Finding them needs no lock.

  Shard& first_shard() const { return first_shard_; }
  Shard* shard(uint32_t stripe) const {
    if (stripe == 0) return &first_shard_;
    const OtherShards* others = other_shards_.load();
    return others != nullptr ? (*others)[stripe].load() : nullptr;
  }
  Shard& known_shard(uint32_t stripe) const {
    MAGAZINE_ASSERT(shard(stripe) != nullptr);
    return stripe == 0 ? first_shard_ : *(*other_shards_.load())[stripe].load();
  }
  Shard& shard_of(const Node& node) const { return known_shard(node.get(Node::kStripe)); }
  Shards shards() const { return Shards(&first_shard_); }

  uint32_t shard_count() const MAGAZINE_LOCKED { return shard_count_; }

  // The parent must have one for the stripe. Throws std::bad_alloc.
  Shard& add_shard(uint32_t stripe) MAGAZINE_LOCKED;

  // Totals, each of the whole subtree.

  Usage total() const MAGAZINE_LOCKED;
  Usage oversized() const MAGAZINE_LOCKED;
  Room room() const MAGAZINE_LOCKED;
  Usage counted() const MAGAZINE_LOCKED;  // Against the limits.
  uint64_t size() const MAGAZINE_LOCKED;

  // A Charge, which is in the total. With a `sign` of -1, it ends one.
  void add_charge(uint64_t heft, int sign) noexcept MAGAZINE_LOCKED;

  // What the pool's own pages take beyond their entries' hefts. It counts against the root's limit,
  // and is in no total. Eviction frees it too, so it makes nothing oversized.
  void set_page_overhead(uint64_t bytes) noexcept MAGAZINE_LOCKED;
  uint64_t page_overhead() const MAGAZINE_LOCKED {
    return parent_ == nullptr ? commons_.page_overhead : 0;
  }

  ChargeQueue& charge_queue() const { return commons_.charge_queue; }
  void note_freed(uint64_t heft) const noexcept { charge_queue().note_freed(*this, heft); }

  // Limits. A lowered one is reported only once eviction has reached it, and that needs no lock.

  Limits chosen_limits() const MAGAZINE_LOCKED { return chosen_; }
  void choose_limits(Limits limits) MAGAZINE_LOCKED;
  Usage limit() const { return {reported_count_, reported_heft_}; }
  void report_limit() MAGAZINE_LOCKED;

  // Divides the room equally among the shards. The second does so from here up.
  void rebalance() noexcept MAGAZINE_LOCKED;
  void rebalance_upwards() noexcept MAGAZINE_LOCKED;

  // Whether the room was negative when it was last divided, or a total was too large for a Room to
  // follow. Every shard's room is then far below zero, so that whoever adds takes all the stripes.
  bool is_tight() const MAGAZINE_LOCKED { return is_tight_; }

  // Whether its one shard's room is the exact room.
  bool is_undivided() const MAGAZINE_LOCKED { return is_undivided_; }

  // Whether this much can be added here under one stripe: it is not oversized, it overflows no
  // total, and there is no debt that it would have to see.
  bool is_light(uint64_t heft) const MAGAZINE_LOCKED {
    const Account* level = this;
    while (level != nullptr && heft < level->light_below_) level = level->parent_;
    return level == nullptr;
  }

  // Under one stripe, this cache's limits may evict the nodes that rank no higher than this.
  // Relaxed: it is raised only under all stripes, and a late sight of its fall costs one early
  // eviction.
  static constexpr Rank kNoHorizon = INT64_MIN;
  Rank horizon() const { return horizon_.load(std::memory_order_relaxed); }
  void set_horizon(Rank rank) { horizon_.store(rank, std::memory_order_relaxed); }

  // For a stripe that has taken `heft` from this shard's total. Where it now has much room, the
  // others must not evict for more; and where it has less than its share of a reservation, they
  // must not take from that.
  static void note_loss(const Shard& shard, uint64_t heft);

  // For a stripe that has added to this shard's total. A cache that straddled its reservation may
  // now have an entry to spare.
  static void note_gain(const Shard& shard);

  // Reservations. See reservations.cc.

  uint64_t reserved_heft() const MAGAZINE_LOCKED { return reserved_heft_; }
  uint64_t reserved_below() const MAGAZINE_LOCKED { return reserved_by_children_; }
  void set_reservation(uint64_t heft) noexcept MAGAZINE_LOCKED;

  // The account whose limit would not fit a reservation of `heft` here, in place of the present
  // one.
  const Account* refusing_reservation(uint64_t heft) const MAGAZINE_LOCKED;

  // Brings the protection of this cache and its ancestors, as reserved caches or as tenants, up to
  // date. `next_heft` is that of the next victim of those below `scope`, if the caller knows it.
  void review_reservations(uint64_t next_heft = 0,
                           const Account* scope = nullptr) noexcept MAGAZINE_LOCKED;

  // Whether the reservations below `scope` let its limit take this much from this cache. The second
  // is for one stripe, and may say no when the first would not.
  bool can_lose(uint64_t heft, const Account& scope) const MAGAZINE_LOCKED;
  static bool can_lose(uint64_t heft, const Shard& shard, const Account& scope);

  // Whether the reserved caches below are over the limit by themselves.
  bool is_overbooked() const MAGAZINE_LOCKED { return kept_below_.heft > chosen_.working().heft; }

  // The heft that this account's limit cannot evict to make room in `cache`: what is charged,
  // detached, or reserved for others and in use.
  uint64_t staying_beside(const Account& cache) const MAGAZINE_LOCKED;

  // The entries that reservations keep: its own and those below it, or only those below.
  uint64_t entries_kept() const MAGAZINE_LOCKED { return kept_.entries; }
  uint64_t entries_kept_below() const MAGAZINE_LOCKED { return kept_below_.entries; }

  // What its own reservation would keep of its entries, after a further charge in or below it.
  uint64_t entries_kept_beside(uint64_t charge) const MAGAZINE_LOCKED;

  // What is charged, or removed and still held.
  uint64_t unevictable() const MAGAZINE_LOCKED;

  // Whether an entry of this cache could not stay under some limit above it, whatever else went.
  bool is_oversized(uint64_t heft) const MAGAZINE_LOCKED;

  // Whether this cache or one below it shares equally among sub-caches. See tenants.h.
  bool has_tenants_below() const MAGAZINE_LOCKED { return tenants_below_ != 0; }

  Ages ages;

  // Calls whose additions are in these totals and not yet paid for, which any stripe may count; and
  // calls that are evicting much for these limits, a batch at a time.
  std::atomic<uint32_t> overdrafts{0};
  uint32_t drainers MAGAZINE_GUARDED = 0;

  uint64_t charges_refused MAGAZINE_GUARDED = 0;

 protected:
  ~Account();

 private:
  friend class IndexedHeap<Account>;
  friend class Tenants;
  friend struct Invariants;

  using OtherShards = std::array<std::atomic<Shard*>, kMostStripes>;

  // What reservations keep from the limits above them.
  struct Kept {
    uint64_t heft = 0;
    uint64_t entries = 0;  // The same without charges.
  };

  static double cost_of_miss(const Account* parent, double own);

  // A full cache may stay up to a 32nd under its limits, between all its shards.
  void note_spare(Room share);

  uint64_t used_heft() const MAGAZINE_LOCKED { return total().heft - oversized().heft; }
  uint64_t surplus() const MAGAZINE_LOCKED {
    return used_heft() - std::min(used_heft(), reserved_heft_);
  }
  uint64_t reserves() const MAGAZINE_LOCKED {
    return std::max(reserved_heft_, reserved_by_children_);
  }
  Kept review_own_reservation(uint64_t next_heft) MAGAZINE_LOCKED;
  void protect_shards() MAGAZINE_LOCKED;
  void choose_light_below() MAGAZINE_LOCKED;

  // Null unless the parent shares equally.
  Tenants* fellow_tenants() const { return parent_ != nullptr ? parent_->tenants_.get() : nullptr; }

  // What an insert reads at every level comes first.
  Account* const parent_;
  std::atomic<OtherShards*> other_shards_{nullptr};
  uint64_t light_below_ = 0;
  std::atomic<Rank> horizon_{kNoHorizon};
  bool is_tight_ = false;
  bool is_undivided_ = true;
  std::atomic<bool> is_lending_{false};  // See reservations.cc.
  uint8_t shard_count_ = 1;
  const uint32_t depth_;
  Room much_room_;  // For one shard. See note_spare().
  Limits chosen_;

  Commons& commons_;
  const std::unique_ptr<History> history_;
  const double cost_;  // Of a miss, where the root's is 1.
  Account* first_child_ = nullptr;
  Account* next_sibling_ = nullptr;
  Account** link_ = nullptr;  // What points to this one.
  std::atomic<uint64_t> reported_count_;
  std::atomic<uint64_t> reported_heft_;
  uint64_t charges_ = 0;
  uint64_t reserved_heft_ = 0;
  uint64_t reserved_by_children_ = 0;
  Kept kept_;
  Kept kept_below_;
  const std::unique_ptr<Tenants> tenants_;
  uint32_t tenants_below_ = 0;
  std::array<uint32_t, 1> positions{};  // NOLINT(*-identifier-naming): among its fellow tenants.
  Protection protection_ = Protection::kNone;  // By its own reservation.

 public:
  // Changes of a limit that have yet to find and remove the entries that no longer fit.
  uint32_t heavy_searches MAGAZINE_GUARDED = 0;

  // The rare events, which fill a gap here. The others are counted by threads and shards.
  std::atomic<uint64_t> load_failures{0};
  std::atomic<uint64_t> loads_discarded{0};
  std::atomic<uint64_t> refreshes{0};
  std::atomic<uint64_t> callback_errors{0};

 private:
  mutable Shard first_shard_;
};

}  // namespace magazine::internal
