// A stripe's tree, and its totals.

#include "budget/shard.h"

#include "budget/account.h"

namespace magazine::internal {

Shard::Shard(Account& its_account, Shard* its_parent, uint32_t its_stripe)
    : parent(its_parent),
      account(its_account),
      stripe(static_cast<uint8_t>(its_stripe)),
      order(account.history(), account.commons().clock),
      deadlines(account.ages),
      positions(kRankings) {}

// Every shard is in its parent's first heaps, and in the others only for costs below it.
void Shard::prepare_to_join() {
  for_limit_ = static_cast<uint16_t>(account.commons().costs.ranking_for(account.cost()));
  for (uint32_t each = 0; each < kRankings; ++each) prepare_heap(Ranking{each});
  for (Shard* level = this; for_limit() != kForLimit && level != nullptr; level = level->parent) {
    level->prepare_heap(for_limit());
  }
}

void Shard::prepare_heap(Ranking ranking) {
  if (positions.size() <= ranking) positions.resize(size_t{ranking} + 1);
  if (parent == nullptr) return;
  for (auto& heaps = parent->children_; heaps.size() <= ranking;) {
    heaps.emplace_back(static_cast<uint32_t>(heaps.size()));
  }
  siblings(ranking).reserve(siblings(ranking).slots().size() + 1);
}

void Shard::join() noexcept {
  if (parent == nullptr) return;
  is_under_reservation |= parent->is_under_reservation;
  for (uint32_t each = 0; each < kRankings; ++each) siblings(Ranking{each}).push(*this, kNever);
  for (Shard* level = this;
       level->parent != nullptr && !level->siblings(for_limit()).contains(*level);
       level = level->parent) {
    level->siblings(for_limit()).push(*level, kNever);
  }
  forget_leaders();  // It may bring another cost.
}

void Shard::leave() noexcept {
  for (uint32_t each = 0; each < positions.size(); ++each) {
    if (!is_among_siblings(Ranking{each})) continue;
    IndexedHeap<Shard>& heap = siblings(Ranking{each});
    heap.erase(*this);
    heap.trim(heap.slots().size());
  }
  forget_leaders();
  parent->note_soonest_below();
}

[[gnu::noinline]] void Shard::add_oversized(Usage usage, int sign) noexcept {
  const Usage change = sign > 0 ? usage : -usage;
  for (Shard* level = this; level != nullptr; level = level->parent) {
    level->oversized += change;
    level->add_quota(change);
  }
}

[[gnu::noinline]] void Shard::add_detached_heft(uint64_t heft, int sign) noexcept {
  const uint64_t change = sign > 0 ? heft : -heft;
  for (Shard* level = this; level != nullptr; level = level->parent) {
    level->detached_heft += change;
    level->add_quota({0, -change});
  }
}

}  // namespace magazine::internal
