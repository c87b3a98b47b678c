#include "inspect/snapshot.h"

namespace magazine::internal {

void Snapshot::take_all(CacheCore& scope, Reach reach) {
  uint64_t count = 0;
  {
    const Locked lock(scope.pool);
    count = reach == Reach::kOwn ? scope.own_count() : scope.total().count;
  }
  items_.reserve(count + (count / 8) + (count > kBatchSize ? kBatchSize : 0));
  take_some(scope, reach, [](Node& /*node*/) { return true; });
}

void Snapshot::take_some(CacheCore& scope, Reach reach, absl::FunctionRef<bool(Node&)> is_wanted) {
  constexpr uint32_t kStepsPerBucket = 4;  // About as many as it has nodes.
  caches_.keep(scope, reach);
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
      for (Locked lock(scope.pool); has_more && !lock.is_batch_over();) {
        has_more = !cache->is_closed() && cache->index.scan(cursor, add);
        lock.count_steps(kStepsPerBucket);
      }
    }
  }
  std::ranges::sort(items_, {}, &Item::rank);
}

void Snapshot::for_each_locked(absl::FunctionRef<void(WriteLock&, Node&)> visit) const {
  for (auto item = items_.begin(); item != items_.end();) {
    WriteLock lock(item->cache->pool);
    for (; item != items_.end() && !lock.is_batch_over(); ++item) {
      lock.count_steps(1);
      const auto is_item = [&item](const Node& node) { return item->is(node); };
      if (Node* node = item->cache->index.find(nullptr, item->hash, is_item)) visit(lock, *node);
    }
  }
}

}  // namespace magazine::internal
