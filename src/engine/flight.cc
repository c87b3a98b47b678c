#include "engine/flight.h"

#include <algorithm>
#include <new>
#include <utility>

#include "base/test_hooks.h"
#include "base/unshared_status.h"
#include "engine/core.h"
#include "store/node.h"

namespace magazine::internal {

void Waiter::join(Flight& flight) {
  flight_ = &flight;
  next_ = std::exchange(flight.waiters_, this);
  link_ = &flight.waiters_;
  if (next_ != nullptr) next_->link_ = &next_;
}

Waiter::~Waiter() {
  if (!has_joined_) return;
  {
    const std::lock_guard lock(flights_.mutex_);
    leave();
  }
  if (node_ != nullptr) release(*node_, nullptr);
}

// It takes one of the two mutexes before it goes, so it outlives this.
void Waiter::wake(News news) {
  const std::lock_guard sleep(sleep_);
  news_ = news;
  woken_.notify_one();
}

Waiter::News Waiter::sleep_until(Deadline deadline) {
  const auto is_woken = [this] { return news_ != News::kNone; };
  bool is_over = false;
  while (!is_over && yield_blocked("load.wait")) {
    const std::lock_guard sleep(sleep_);
    is_over = is_woken() || has_passed(deadline);
  }
  std::unique_lock sleep(sleep_);
  if (!is_over) woken_.wait_until(sleep, deadline, is_woken);
  return std::exchange(news_, News::kNone);
}

// A batch joins many loads, but is waiting for only one at a time.
Waiter::End Waiter::wait(Deadline deadline) {
  News news = News::kMoved;
  while (news == News::kMoved) {
    {
      const std::lock_guard lock(flights_.mutex_);
      if (flight_ != nullptr && flight_->task_ && !wait_.try_begin(*flight_->task_)) {
        return End::kInCycle;
      }
      // It now waits for the right thread, however often it has moved.
      const std::lock_guard sleep(sleep_);
      if (news_ == News::kMoved) news_ = News::kNone;
    }
    news = sleep_until(deadline);
  }
  if (news == News::kNone) {
    const std::lock_guard lock(flights_.mutex_);
    leave();
  }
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

Flight* Flights::find(const CacheCore& cache, KeyView key, uint64_t hash) {
  Flight* flight = chain(hash);
  while (flight != nullptr &&
         (flight->hash_ != hash || &flight->cache_ != &cache || flight->key_ != key)) {
    flight = flight->next_;
  }
  return flight;
}

// Relaxed: the count changes under the mutex, and supersede() reads it under the key's lock.
void Flights::list(Flight& flight) noexcept {
  const uint32_t count = count_.load(std::memory_order_relaxed);
  if (count > 4 * (mask_ + 1)) grow();
  flight.next_ = std::exchange(chain(flight.hash_), &flight);
  flight.is_listed_ = true;
  count_.store(count + 1, std::memory_order_relaxed);
}

void Flights::unlist(Flight& flight) noexcept {
  if (!std::exchange(flight.is_listed_, false)) return;
  Flight** link = &chain(flight.hash_);
  while (*link != &flight) link = &(*link)->next_;
  *link = flight.next_;
  const uint32_t count = count_.load(std::memory_order_relaxed) - 1;
  count_.store(count, std::memory_order_relaxed);
  if (count != 0 || chains_ == nullptr) return;
  chains_.reset();
  mask_ = 0;
}

[[gnu::noinline]] void Flights::grow() noexcept {
  const uint32_t size = 8 * (mask_ + 1);
  std::unique_ptr<Flight*[]> grown(new (std::nothrow) Flight*[size]());
  if (grown == nullptr) return;
  for (uint32_t old = 0; old <= mask_; ++old) {
    while (Flight* flight = chain(old)) {
      chain(old) = flight->next_;
      flight->next_ = std::exchange(grown[flight->hash_ & (size - 1)], flight);
    }
  }
  chains_ = std::move(grown);
  mask_ = size - 1;
}

// For the order of the store, see Invalidations::end().
void Flights::note_start(Flight& flight) noexcept {
  if (oldest_ == nullptr) oldest_beginning_ = flight.beginning_;
  flight.link_ = std::exchange(after_newest_, &flight.later_);
  *flight.link_ = &flight;
}

// Relaxed: whoever sees the old value only remembers an invalidation for longer.
void Flights::note_end(Flight& flight) noexcept {
  if (flight.link_ == nullptr) return;
  *flight.link_ = flight.later_;
  (flight.later_ != nullptr ? flight.later_->link_ : after_newest_) = flight.link_;
  flight.link_ = nullptr;
  oldest_beginning_.store(oldest_ != nullptr ? oldest_->beginning_ : UINT64_MAX,
                          std::memory_order_relaxed);
}

uint64_t FlightTable::oldest_beginning() const {
  uint64_t oldest = UINT64_MAX;
  for (const Flights& part : parts_) oldest = std::min(oldest, part.oldest_beginning());
  return oldest;
}

// Each is woken, so that it can tell the wait graph which thread it now waits for.
[[gnu::noinline]] void Flights::move_waiters(Flight& from, Flight& to) noexcept {
  while (Waiter* waiter = from.waiters_) {
    waiter->leave();
    waiter->join(to);
    waiter->wake(Waiter::News::kMoved);
  }
}

bool Flights::start(Flight& flight, absl::FunctionRef<void(Flight&)> join,
                    absl::FunctionRef<void(Flight&)> take_over) noexcept {
  const CacheCore& cache = flight.cache_;
  const std::lock_guard lock(mutex_);
  flight.epoch_ = cache.epoch();
  flight.beginning_ = cache.pool.invalidations.count();
  yield_point("load.beginning");
  if (Flight* present = find(cache, flight.key_, flight.hash_)) {
    if (later_by(present->started_at, cache.load_deadline) <= flight.started_at) {
      move_waiters(*present, flight);
      take_over(*present);
    } else if (present->epoch_ == flight.epoch_) {
      return join(*present), false;
    }
    unlist(*present);
  }
  list(flight);
  note_start(flight);
  return true;
}

bool Flights::finish(Flight& flight) noexcept {
  const std::lock_guard lock(mutex_);
  const bool was_listed = flight.is_listed_;
  unlist(flight);
  note_end(flight);
  flight.is_alone_ = flight.waiters_ == nullptr;
  return was_listed && !flight.epoch_.is_clearing() && flight.epoch_ == flight.cache_.epoch();
}

template <class Deliver>
void Flights::wake_all(Flight& flight, Deliver deliver) {
  while (Waiter* waiter = flight.waiters_) {
    waiter->leave();
    deliver(*waiter);
    waiter->wake(Waiter::News::kOutcome);
  }
}

void Flights::succeed(Flight& flight, Node& node) noexcept {
  if (flight.is_alone_) return;
  const std::lock_guard lock(mutex_);
  wake_all(flight, [&node](Waiter& waiter) {
    node.add_references(1);
    waiter.node_ = &node;
  });
}

void Flights::fail(Flight& flight, const absl::Status& failure) noexcept {
  const std::lock_guard lock(mutex_);
  unlist(flight);
  note_end(flight);
  wake_all(flight, [&failure](Waiter& waiter) { waiter.failure_ = unshared_copy(failure); });
}

[[gnu::noinline]] void Flights::supersede(const CacheCore& cache, KeyView key,
                                          uint64_t hash) noexcept {
  if (count_.load(std::memory_order_relaxed) == 0) return;
  const std::lock_guard lock(mutex_);
  if (Flight* flight = find(cache, key, hash)) unlist(*flight);
}

}  // namespace magazine::internal
