#include "cache/snapshot.h"

#include <algorithm>

namespace magazine::internal {

void Snapshot::take_all(CacheCore& scope, Direction direction) {
  uint64_t count = 0;
  {
    const Locked lock(scope.pool);
    count = scope.total().count;
  }
  items_.reserve(count + (count / 8) + (count > kBatchSize ? kBatchSize : 0));
  read(scope, [](Node& /*node*/) { return true; });
  if (direction == Direction::kNewestFirst) std::ranges::reverse(items_);
}

void Snapshot::take_some(CacheCore& scope, absl::FunctionRef<bool(Node&)> is_wanted) {
  read(scope, is_wanted);
}

void Snapshot::read(CacheCore& scope, absl::FunctionRef<bool(Node&)> is_wanted) {
  {
    const Exact exact(scope);
    caches_.keep(scope);
    for (CacheCore* cache : caches_) {
      const auto add = [&](Node& node, uint64_t hash) {
        if (is_wanted(node)) items_.push_back({node.stamp(), hash, &node, cache});
      };
      uint64_t cursor = 0;
      for (bool has_more = true; has_more;) {
        // Growing a large vector is too slow for under the lock.
        if (items_.size() > kBatchSize && items_.capacity() - items_.size() < kBatchSize) {
          items_.reserve(2 * items_.size());
        }
        Locked lock(scope.pool);
        has_more = !cache->is_closed() && scan_batch(lock, *cache, cursor, add);
      }
    }
  }
  std::ranges::sort(items_, {}, &Item::rank);
}

void Snapshot::for_each_locked(absl::FunctionRef<bool(Locked&, Node&)> visit) const {
  for (auto item = items_.begin(); item != items_.end();) {
    Locked lock(item->cache->pool);
    while (item != items_.end() && !lock.is_batch_over()) {
      lock.count_steps(1);
      const auto is_item = [&item](const Node& node) { return item->is(node); };
      Node* node = item->cache->index.find(nullptr, item->hash, is_item);
      if (node == nullptr || visit(lock, *node)) ++item;
    }
  }
}

bool scan_batch(Locked& lock, CacheCore& cache, uint64_t& cursor,
                absl::FunctionRef<void(Node&, uint64_t hash)> visit) {
  constexpr uint32_t kStepsPerBucket = 4;  // About as many as it has nodes.
  for (; !lock.is_batch_over(); lock.count_steps(kStepsPerBucket)) {
    if (!cache.index.scan(cursor, visit)) return false;
  }
  return true;
}

}  // namespace magazine::internal
