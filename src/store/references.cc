#include "store/references.h"

#include <stdexcept>

#include "absl/strings/str_cat.h"
#include "store/reclaimer.h"

namespace magazine::internal {

void throw_too_many_references() {
  throw std::overflow_error(
      absl::StrCat("magazine: an entry can have at most ", State::kMaxReferences, " references"));
}

// No use changes kCounting, so even a node in constant demand is counted only once.
[[gnu::noinline]] State count_holders(const Index& index, uint64_t hash, Node& node) {
  for (State state = node.state(); !node.try_change(state, state.in(State::kCounting));) {
  }
  yield_point("uncounted.stopped");
  const uintptr_t counted = Hold::word_for(node);
  index.reclaimer().registry().for_each_listed([&](Lane& lane, const Node* /*protected_node*/) {
    for (Hold& hold : lane.holds().quick()) {
      // A lookup of another key may name the node only to compare keys with it.
      uintptr_t word = hold.word.load();
      if (word != (counted | Hold::kUncounted) || hold.hash.load() != hash) continue;
      // The count goes up first, because the holder may release the instant its record changes.
      node.add_references(1);
      yield_point("uncounted.counting");
      if (!hold.word.compare_exchange_strong(word, counted)) node.drop_reference();
    }
  });
  return node.state();
}

}  // namespace magazine::internal
