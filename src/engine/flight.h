// The loads in progress in one pool, and the callers that wait for them.
//
// A load starts and finishes under its key's KeyLock, and every write of the key supersedes it
// under the same lock. So none of them comes between a look at the index and a change here.
//
// clear() and erase_if() supersede every load that they overlap, even one that begins meanwhile,
// since its loader may read an entry that they have yet to reach. They do so by moving an Epoch, as
// does close().
//
// invalidate() supersedes none, since their tags are not known yet: see invalidations.h.

#pragma once

#include <array>
#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "base/processor.h"
#include "base/stripe_mutex.h"
#include "base/wait_graph.h"
#include "base/waiting.h"
#include "magazine/internal/key_view.h"

namespace magazine::internal {

class CacheCore;
class Node;
class Waiter;

// How many calls that clear a cache, or one of its ancestors, are in progress and have begun.
struct Epoch {
  static constexpr uint64_t kBegins = (uint64_t{1} << 32) + 1;
  static constexpr uint64_t kEnds = (uint64_t{1} << 32) - 1;

  bool is_clearing() const { return static_cast<uint32_t>(bits) != 0; }
  friend bool operator==(Epoch, Epoch) = default;

  uint64_t bits = 0;
};

// Who is to end a load. Waiting for a promise is waiting for no thread, so it closes no cycle.
enum class EndedBy : uint8_t { kThisThread, kPromise };

class Flight {
 public:
  // The key's bytes must last until it has finished or failed.
  Flight(const CacheCore& cache, KeyView key, uint64_t hash, EndedBy ended_by)
      : cache_(cache), key_(key), hash_(hash) {
    if (ended_by == EndedBy::kThisThread) task_.emplace();
  }

  // Invalidations::count() when it last tried to start.
  uint64_t beginning() const { return beginning_; }

  // By the pool's clock. It is read only in a cache that has a load_deadline.
  int64_t started_at = 0;

 private:
  friend class Flights;
  friend class Waiter;

  const CacheCore& cache_;
  const KeyView key_;
  const uint64_t hash_;
  Flight* next_ = nullptr;

  // Those that have started and not ended, in order. It is in no such list while `link_` is null.
  Flight* later_ = nullptr;
  Flight** link_ = nullptr;
  uint64_t beginning_ = 0;

  std::optional<Task> task_;
  Waiter* waiters_ = nullptr;
  Epoch epoch_;             // In which it began. Callers of a later one do not join it.
  bool is_listed_ = false;  // It has neither finished nor been superseded by a write.
  bool is_alone_ = false;   // It finished with no waiter. Only its leader uses this.
};

// One part of a pool's flights, by hash. A chained table that cannot fail: without memory it gets
// slower.
class alignas(kCacheLine) Flights {
 public:
  // Starts `flight` unless its key has one, and returns whether it did. Otherwise it passes that
  // one to `join`. One that is past the load_deadline gives up its waiters instead, and is passed
  // to `take_over`. Both run under the mutex.
  bool start(Flight& flight, absl::FunctionRef<void(Flight&)> join,
             absl::FunctionRef<void(Flight&)> take_over) noexcept;

  // Returns whether its value is still wanted. From here on, writes leave it alone.
  bool finish(Flight& flight) noexcept;

  // These give every waiter its outcome. The caller holds the node.
  void succeed(Flight& flight, Node& node) noexcept;
  void fail(Flight& flight, const absl::Status& failure) noexcept;

  // The key's load goes on, but its value will not be cached.
  void supersede(const CacheCore& cache, KeyView key, uint64_t hash) noexcept;

  // Of those that have not ended, superseded or not. It needs no lock.
  uint64_t oldest_beginning() const { return oldest_beginning_; }

 private:
  friend class Waiter;

  Flight*& chain(uint64_t hash) { return chains_ != nullptr ? chains_[hash & mask_] : only_chain_; }
  Flight* find(const CacheCore& cache, KeyView key, uint64_t hash);
  void list(Flight& flight) noexcept;
  void unlist(Flight& flight) noexcept;
  void grow() noexcept;
  void note_start(Flight& flight) noexcept;
  void note_end(Flight& flight) noexcept;
  static void move_waiters(Flight& from, Flight& to) noexcept;

  template <class Deliver>
  void wake_all(Flight& flight, Deliver deliver);

  StripeMutex mutex_;  // It comes after a KeyLock, and guards the Flights and Waiters too.
  std::atomic<uint32_t> count_{0};
  uint32_t mask_ = 0;
  Flight* only_chain_ = nullptr;
  std::unique_ptr<Flight*[]> chains_;
  Flight* oldest_ = nullptr;
  Flight** after_newest_ = &oldest_;
  std::atomic<uint64_t> oldest_beginning_{UINT64_MAX};
};

// Enough parts that threads seldom meet at one.
class FlightTable {
 public:
  Flights& operator[](uint64_t hash) { return parts_[hash >> 58]; }
  uint64_t oldest_beginning() const;

 private:
  std::array<Flights, 64> parts_;
};

// A caller that has joined a flight. If its thread is cancelled, it leaves as it unwinds.
class Waiter {
 public:
  // Under the mutex of `flights`.
  Waiter(Flights& flights, Flight& flight) : flights_(flights) { join(flight); }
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

  // Why it has been woken.
  enum class News : uint8_t { kNone, kMoved, kOutcome };

  void join(Flight& flight);
  void leave();
  void wake(News news);
  News sleep_until(Deadline deadline);

  Flights& flights_;
  bool has_joined_ = true;

  // Under the mutex of `flights_`.
  Flight* flight_ = nullptr;  // Until there is an outcome.
  Waiter* next_ = nullptr;
  Waiter** link_ = nullptr;
  Wait wait_;
  Node* node_ = nullptr;
  absl::Status failure_;

  // A mutex of its own, so that many who wake at once do not queue for that one.
  std::mutex sleep_;
  std::condition_variable woken_;
  News news_ = News::kNone;
};

}  // namespace magazine::internal
