// The loads in progress in one cache, and the callers that wait for them.
//
// A load begins and lands under its key's KeyLock, and every write of the key supersedes it under
// the same lock. So none of them comes between a look at the index and a change here.
//
// clear() and erase_if() supersede every load that they overlap, even one that begins meanwhile,
// since its loader may read an entry that they have yet to reach. They do so by moving an Epoch.

#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <mutex>
#include <optional>
#include <unordered_map>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "base/wait_graph.h"
#include "base/waiting.h"
#include "cache/counters.h"
#include "cache/replies.h"
#include "magazine/internal/key_view.h"

namespace magazine::internal {

class Flights;
class Node;
class Waiter;

// Who is to end a load. Waiting for a promise is waiting for no thread, so it closes no cycle.
enum class Pilot : uint8_t { kThisThread, kPromise };

// How many calls that clear a cache, or one of its ancestors, are in progress and have begun.
struct Epoch {
  static constexpr uint64_t kBegins = (uint64_t{1} << 32) + 1;
  static constexpr uint64_t kEnds = (uint64_t{1} << 32) - 1;

  bool is_clearing() const { return static_cast<uint32_t>(bits) != 0; }
  friend bool operator==(Epoch, Epoch) = default;

  uint64_t bits = 0;
};

class Flight {
 public:
  explicit Flight(Pilot pilot) {
    if (pilot == Pilot::kThisThread) task_.emplace();
  }

  // Nobody adds to them once it has succeeded or failed.
  Replies& replies() { return replies_; }

 private:
  friend class Flights;
  friend class Waiter;

  std::optional<Task> task_;
  Waiter* waiters_ = nullptr;
  Replies replies_;
  Epoch epoch_;                    // In which it began. Callers of a later one do not join it.
  bool is_listed_ = false;         // It has neither landed nor been superseded.
  bool has_landed_alone_ = false;  // Nobody can join it then. Only its leader uses this.
};

// Lives on the stack of a caller that may wait. If its thread is cancelled, it leaves as it
// unwinds.
class Waiter {
 public:
  explicit Waiter(Flights& flights) : flights_(flights) {}
  Waiter(const Waiter&) = delete;
  Waiter& operator=(const Waiter&) = delete;
  ~Waiter();

  enum class End : uint8_t { kLoaded, kFailed, kTimedOut, kInCycle };
  End wait(Deadline deadline);

  // The first is a counted reference, for the caller to release.
  Node& node() const { return *node_; }
  const absl::Status& failure() const { return failure_; }

 private:
  friend class Flights;

  void leave();

  Flights& flights_;
  bool has_joined_ = false;

  // Under the mutex of `flights_`.
  Flight* flight_ = nullptr;  // Until there is an outcome.
  Waiter* next_ = nullptr;
  Waiter** link_ = nullptr;
  Wait wait_;
  Node* node_ = nullptr;
  absl::Status failure_;
  std::condition_variable woken_;
};

class Flights {
 public:
  explicit Flights(const Flights* parent) : parent_(parent) {}

  // These start `flight` unless the key has one, and say whether they did. The key must last until
  // it has landed or failed. They throw std::bad_alloc, before they change anything.
  bool start_or_join(KeyView key, Flight& flight, Waiter& waiter);
  bool start_or_join(KeyView key, Flight& flight, absl::FunctionRef<void(Replies&)> add_reply);
  bool start_refresh(KeyView key, Flight& flight);

  // Whether its value is still wanted. After land(), writes leave the flight alone.
  bool is_wanted(const Flight& flight);
  bool land(KeyView key, Flight& flight) noexcept;

  // These give every waiter its outcome. The caller holds the node.
  void succeed(Flight& flight, Node& node) noexcept;
  void fail(KeyView key, Flight& flight, const absl::Status& failure) noexcept;

  // The loads go on, but their values will not be cached.
  void supersede(KeyView key) noexcept {
    if (has_any_) supersede_slowly(key);
  }
  void supersede_all(absl::FunctionRef<void()> at_the_same_moment) noexcept;

  // No load here or in a descendant is cached if it overlaps the time between these two.
  void begin_clearing() { epoch_ += Epoch::kBegins; }
  void end_clearing() { epoch_ += Epoch::kEnds; }

  void add_time(std::chrono::nanoseconds time) noexcept { nanoseconds_ += time.count(); }
  void add_counts_to(Counters& counters) const;

 private:
  friend class Waiter;

  Epoch epoch() const;
  bool may_cache(const Flight& flight) const;
  Flight& find_or_start(KeyView key, Flight& flight);
  void supersede_slowly(KeyView key) noexcept;
  void unlist(KeyView key, Flight& flight);

  template <class Deliver>
  void wake_all(Flight& flight, Deliver deliver);

  const Flights* const parent_;
  std::atomic<uint64_t> epoch_{0};
  std::atomic<bool> has_any_{false};
  std::atomic<uint64_t> loads_{0};
  std::atomic<uint64_t> failures_{0};
  std::atomic<uint64_t> refreshes_{0};
  std::atomic<int64_t> nanoseconds_{0};
  std::mutex mutex_;  // It comes after a KeyLock, and guards the Flights and Waiters too.
  // Not one of Abseil's tables, here or in reports: a failed allocation corrupts them.
  std::unordered_map<KeyView, Flight*, KeyViewHash> by_key_;
};

}  // namespace magazine::internal
