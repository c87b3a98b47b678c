// Loads that a Promise ends, for callers that must not wait.

#include <atomic>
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

  // These two are for before there is a promise.
  Load& load() { return *load_; }
  void begin() noexcept {
    load_->show_to_audits();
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
  std::optional<Load> load_;
  std::optional<LoadTimer> timer_;
};

namespace {

void start_load(CacheCore& cache, const std::shared_ptr<AsyncLoad>& async,
                absl::FunctionRef<void(AnyPromise)> start) {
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

}  // namespace

void load_async(CacheCore& cache, const KeyArg& key, absl::FunctionRef<void(AnyPromise)> start,
                std::unique_ptr<Done> done) {
  const Pin hit = find(cache, PackedKey(key.view()), key.hash(), key.site());
  Ref present{hit.node, hit.hold};
  if (present.node == nullptr) {
    const auto async = std::make_shared<AsyncLoad>(cache, key);
    present = async->load().begin(&done);
    if (async->load().is_leading()) start_load(cache, async, start);
    if (present.node == nullptr) return;
  }

  Replies reply;
  const absl::Cleanup send = [&reply] { reply.send(); };  // Last: it may end what `start` uses.
  const AnyEntry held(present);
  reply.add(cache, key.site(), std::move(done));
  reply.succeed(*present.node);
  if (!is_refresh_due(cache, *present.node)) return;
  if (const auto async = try_lead_refresh(*present.node, key)) start_load(cache, async, start);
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
