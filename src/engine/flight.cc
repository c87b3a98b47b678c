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

// For the latest load of the key, since the others may have hung. Returns false in a cycle.
bool Waiter::try_begin_wait() {
  Flight* latest = flight_;
  while (latest->overtaker_ != nullptr) latest = latest->overtaker_;
  return !latest->task_ || wait_.try_begin(*latest->task_);
}

// A batch joins many loads, but is waiting for only one at a time.
Waiter::End Waiter::wait(Deadline deadline) {
  News news = News::kOvertaken;
  while (news == News::kOvertaken) {
    {
      const std::lock_guard lock(flights_.mutex_);
      if (flight_ != nullptr && !try_begin_wait()) return End::kInCycle;
      // It now waits for the right thread, however often its load has been overtaken.
      const std::lock_guard sleep(sleep_);
      if (news_ == News::kOvertaken) news_ = News::kNone;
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

// Each waiter is woken, so that it can tell the wait graph which thread it now waits for.
[[gnu::noinline]] void Flights::overtake(Flight& earlier, Flight& flight) noexcept {
  earlier.overtaker_ = &flight;
  flight.overtaken_ = &earlier;
  if (!earlier.task_ && !flight.task_) return;  // They still wait for no thread.
  for (Flight* each = &earlier; each != nullptr; each = each->overtaken_) {
    yield_point("load.overtaking");
    for (Waiter* waiter = each->waiters_; waiter != nullptr; waiter = waiter->next_) {
      waiter->wait_.end();
      waiter->wake(Waiter::News::kOvertaken);
    }
  }
}

// The later load may end before these waiters have their outcome, so they stop waiting for it.
[[gnu::noinline]] void Flights::leave_overtaker(Flight& flight) noexcept {
  std::exchange(flight.overtaker_, nullptr)->overtaken_ = nullptr;
  for (Waiter* waiter = flight.waiters_; waiter != nullptr; waiter = waiter->next_) {
    waiter->wait_.end();
  }
}

[[gnu::noinline]] void Flights::gather_callers(Flight& flight) noexcept {
  for (Flight* each = &flight; (each = std::exchange(each->overtaken_, nullptr)) != nullptr;) {
    each->overtaker_ = nullptr;
    flight.take_replies_of(*each);
    while (Waiter* waiter = each->waiters_) {
      waiter->leave();
      waiter->join(flight);
      waiter->wake(Waiter::News::kOvertaken);
    }
  }
}

// From here on, no caller joins it or is taken from it.
void Flights::end(Flight& flight) noexcept {
  unlist(flight);
  note_end(flight);
  if (flight.overtaker_ != nullptr) leave_overtaker(flight);
  if (flight.overtaken_ != nullptr) gather_callers(flight);
}

bool Flights::start(Flight& flight, absl::FunctionRef<void(Flight&)> join) noexcept {
  const CacheCore& cache = flight.cache_;
  const std::lock_guard lock(mutex_);
  flight.epoch_ = cache.epoch();
  flight.beginning_ = cache.pool.invalidations.count();
  yield_point("load.beginning");
  if (Flight* present = find(cache, flight.key_, flight.hash_)) {
    const bool is_overdue = later_by(present->started_at, cache.load_deadline) <= flight.started_at;
    if (!is_overdue && !present->is_superseded_ && present->epoch_ == flight.epoch_) {
      return join(*present), false;
    }
    if (cache.load_deadline != kNever) overtake(*present, flight);
    unlist(*present);
  }
  list(flight);
  note_start(flight);
  return true;
}

bool Flights::finish(Flight& flight) noexcept {
  const std::lock_guard lock(mutex_);
  const bool is_latest = flight.is_listed_ && !flight.is_superseded_;
  end(flight);
  flight.is_alone_ = flight.waiters_ == nullptr;
  return is_latest && !flight.epoch_.is_clearing() && flight.epoch_ == flight.cache_.epoch();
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
  end(flight);
  wake_all(flight, [&failure](Waiter& waiter) { waiter.failure_ = unshared_copy(failure); });
}

[[gnu::noinline]] void Flights::supersede(const CacheCore& cache, KeyView key,
                                          uint64_t hash) noexcept {
  if (count_.load(std::memory_order_relaxed) == 0) return;
  const std::lock_guard lock(mutex_);
  if (Flight* flight = find(cache, key, hash)) flight->is_superseded_ = true;
}

}  // namespace magazine::internal
