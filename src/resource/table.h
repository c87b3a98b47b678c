// Which keys of a ResourceCache are open. The engine forgets a key the moment its entry is removed;
// a Slot stands for the key from before its open until its close has succeeded.
//
//            get            on_remove, or a get          close succeeds
//   (none) ------> kOpening ---> kOpen ----------> kClosing ----------> (none)
//                     ^                             |    ^
//                     |     get                fails|    |retry
//                     +-------------------------- kKept -+
//
// A thread that moves a slot to kOpening or kClosing owns it until it calls settle(), and runs user
// code in between, unlocked. The table's mutex is taken before the pool's locks, never under them.

#pragma once

#include <condition_variable>
#include <cstdint>
#include <list>
#include <mutex>
#include <new>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "base/wait_graph.h"
#include "base/waiting.h"
#include "magazine/resource_cache.h"
#include "ports/extension.h"

namespace magazine::internal {

class ResourceTable {
 public:
  ResourceTable(CacheCore& cache, ResourceCalls calls) : cache_(cache), calls_(std::move(calls)) {}

  static size_t bytes_per_value(const ValueType& type);

  // In open.cc.
  absl::StatusOr<Ref> get(const KeyArg& key, Duration timeout);

  // In close.cc.
  void on_remove(const Key& key, void* value) noexcept;
  std::vector<FailedClose> failed_closes();
  std::optional<absl::Status> retry_close(KeyView key);  // Empty if nothing is kept under `key`.
  bool discard(KeyView key);
  void abandon() noexcept;

 private:
  using Lock = std::unique_lock<std::mutex>;

  enum class State : uint8_t { kOpening, kOpen, kClosing, kKept, kGone };

  struct Slot {
    Slot(KeyView key_view, const ValueType& type);
    Slot(const Slot&) = delete;
    Slot& operator=(const Slot&) = delete;
    ~Slot() { ::operator delete(spare, alignment); }

    const Key key;

    // Room for the value if its close fails. Set aside early, so that removal needs no memory.
    const std::align_val_t alignment;
    void* const spare;

    State state = State::kOpening;
    void* value = nullptr;  // In its node, or in `spare`.
    Node* node = nullptr;   // Known a little after kOpen, and until the value leaves it.
    Task* owner = nullptr;  // Stands for the owning thread in the graph of waits.

    // After a failed close.
    absl::Status failure;
    AnyEntry marker;
  };

  std::list<Slot>& list_of(const Slot& slot) { return slot.failure.ok() ? sound_ : failed_; }

  // In table.cc.
  Slot* find(KeyView key);
  Slot& add(KeyView key);
  void set_failure(Slot& slot, absl::Status failure) noexcept;
  void settle(Slot& slot, State state) noexcept;
  bool wait_for_change(Lock& lock, Slot& slot, Deadline deadline);
  std::string describe(KeyView key) const;

  // In open.cc.
  enum class Turn : uint8_t { kOurs, kCachedMeanwhile, kTimedOut, kNoRoom, kCycle, kLookAgain };
  Turn wait_for_turn(Lock& lock, KeyView key, Deadline deadline);
  Turn make_way(Lock& lock, uint64_t& max_count, Deadline deadline);
  absl::Status open_into(Lock& lock, KeyView key, void* place);
  void note_node(const Ref& ref) noexcept;
  absl::Status timed_out(KeyView key) const;

  // In close.cc. Those that take a Lock let go of it while user code runs.
  absl::Status run_close(Lock& lock, Slot& slot, Task& task) noexcept;
  void close_removed(Lock& lock, Slot& slot) noexcept;
  void close_kept_for_good(Lock& lock, Slot& slot) noexcept;
  bool try_keep(Lock& lock, Slot& slot) noexcept;
  void mark_for_audits(Slot& slot, uint64_t heft) noexcept;
  void destroy_kept(Lock& lock, Slot& slot) noexcept;
  void settle_and_report(Lock& lock, Slot& slot, State state) noexcept;

  CacheCore& cache_;
  const ResourceCalls calls_;

  std::mutex mutex_;  // Guards all that follows, and the slots.
  std::condition_variable changed_;
  std::list<Slot> sound_;
  std::list<Slot> failed_;  // Those with a `failure`, oldest first. Splicing needs no memory.
  // Not absl::flat_hash_map, which a failed allocation corrupts.
  std::unordered_map<KeyView, std::list<Slot>::iterator, KeyViewHash> index_;
  size_t getters_ = 0;      // Threads in a get() that has missed.
  bool abandoned_ = false;  // The ResourceCache is gone, so nobody can retry a close.
  CacheHandle unclosed_;    // The sub-cache of the markers, made at the first failure.
};

}  // namespace magazine::internal
