// What is reserved where. An account *reserves* the larger of its own reservation and the sum of
// what its children reserve. Its *surplus* is the heft that it has beyond its reservation.
//
// A surplus is divided among the shards as room is, so that one stripe can evict within its share.
// If a stripe's removals go beyond that share, the cache stops lending until it is reviewed.

#include <algorithm>

#include "budget/account.h"

namespace magazine::internal {
namespace {

// The difference is signed, since either may have wrapped.
int64_t surplus_in(const Shard& shard) {
  return static_cast<int64_t>(shard.total().heft - shard.oversized.heft - shard.reserved_share);
}

}  // namespace

const Account* Account::refusing_reservation(uint64_t heft) const {
  if (heft > chosen_.heft) return this;
  uint64_t growth = heft - std::min(heft, reserves());
  for (const Account* level = parent_; level != nullptr && growth != 0; level = level->parent_) {
    const uint64_t taken = level->reserved_by_children_;
    if (taken > level->chosen_.heft || growth > level->chosen_.heft - taken) return level;
    growth = std::max(level->reserved_heft_, taken + growth) - level->reserves();
  }
  return nullptr;
}

void Account::set_reservation(uint64_t heft) noexcept {
  if (heft != 0 && !first_shard_.is_under_reservation) {
    for (Account* each = this; each != nullptr; each = each->next_in(*this)) {
      for (Shard& shard : each->shards()) shard.is_under_reservation = true;
    }
  }
  if (heft < reserved_heft_) note_freed(reserved_heft_ - heft);
  uint64_t before = reserves();
  reserved_heft_ = heft;
  for (Account* level = this; level->parent_ != nullptr; level = level->parent_) {
    const uint64_t change = level->reserves() - before;  // Wraps when it falls.
    before = level->parent_->reserves();
    level->parent_->reserved_by_children_ += change;
  }
  for (Shard& shard : shards()) shard.has_reservation = heft != 0;
  protection_ = Protection::kNone;
  protect_shards();
  rebalance_upwards();
}

void Account::protect_shards() {
  const Tenants* tenants = fellow_tenants();
  const bool is_outweighed = tenants != nullptr && tenants->heaviest() != this;
  const Protection protection =
      std::max(protection_, is_outweighed ? Protection::kOutweighed : Protection::kNone);
  for (Shard& shard : shards()) shard.set_protection(protection);
}

[[gnu::noinline]] void Account::review_reservations(uint64_t next_heft,
                                                    const Account* scope) noexcept {
  for (Account* level = this; level != nullptr; level = level->parent_) {
    if (level == scope) next_heft = 0;
    const Kept own = level->reserved_heft_ != 0 ? level->review_own_reservation(next_heft) : Kept{};
    const Kept before = level->kept_;
    level->kept_ = {std::max(own.heft, level->kept_below_.heft),
                    std::max(own.entries, level->kept_below_.entries)};
    if (level->parent_ == nullptr) return;
    level->parent_->kept_below_.heft += level->kept_.heft - before.heft;
    level->parent_->kept_below_.entries += level->kept_.entries - before.entries;
    if (level->kept_.entries != before.entries) level->parent_->choose_light_below();
    if (level->kept_.entries < before.entries) {
      level->note_freed(before.entries - level->kept_.entries);
    }
    if (Tenants* tenants = level->fellow_tenants()) tenants->review(*level);
  }
}

// A stale node is not the one that would go, so its heft decides nothing.
Account::Kept Account::review_own_reservation(uint64_t next_heft) {
  yield_point("shard.ranking");
  const uint64_t spare = surplus();
  if (spare != 0 && next_heft == 0) {
    Ranked next;
    for (Shard& shard : shards()) next = std::min(next, shard.first_for_limit());
    if (next.node != nullptr && !next.is_stale()) next_heft = next.node->heft();
  }
  protection_ = spare == 0          ? Protection::kFull
                : spare < next_heft ? Protection::kStraddling
                                    : Protection::kNone;
  const uint64_t share = std::min<uint64_t>(spare, INT64_MAX / 2) / shard_count_;
  for (Shard& shard : shards()) {
    shard.reserved_share = shard.total().heft - shard.oversized.heft - share;
  }
  protect_shards();
  is_lending_ = protection_ == Protection::kNone;
  const uint64_t heft = is_lending_ ? reserved_heft_ : used_heft();
  return {heft, heft - std::min(heft, charges_)};
}

bool Account::can_lose(uint64_t heft, const Account& scope) const {
  for (const Account* level = this; level != &scope; level = level->parent_) {
    if (level->reserved_heft_ != 0 && level->surplus() < std::max<uint64_t>(heft, 1)) return false;
  }
  return true;
}

// An eviction that misses the end of the lending was concurrent with that removal, and comes first.
bool Account::can_lose(uint64_t heft, const Shard& shard, const Account& scope) {
  for (const Shard* level = &shard; &level->account != &scope; level = level->parent) {
    if (!level->has_reservation) continue;
    const int64_t spare = surplus_in(*level);
    if (!level->account.is_lending_ || spare <= 0 || static_cast<uint64_t>(spare) < heft) {
      return false;
    }
  }
  return true;
}

[[gnu::noinline]] void Account::note_loss(const Shard& shard, uint64_t heft) {
  for (const Shard* level = &shard; level != nullptr; level = level->parent) {
    Account& account = level->account;
    account.note_spare(level->room());
    if (!level->has_reservation) continue;
    if (surplus_in(*level) < 0 && account.is_lending_) account.is_lending_ = false;
    // Its review may be far off. One that straddled may also have ceased to, and keep less still.
    if (account.is_lending_) continue;
    account.note_freed(account.protection_ == Protection::kStraddling ? kNoLimit : heft);
  }
}

[[gnu::noinline]] void Account::note_gain(const Shard& shard) {
  for (const Account* level = &shard.account; level != nullptr; level = level->parent_) {
    if (level->protection_ == Protection::kStraddling) level->note_freed(kNoLimit);
  }
}

uint64_t Account::entries_kept_beside(uint64_t charge) const {
  const uint64_t left = reserved_heft_ - std::min(reserved_heft_, charge);
  const uint64_t entries = used_heft() - charges_;
  return std::min(entries, left - std::min(left, charges_));
}

uint64_t Account::staying_beside(const Account& cache) const {
  uint64_t kept = cache.kept_below_.entries;
  for (const Account* level = &cache; level != this; level = level->parent_) {
    kept += level->parent_->kept_below_.entries - level->kept_.entries;
  }
  return kept + std::min(unevictable(), kNoLimit - kept);
}

[[gnu::noinline]] bool Account::is_oversized(uint64_t heft) const {
  bool is_reserved = false;  // Reservations stand even if a limit is lowered under their sum.
  uint64_t kept = kept_below_.entries;  // As in staying_beside(), but in one pass.
  for (const Account* level = this;; level = level->parent_) {
    const Usage limit = level->chosen_.working();
    if (Usage{1, heft}.exceeds(limit)) return true;
    const uint64_t staying = kept + std::min(level->unevictable(), kNoLimit - kept);
    if (!is_reserved && heft != 0 && staying > limit.heft - heft) return true;
    if (level->parent_ == nullptr) return false;
    is_reserved = is_reserved || heft <= level->reserved_heft_;
    kept += level->parent_->kept_below_.entries - level->kept_.entries;
  }
}

}  // namespace magazine::internal
