#pragma once

#include <atomic>
#include <cstdint>
#include <memory>

#include "absl/base/optimization.h"
#include "magazine/options.h"
#include "order/adaptive.h"
#include "order/clock.h"
#include "order/hit_log.h"
#include "order/segments.h"

namespace magazine::internal {

// The order in which one cache's nodes are evicted: its segments, and the policy that arranges
// them. Plain single-threaded code, used under the pool's lock.
class Order {
 public:
  // `history_loans` is one counter for the whole pool, with which policies bound what they remember
  // between them. Throws std::invalid_argument if `policy` is none of the enumerators.
  Order(Policy policy, const StampClock& clock, uint64_t& history_loans);

  Segments& segments() { return segments_; }

  // Room for nodes to come, each of which add() uses up. Throws std::bad_alloc.
  void promise(uint32_t nodes) { segments_[Segments::kWindow].promise(nodes); }
  void withdraw(uint32_t promised) noexcept { segments_[Segments::kWindow].withdraw(promised); }

  // `replaced` is the key's previous node, if that is still here.
  void add(Node& node, const Node* replaced) noexcept {
    ABSL_PREDICT_FALSE(adaptive_ != nullptr) ? adaptive_->admit(node, replaced)
                                             : segments_.add(Segments::kWindow, node);
  }

  // If a limit evicted the node, `rivals` is the number of entries under that limit, else 0. The
  // result is that of Queue::remove().
  bool remove(Node& node, Cause cause, uint64_t rivals) noexcept {
    const bool is_free = segments_.remove(node);
    if (ABSL_PREDICT_FALSE(adaptive_ != nullptr)) adaptive_->forget(node, cause, rivals);
    return is_free;
  }

  Ranked first(Among among) noexcept { return segments_.first(among); }

  // For a stale node from first(): refiles it and the stale ones behind it, and returns how many.
  uint32_t catch_up(Node& node) noexcept;

  // Refiles a node, as if it had just been used if `stamp` is not zero.
  void refile(Node& node, Rank stamp = 0) noexcept;

  // For those who cannot wait for catch_up(): the least recently used node that lies near this one.
  Node& oldest_near(Node& node) noexcept;

  void pass(Node& node) noexcept { segments_.queue_of(node).pass(node); }
  void reconsider(Node& node) noexcept {
    segments_.queue_of(node).reconsider(node);
    segments_.note_arrival(Segments::id_of(node), node.stamp());
  }

  void learn_from(HitLog& log) noexcept;

 private:
  std::unique_ptr<AdaptivePolicy> adaptive_;
  Segments segments_;
};

}  // namespace magazine::internal
