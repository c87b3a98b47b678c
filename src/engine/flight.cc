#include "engine/flight.h"

#include <chrono>

#include "engine/timeout.h"
#include "sync/test_hooks.h"
#include "sync/unshared_status.h"

namespace magazine::internal {

struct LoadingThread {
  const LoadingThread* waits_for = nullptr;  // Under graph_mutex.
};

namespace {

// Taken inside a pool's lock, and only when some caller has to wait.
constinit std::mutex graph_mutex;
constinit thread_local LoadingThread this_thread;

void stop_waiting(LoadingThread& thread) {
  const std::lock_guard lock(graph_mutex);
  thread.waits_for = nullptr;
}

}  // namespace

void Waiter::wait(Duration timeout) {
  const auto deadline = deadline_after(timeout);
  while (yield_blocked("load.wait")) {
    const std::lock_guard lock(mutex_);
    if (woken_ || std::chrono::steady_clock::now() >= deadline) return;
  }
  std::unique_lock lock(mutex_);
  woken_condition_.wait_until(lock, deadline, [this] { return woken_; });
}

// The waiter takes the pool's lock before it goes, so it outlives this call.
void Waiter::wake() {
  const std::lock_guard lock(mutex_);
  woken_ = true;
  woken_condition_.notify_one();
}

Flight::Flight() : loader_(&this_thread) {}

bool Flight::try_join(Waiter& waiter) {
  const std::lock_guard lock(graph_mutex);
  for (const LoadingThread* thread = loader_; thread != nullptr; thread = thread->waits_for) {
    if (thread == &this_thread) return false;
  }
  this_thread.waits_for = loader_;
  waiter.thread_ = &this_thread;
  waiter.next_ = waiters_;
  waiters_ = &waiter;
  return true;
}

void Flight::leave(Waiter& waiter) {
  Waiter** link = &waiters_;
  while (*link != &waiter) link = &(*link)->next_;
  *link = waiter.next_;
  stop_waiting(*waiter.thread_);
}

// The edge goes now rather than when the waiter wakes, or the loader could see a false cycle.
Waiter* Flight::pop_waiter() {
  Waiter* waiter = waiters_;
  if (waiter != nullptr) leave(*waiter);
  return waiter;
}

void Flight::succeed(Node& node) noexcept {
  while (Waiter* waiter = pop_waiter()) {
    node.state.fetch_add(1);
    waiter->node = &node;
    waiter->wake();
  }
}

void Flight::fail(const absl::Status& failure) noexcept {
  while (Waiter* waiter = pop_waiter()) {
    waiter->failure = unshared_copy(failure);
    waiter->wake();
  }
}

void supersede_load(CacheCore& cache, KeyView key) noexcept {
  if (cache.flights.empty()) return;
  if (const auto flight = cache.flights.extract(key)) flight.mapped()->superseded = true;
}

void supersede_all_loads(CacheCore& cache) noexcept {
  for (const auto& [key, flight] : cache.flights) flight->superseded = true;
  cache.flights.clear();
}

}  // namespace magazine::internal
