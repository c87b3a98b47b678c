// The control law: from what the monitor sees, the pool's next ceiling. It reads no clock or file.
//
// The *target* is the share `fill` of a limit, and the *room* is what usage lacks of it. Heft plus
// room is the pool's *capacity*: the heft at which usage would reach the target.
//
// - With room, the ceiling is only part of the way to the capacity. So the pool cannot fill past
//   the target, however late the next look comes, even if entries take more than their heft.
// - Over the target, the pool is cut to well under it, and malloc is trimmed, since freed memory
//   stays resident otherwise. Between those marks nothing moves.
// - The capacity that raises go by falls at once and recovers slowly. What a trim gives back is
//   soon taken again by free space in malloc's arenas, so handing it to the pool would mean
//   trimming for ever. The same leaves room for a neighbour whose usage comes and goes.
// - Small entries share pages, so most must go before any memory does, and that takes long. A pool
//   of many gets a *head start*: a lower target. Over that one it is cut only while usage rises
//   fast. Otherwise the head start gives way, up to the full target, and the pool is spared.

#pragma once

#include <chrono>
#include <cmath>
#include <cstdint>
#include <optional>

#include "magazine/options.h"
#include "monitor/instant.h"

namespace magazine::internal {

struct Look {
  Instant now;
  uint64_t limit = kNoLimit;  // The one with the least room.
  uint64_t usage = 0;
  uint64_t most_heft = kNoLimit;  // The least of max_heft and all the limits.
  uint64_t heft = 0;

  // The other pools that monitors keep under a limit in this process.
  uint64_t peers = 0;
  uint64_t heft_of_peers = 0;

  uint64_t smallest_limit = kNoLimit;  // It may have more room than `limit`.
  uint64_t entries = 0;                // With those of the peers, so that all have one target.
};

struct Decision {
  uint64_t ceiling = kNoLimit;
  bool trim = false;  // After setting the ceiling. Then call Governor::note_trim().
  Interval wait{};    // Until the next look.

  // Usage is over the target, so inserts should nap while the pool shrinks.
  bool is_urgent = false;
};

// How long inserts should wait while the pool is being cut. It is longest next to the limit.
std::chrono::microseconds nap_for(const Look& look);

class Governor {
 public:
  static constexpr std::chrono::milliseconds kLongestWait{100};

  explicit Governor(double fill) : fill_(fill) {}

  // Whether to trim, call note_trim() and look again before deciding. A deep cut cannot be undone,
  // and may be for memory that malloc has free already.
  bool should_trim_first(const Look& look) const;

  Decision decide(const Look& look);
  void note_trim(Instant end, Interval cost);

 private:
  struct Figures;

  Instant after_trim(int times_its_cost, Interval at_least) const;
  bool is_old_news(const Look& look) const;
  void move_target(const Look& look);
  bool cut(const Look& look, const Figures& figures);
  bool follow(const Look& look, const Figures& figures);

  double fill_;
  std::optional<Look> last_;  // That was acted on.
  double head_start_ = 0;     // How far the target is under the share `fill`.
  double ceiling_ = 0;
  double capacity_ = 0;
  double untrimmed_heft_ = 0;  // The most since the last trim. Malloc may still have that much.
  double urgency_ = 0;         // Multiplies a cut. It is zero unless the last look made one.
  Look at_cut_;                // The last one.
  double ceiling_before_cuts_ = HUGE_VAL;
  double room_after_cut_ = HUGE_VAL;
  bool is_trim_owed_ = false;  // The pool has not stood still for a trim since it shrank.
  Instant trimmed_at_;
  Interval trim_cost_{};
};

}  // namespace magazine::internal
