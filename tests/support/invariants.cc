#include "support/invariants.h"

#include <algorithm>

#include "engine/core.h"
#include "engine/locked.h"
#include "write/weighing.h"

#define REQUIRE(condition) \
  if (!(condition)) return #condition

#define PASS_ON(check) \
  if (const char* broken = (check)) return broken

namespace magazine::internal {

// A friend of the engine's parts. Each check returns the condition that does not hold, or null.
struct Invariants {
  struct Sums {
    Usage total;
    Usage oversized;
    uint64_t size = 0;
  };

  template <class Item>
  static const char* check_heap(const IndexedHeap<Item>& heap) {
    const auto slots = heap.slots();
    for (size_t i = 0; i < slots.size(); ++i) {
      REQUIRE(heap.position_of(*slots[i].item) == i);
      REQUIRE(i == 0 || slots[(i - 1) / IndexedHeap<Item>::kArity].rank <= slots[i].rank);
    }
    return nullptr;
  }

  template <class Axis>
  static const char* check_chunk(const Queue<Axis>& queue, const Chunk& chunk) {
    REQUIRE((chunk.passed_ & ~chunk.live_) == 0);
    REQUIRE((chunk.home_ == Chunk::Home::kSpare) == (chunk.live_ == 0 && &chunk != queue.tail_));
    REQUIRE(chunk.home_ != Chunk::Home::kLine || (chunk.sorted_ && chunk.passed_ == 0));
    Rank previous = -kNever;
    for (uint32_t slot = 0; slot < Chunk::kSlots; ++slot) {
      if ((chunk.live_ >> slot & 1) == 0) continue;
      REQUIRE(slot < chunk.filled_);
      REQUIRE(Axis::place(chunk[slot]) == (chunk.id_ * Chunk::kSlots) + slot);
      const Reading read = Axis::read(chunk[slot]);
      if (read.stale) continue;
      REQUIRE(!chunk.sorted_ || previous <= read.rank);
      REQUIRE(chunk.floor_ <= read.rank);
      previous = read.rank;
      if (chunk.home_ != Chunk::Home::kHeaps) continue;
      REQUIRE(queue.heap(Among::kAll).rank_of(chunk) <= read.rank);
      REQUIRE((chunk.passed_ >> slot & 1) != 0 ||
              queue.heap(Among::kUnpassed).rank_of(chunk) <= read.rank);
    }
    return nullptr;
  }

  template <class Axis, class CheckNode>
  static const char* check_queue(const Queue<Axis>& queue, CheckNode check_node) MAGAZINE_LOCKED {
    uint64_t count = 0;
    uint64_t room = 0;
    uint64_t chunks = 0;
    for (uint32_t id = 0; id < queue.chunk_ids(); ++id) {
      const Chunk* chunk = queue.chunk_with(id);
      if (chunk == nullptr) continue;
      REQUIRE(chunk->id_ == id);
      PASS_ON(check_chunk(queue, *chunk));
      ++chunks;
      if (chunk->home_ == Chunk::Home::kSpare || queue.is_open(*chunk))
        room += queue.capacity() - chunk->filled_;
      for (const uint32_t slot : Slots(chunk->live_)) {
        ++count;
        PASS_ON(check_node((*chunk)[slot], (chunk->passed_ >> slot & 1) != 0));
      }
    }
    REQUIRE(count == queue.count_ && chunks == queue.chunk_count() && room == queue.room_);
    for (const IndexedHeap<Chunk>& heap : queue.heaps_) PASS_ON(check_heap(heap));
    return nullptr;
  }

  static const char* check_node(Shard& shard, Node& node, bool passed) MAGAZINE_LOCKED {
    CacheCore& cache = CacheCore::of(shard);
    const State state = node.state();
    const bool watched = state.is(State::kWatched);
    REQUIRE(&node.cache() == &cache && &cache.shard_of(node) == &shard);
    REQUIRE(node.stamp() <= cache.pool.clock.now());
    REQUIRE(!state.is_removed());
    REQUIRE(cache.index.find(nullptr, node.key().hash(), node.key()) == &node);
    REQUIRE(!watched || state.count() != 0);
    REQUIRE(watched || node.get(Node::kExempt) == 0);
    REQUIRE(watched || !passed);
    REQUIRE(node.tags() == nullptr || node.tags()->node == &node);
    REQUIRE(state.is_timed() == Ages::has_age(node));
    // No lookup finds what is left in a closed cache, so set_max_age() passes it over.
    REQUIRE(cache.ages.max_age() == kNever || state.is_timed() || cache.is_closed());
    return nullptr;
  }

  static const char* check_deadlines(const Shard& shard, uint64_t ages) MAGAZINE_LOCKED {
    const Deadlines& deadlines = shard.deadlines;
    if (deadlines.queues_ == nullptr) return ages == 0 ? nullptr : "an age is not queued";
    const auto check_age = [&](Node& node, bool passed) -> const char* {
      const Annex* annex = node.annex();
      REQUIRE(annex != nullptr && !passed && &shard.account.shard_of(node) == &shard);
      if (annex->born == Annex::kFoundExpired) return nullptr;
      REQUIRE(deadlines.floor() <= shard.account.ages.deadline_of(*annex));
      return nullptr;
    };
    PASS_ON(check_queue(deadlines.queues_->by_birth, check_age));
    PASS_ON(check_queue(deadlines.queues_->by_deadline, check_age));
    REQUIRE(ages == deadlines.queues_->by_birth.count() + deadlines.queues_->by_deadline.count());
    return nullptr;
  }

  static const char* check_own_nodes(Shard& shard, Sums& sums) MAGAZINE_LOCKED {
    CacheCore& cache = CacheCore::of(shard);
    Segments& segments = shard.order.segments();
    const bool is_adaptive = shard.order.adaptive() != nullptr;
    Usage usage;
    uint64_t ages = 0;
    for (uint32_t id = 0; id < segments.size(); ++id) {
      const auto check = [&](Node& node, bool passed) MAGAZINE_LOCKED -> const char* {
        REQUIRE(Segments::id_of(node) == id);
        usage += Usage::of(node);
        if (node.get(Node::kExempt) != 0) sums.oversized += Usage::of(node);
        if (Ages::has_age(node)) ++ages;
        if (cache.keeps_sizes) sums.size += size_of(cache, node);
        return check_node(shard, node, passed);
      };
      PASS_ON(check_queue(segments[id], check));
      REQUIRE(!is_adaptive || id != Segments::kWindow || segments.window_heft() == usage.heft);
    }
    REQUIRE(usage.count == segments.count() && (!is_adaptive || usage.heft == segments.heft()));
    sums.total += usage;
    return check_deadlines(shard, ages);
  }

  // The rank under which a shard's parent has it is no higher than that of anything in it.
  static const char* check_ranks(Shard& shard) MAGAZINE_LOCKED {
    REQUIRE(!shard.is_hidden_ && !shard.is_deferred);
    const Ranked led = shard.leader_->order.first(Among::kUnpassed);
    REQUIRE(led.rank >= shard.lead_ends_ || led.node == shard.first(kForLimit).node);
    REQUIRE(shard.soonest_below_ == shard.children_rank(kByDeadline));
    for (const IndexedHeap<Shard>& heap : shard.children_) PASS_ON(check_heap(heap));
    for (uint32_t each = 0; each < shard.positions.size() && shard.parent != nullptr; ++each) {
      const Ranking ranking{each};
      if (!shard.is_among_siblings(ranking)) {
        REQUIRE(each >= kRankings && ranking != shard.for_limit());
        REQUIRE(shard.children_rank(ranking) == kNever);
        continue;
      }
      if (shard.is_protected_in(ranking)) continue;
      const Rank rank = shard.siblings(ranking).rank_of(shard);
      const Ranked own = shard.first_of_own(ranking);
      // A stale node comes with its chunk's floor, which a removed node may have left at 0.
      const bool has_no_floor = ranking != kByDeadline && own.is_stale() && own.rank == 0;
      REQUIRE(own.node == nullptr || rank <= (has_no_floor ? own.node->stamp() : own.rank));
      REQUIRE(rank <= shard.children_rank(ranking));
    }
    return nullptr;
  }

  static const char* check_reservations(CacheCore& cache) MAGAZINE_LOCKED {
    uint64_t reserved = 0;
    uint64_t kept = 0;
    for (const Account* child = cache.first_child_; child != nullptr;
         child = child->next_sibling_) {
      reserved += child->reserves();
      kept += child->kept_.heft;
    }
    REQUIRE(reserved == cache.reserved_below() && kept == cache.kept_below_.heft);
    REQUIRE(cache.kept_.heft >= std::min(cache.used_heft(), cache.reserved_heft()));
    REQUIRE(cache.kept_.heft <= cache.used_heft());
    for (const Shard& shard : cache.shards()) {
      REQUIRE(shard.has_reservation == (cache.reserved_heft() != 0));
      REQUIRE((shard.protection_ == Protection::kFull) ==
              (shard.has_reservation && cache.surplus() == 0));
    }
    return nullptr;
  }

  // The heaviest tenant that has an entry to lose is the only one without protection.
  static const char* check_tenants(CacheCore& cache) MAGAZINE_LOCKED {
    const Tenants* tenants = cache.tenants_.get();
    const Account* heaviest = tenants != nullptr ? tenants->heaviest() : nullptr;
    uint64_t below = 0;
    for (const Account* child = cache.first_child_; child != nullptr;
         child = child->next_sibling_) {
      below += child->tenants_below_ + (tenants != nullptr ? 1 : 0);
      const bool is_outweighed = tenants != nullptr && child != heaviest;
      for (const Shard& shard : child->shards()) {
        REQUIRE(shard.is_under_reservation ||
                (tenants == nullptr && !cache.first_shard().is_under_reservation));
        REQUIRE(shard.protection_ ==
                std::max(child->protection_,
                         is_outweighed ? Protection::kOutweighed : Protection::kNone));
      }
      if (tenants == nullptr) continue;
      REQUIRE(tenants->heap_.contains(*child));
      const Rank rank = tenants->heap_.rank_of(*child);
      REQUIRE(rank == Tenants::rank_of(*child) || (rank == kNever && !has_unheld_victim(*child)));
    }
    REQUIRE(below == cache.tenants_below_);
    REQUIRE(below == 0 || cache.horizon() == Account::kNoHorizon);
    if (tenants == nullptr) return nullptr;
    REQUIRE(heaviest == (tenants->heap_.top_rank() != kNever ? &tenants->heap_.top() : nullptr));
    REQUIRE(heaviest == nullptr || Tenants::has_victim(*heaviest));
    return check_heap(tenants->heap_);
  }

  static bool has_unheld_victim(const Account& tenant) MAGAZINE_LOCKED {
    for (Shard& shard : tenant.shards()) {
      const Node* victim = shard.first_for_limit().node;
      if (victim != nullptr && !victim->state().is(State::kWatched)) return true;
    }
    return false;
  }

  // A waiter that is behind another will be woken by it.
  static const char* check_waiters(const ChargeQueue& queue) MAGAZINE_LOCKED {
    const char* broken = nullptr;
    const ChargeWaiter* previous = nullptr;
    const auto check = [&](const ChargeWaiter& waiter) -> const char* {
      REQUIRE(waiter.earlier_ == std::exchange(previous, &waiter));
      REQUIRE(waiter.cache.is_within(*waiter.bottleneck_));
      if (waiter.behind_ == nullptr) return nullptr;
      const ChargeWaiter* ahead = waiter.earlier_;
      while (ahead != nullptr && ahead != waiter.behind_) ahead = ahead->earlier_;
      REQUIRE(ahead != nullptr && ahead->bottleneck_ == waiter.bottleneck_);
      return nullptr;
    };
    queue.for_each([&](const ChargeWaiter& waiter) {
      if (broken == nullptr) broken = check(waiter);
    });
    return broken;
  }

  static const char* check_room(CacheCore& cache, const Sums& sums) MAGAZINE_LOCKED {
    REQUIRE(cache.counted() ==
            sums.total + -sums.oversized + Usage(0, cache.unevictable() + cache.page_overhead()));
    REQUIRE(cache.size() == sums.size);
    if (cache.drainers != 0 || cache.overdrafts != 0) return nullptr;

    // The shards have no more room between them than there is, and may use what they have.
    const Room exact = cache.room();
    Room rest = exact;
    for (const Shard& shard : cache.shards()) {
      REQUIRE(cache.shard_count() == 1 || cache.is_tight() == shard.room().is_negative());
      if (!cache.is_tight()) rest = rest - shard.room();
    }
    REQUIRE(cache.is_tight() || rest.count >= 0 || exact.count == Room::kMost);
    REQUIRE(cache.is_tight() || rest.heft >= 0 || exact.heft == Room::kMost);

    // Over a limit, whatever is left has been found held, unless a reservation may account for it.
    // A policy that moves such an entry makes it a candidate again, but it stays watched.
    if (!cache.room().is_negative() || cache.reserved_below() != 0) return nullptr;
    for (Shard& shard : cache.shards()) {
      const Node* candidate = shard.first(kUnheld).node;
      REQUIRE(candidate == nullptr || candidate->state().is(State::kWatched));
    }
    return nullptr;
  }

  static const char* check_cache(CacheCore& cache) MAGAZINE_LOCKED {
    Sums sums;
    for (Shard& shard : cache.shards()) PASS_ON(check_own_nodes(shard, sums));
    uint64_t indexed = 0;
    uint64_t cursor = 0;
    while (cache.index.scan(cursor, [&indexed](Node& /*node*/, uint64_t /*hash*/) { ++indexed; })) {
    }
    REQUIRE(indexed == sums.total.count);

    uint64_t unevictable = 0;
    for (const Account* child = cache.first_child_; child != nullptr;
         child = child->next_sibling_) {
      sums.total += child->total() + -Usage(0, child->charges_);
      sums.oversized += child->oversized();
      unevictable += child->unevictable();
    }
    REQUIRE(sums.total + Usage(0, cache.charges_) == cache.total());
    REQUIRE(sums.oversized == cache.oversized());
    REQUIRE(unevictable <= cache.unevictable() && cache.charges_ <= cache.unevictable());
    REQUIRE(unevictable == cache.unevictable() || Lifetime::detached(cache) != 0);
    PASS_ON(check_reservations(cache));
    PASS_ON(check_tenants(cache));
    PASS_ON(check_room(cache, sums));
    for (Shard& shard : cache.shards()) PASS_ON(check_ranks(shard));
    return nullptr;
  }

  // A record is filled after the count goes up and vacated before it goes down. Other threads may
  // be between those steps, so the record is read on both sides of the count.
  static const char* check_hold(const Hold& hold, Lane& reader) {
    const uint32_t serial = hold.serial;
    const uintptr_t word = hold.word;
    const std::optional<HoldSighting> seen = hold.read(reader, nullptr);
    if (!seen || (word & Hold::kUncounted) != 0 || !is_tracked(seen->site)) return nullptr;
    const State state = seen->node->state();
    if (hold.word != word || hold.serial != serial) return nullptr;
    REQUIRE(state.count() != 0);
    return nullptr;
  }

  static const char* check_holds(PoolCore& pool) {
    Lane* reader = pool.known_worker();
    const char* broken = nullptr;
    if (reader == nullptr)
      return nullptr;  // Making one would disturb tests that count allocations.
    pool.workers().for_each([&](Lane& lane) {
      lane.holds().for_each([&](const Hold& hold, const Trace* /*trace*/) {
        if (broken == nullptr) broken = check_hold(hold, *reader);
      });
    });
    reader->unprotect();
    return broken;
  }

  static const char* check(CacheCore& scope, Reach reach) {
    const Locked lock(scope.pool);
    PASS_ON(check_waiters(scope.charge_queue()));
    for (CacheCore* cache = &scope; cache != nullptr; cache = cache->next_in(scope, reach)) {
      PASS_ON(check_cache(*cache));
    }
    return reach == Reach::kSubtree ? check_holds(scope.pool) : nullptr;
  }
};

}  // namespace magazine::internal

namespace magazine::test {

using internal::Invariants;
using internal::Reach;

const char* broken_invariant(const Scope& scope) {
  return Invariants::check(internal::Access::core(scope), Reach::kSubtree);
}

const char* broken_invariant_on_drop(internal::CacheCore& cache) {
  return Invariants::check(cache, cache.parent() == nullptr ? Reach::kSubtree : Reach::kOwn);
}

}  // namespace magazine::test
