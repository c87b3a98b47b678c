// The tree, its totals and its limits.

#include "budget/account.h"

#include <utility>

#include "absl/base/optimization.h"

namespace magazine::internal {

Account::Account(Account* parent, const CacheOptions& options, Limits limits, Commons& shared)
    : positions(kRankings),
      parent_(parent),
      limit_(limits.working()),
      order_(options.policy, shared.clock, shared.history_loans),
      depth_(parent != nullptr ? parent->depth_ + 1 : 0),
      cost_(cost_of_miss(parent, options.miss_cost)),
      shared_(shared),
      chosen_(limits),
      reported_limit_(limit_),
      deadlines_(options) {}

bool Account::is_within(const Account& scope) const {
  const Account* ancestor = this;
  while (ancestor->depth_ > scope.depth_) ancestor = ancestor->parent_;
  return ancestor == &scope;
}

void Account::prefetch() const {
  const auto* end = reinterpret_cast<const char*>(&order_) + kCacheLine + sizeof(Queue<ByStamp>);
  for (const auto* line = reinterpret_cast<const char*>(this); line < end; line += kCacheLine) {
    __builtin_prefetch(line);
  }
  __builtin_prefetch(&deadlines_);
}

// Every account is in its parent's first four heaps, and in the others only for costs below it.
void Account::prepare_to_join() {
  for_limit_ = shared_.costs.ranking_for(cost_);
  for (uint32_t each = 0; each < kRankings; ++each) prepare_heap(Ranking{each});
  for (Account* level = this; for_limit_ != kForLimit && level != nullptr; level = level->parent_) {
    level->prepare_heap(for_limit_);
  }
}

void Account::prepare_heap(Ranking ranking) {
  if (positions.size() <= ranking) positions.resize(size_t{ranking} + 1);
  if (parent_ == nullptr) return;
  for (auto& heaps = parent_->children_; heaps.size() <= ranking;) {
    heaps.emplace_back(static_cast<uint32_t>(heaps.size()));
  }
  siblings(ranking).reserve(siblings(ranking).slots().size() + 1);
}

void Account::join() noexcept {
  for (uint32_t each = 0; each < kRankings; ++each) siblings(Ranking{each}).push(*this, kNever);
  for (Account* level = this;
       level->parent_ != nullptr && !level->siblings(for_limit_).contains(*level);
       level = level->parent_) {
    level->siblings(for_limit_).push(*level, kNever);
  }
  link_ = &parent_->first_child_;
  next_sibling_ = std::exchange(*link_, this);
  if (next_sibling_ != nullptr) next_sibling_->link_ = &next_sibling_;
}

void Account::leave() noexcept {
  for (uint32_t each = 0; each < positions.size(); ++each) {
    if (!is_among_siblings(Ranking{each})) continue;
    IndexedHeap<Account>& heap = siblings(Ranking{each});
    heap.erase(*this);
    heap.trim(heap.slots().size());
  }
  *link_ = next_sibling_;
  if (next_sibling_ != nullptr) next_sibling_->link_ = link_;
}

Account* Account::next_in(const Account& scope, Reach reach) const {
  if (reach == Reach::kOwn) return nullptr;
  return first_child_ != nullptr ? first_child_ : next_outside(scope);
}

// The same, passing over this account's descendants.
Account* Account::next_outside(const Account& scope) const {
  for (const Account* done = this; done != &scope; done = done->parent_) {
    if (done->next_sibling_ != nullptr) return done->next_sibling_;
  }
  return nullptr;
}

void Account::add(Usage usage, uint64_t heaviest) noexcept {
  for (Account* level = this; level != nullptr; level = level->parent_) {
    level->total_ += usage;
    level->heaviest_ = std::max(level->heaviest_, heaviest);
    if (ABSL_PREDICT_FALSE(level->reserved_heft_ != 0) &&
        level->total_.heft > level->reserved_heft_) {
      level->recheck_reservation();
    }
  }
}

void Account::subtract(Usage usage) noexcept {
  for (Account* level = this; level != nullptr; level = level->parent_) level->total_ += -usage;
}

void Account::add_oversized(Usage change) noexcept {
  for (Account* level = this; level != nullptr; level = level->parent_) {
    level->oversized_ += change;
    level->adjustment_ += -change;
    if (level->reserved_heft_ != 0) level->recheck_reservation();
  }
}

void Account::claim(Usage change, const Account* end) noexcept {
  for (Account* level = this; level != end; level = level->parent_) level->adjustment_ += change;
}

void Account::add_charge(uint64_t change) noexcept {
  for (Account* level = this; level != nullptr; level = level->parent_) {
    level->total_.heft += change;
    level->charges_ += change;
    level->unevictable_ += change;
    if (level->reserved_heft_ != 0) level->recheck_reservation();
  }
}

void Account::add_detached_heft(uint64_t change) noexcept {
  for (Account* level = this; level != nullptr; level = level->parent_) {
    level->adjustment_.heft += change;
    level->unevictable_ += change;
  }
}

void Account::choose_limits(Limits limits) {
  chosen_ = limits;
  limit_ = limits.working();
  reported_limit_ = {std::max(reported_limit_.count, limits.count),
                     std::max(reported_limit_.heft, limits.heft)};
  add_size(0);
}

}  // namespace magazine::internal
