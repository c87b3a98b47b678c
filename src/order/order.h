#pragma once

#include <cstdint>
#include <memory>

#include "magazine/options.h"
#include "order/adaptive.h"
#include "order/clock.h"
#include "order/segments.h"

namespace magazine::internal {

// The order in which one cache's nodes in one stripe are evicted: their segments, and the policy
// that arranges them. Plain single-threaded code, used under that stripe's lock.
class Order {
 public:
  // `history` is that of an adaptive cache, or null for LRU.
  Order(History* history, const StampClock& clock);

  Segments& segments() { return segments_; }
  AdaptivePolicy* adaptive() const { return adaptive_.get(); }
  uint64_t count() const { return segments_.count(); }

  // Room for one add(). Throws std::bad_alloc.
  void reserve() { segments_[Segments::kWindow].reserve(); }

  // `replaced` is the key's previous node, if it had one.
  void add(Node& node, Rank stamp, uint64_t hash, const Node* replaced) noexcept {
    adaptive_ != nullptr ? adaptive_->admit(node, hash, replaced) : segments_.append(node, stamp);
  }

  void remove(Node& node, Cause cause) noexcept {
    adaptive_ != nullptr ? adaptive_->remove(node, cause)
                         : segments_[Segments::kWindow].remove(node.place());
  }

  Ranked first(Among among, Rank enough = -kNever) noexcept {
    return segments_.first(among, enough);
  }

  // For a stale node from first(): refiles it and the stale ones behind it, and returns how many.
  uint32_t catch_up(Node& node) noexcept;

  // For those who cannot wait for catch_up(): an unpassed node that is nearly the oldest, if any.
  Ranked nearly_first(uint64_t seed) noexcept;

  void pass(Node& node) noexcept { segments_.queue_of(node).pass(node); }
  void reconsider(Node& node) noexcept {
    segments_.queue_of(node).reconsider(node);
    segments_.note_arrival(Segments::id_of(node), node.stamp());
  }

 private:
  const std::unique_ptr<AdaptivePolicy> adaptive_;
  Segments segments_;
};

}  // namespace magazine::internal
