#include "cache/locked.h"

#include "absl/base/optimization.h"
#include "cache/disposal.h"
#include "cache/lease.h"

namespace magazine::internal {
namespace {

// Whether the totals of `scope` include more than some limit below, at or above it allows.
bool shows_excess(const CacheCore& scope) MAGAZINE_LOCKED {
  const auto counted = [](const CacheCore& cache)
                           MAGAZINE_LOCKED { return cache.total() + -cache.oversized(); };
  for (const CacheCore* above = scope.parent(); above != nullptr; above = above->parent()) {
    if (counted(scope).exceeds(above->limit())) return true;
  }
  for (const CacheCore* cache = &scope; cache != nullptr; cache = cache->next_in(scope)) {
    if (counted(*cache).exceeds(cache->limit()) || cache->is_over_size()) return true;
  }
  return false;
}

}  // namespace

Locked::~Locked() {
  unlock();
  // Last, because a value's destructor may destroy the pool.
  if (!doomed_.empty()) dispose(doomed_);
}

void Locked::finish_later(Lease& lease) { lease.newer_ = std::exchange(settled_, &lease); }

void Locked::unlock() {
  pool_.mutex.unlock();
  if (ABSL_PREDICT_FALSE(settled_ != nullptr))
    Lease::finish_all(std::exchange(settled_, nullptr), remains_);
  if (!remains_.nodes.empty() || pool_.reclaimer.has_new_tables()) {
    pool_.reclaimer.retire(remains_, own_ != nullptr ? own_ : pool_.known_worker());
  }
  if (ABSL_PREDICT_FALSE(is_batch_over())) pool_.mutex.give_way();
}

[[gnu::noinline]] void Locked::pause(Backoff* backoff) {
  const uint32_t turns = pool_.mutex.turns();
  unlock();
  if (backoff != nullptr) backoff->wait();
  pool_.mutex.lock();
  has_let_others_in_ |= pool_.mutex.turns() != turns + 1;
  steps_ = 0;
}

Exact::Exact(CacheCore& scope) noexcept : scope_(scope), keep_(scope) {
  Locked lock(scope.pool);
  scope.suspend();
  scope.pool.lessor.recall(lock, scope);
}

Exact::~Exact() {
  scope_.resume();
  scope_.pool.reclaimer.collect(scope_.pool.known_worker());
}

// A call that is overdrawn runs no user code until it has paid, so this cannot wait for itself.
void await_totals(Locked& lock, CacheCore& scope) {
  for (Backoff backoff("overdraft.wait");; lock.pause(&backoff)) {
    lock.pool().lessor.recall(lock, scope);
    if (scope.traffic.overdrafts == 0 || !shows_excess(scope)) return;
  }
}

}  // namespace magazine::internal
