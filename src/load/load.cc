#include "load/load.h"

#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "base/exception_status.h"
#include "base/test_hooks.h"
#include "dispose/callback_frame.h"
#include "engine/caller.h"
#include "engine/locked.h"
#include "key/canonical_text.h"
#include "load/refresh.h"
#include "read/lookup.h"
#include "text/printable.h"
#include "write/insert.h"
#include "write/restoration.h"

namespace magazine::internal {
namespace {

std::string describe_load(const Draft& draft) {
  return absl::StrCat("the load of ", abbreviated(canonical_text(draft.key())), " in ",
                      printable_path(draft.cache().path()));
}

// The one that this thread's inserts use, if there is one, so that its count stays on this core.
Shard& nearest_shard(const CacheCore& cache, const Worker& worker) {
  Shard* own = cache.shard(worker.stripe);
  return own != nullptr ? *own : cache.first_shard();
}

}  // namespace

Load::Load(CacheCore& cache, const KeyArg& key, EndedBy ended_by)
    : counters_(cache.counters(cache.pool.identify_thread())),
      keep_(nearest_shard(cache, counters_.worker)),
      site_(key.site()),
      draft_(cache, key),
      key_(draft_.key()),
      flights_(cache.pool.need_flights()[draft_.hash()]),
      flight_(draft_, ended_by, replies_) {
  if (!cache.has_loaded) cache.has_loaded = true;
}

// The thread may be another by now, if a callback has suspended its fiber.
template <class Act>
void Load::with_key_locked(Act act) {
  ThreadCounters& counters = cache().counters(cache().pool.identify_thread());
  if (cache().load_deadline != kNever) flight_.started_at = cache().pool.now();
  std::optional<Locked> lock;
  if (cache().pool.options.exact_recency) lock.emplace(cache().pool);
  KeyLock key(cache().index, &counters.worker, draft_.hash());
  act(key);
  // Only loaders count, and a tier may spare this load its own.
  if (is_leading_ && (cache().tier() == nullptr || is_refresh_)) counters.loads.bump();
}

void Load::keep_own(std::unique_ptr<Done> done) noexcept {
  done->has_led = true;
  own_reply_ = done.get();
  replies_.add(cache(), site_, std::move(done));
}

void Load::begin_aside(std::unique_ptr<Done> done) noexcept {
  is_leading_ = true;
  counters_.loads.bump();
  keep_own(std::move(done));
}

Ref Load::begin(std::unique_ptr<Done>* done) {
  const auto join = [&](Flight& flight) {
    is_late_ = !joins_any_ && flight.beginning() != flight_.beginning();
    if (done == nullptr) return void(waiter_.emplace(flights_, flight));
    if (is_late_) return;
    static_cast<FlightWithReplies&>(flight).replies.add(cache(), site_, std::move(*done));
  };
  while (true) {
    bool is_absent = false;
    with_key_locked([&](KeyLock& key) {
      is_absent = cache().is_closed() || key.find(key_) == nullptr;
      is_leading_ = is_absent && flights_.start(flight_, join);
      // The key's lock keeps other joiners out.
      if (is_leading_ && done != nullptr) keep_own(std::move(*done));
    });
    if (is_absent) return {};
    // If it has expired, its callback runs here, before this load has any part in a flight.
    const Ref ref = hold_again(cache(), key_, draft_.hash(), site_);
    if (ref.node != nullptr) return ref;
  }
}

void Load::begin_refresh(Node& present) {
  yield_point("refresh.beginning");
  with_key_locked([&](KeyLock& key) {
    if (cache().is_closed() || !is_refresh_due(cache(), present) || key.find(key_) != &present) {
      return;
    }
    is_leading_ = is_refresh_ = flights_.start(flight_, [](Flight& /*other*/) {});
    if (is_refresh_) ++cache().refreshes;
    hold_off_refreshes(key, present, later_by(flight_.started_at, cache().load_deadline));
  });
}

[[gnu::noinline]] absl::StatusOr<Ref> Load::wait(Deadline deadline) {
  const Caller caller(cache(), site_);
  Waiter& waiter = *waiter_;
  const Waiter::End end = waiter.wait(deadline);
  if (end == Waiter::End::kLoaded) {
    Node& node = waiter.node();
    if (!is_late_ || !is_outdated(node)) return caller.record(node, cache().type);
    waiter_.reset();
    join_any();
    release(node, nullptr);
    return Ref{};
  }
  if (end == Waiter::End::kFailed) return waiter.failure();
  if (end == Waiter::End::kInCycle) {
    return absl::FailedPreconditionError(
        absl::StrCat("magazine: a cycle of loads: ", describe_load(draft_),
                     " waits for itself. If another fiber on this thread began it, use "
                     "load_async(), which does not block the thread"));
  }
  yield_point("load.timed_out");
  return absl::DeadlineExceededError(
      absl::StrCat("magazine: timed out waiting for ", describe_load(draft_)));
}

absl::Status Load::make(LoadInto loader) {
  const bool is_shown = cache().notify == Notify::kAllValues;
  if (is_shown) draft_.show(kUntracked);
  try {
    yield_point("load.starting");
    absl::Status status;
    Terms terms;
    const auto run_loader = [&] { status = loader(draft_.place(terms), terms); };
    is_shown ? run_callback(run_loader) : run_loader();
    status.ok() ? draft_.complete(terms) : fail(status);
    return status;
  } catch (...) {
    fail(current_exception_as_status("the loader"));
    throw;
  }
}

[[gnu::noinline]] bool Load::restore() {
  try {
    is_restored_ = restore_into(draft_, RestoredFor::kLoad, [this](PlaceFor place_for) {
      return cache().tier()->restore(key_, place_for);
    });
    if (!is_restored_) cache().counters(cache().pool.identify_thread()).loads.bump();
    yield_point("load.restored");
    return is_restored_;
  } catch (...) {
    fail(current_exception_as_status("the weigher"));
    throw;
  }
}

Ref Load::publish(std::source_location site) {
  Ref ref;
  try {
    draft_.node().set(Node::kDerived, is_refresh_ ? 1 : 0);
    ref = internal::publish(draft_, {.site = site,
                                     .if_present = IfPresent::kReplace,
                                     .flight = &flight_,
                                     .flights = &flights_,
                                     .is_restored = is_restored_});
  } catch (...) {
    fail(current_exception_as_status("the loader"));
    throw;
  }
  is_leading_ = false;
  replies_.succeed(*ref.node);
  // A later load may have taken over all the replies.
  if (own_reply_ != nullptr && !replies_.empty()) Replies::credit(*own_reply_);
  cache().pool.invalidations.note_load_ended(flight_.beginning());
  if (is_refresh_ && ref.node->state().is_removed()) {
    allow_refreshes(cache(), key_, draft_.hash(), Refresh::kSuperseded);
  }
  return ref;
}

absl::StatusOr<Ref> Load::run(LoadInto loader) {
  if (cache().tier() == nullptr || is_refresh_ || !restore()) {
    const LoadTimer timer(*this);
    if (absl::Status status = make(loader); !status.ok()) return status;
  }
  return publish(site_);
}

[[gnu::cold, gnu::noinline]] void Load::fail(const absl::Status& failure) noexcept {
  is_leading_ = false;
  ++cache().load_failures;
  flights_.fail(flight_, failure);
  replies_.fail(failure);
  cache().pool.invalidations.note_load_ended(flight_.beginning());
  if (is_refresh_) allow_refreshes(cache(), key_, draft_.hash(), Refresh::kFailed);
}

[[gnu::flatten]] absl::StatusOr<Ref> load(CacheCore& cache, const KeyArg& key, LoadInto loader,
                                          Duration timeout) {
  Load load(cache, key, EndedBy::kThisThread);
  for (std::optional<Deadline> deadline;;) {
    if (const Ref cached = load.begin(); cached.node != nullptr) return cached;
    if (load.is_leading()) return load.run(loader);
    if (!deadline) deadline = deadline_after(timeout);
    absl::StatusOr<Ref> outcome = load.wait(*deadline);
    if (!outcome.ok() || outcome->node != nullptr) return outcome;
  }
}

Ref Load::find_fallback() const {
  const Key key = KeyAccess::borrow(key_);
  return peek(cache(), KeyArg(key, site_));
}

absl::StatusOr<Ref> refresh_if_due(CacheCore& cache, Node& present, const KeyArg& key,
                                   LoadInto loader) {
  if (!is_refresh_due(cache, present)) return Ref{};
  std::optional<Load> load;
  try {
    load.emplace(cache, key, EndedBy::kThisThread).begin_refresh(present);
  } catch (const std::bad_alloc&) {
    return Ref{};
  }
  if (!load->is_leading()) return Ref{};
  absl::StatusOr<Ref> outcome;
  std::exception_ptr thrown;
  try {
    outcome = load->run(loader);
  } catch (...) {
    if (is_cancellation()) throw;
    thrown = std::current_exception();
  }
  if (outcome.ok()) return outcome;
  if (const Ref cached = load->find_fallback(); cached.node != nullptr) return cached;
  if (thrown != nullptr) std::rethrow_exception(thrown);
  return outcome;
}

}  // namespace magazine::internal
