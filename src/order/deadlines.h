// The ages of one cache's nodes.
//
// Nodes that follow the cache's max_age alone are queued by birth, so that a new max_age moves none
// of them. The others are queued by deadline. A hit that puts a deadline off only writes the node's
// Annex, and the queue is corrected when the old time comes due.

#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>

#include "absl/base/optimization.h"
#include "base/processor.h"
#include "base/rank.h"
#include "magazine/options.h"
#include "order/queue.h"
#include "store/node.h"

namespace magazine::internal {

// The queue that a node's age needs room in.
enum class Ages : uint8_t { kNone, kByBirth, kByDeadline };

class Deadlines {
 public:
  explicit Deadlines(const CacheOptions& options);

  // These need no lock.

  int64_t max_age() const { return max_age_; }
  int64_t refresh_after() const { return refresh_after_; }
  bool has_max_idle() const { return max_idle_ != kNever; }
  bool has_long_annexes() const { return has_long_annexes_; }
  bool times_new_nodes() const { return times_nodes_; }
  bool may_have_expired(int64_t now) const { return soonest_ <= now; }
  bool may_expire() const { return soonest_ != kNever; }
  Rank deadline_of(const Annex& annex) const;
  Ages ages_of(const Node& node) const {
    if (ABSL_PREDICT_TRUE(!has_age(node))) return Ages::kNone;
    return is_by_deadline(*node.annex()) ? Ages::kByDeadline : Ages::kByBirth;
  }

  // Once this has said yes, nothing revives the node: not a hit that read the clock before and was
  // descheduled, nor a longer max_age.
  bool confirm_expired(Annex& annex, int64_t now) const;

  // These return false if it is too late for that. The second is for a LongAnnex.
  static bool restart_age(Annex& annex, int64_t now) { return advance(annex.born, now); }
  bool note_hit(Annex& annex, int64_t now) const;

  // Gives a node an age, which add() then starts to watch. Throws std::bad_alloc.
  void give_age(Node& node, int64_t now) const;
  static bool has_age(const Node& node) {
    return ABSL_PREDICT_FALSE(node.annex() != nullptr) && node.annex()->round != 0;
  }

  // The rest is for the holder of the pool's lock.

  // As for a Queue.
  void promise(uint32_t nodes, Ages ages) {
    if (ABSL_PREDICT_FALSE(ages != Ages::kNone)) queue_for(ages).promise(nodes);
  }
  void withdraw(uint32_t promised, Ages ages) noexcept {
    if (ABSL_PREDICT_FALSE(ages != Ages::kNone)) queue_for(ages).withdraw(promised);
  }
  void add(Node& node) noexcept;
  [[gnu::noinline]] void remove(Node& node) noexcept { queue_of(node).remove(node); }
  void pass(Node& node) noexcept { queue_of(node).pass(node); }

  // For a node whose deadline has changed.
  void refile(Node& node) noexcept;

  // Gives a node, which may have no age yet, its own max_age from now. Throws std::bad_alloc.
  void set_max_age(Node& node, int64_t max_age, int64_t now);

  // The rank is no later than any deadline.
  Ranked first() noexcept;
  Rank floor() const { return soonest_; }

  // A new max_age takes two steps, with age_from_now() for each node in between if there was none.
  // With max_idle, refile() must follow for each node.
  void prepare_max_age() { times_nodes_ = ++preparing_ != 0; }
  void age_from_now(Node& node, int64_t now);
  void set_max_age(int64_t max_age);
  void end_preparing() {
    times_nodes_ = --preparing_ != 0 || max_age_ != kNever || has_long_annexes_;
  }

 private:
  friend struct Invariants;

  static bool advance(std::atomic<int64_t>& since, int64_t now);
  static bool has_own_age(const Annex& annex) { return annex.max_age != Annex::kCacheMaxAge; }
  int64_t max_age_of(const Annex& annex) const;
  bool is_by_deadline(const Annex& annex) const { return has_own_age(annex) || has_max_idle(); }
  Queue<ByTime>& queue_for(Ages ages) { return ages == Ages::kByBirth ? by_birth_ : by_deadline_; }
  Queue<ByTime>& queue_of(const Node& node) { return queue_for(ages_of(node)); }
  void file(Annex& annex);

  std::atomic<int64_t> max_age_;
  const int64_t max_idle_;
  const int64_t refresh_after_;
  std::atomic<Rank> soonest_{kNever};  // No deadline is earlier.
  const bool has_long_annexes_;
  std::atomic<bool> times_nodes_;

  // Ages given while there is no max_age belong to the round that has yet to end. If the call that
  // began it fails, the next one starts them again.
  uint32_t rounds_ended_ = 1;
  uint32_t preparing_ = 0;

  alignas(kCacheLine) Queue<ByTime> by_birth_;
  Queue<ByTime> by_deadline_;
};

inline LongAnnex& as_long(Annex& annex) { return static_cast<LongAnnex&>(annex); }

// It saturates at kNever.
Rank later_by(Rank time, int64_t age);

}  // namespace magazine::internal
