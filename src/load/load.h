// One load of one key, on which every way of loading is built.

#pragma once

#include <chrono>
#include <exception>
#include <memory>
#include <optional>
#include <source_location>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "base/waiting.h"
#include "dispose/replies.h"
#include "engine/core.h"
#include "engine/flight.h"
#include "magazine/internal/loading.h"
#include "write/draft.h"

namespace magazine::internal {

// A caller begins, and so finds the key cached after all, or joins another's load, or *leads*. A
// leader makes the value and publishes it, or fails. Its destructor then runs the `done` callbacks.
class Load {
 public:
  Load(CacheCore& cache, const KeyArg& key, EndedBy ended_by);

  // For a key that has just missed. It returns the entry if that has been cached since. Otherwise
  // it takes over any `done`, or else is ready to wait().
  //
  // A caller is *late* if an invalidate() has returned since the start of the load that it finds.
  // If that turns out to be outdated, it must load again. So a late `done` is left where it is.
  Ref begin(std::unique_ptr<Done>* done = nullptr);

  // For a caller that is loading again, and so finds only loads that began after its call did. Also
  // for a `done` that can see to that itself.
  void join_any() { joins_any_ = true; }

  // Leads a load that nobody can join, and that will not be cached.
  void begin_aside(std::unique_ptr<Done> done) noexcept;

  // For a node that the caller holds. It leads if the refresh is still due and nobody else does.
  void begin_refresh(Node& present);

  // True from the beginning until publish() or fail().
  bool is_leading() const { return is_leading_; }

  // For one that has joined. The reference is empty if it must load again.
  absl::StatusOr<Ref> wait(Deadline deadline);

  // The rest is for a leader. If one of these fails or throws, the load has failed with that cause.
  void show_to_audits() noexcept { draft_.show(site_); }
  absl::Status make(LoadInto loader);

  // In a cache with a tier, a leader that is no refresh calls one of these first. The first is in
  // place of make() if it returns true.
  bool restore();
  void skip_tier() noexcept { counters_.loads.bump(); }  // On the thread that began it.

  void stop_counting_draft() noexcept { draft_.stop_counting(); }
  Ref publish(std::source_location site);
  absl::StatusOr<Ref> run(LoadInto loader);  // All the steps, with the loader timed.
  void fail(const absl::Status& failure) noexcept;

  // For a refresh that has failed: the key's entry, unless it has expired or been erased meanwhile.
  Ref find_fallback() const;

 private:
  friend class LoadTimer;

  // Sends them once the draft has gone, so that none sees the load as still running.
  struct FinalReplies : Replies {
    ~FinalReplies() { send(); }
  };

  // Nobody adds to its replies once it has succeeded or failed.
  struct FlightWithReplies final : Flight {
    FlightWithReplies(const Draft& draft, EndedBy ended_by, Replies& its_replies)
        : Flight(draft.cache(), draft.key(), draft.hash(), ended_by), replies(its_replies) {}

    void take_replies_of(Flight& overtaken) noexcept override {
      replies.take_all(static_cast<FlightWithReplies&>(overtaken).replies);
    }

    Replies& replies;
  };

  template <class Act>
  void with_key_locked(Act act);
  void keep_own(std::unique_ptr<Done> done) noexcept;
  CacheCore& cache() const { return keep_.cache(); }

  ThreadCounters& counters_;  // Of the thread that began it.
  const KeepAlive keep_;
  const std::source_location site_;
  FinalReplies replies_;
  Draft draft_;
  const KeyView key_;  // The draft's first node's, which lasts as long as this.
  Flights& flights_;
  FlightWithReplies flight_;
  std::optional<Waiter> waiter_;
  Done* own_reply_ = nullptr;
  bool is_leading_ = false;
  bool is_refresh_ = false;
  bool is_restored_ = false;
  bool is_late_ = false;
  bool joins_any_ = false;
};

// Adds its own life to the cache's time spent loading.
class LoadTimer {
 public:
  explicit LoadTimer(const Load& load) : counters_(load.counters_) {}
  LoadTimer(const LoadTimer&) = delete;
  LoadTimer& operator=(const LoadTimer&) = delete;
  ~LoadTimer() {
    const std::chrono::nanoseconds time = std::chrono::steady_clock::now() - start_;
    counters_.load_nanoseconds += static_cast<uint64_t>(time.count());
  }

 private:
  ThreadCounters& counters_;
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

inline bool is_outdated(const Node& loaded) {
  return loaded.tags() != nullptr && loaded.tags()->is_outdated();
}

// For a handler that would swallow every exception: pthread_cancel's unwinding must go on.
inline bool is_cancellation() noexcept { return std::current_exception() == nullptr; }

}  // namespace magazine::internal
