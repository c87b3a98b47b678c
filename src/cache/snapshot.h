#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "absl/functional/function_ref.h"
#include "cache/core.h"
#include "cache/locked.h"
#include "store/node.h"

namespace magazine::internal {

// Entries of a subtree in order of use, read a batch at a time. It keeps no node alive, or a slow
// callback would keep the pool from freeing them: each is looked up again when its turn comes.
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

  // Both throw std::bad_alloc. `is_wanted` runs under the pool's lock.
  void take_all(CacheCore& scope, Direction direction);
  void take_some(CacheCore& scope, absl::FunctionRef<bool(Node&)> is_wanted);

  std::span<const Item> items() const { return items_; }

  // Calls `visit`, a batch to each hold of the lock, with each node that is still in its index. It
  // returns false to be called again with whatever has replaced the node.
  void for_each_locked(absl::FunctionRef<bool(Locked&, Node&)> visit) const;

 private:
  void read(CacheCore& scope, absl::FunctionRef<bool(Node&)> is_wanted);

  KeptCaches caches_;
  std::vector<Item> items_;
};

// Visits a batch of the cache's own nodes, as Index::scan() does. No lease may touch the cache.
bool scan_batch(Locked& lock, CacheCore& cache, uint64_t& cursor,
                absl::FunctionRef<void(Node&, uint64_t hash)> visit) MAGAZINE_LOCKED;

}  // namespace magazine::internal
