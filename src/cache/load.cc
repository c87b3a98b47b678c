#include "cache/load.h"

#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "base/exception_status.h"
#include "base/test_hooks.h"
#include "cache/callback_frame.h"
#include "cache/caller.h"
#include "cache/locked.h"
#include "cache/lookup.h"
#include "cache/refresh.h"
#include "cache/write.h"
#include "key/canonical_text.h"
#include "text/printable.h"

namespace magazine::internal {
namespace {

std::string describe_load(const Draft& draft) {
  return absl::StrCat("the load of ", abbreviated(canonical_text(draft.key())), " in ",
                      printable_path(draft.cache().path()));
}

// Calls `act` with the key locked.
template <class Act>
void with_key_locked(CacheCore& cache, uint64_t hash, Act act) {
  const Caller caller(cache, kUntracked);
  std::optional<Locked> lock;
  if (cache.pool.options.exact_recency) lock.emplace(cache.pool);
  KeyLock key(cache.index, &caller.worker(), hash);
  act(key);
}

}  // namespace

Load::Load(CacheCore& cache, const KeyArg& key, Pilot pilot)
    : keep_(cache), site_(key.site()), flight_(pilot), draft_(cache, key) {}

Ref Load::board_with(absl::FunctionRef<bool()> start_or_join) {
  while (true) {
    bool is_absent = false;
    with_key_locked(cache(), draft_.hash(), [&](KeyLock& key) {
      is_absent = cache().is_closed() || key.find(draft_.key()) == nullptr;
      is_leading_ = is_absent && start_or_join();
    });
    if (is_absent) return {};
    // If it has expired, its callback runs here, before this load has any part in a flight.
    const Ref ref = hold_again(cache(), draft_.key(), draft_.hash(), site_);
    if (ref.node != nullptr) return ref;
  }
}

Ref Load::board(Waiter& waiter) {
  return board_with([&] { return cache().flights.start_or_join(draft_.key(), flight_, waiter); });
}

Ref Load::board(std::unique_ptr<Done>& done) {
  const auto add_reply = [&](Replies& replies) { replies.add(cache(), site_, std::move(done)); };
  return board_with([&] {
    return owns_first_reply_ = cache().flights.start_or_join(draft_.key(), flight_, add_reply);
  });
}

void Load::board_refresh(Node& present) {
  yield_point("refresh.boarding");
  with_key_locked(cache(), draft_.hash(), [&](KeyLock& key) {
    if (cache().is_closed() || !is_refresh_due(cache(), present) ||
        key.find(draft_.key()) != &present)
      return;
    is_leading_ = is_refresh_ = cache().flights.start_refresh(draft_.key(), flight_);
    hold_off_refreshes(key, present);
  });
}

absl::StatusOr<Ref> Load::wait(Waiter& waiter, Deadline deadline) const {
  const Caller caller(cache(), site_);
  const Waiter::End end = waiter.wait(deadline);
  if (end == Waiter::End::kLoaded) return caller.record(waiter.node(), cache().type);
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
    const auto run_loader = [&] { status = loader(draft_.value(), terms); };
    is_shown ? run_callback(run_loader) : run_loader();
    status.ok() ? draft_.complete(terms) : fail(status);
    return status;
  } catch (...) {
    fail(current_exception_as_status("the loader"));
    throw;
  }
}

Ref Load::publish(std::source_location site) {
  Ref ref;
  try {
    draft_.node().set(Node::kDerived, is_refresh_ ? 1 : 0);
    ref = internal::publish(draft_,
                            {.site = site, .if_present = IfPresent::kReplace, .flight = &flight_});
  } catch (...) {
    fail(current_exception_as_status("the loader"));
    throw;
  }
  is_leading_ = false;
  flight_.replies().succeed(*ref.node);
  if (owns_first_reply_) flight_.replies().credit_first();
  if (is_refresh_ && ref.node->state().is_removed()) {
    allow_refreshes(cache(), draft_.key(), draft_.hash(), Refresh::kSuperseded);
  }
  return ref;
}

absl::StatusOr<Ref> Load::run(LoadInto loader) {
  {
    const LoadTimer timer(cache());
    if (absl::Status status = make(loader); !status.ok()) return status;
  }
  return publish(site_);
}

void Load::fail(const absl::Status& failure) noexcept {
  is_leading_ = false;
  cache().flights.fail(draft_.key(), flight_, failure);
  flight_.replies().fail(failure);
  if (is_refresh_) allow_refreshes(cache(), draft_.key(), draft_.hash(), Refresh::kFailed);
}

absl::StatusOr<Ref> load(CacheCore& cache, const KeyArg& key, LoadInto loader, Duration timeout) {
  Load load(cache, key, Pilot::kThisThread);
  Waiter waiter(cache.flights);
  if (const Ref cached = load.board(waiter); cached.node != nullptr) return cached;
  return load.is_leading() ? load.run(loader) : load.wait(waiter, deadline_after(timeout));
}

Ref Load::find_fallback() const {
  const Key key = KeyAccess::borrow(draft_.key());
  return peek(cache(), KeyArg(key, site_));
}

absl::StatusOr<Ref> refresh_if_due(CacheCore& cache, Node& present, const KeyArg& key,
                                   LoadInto loader) {
  if (!is_refresh_due(cache, present)) return Ref{};
  std::optional<Load> load;
  try {
    load.emplace(cache, key, Pilot::kThisThread).board_refresh(present);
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
