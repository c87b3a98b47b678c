#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "engine/node.h"
#include "magazine/options.h"
#include "policy/queues.h"

namespace magazine::internal {

// Decides the order in which one cache's nodes are evicted, by arranging them in its Queues. It
// may keep what it likes in Node::kPolicyBits. Plain single-threaded code: every call is made
// under the pool's lock, and takes constant amortised time.
class EvictionPolicy {
 public:
  virtual ~EvictionPolicy() = default;

  // Appends a new node to a queue. Eviction for it comes afterwards.
  virtual void admit(Node& node) noexcept = 0;

  // Hits, oldest first. A node may appear more than once.
  virtual void touch(std::span<Node* const> nodes) noexcept = 0;

  // A node has left its queue. If a limit evicted it, `rivals` is the number of entries under that
  // limit, else 0. Other nodes must stay where they are: someone may be iterating over them. After
  // Cause::kReplaced, the next call admits the replacement.
  virtual void forget(const Node& node, Cause cause, uint64_t rivals) noexcept = 0;
};

// `history_loans` is one counter for the whole pool, with which policies bound what they remember
// between them. Throws std::invalid_argument if `policy` is none of the enumerators.
std::unique_ptr<EvictionPolicy> make_policy(Policy policy, Queues& queues, uint64_t& history_loans);

}  // namespace magazine::internal
