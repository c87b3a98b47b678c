#include "order/order.h"

namespace magazine::internal {

Order::Order(History* history, const StampClock& clock)
    : adaptive_(history != nullptr ? std::make_unique<AdaptivePolicy>(&segments_, clock, *history)
                                   : nullptr),
      segments_(history != nullptr ? Policy::kAdaptive : Policy::kLru) {}

uint32_t Order::catch_up(Node& node) noexcept {
  Queue<ByStamp>& queue = segments_.queue_of(node);
  const Chunk& chunk = queue.chunk_of(node);

  // They are listed first, since the chunk goes with the last of them.
  std::array<Node*, Chunk::kSlots> stale;  // NOLINT(*-member-init): only `count` are read.
  uint32_t count = 0;
  stale[count++] = &node;
  for (const uint32_t slot : Slots(queue.unpassed_slots_after(node))) {
    Node& next = chunk[slot];
    if (next.recency().hits() == 0) break;
    stale[count++] = &next;
  }
  for (Node* each : std::span(stale).first(count)) {
    const uint32_t hits = take_hits(*each);
    adaptive_ != nullptr&& hits != 0 ? adaptive_->touch(*each, hits)
                                     : segments_.move(Segments::id_of(*each), *each);
  }
  return count;
}

Ranked Order::nearly_first(uint64_t seed) noexcept {
  Ranked best;
  for (uint32_t id = 0; id < segments_.size(); ++id) {
    const Ranked next = segments_[id].lowest_of_sample(seed);
    if (next.rank < best.rank) best = next;
  }
  return best;
}

}  // namespace magazine::internal
