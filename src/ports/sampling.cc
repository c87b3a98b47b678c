#include "ports/sampling.h"

#include <memory>
#include <stdexcept>

#include "absl/strings/str_cat.h"
#include "engine/core.h"
#include "engine/locked.h"
#include "inspect/audit.h"
#include "text/printable.h"

namespace magazine::internal {

Observation::Observation(CacheCore& root) : keep_(root) {
  if (root.parent() != nullptr) {
    throw std::invalid_argument(absl::StrCat("magazine: a Profiler takes a whole pool, but ",
                                             printable_path(root.path()), " is a sub-cache"));
  }
  const Locked lock(root.pool);
  if (root.pool.is_observed) {
    throw std::invalid_argument("magazine: the pool has a Profiler already");
  }
  if (root.pool.tap == nullptr) root.pool.tap = std::make_unique<Tap>(*root.pool.library);
  root.pool.is_observed = true;
}

Observation::~Observation() {
  const Locked lock(root().pool);
  root().pool.is_observed = false;
}

KeyFilter& Observation::filter() const { return root().pool.tap->filter; }

// A cache that joins the tree meanwhile either copies its parent, or is visited after it.
void Observation::start(TouchObserver& observer) noexcept {
  root().pool.tap->set_observer(observer);
  for_each_cache(root(), Reach::kSubtree, [](CacheCore& cache) MAGAZINE_LOCKED {
    cache.thread_counters().for_each([](ThreadCounters& counters) {
      for (const Touch::Kind kind : {Touch::kHit, Touch::kMiss, Touch::kWrite}) {
        counters.pickers[kind].restart(counters.count_of(kind));
      }
    });
    cache.set_tapped(true);
  });
}

// The caches go first, so that the threads to be waited for stop coming.
void Observation::stop() noexcept {
  for_each_cache(root(), Reach::kSubtree,
                 [](CacheCore& cache) MAGAZINE_LOCKED { cache.set_tapped(false); });
  root().pool.tap->remove_observer();
}

bool Observation::counts_bytes() const { return root().counts_bytes; }

double Observation::page_overhead() const {
  const Locked lock(root().pool);
  return static_cast<double>(root().page_overhead()) /
         (static_cast<double>(root().total().heft) + 1);
}

int64_t Observation::time() const { return root().pool.now(); }
Audit Observation::audit() const { return collect_audit(root(), Reach::kSubtree); }

void with_observer_of(CacheCore& cache, absl::FunctionRef<void(TouchObserver&)> use) {
  if (cache.is_tapped()) cache.pool.tap->with_observer(use);
}

}  // namespace magazine::internal
