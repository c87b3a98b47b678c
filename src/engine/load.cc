// Runs a loader once for all the callers that want its key.

#include <optional>

#include "absl/strings/str_cat.h"
#include "engine/core.h"
#include "engine/draft.h"
#include "engine/expiry.h"
#include "engine/flight.h"
#include "engine/hits.h"
#include "engine/lifetime.h"
#include "engine/locked.h"
#include "engine/references.h"
#include "key/canonical_text.h"
#include "magazine/internal/engine.h"
#include "report/exception_status.h"
#include "report/printable.h"
#include "sync/test_hooks.h"

namespace magazine::internal {
namespace {

std::string describe_load(const CacheCore& cache, KeyView key) {
  return absl::StrCat("the load of ", abbreviated(canonical_text(key)), " in ",
                      printable_path(cache.path()));
}

// Takes the flight out of its cache's table.
void land(CacheCore& cache, const Flight& flight, KeyView key) MAGAZINE_LOCKED {
  if (!flight.superseded) cache.flights.erase(key);
}

void fail(CacheCore& cache, Flight& flight, KeyView key, const absl::Status& failure) noexcept {
  const Locked lock(cache.pool);
  land(cache, flight, key);
  ++cache.counters.load_failures;
  flight.fail(failure);
}

Ref succeed(CacheCore& cache, Flight& flight, Draft& draft, std::source_location site) {
  const KeyView key = draft.key();
  draft.complete(std::nullopt);
  const Caller caller(cache, site);
  Locked lock(cache.pool);
  replay_before_insert(cache.pool, caller.lane());
  // Any other insert of the key would have superseded the flight, so there is no old node.
  const bool cacheable = !flight.superseded && !cache.closed;
  Node& node = cacheable ? draft.publish(lock, nullptr, nullptr) : draft.hand_back_uncached();
  land(cache, flight, key);
  flight.succeed(node);
  Ref ref = caller.record(node, cache.type);
  ref.created = true;
  return ref;
}

absl::StatusOr<Ref> lead(CacheCore& cache, Flight& flight, Draft& draft, std::source_location site,
                         absl::FunctionRef<absl::Status(void*)> construct) {
  absl::Status status;
  try {
    yield_point("load.starting");
    status = construct(draft.value());
    if (status.ok()) return succeed(cache, flight, draft, site);
  } catch (...) {
    fail(cache, flight, draft.key(), current_exception_as_status("the loader"));
    throw;
  }
  fail(cache, flight, draft.key(), status);
  return status;
}

absl::StatusOr<Ref> follow(CacheCore& cache, Flight& flight, Waiter& waiter, const Caller& caller,
                           KeyView key, Duration timeout) {
  waiter.wait(timeout);
  {
    const Locked lock(cache.pool);
    if (waiter.node != nullptr) return caller.record(*waiter.node, cache.type);
    if (!waiter.failure.ok()) return std::move(waiter.failure);
    flight.leave(waiter);  // With no outcome yet, the flight is still alive.
  }
  yield_point("load.timed_out");
  return absl::DeadlineExceededError(
      absl::StrCat("magazine: timed out waiting for ", describe_load(cache, key)));
}

}  // namespace

absl::StatusOr<Ref> load(CacheCore& cache, const KeyArg& key,
                         absl::FunctionRef<absl::Status(void*)> construct, Duration timeout) {
  const KeepAlive keep(cache);
  Draft draft(cache, key);
  Flight own_flight;
  while (true) {
    const Caller caller(cache, key.site());
    Flight* flight = nullptr;
    Waiter waiter;
    bool joined = false;
    {
      Locked lock(cache.pool);
      // Another caller's load may have ended since this one missed.
      if (Node* node = find_fresh(lock, cache, draft.key(), draft.hash())) {
        return hold_locked(cache, *node, caller);
      }
      // The callback of an expired entry must not run while this thread leads or joins a flight.
      if (lock.has_disposals()) continue;
      flight = cache.flights.try_emplace(draft.key(), &own_flight).first->second;
      if (flight == &own_flight) {
        ++cache.counters.loads;
        break;
      }
      joined = flight->try_join(waiter);
    }
    if (joined) return follow(cache, *flight, waiter, caller, draft.key(), timeout);
    return absl::FailedPreconditionError(absl::StrCat(
        "magazine: a cycle of loads: ", describe_load(cache, draft.key()), " waits for itself"));
  }
  return lead(cache, own_flight, draft, key.site(), construct);
}

}  // namespace magazine::internal
