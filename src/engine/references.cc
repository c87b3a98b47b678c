#include "engine/references.h"

#include <algorithm>
#include <memory>
#include <stdexcept>

#include "absl/strings/str_cat.h"

namespace magazine::internal {

Tally& Caller::enrol(CacheCore& cache, uint32_t thread_index) {
  const Locked lock(cache.pool);
  auto& lanes = cache.pool.lanes;
  auto lane = std::ranges::find(lanes, thread_index, &Lane::thread_index);
  if (lane == lanes.end()) lane = lanes.insert(lane, std::make_unique<Lane>(thread_index));
  return cache.tallies.add(thread_index, std::make_unique<Tally>(**lane));
}

void throw_too_many_references() {
  throw std::overflow_error(
      absl::StrCat("magazine: an entry can have at most ", Node::kMaxReferences, " references"));
}

void count_holders_slow(PoolCore& pool, Node& node) noexcept {
  node.state.fetch_and(~Node::kUncounted);
  node.set(Node::kSharedHits, 0);
  yield_point("uncounted.stopped");
  const uintptr_t counted = Hold::word_for(node);
  for (const std::unique_ptr<Lane>& lane : pool.lanes) {
    for (Hold& hold : lane->holds.uncounted()) {
      uintptr_t word = hold.word.load();
      if (word != (counted | Hold::kUncounted)) continue;
      // The count goes up first, because the holder may release the instant its record changes.
      node.state.fetch_add(1);
      yield_point("uncounted.counting");
      if (!hold.word.compare_exchange_strong(word, counted)) node.state.fetch_sub(1);
    }
  }
}

bool try_pin_unheld(PoolCore& pool, Node& node) noexcept {
  count_holders(pool, node);
  uint32_t unheld = node.state.load() & ~Node::kCountMask;
  return node.state.compare_exchange_strong(unheld, unheld + 1);
}

}  // namespace magazine::internal
