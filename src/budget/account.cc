// The tree of accounts, their totals and their limits.

#include "budget/account.h"

#include <stdexcept>
#include <utility>

namespace magazine::internal {
namespace {

std::unique_ptr<History> history_for(Policy policy, Commons& commons) {
  if (policy == Policy::kAdaptive) return std::make_unique<History>(commons.history_loans);
  if (policy == Policy::kLru) return nullptr;
  throw std::invalid_argument("magazine: unknown eviction policy");
}

std::unique_ptr<Tenants> tenants_for(Sharing sharing) {
  if (sharing == Sharing::kEqually) return std::make_unique<Tenants>();
  if (sharing == Sharing::kByAge) return nullptr;
  throw std::invalid_argument("magazine: sharing must be Sharing::kByAge or Sharing::kEqually");
}

}  // namespace

Account::Account(Account* parent, const CacheOptions& options, Limits limits, Commons& commons)
    : ages(options),
      parent_(parent),
      depth_(parent != nullptr ? parent->depth_ + 1 : 0),
      chosen_(limits),
      commons_(commons),
      history_(history_for(options.policy, commons)),
      cost_(cost_of_miss(parent, options.miss_cost)),
      reported_count_(limits.count),
      reported_heft_(limits.heft),
      tenants_(tenants_for(options.sharing)),
      first_shard_(*this, parent != nullptr ? &parent->first_shard_ : nullptr, 0) {}

Account::~Account() {
  const std::unique_ptr<OtherShards> others(other_shards_.load());
  for (uint32_t stripe = 1; others != nullptr && stripe < kMostStripes; ++stripe) {
    delete (*others)[stripe].load();
  }
}

bool Account::is_within(const Account& scope) const {
  const Account* ancestor = this;
  while (ancestor->depth_ > scope.depth_) ancestor = ancestor->parent_;
  return ancestor == &scope;
}

void Account::prepare_to_join() {
  first_shard_.prepare_to_join();
  if (Tenants* tenants = fellow_tenants()) tenants->prepare_to_add();
}

void Account::join() noexcept {
  first_shard_.join();
  if (Tenants* tenants = fellow_tenants()) tenants->add(*this);
  link_ = &parent_->first_child_;
  next_sibling_ = std::exchange(*link_, this);
  if (next_sibling_ != nullptr) next_sibling_->link_ = &next_sibling_;
}

void Account::leave() noexcept {
  for (Shard& shard : shards()) shard.leave();
  if (Tenants* tenants = fellow_tenants()) tenants->remove(*this);
  *link_ = next_sibling_;
  if (next_sibling_ != nullptr) next_sibling_->link_ = link_;
}

Account* Account::next_in(const Account& scope, Reach reach) const {
  if (reach == Reach::kOwn) return nullptr;
  if (first_child_ != nullptr) return first_child_;
  for (const Account* done = this; done != &scope; done = done->parent_) {
    if (done->next_sibling_ != nullptr) return done->next_sibling_;
  }
  return nullptr;
}

Shard& Account::add_shard(uint32_t stripe) {
  if (other_shards_ == nullptr) other_shards_ = new OtherShards{};
  auto made =
      std::make_unique<Shard>(*this, parent_ != nullptr ? parent_->shard(stripe) : nullptr, stripe);
  made->prepare_to_join();

  // Nothing fails from here on.
  Shard& shard = *made.release();
  shard.join();
  shard.has_reservation = reserved_heft_ != 0;
  shard.is_under_reservation = first_shard_.is_under_reservation;
  shard.next_of_cache = first_shard_.next_of_cache.load();
  first_shard_.next_of_cache = &shard;
  (*other_shards_)[stripe] = &shard;
  ++shard_count_;
  rebalance();
  protect_shards();
  if (shard.has_reservation) review_reservations();
  return shard;
}

Usage Account::total() const {
  Usage sum;
  for (const Shard& shard : shards()) sum += shard.total();
  return sum;
}

Usage Account::oversized() const {
  Usage sum;
  for (const Shard& shard : shards()) sum += shard.oversized;
  return sum;
}

uint64_t Account::size() const {
  uint64_t sum = 0;
  for (const Shard& shard : shards()) sum += shard.size;
  return sum;
}

Usage Account::counted() const {
  const Usage entries = total() + -oversized();
  const uint64_t beside = unevictable() - charges_ + page_overhead();
  return {entries.count, entries.heft + std::min(beside, kNoLimit - entries.heft)};
}

[[gnu::noinline]] Room Account::room() const {
  const Usage used = counted();
  const Usage limit = chosen_.working();
  return {std::min(Room::between(used.count, limit.count), Room::between(size(), chosen_.size)),
          Room::between(used.heft, limit.heft)};
}

uint64_t Account::unevictable() const {
  uint64_t sum = charges_;
  for (const Shard& shard : shards()) sum += shard.detached_heft;
  return sum;
}

void Account::add_charge(uint64_t heft, int sign) noexcept {
  const uint64_t change = sign > 0 ? heft : -heft;
  for (Account* level = this; level != nullptr; level = level->parent_) level->charges_ += change;
  first_shard_.subtract(
      {0, -change});  // Not add(), since it is no node that could be the heaviest.
  if (sign < 0) note_freed(heft);
}

void Account::set_page_overhead(uint64_t bytes) noexcept {
  MAGAZINE_ASSERT(parent_ == nullptr);
  if (std::exchange(commons_.page_overhead, bytes) != bytes) rebalance();
}

void Account::choose_limits(Limits limits) {
  // The overhead will fall with the entries. Meanwhile it must not push out those that will fit.
  if (const uint64_t limit = limits.working().heft;
      page_overhead() != 0 && limit < counted().heft) {
    commons_.page_overhead =
        static_cast<uint64_t>(__uint128_t{page_overhead()} * limit / counted().heft);
  }
  charge_queue().note_limits(*this, limits);
  chosen_ = limits;
  reported_count_ = std::max(limit().count, limits.count);
  reported_heft_ = std::max(limit().heft, limits.heft);
  set_horizon(kNoHorizon);
  rebalance();
}

void Account::report_limit() {
  reported_count_ = chosen_.count;
  reported_heft_ = chosen_.heft;
}

// The first shard gets what is left over. While it is tight, none has any room.
[[gnu::noinline]] void Account::rebalance() noexcept {
  Room rest = room();
  is_tight_ = rest.is_negative() || (total().heft | counted().heft | size()) >= Room::kMost / 2;
  is_undivided_ = shard_count_ == 1 && !is_tight_;
  const Room share = is_tight_ ? Room{-Room::kMost, -Room::kMost} : rest.share(shard_count_);
  const Room all{Room::between(0, std::min(chosen_.count, chosen_.size)),
                 Room::between(0, chosen_.working().heft)};
  much_room_ = all.share(32 * shard_count_);
  is_tight_ ? set_horizon(kNoHorizon) : note_spare(share);
  for (Shard& other : Shards(first_shard_.next_of_cache)) {
    other.set_room(share);
    if (!is_tight_) rest = rest - share;
  }
  first_shard_.set_room(is_tight_ ? share : rest);
  choose_light_below();
}

void Account::note_spare(Room share) {
  if (share.exceeds_in_all(much_room_) && horizon() != kNoHorizon) set_horizon(kNoHorizon);
}

[[gnu::noinline]] void Account::rebalance_upwards() noexcept {
  review_reservations();
  for (Account* level = this; level != nullptr; level = level->parent_) level->rebalance();
}

// An eighth is a margin for what stripes may add to the staying heft before this is chosen again.
// Below 2^32, it would take more nodes than there can be to overflow a total.
void Account::choose_light_below() {
  const Usage limit = chosen_.working();
  const bool is_tight = is_tight_ || limit.count == 0;
  const uint64_t free = limit.less({0, unevictable()}).less({0, kept_below_.entries}).heft;
  light_below_ = is_tight ? 0 : std::min<uint64_t>((free / 8) + 1, UINT32_MAX);
}

}  // namespace magazine::internal
