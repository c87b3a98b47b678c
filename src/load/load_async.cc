// Loads that a Promise ends, for callers that must not wait.

#include <atomic>
#include <exception>
#include <memory>
#include <new>
#include <optional>
#include <stdexcept>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "base/exception_status.h"
#include "dispose/disposal.h"
#include "load/load.h"
#include "load/refresh.h"
#include "magazine/entry.h"
#include "magazine/internal/loading.h"

namespace magazine::internal {

// Shared by the promise and, until `start` returns, by load_async(). So if an exception from
// `start` drops the promise, the load fails with that exception and not with Aborted.
class AsyncLoad {
 public:
  AsyncLoad(CacheCore& cache, const KeyArg& key)
      : load_(std::in_place, cache, key, EndedBy::kPromise) {}
  AsyncLoad(const AsyncLoad&) = delete;
  AsyncLoad& operator=(const AsyncLoad&) = delete;

  ~AsyncLoad() {
    end([](Load& load) {
      if (load.is_leading()) load.fail(dropped());
    });
  }

  // These are for before there is a promise.
  Load& load() { return *load_; }
  void show() noexcept {
    if (!std::exchange(is_shown_, true)) load_->show_to_audits();
  }
  void begin() noexcept {
    show();
    timer_.emplace(*load_);
  }

  // Only the first call counts, and returns true: `start` may throw while another thread has the
  // promise.
  template <class Finish>
  bool end(Finish finish) {
    if (has_ended_.exchange(true)) return false;
    timer_.reset();
    const absl::Cleanup reply = [this] { load_.reset(); };
    finish(*load_);
    return true;
  }

 private:
  static absl::Status dropped() noexcept {
    try {
      return absl::AbortedError("magazine: the Promise was dropped without a value or an error");
    } catch (const std::bad_alloc&) {
      return {absl::StatusCode::kAborted, ""};
    }
  }

  std::atomic<bool> has_ended_{false};
  bool is_shown_ = false;
  std::optional<Load> load_;
  std::optional<LoadTimer> timer_;
};

namespace {

void start_load(CacheCore& cache, const std::shared_ptr<AsyncLoad>& async, Start& start) {
  const KeepAlive keep(cache);
  async->begin();
  absl::Status failure;
  std::exception_ptr thrown;
  try {
    return start(AnyPromise(async));
  } catch (...) {
    if (is_cancellation()) throw;
    failure = current_exception_as_status("the function that starts the load");
    thrown = std::current_exception();
  }
  if (!async->end([&failure](Load& load) { load.fail(failure); }))
    report_callback_error(cache, thrown);
}

// Reads on a thread of the tier's, and starts the load there if that finds nothing after all.
class TierRead final : public TierJob {
 public:
  TierRead(CacheCore& cache, std::shared_ptr<AsyncLoad> async, Start& start)
      : keep_(cache), async_(std::move(async)), start_(start.keep()) {}

  Start* start() const { return start_.get(); }

  void run() noexcept override {
    try {
      if (!async_->load().restore()) return start_load(keep_.cache(), async_, *start_);
      async_->end([](Load& load) { const AnyEntry released(load.publish(kUntracked)); });
    } catch (...) {
      // The load has failed with this cause, and its callers hear of it as this is destroyed.
    }
  }

 private:
  const KeepAlive keep_;
  const std::shared_ptr<AsyncLoad> async_;
  const std::unique_ptr<Start> start_;
};

// A `start` that cannot be kept has to run now, and so goes without the tier.
[[gnu::noinline]] void start_by_tier(CacheCore& cache, const std::shared_ptr<AsyncLoad>& async,
                                     KeyView key, Start& start) {
  std::unique_ptr<TierJob> job;
  Start* kept = nullptr;
  try {
    if (cache.tier()->probe(key)) {
      auto read = std::make_unique<TierRead>(cache, async, start);
      kept = read->start();
      job = std::move(read);
    }
  } catch (...) {
    if (is_cancellation()) throw;  // Otherwise `start` is as it was.
  }
  async->show();
  if (kept != nullptr && cache.tier()->try_run(job)) return;
  async->load().skip_tier();
  start_load(cache, async, kept != nullptr ? *kept : start);
}

// Null if the refresh is someone else's, or has to wait for memory.
std::shared_ptr<AsyncLoad> try_lead_refresh(Node& present, const KeyArg& key) {
  try {
    auto async = std::make_shared<AsyncLoad>(present.cache(), key);
    async->load().begin_refresh(present);
    return async->load().is_leading() ? async : nullptr;
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

void reply_at_once(CacheCore& cache, const KeyArg& key, const Ref& present, Start& start,
                   std::unique_ptr<Done> done) {
  Replies reply;
  const absl::Cleanup send = [&reply] { reply.send(); };  // Last: it may end what `start` uses.
  const AnyEntry held(present);
  reply.add(cache, key.site(), std::move(done));
  reply.succeed(*present.node);
  if (!is_refresh_due(cache, *present.node)) return;
  if (const auto async = try_lead_refresh(*present.node, key)) start_load(cache, async, start);
}

// For a key that has missed. It leaves `done` if it throws, or if the caller is late.
void begin_async(CacheCore& cache, const std::shared_ptr<AsyncLoad>& async, const KeyArg& key,
                 Start& start, std::unique_ptr<Done>& done) {
  const Ref present = async->load().begin(&done);
  if (present.node != nullptr) return reply_at_once(cache, key, present, start, std::move(done));
  if (!async->load().is_leading()) return;
  if (cache.tier() != nullptr) return start_by_tier(cache, async, key.view(), start);
  start_load(cache, async, start);
}

// The reply to a caller that is late, which loads again in place of an outdated value.
class LateDone final : public Done {
 public:
  LateDone(CacheCore& cache, const KeyArg& key, std::shared_ptr<Start> start,
           std::unique_ptr<Done> done)
      : cache_(cache),
        key_(KeyAccess::copy(key.view())),
        site_(key.site()),
        start_(std::move(start)),
        done_(std::move(done)) {}

  void operator()(absl::StatusOr<Ref> outcome) override {
    if (outcome.ok() && !has_led && is_outdated(*outcome->node)) {
      AnyEntry(*outcome).release();
      const absl::Status failure = load_again();
      if (failure.ok()) return;
      outcome = failure;
    }
    (*done_)(std::move(outcome));
  }

 private:
  // It passes `done_` on unless it fails.
  absl::Status load_again() {
    try {
      const KeyArg key(key_, site_);
      const auto async = std::make_shared<AsyncLoad>(cache_, key);
      async->load().join_any();
      begin_async(cache_, async, key, *start_, done_);
      return absl::OkStatus();
    } catch (...) {
      return current_exception_as_status("loading again");
    }
  }

  CacheCore& cache_;
  const Key key_;
  const std::source_location site_;
  const std::shared_ptr<Start> start_;
  std::unique_ptr<Done> done_;
};

}  // namespace

void load_async(CacheCore& cache, const KeyArg& key, Start& start, std::unique_ptr<Done> done) {
  const Pin hit = find(cache, PackedKey(key.view()), key.hash(), key.site());
  if (hit.node != nullptr) {
    return reply_at_once(cache, key, {hit.node, hit.hold}, start, std::move(done));
  }
  const auto async = std::make_shared<AsyncLoad>(cache, key);
  begin_async(cache, async, key, start, done);
  if (done == nullptr) return;

  const Key own = KeyAccess::copy(key.view());  // Keeping `start` may move what `key` borrows.
  const KeyArg own_key(own, key.site());
  const std::shared_ptr<Start> kept = start.keep();
  if (kept == nullptr) {
    async->load().begin_aside(std::move(done));
    return start_load(cache, async, start);
  }
  done = std::make_unique<LateDone>(cache, own_key, kept, std::move(done));
  async->load().join_any();
  begin_async(cache, async, own_key, *kept, done);
}

std::shared_ptr<AsyncLoad> AnyPromise::take() {
  if (load_ == nullptr) throw_misuse("this Promise is empty: it was moved, or its load has ended");
  return std::move(load_);
}

void AnyPromise::fulfil(LoadInto construct) {
  take()->end([construct](Load& load) {
    if (load.make(construct).ok()) const AnyEntry released(load.publish(kUntracked));
  });
}

void AnyPromise::fail(const absl::Status& error) {
  if (error.ok()) throw std::invalid_argument("magazine: set_error() was given a status of OK");
  take()->end([&error](Load& load) { load.fail(error); });
}

}  // namespace magazine::internal
