#include "engine/hit.h"

#include <new>

#include "order/adaptive.h"

namespace magazine::internal {
namespace {

void learn_from(const Locked& lock, const Worker& worker) {
  HitLog* log = worker.hit_log;
  if (log == nullptr) return;
  log->drain([&lock](CacheCore& cache, HitLog::Hit hit) {
    Shard* shard = cache.shard(lock.stripe());
    if (shard == nullptr) return;
    shard->order.adaptive()->learn(hit);
    shard->tell_ancestors();
  });
}

}  // namespace

[[gnu::noinline]] void log_hit(Worker& worker, const Node& node, Recency before,
                               Rank stamp) noexcept {
  HitLog* log = worker.hit_log;
  if (log == nullptr) worker.hit_log = log = new (std::nothrow) HitLog;
  if (log != nullptr) log->push(node.cache(), AdaptivePolicy::describe_hit(node, before, stamp));
}

[[gnu::noinline]] void learn_from_logs(const Locked& lock, Worker& worker) noexcept {
  // Threads that only read are heard in turn. Each such look takes lines from another core.
  constexpr uint32_t kInsertsPerLook = 16;
  if (++worker.adaptive_inserts % kInsertsPerLook == 0) {
    const PerThread<Worker>& workers = lock.pool().workers();
    const Worker* other =
        workers.find(worker.adaptive_inserts / kInsertsPerLook % workers.capacity());
    if (other != nullptr) learn_from(lock, *other);
  }
  learn_from(lock, worker);
}

void learn_from_all_logs(const Locked& lock) noexcept {
  lock.pool().workers().for_each([&lock](const Worker& worker) { learn_from(lock, worker); });
}

}  // namespace magazine::internal
