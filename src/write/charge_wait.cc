// A call of wait_for_charge(). budget/charge_queue.h says when it is woken to try again.

#include <algorithm>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "base/waiting.h"
#include "text/printable.h"
#include "write/charge.h"
#include "write/charge_room.h"

namespace magazine::internal {
namespace {

// The stack that the caller has captured for the charge serves for the wait too.
ChargeWaiter::Origin origin_of(const PoolCore& pool, const Caller& caller,
                               std::source_location site) {
  Trace* trace = caller.worker().holds().trace_of_vacant();
  if (trace != nullptr) trace->time = pool.now();
  return {site, caller.thread().system_id, trace};
}

class ChargeWait {
 public:
  ChargeWait(CacheCore& cache, uint64_t heft, std::source_location site)
      : cache_(cache),
        queue_(cache.charge_queue()),
        draft_(cache, heft, site),
        waiter_(cache, heft, origin_of(cache.pool, draft_.caller(), site)) {}
  ChargeWait(const ChargeWait&) = delete;
  ChargeWait& operator=(const ChargeWait&) = delete;

  // For a thread that is cancelled, or out of memory. No other thread writes the bottleneck.
  ~ChargeWait() {
    if (waiter_.bottleneck() == nullptr) return;
    const Locked lock(cache_.pool);
    queue_.remove(waiter_);
  }

  absl::StatusOr<Ref> run(Deadline deadline) {
    while (true) {
      {
        WriteLock lock(cache_.pool);
        if (absl::Status hope = check_possible(); !hope.ok()) return give_up(std::move(hope));
        if (is_admitted(lock)) return queue_.remove(waiter_), draft_.take(lock);
        if (has_passed(deadline)) return give_up(timed_out());
      }
      if (waiter_.sleep_until(deadline)) continue;
      const Locked lock(cache_.pool);
      return give_up(timed_out());
    }
  }

 private:
  // A MemoryMonitor's ceiling may rise again, so only the chosen limits count.
  absl::Status check_possible() const MAGAZINE_LOCKED {
    if (cache_.is_closed()) {
      return absl::FailedPreconditionError(absl::StrCat(
          subject(), " cannot wait in ", printable_path(cache_.path()), ": it is closed"));
    }
    for (const CacheCore* level = &cache_; level != nullptr; level = level->parent()) {
      if (waiter_.heft <= level->chosen_limits().heft) continue;
      return absl::ResourceExhaustedError(
          absl::StrCat(subject(), " can never fit in ", printable_path(level->path()),
                       ", whose limit is ", level->chosen_limits().heft));
    }
    return absl::OkStatus();
  }

  // If not, it is in the queue, and will be woken when that may have changed.
  bool is_admitted(WriteLock& lock) MAGAZINE_LOCKED {
    if (waiter_.heft == 0) return true;
    if (const ChargeWaiter* ahead = queue_.ahead_of(cache_, &waiter_)) {
      return queue_.wait_behind(waiter_, *ahead), false;
    }
    if (has_room_at_hand(lock, cache_, waiter_.heft)) return true;
    HeldHeft held;
    held.count_locked(cache_.pool);
    const std::optional<Shortage> shortage = find_shortage(cache_, waiter_.heft, held);
    if (!shortage) return true;
    const uint64_t released = held.watch(*shortage->scope);
    queue_.wait_for_room(waiter_, *shortage->scope,
                         shortage->lacking - std::min(shortage->lacking, released));
    return false;
  }

  absl::Status timed_out() const MAGAZINE_LOCKED {
    return absl::DeadlineExceededError(
        absl::StrCat(subject(), " timed out waiting for room in ",
                     printable_path(CacheCore::of(waiter_.bottleneck())->path())));
  }

  absl::Status give_up(absl::Status reason) MAGAZINE_LOCKED {
    queue_.remove(waiter_);
    ++cache_.charges_refused;
    return reason;
  }

  std::string subject() const { return absl::StrCat("magazine: a charge of ", waiter_.heft); }

  CacheCore& cache_;
  ChargeQueue& queue_;
  ChargeDraft draft_;
  ChargeWaiter waiter_;
};

}  // namespace

absl::StatusOr<Ref> wait_for_charge(CacheCore& cache, uint64_t heft, Duration timeout,
                                    std::source_location site) {
  const Deadline deadline = deadline_after(timeout);
  const KeepAlive keep(cache);
  return ChargeWait(cache, heft, site).run(deadline);
}

}  // namespace magazine::internal
