// The control law: from what the monitor sees, the pool's next ceiling. It reads no clock or file.
//
// The *target* is the share `fill` of a limit, and the *room* is what usage lacks of it.
//
// - The pool may have all the room but a *reserve*, which is in proportion to its heft. So an empty
//   pool grants whatever the process has room for.
// - When the room is gone, malloc is trimmed. If that does not bring the reserve back, the pool is
//   cut and malloc is trimmed again. A cut may free no whole page, so until the *shortage* is over
//   each is twice the last. The pool may then fill the holes that they left.
// - Free space in malloc's arenas soon takes back what a trim gave. The reserve's *slack* widens
//   while that makes trims frequent, and narrows slowly.
// - Small entries share pages, so most must go before any memory does, and that takes long. A pool
//   of many has a *head start* in its reserve. A fast rise into that is a shortage already.

#pragma once

#include <chrono>
#include <cmath>
#include <cstdint>

#include "absl/functional/function_ref.h"
#include "magazine/options.h"
#include "monitor/instant.h"

namespace magazine::internal {

struct Look {
  Instant now;
  uint64_t limit = kNoLimit;  // The one with the least room.
  uint64_t usage = 0;
  uint64_t smallest_limit = kNoLimit;  // It may have more room than `limit`.
  uint64_t least_margin = kNoLimit;    // That is left under any limit.

  uint64_t max_heft = kNoLimit;
  uint64_t heft = 0;
  uint64_t oversized_heft = 0;  // Of held entries that cannot fit. It is not in `heft`.

  // Of all the pools that monitors keep under a limit in this process, this one included.
  uint64_t pools = 1;
  uint64_t all_heft = 0;
  uint64_t all_entries = 0;
};

struct Trim {
  Look after;
  Interval cost{};
};

class Governor {
 public:
  explicit Governor(double fill) : fill_(fill) {}

  // Returns the ceiling. `trim` trims malloc and looks again. The pool must have been brought under
  // the last ceiling.
  uint64_t decide(Look look, absl::FunctionRef<Trim()> trim);

  // Whether to look again as soon as the pool is under the ceiling.
  bool owes_trim() const { return owes_trim_; }

 private:
  double target(const Look& look) const { return fill_ * static_cast<double>(look.limit); }
  double room(const Look& look) const;
  double reserve(const Look& look) const;
  bool has_risen(const Look& look) const;

  bool must_cut(const Look& look) const;
  bool is_trim_worthwhile(const Look& look) const;
  void widen_slack_if_frequent(const Look& look, Interval trim_cost);
  void note_trim(const Look& before, const Trim& trim);
  void cut(const Look& look);
  void try_end_shortage(const Look& look);
  void follow(const Look& look);

  double fill_;
  double ceiling_ = HUGE_VAL;
  double slack_ = 0;  // A share of the heft.
  double head_start_ = 0;
  double urgency_ = 0;  // Multiplies a cut. It is zero unless there is a shortage.
  bool owes_trim_ = false;

  Instant looked_at_;
  Look base_;  // What a rise is measured from: the last cut, or else a recent look.
  Look news_;  // The first look to show the present usage.

  // After a shortage.
  double refill_up_to_ = 0;
  double refill_while_room_ = 0;

  Instant trimmed_at_;
  Interval trim_cost_{};
  double untrimmed_heft_ = 0;  // The most since the last trim. Malloc may still have that much.
};

}  // namespace magazine::internal
