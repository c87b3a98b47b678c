#include "cache/flight.h"

#include <utility>

#include "base/test_hooks.h"
#include "base/unshared_status.h"
#include "store/node.h"

namespace magazine::internal {

Waiter::~Waiter() {
  if (!has_joined_) return;
  {
    const std::lock_guard lock(flights_.mutex_);
    leave();
  }
  if (node_ != nullptr) release(*node_, nullptr);
}

// A batch joins many loads, but is waiting for only one at a time.
Waiter::End Waiter::wait(Deadline deadline) {
  std::unique_lock lock(flights_.mutex_);
  if (flight_ != nullptr && flight_->task_ && !wait_.try_begin(*flight_->task_)) {
    return End::kInCycle;
  }
  lock.unlock();
  bool is_scheduled = false;
  while ((is_scheduled = yield_blocked("load.wait"))) {
    lock.lock();
    if (flight_ == nullptr || has_passed(deadline)) break;
    lock.unlock();
  }
  if (!is_scheduled) {
    lock.lock();
    woken_.wait_until(lock, deadline, [this] { return flight_ == nullptr; });
  }
  leave();
  has_joined_ = false;
  if (!failure_.ok()) return End::kFailed;
  return node_ != nullptr ? End::kLoaded : End::kTimedOut;
}

void Waiter::leave() {
  if (std::exchange(flight_, nullptr) == nullptr) return;
  wait_.end();
  *link_ = next_;
  if (next_ != nullptr) next_->link_ = link_;
}

Epoch Flights::epoch() const {
  Epoch sum;
  for (const Flights* level = this; level != nullptr; level = level->parent_) {
    sum.bits += level->epoch_;
  }
  return sum;
}

bool Flights::may_cache(const Flight& flight) const {
  return flight.is_listed_ && !flight.epoch_.is_clearing() && flight.epoch_ == epoch();
}

Flight& Flights::find_or_start(KeyView key, Flight& flight) {
  flight.epoch_ = epoch();
  if (const auto old = by_key_.find(key);
      old != by_key_.end() && old->second->epoch_ != flight.epoch_) {
    unlist(key, *old->second);
  }
  Flight& found = *by_key_.try_emplace(key, &flight).first->second;
  if (&found == &flight) {
    has_any_ = flight.is_listed_ = true;
    ++loads_;
  }
  return found;
}

bool Flights::start_or_join(KeyView key, Flight& flight, Waiter& waiter) {
  const auto lock = lock_after_spinning(mutex_);
  Flight& found = find_or_start(key, flight);
  if (&found == &flight) return true;
  waiter.has_joined_ = true;
  waiter.flight_ = &found;
  waiter.link_ = &found.waiters_;
  waiter.next_ = std::exchange(found.waiters_, &waiter);
  if (waiter.next_ != nullptr) waiter.next_->link_ = &waiter.next_;
  return false;
}

bool Flights::start_or_join(KeyView key, Flight& flight,
                            absl::FunctionRef<void(Replies&)> add_reply) {
  const auto lock = lock_after_spinning(mutex_);
  Flight& found = find_or_start(key, flight);
  add_reply(found.replies_);
  return &found == &flight;
}

bool Flights::start_refresh(KeyView key, Flight& flight) {
  const auto lock = lock_after_spinning(mutex_);
  if (&find_or_start(key, flight) != &flight) return false;
  ++refreshes_;
  return true;
}

bool Flights::is_wanted(const Flight& flight) {
  const auto lock = lock_after_spinning(mutex_);
  return may_cache(flight);
}

[[gnu::noinline]] bool Flights::land(KeyView key, Flight& flight) noexcept {
  const auto lock = lock_after_spinning(mutex_);
  const bool is_wanted = may_cache(flight);
  unlist(key, flight);
  flight.has_landed_alone_ = flight.waiters_ == nullptr;
  return is_wanted;
}

void Flights::unlist(KeyView key, Flight& flight) {
  if (!std::exchange(flight.is_listed_, false)) return;
  by_key_.erase(key);
  has_any_ = !by_key_.empty();
}

// A waiter takes the mutex before it goes, so it outlives this.
template <class Deliver>
void Flights::wake_all(Flight& flight, Deliver deliver) {
  while (Waiter* waiter = flight.waiters_) {
    waiter->leave();
    deliver(*waiter);
    waiter->woken_.notify_one();
  }
}

[[gnu::noinline]] void Flights::succeed(Flight& flight, Node& node) noexcept {
  if (flight.has_landed_alone_) return;
  const auto lock = lock_after_spinning(mutex_);
  wake_all(flight, [&node](Waiter& waiter) {
    node.add_references(1);
    waiter.node_ = &node;
  });
}

void Flights::fail(KeyView key, Flight& flight, const absl::Status& failure) noexcept {
  const auto lock = lock_after_spinning(mutex_);
  unlist(key, flight);
  ++failures_;
  wake_all(flight, [&failure](Waiter& waiter) { waiter.failure_ = unshared_copy(failure); });
}

[[gnu::noinline]] void Flights::supersede_slowly(KeyView key) noexcept {
  const auto lock = lock_after_spinning(mutex_);
  if (const auto found = by_key_.find(key); found != by_key_.end()) unlist(key, *found->second);
}

void Flights::supersede_all(absl::FunctionRef<void()> at_the_same_moment) noexcept {
  const auto lock = lock_after_spinning(mutex_);
  for (const auto& [key, flight] : by_key_) flight->is_listed_ = false;
  by_key_.clear();
  has_any_ = false;
  at_the_same_moment();
}

void Flights::add_counts_to(Counters& counters) const {
  counters.load_failures += failures_;
  counters.refreshes += refreshes_;
  counters.loads += loads_;
  counters.load_nanoseconds += static_cast<uint64_t>(nanoseconds_);
}

}  // namespace magazine::internal
