#include "budget/charge_queue.h"

#include <algorithm>
#include <utility>

#include "base/assert.h"
#include "base/test_hooks.h"
#include "budget/account.h"

namespace magazine::internal {

bool ChargeWaiter::sleep_until(Deadline deadline) {
  const auto is_woken = [this] { return lacking_ == 0; };
  while (yield_blocked("charge.wait")) {
    const std::lock_guard lock(mutex_);
    if (is_woken() || has_passed(deadline)) return is_woken();
  }
  std::unique_lock lock(mutex_);
  return woken_.wait_until(lock, deadline, is_woken);
}

// The waiter needs all the stripes to leave, so it outlives this.
void ChargeWaiter::credit(uint64_t freed) {
  const std::lock_guard lock(mutex_);
  lacking_ -= std::min(lacking_, freed);
  if (lacking_ == 0) woken_.notify_one();
}

const ChargeWaiter* ChargeQueue::ahead_of(const Account& cache, const ChargeWaiter* own) const {
  const ChargeWaiter* ahead = own != nullptr && own->bottleneck_ != nullptr ? own->earlier_ : last_;
  while (ahead != nullptr && !cache.is_within(*ahead->bottleneck_)) ahead = ahead->earlier_;
  return ahead;
}

void ChargeQueue::wait_behind(ChargeWaiter& waiter, const ChargeWaiter& ahead) {
  waiter.behind_ = &ahead;
  place(waiter, *ahead.bottleneck_, UINT64_MAX);
}

void ChargeQueue::wait_for_room(ChargeWaiter& waiter, const Account& bottleneck, uint64_t lacking) {
  waiter.behind_ = nullptr;
  place(waiter, bottleneck, lacking);
}

void ChargeQueue::place(ChargeWaiter& waiter, const Account& bottleneck, uint64_t lacking) {
  MAGAZINE_ASSERT(waiter.cache.is_within(bottleneck));
  const Account* const before = std::exchange(waiter.bottleneck_, &bottleneck);
  if (before == nullptr) {
    waiter.earlier_ = std::exchange(last_, &waiter);
    (waiter.earlier_ != nullptr ? waiter.earlier_->later_ : first_) = &waiter;
  } else if (before != &bottleneck) {
    wake_those_behind(waiter);
  }
  const std::lock_guard lock(waiter.mutex_);
  waiter.lacking_ = lacking;
}

void ChargeQueue::remove(ChargeWaiter& waiter) noexcept {
  if (std::exchange(waiter.bottleneck_, nullptr) == nullptr) return;
  wake_those_behind(waiter);
  (waiter.earlier_ != nullptr ? waiter.earlier_->later_ : first_) = waiter.later_;
  (waiter.later_ != nullptr ? waiter.later_->earlier_ : last_) = waiter.earlier_;
}

void ChargeQueue::wake_those_behind(const ChargeWaiter& waiter) noexcept {
  for (ChargeWaiter* each = waiter.later_; each != nullptr; each = each->later_) {
    if (each->behind_ != &waiter) continue;
    each->behind_ = nullptr;
    each->wake();
  }
}

[[gnu::noinline]] void ChargeQueue::credit_front(const Account& cache,
                                                 uint64_t heft) const noexcept {
  for (ChargeWaiter* each = first_; each != nullptr; each = each->later_) {
    if (each->behind_ == nullptr && cache.is_within(*each->bottleneck_)) each->credit(heft);
  }
}

void ChargeQueue::note_limits(const Account& cache, const Limits& limits) const noexcept {
  const uint64_t rise = limits.working().less(cache.chosen_limits().working()).heft;
  for_each([&](ChargeWaiter& each) {
    if (each.heft > limits.heft && each.cache.is_within(cache)) each.wake();
    if (each.behind_ == nullptr && each.bottleneck_ == &cache) each.credit(rise);
  });
}

void ChargeQueue::note_closing(const Account& cache) const noexcept {
  for_each([&cache](ChargeWaiter& each) {
    if (&each.cache == &cache) each.wake();
  });
}

}  // namespace magazine::internal
