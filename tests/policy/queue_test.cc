#include "order/queue.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <random>
#include <set>

#include "support/hook_settings.h"

namespace magazine::test {
namespace {

using internal::Node;

// With so few nodes, chunks are opened, emptied and freed at almost every step.
TEST(Queue, OfAFewNodesGivesTheLowestWhateverTheirOrderOfArrival) {
  for (const uint32_t slots : {1U, 2U, 3U, internal::Chunk::kSlots}) {
    const TinyChunks chunks(slots);
    std::mt19937 random(slots);
    std::array<Node, 3> nodes;
    std::set<Node*> queued;
    internal::Queue<internal::ByStamp> queue;
    for (int step = 0; step < 20'000; ++step) {
      Node& node = nodes.at(random() % nodes.size());
      node.set_recency(internal::Recency::of(step + static_cast<int>(random() % 50)));
      if (queued.insert(&node).second) {
        queue.reserve();
        node.set_place(queue.add(node, node.stamp()));
      } else if (random() % 2 == 0) {
        queue.refile(node);
      } else {
        queue.remove(node.place());
        queued.erase(&node);
      }
      internal::Rank lowest = internal::kNever;
      for (const Node* each : queued) lowest = std::min(lowest, each->stamp());
      ASSERT_EQ(queue.first(internal::Among::kAll).rank, lowest) << slots << " slots, " << step;
      ASSERT_EQ(queue.count(), queued.size());
    }
  }
}

}  // namespace
}  // namespace magazine::test
