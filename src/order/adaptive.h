// Policy::kAdaptive: LIRS with a window whose size is steered by comparison with LRU.
//
// A new key waits in a window and is offered for eviction once it falls out. A key is proven when
// it returns soon enough that it would have survived among the proven, or is hit often in the
// window. Proven keys leave in order of last use. Until a cache's first eviction there is no
// contest, and one hit proves a key. An emptied cache starts afresh.
//
// A small window resists scans and loops; a window of the whole cache is LRU. A miss that LRU would
// have hit widens it, and a hit on one of the oldest proven keys that LRU would have missed narrows
// it as much. The window is bounded, so the first can outnumber the second only for a while.
//
// Hits reach the policy in two ways. A node counts its own, which move it when it next comes first
// in its segment. The steering needs them sooner and in order, and gets them from HitLogs.
//
// Each stripe runs the policy on its own share of a cache's nodes, and is steered by the hits of
// the threads that insert there, which are a fair sample. The history is shared, since a key may
// return on any thread.

#pragma once

#include <cstdint>

#include "magazine/options.h"
#include "order/clock.h"
#include "order/history.h"
#include "order/hit_log.h"
#include "order/lru_horizon.h"
#include "order/segments.h"

namespace magazine::internal {

// Offered nodes fell out of the window, and are in the history already. Fillers took free space
// before anything was evicted, and have not been hit. The calls are specified at Order's.
class AdaptivePolicy {
 public:
  AdaptivePolicy(Segments* segments, const StampClock& clock, History& history);

  // What a hit on the node tells the steering. It needs no lock.
  static HitLog::Hit describe_hit(const Node& node, Recency before, Rank stamp);

  void admit(Node& node, uint64_t hash, const Node* replaced) noexcept;
  void touch(Node& node, uint32_t hits) noexcept;
  void remove(Node& node, Cause cause) noexcept;
  void learn(HitLog::Hit hit) noexcept;

  // So many keys have left that the size of the history is due for another look.
  bool is_due_to_fit() const { return departures_left_ <= 0; }

  // Takes that look, under all stripes. The cache has `own` entries, and the limit that last
  // evicted from it has `rivals`.
  void fit(uint64_t own, uint64_t rivals) noexcept;

 private:
  using Id = Segments::Id;

  static Id segment_after(const Node& node, uint32_t hits);

  Id recall(const Node& node, uint64_t hash);
  Ranked oldest_in(Id id);
  Rank oldest_rank(uint32_t id) { return segments_[id].first(Among::kAll).rank; }
  Node* window_overflow();
  void widen_window(double steps);
  void remember(const Node& node, bool left_window);
  void start_learning(const Node& first_victim);

  Segments& segments_;
  const StampClock& clock_;
  bool learning_ = false;  // Something was evicted since the cache was last empty.
  Rank learning_since_ = 0;
  double window_share_;
  Rank last_lost_ = 0;   // The newest stamp evicted from kProven or kFiller.
  uint64_t others_ = 0;  // The rivals that are in other caches.
  int64_t departures_left_ = 1;
  LruHorizon lru_;
  History& history_;
};

}  // namespace magazine::internal
