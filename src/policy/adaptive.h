// Policy::kAdaptive: LIRS with a window whose size is steered by comparison with LRU.
//
// A new key waits in a window and is offered for eviction once it falls out. A key is proven when
// it returns soon enough that it would have survived among the proven, or is hit often in the
// window. Proven keys leave in order of last use.
//
// A small window resists scans and loops; a window of the whole cache is LRU. A miss that LRU would
// have hit widens it, and a hit on one of the oldest proven keys that LRU would have missed narrows
// it as much. The window is bounded, so the first can outnumber the second only for a while.

#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "policy/history.h"
#include "policy/lru_horizon.h"
#include "policy/policy.h"

namespace magazine::internal {

class AdaptivePolicy final : public EvictionPolicy {
 public:
  // `history_loans` is shared by the adaptive policies of one pool, and outlives them.
  AdaptivePolicy(Queues& queues, uint64_t& history_loans);

  void admit(Node& node) noexcept override;
  void touch(std::span<Node* const> nodes) noexcept override;
  void forget(const Node& node, Cause cause, uint64_t rivals) noexcept override;

 private:
  enum Segment : uint32_t {
    kProven,
    kWindow,
    kOffered,  // Fell out of the window, and is in the history already. Goes first.
    kFiller,   // Took free space before anything was evicted, and has not been hit. Goes next.
  };

  Segment recall(const Node& node);
  void touch_unproven(Node& node);
  void note_hit(const Node& node);
  bool window_overflows() const;
  void widen_window(double steps);
  void remember(const Node& node, bool left_window);
  void start_learning(const Node& first_victim);

  Queues& queues_;
  bool learning_ = false;               // Something was evicted since the cache was last empty.
  std::optional<Segment> replacement_;  // Where the new value goes of a key just replaced.
  double window_share_;
  Rank last_lost_ = 0;   // The newest stamp evicted from kProven or kFiller.
  uint64_t rivals_ = 0;  // Entries under the limit that last evicted from this cache.
  LruHorizon lru_;
  History history_;
};

}  // namespace magazine::internal
