#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "dispose/disposal.h"
#include "engine/core.h"
#include "store/node.h"

namespace magazine::internal {

// The one way to go through the entries of a subtree. It lists them a batch at a time, in order of
// use. It keeps no node alive, or a slow callback would keep the pool from freeing them: each is
// looked up again when its turn comes.
class Snapshot {
 public:
  struct Item {
    // Its address may have passed to another node since. What update() or replace() has made of
    // it stands in for it, or a value would live on through clear().
    bool is(const Node& node) const {
      return (&node == address || node.get(Node::kDerived) != 0) && has_key_of(node);
    }
    bool has_key_of(const Node& node) const { return node.key().hash() == hash; }

    Rank rank;
    uint64_t hash;
    const Node* address;
    CacheCore* cache;
  };

  // Both throw std::bad_alloc. `is_wanted` runs under the lock.
  void take_all(CacheCore& scope, Reach reach = Reach::kSubtree);
  void take_some(CacheCore& scope, Reach reach, absl::FunctionRef<bool(Node&)> is_wanted);

  void reverse() { std::ranges::reverse(items_); }
  std::span<const Item> items() const { return items_; }

  // Calls `visit`, a batch to each hold of the lock, with each node that is still in its index.
  void for_each_locked(absl::FunctionRef<void(WriteLock&, Node&)> visit) const;

 private:
  KeptCaches caches_;
  std::vector<Item> items_;
};

}  // namespace magazine::internal
