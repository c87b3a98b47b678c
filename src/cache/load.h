// One load of one key, on which every way of loading is built.

#pragma once

#include <chrono>
#include <exception>
#include <memory>
#include <source_location>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "base/waiting.h"
#include "cache/core.h"
#include "cache/draft.h"
#include "cache/flight.h"
#include "magazine/internal/loading.h"

namespace magazine::internal {

// A caller boards, and so finds the key cached after all, or joins another's load, or *leads*. A
// leader makes the value and publishes it, or fails. Its destructor then runs the `done` callbacks.
class Load {
 public:
  Load(CacheCore& cache, const KeyArg& key, Pilot pilot);

  // For a key that has just missed. These return the entry if it has been cached since.
  Ref board(Waiter& waiter);
  Ref board(std::unique_ptr<Done>& done);

  // For a node that the caller holds. It leads if the refresh is still due and nobody else does.
  void board_refresh(Node& present);

  // True from boarding until publish() or fail().
  bool is_leading() const { return is_leading_; }

  // For one that has joined.
  absl::StatusOr<Ref> wait(Waiter& waiter, Deadline deadline) const;

  // The rest is for a leader. If one of these fails or throws, the load has failed with that cause.
  void show_to_audits() noexcept { draft_.show(site_); }
  absl::Status make(LoadInto loader);
  Ref publish(std::source_location site);
  absl::StatusOr<Ref> run(LoadInto loader);  // Both, timed.
  void fail(const absl::Status& failure) noexcept;

  // For a refresh that has failed: the key's entry, unless it has expired or been erased meanwhile.
  Ref find_fallback() const;

 private:
  // Sends its replies once the draft has gone, so that none sees the load as still running.
  struct ReplyingFlight : Flight {
    using Flight::Flight;
    ~ReplyingFlight() { replies().send(); }
  };

  Ref board_with(absl::FunctionRef<bool()> start_or_join);
  CacheCore& cache() const { return keep_.cache(); }

  const KeepAlive keep_;
  const std::source_location site_;
  ReplyingFlight flight_;
  Draft draft_;
  bool is_leading_ = false;
  bool is_refresh_ = false;
  bool owns_first_reply_ = false;
};

// Adds its own life to the cache's time spent loading.
class LoadTimer {
 public:
  explicit LoadTimer(CacheCore& cache) : flights_(cache.flights) {}
  LoadTimer(const LoadTimer&) = delete;
  LoadTimer& operator=(const LoadTimer&) = delete;
  ~LoadTimer() { flights_.add_time(std::chrono::steady_clock::now() - start_); }

 private:
  Flights& flights_;
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

// For a handler that would swallow every exception: pthread_cancel's unwinding must go on.
inline bool is_cancellation() noexcept { return std::current_exception() == nullptr; }

}  // namespace magazine::internal
