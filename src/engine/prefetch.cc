#include "engine/prefetch.h"

namespace magazine::internal {
namespace {

// Fewer than this stay in the processor's caches.
constexpr size_t kManySiblings = 16;

// The last byte of a 16-byte key, which may be on the node's second line.
const void* end_of_short_key(const void* node) {
  return static_cast<const char*>(node) + sizeof(Node) + 15;
}

}  // namespace

void prefetch_cache(const CacheCore& cache) {
  const auto* end = reinterpret_cast<const char*>(&cache.queues) + kCacheLine + sizeof(Queue);
  for (const auto* line = reinterpret_cast<const char*>(&cache); line < end; line += kCacheLine) {
    __builtin_prefetch(line);
  }
}

void prefetch_next_victim(CacheCore& cache, const Node* next) {
  if (next == nullptr || next->newer == nullptr) return;
  const void* bucket = cache.index.line_of(next->key().hash());
  cache.pool.next_victim_lines = {next, next->newer, bucket};
  __builtin_prefetch(bucket);
  __builtin_prefetch(next->newer);
  __builtin_prefetch(end_of_short_key(next->newer));
}

void prefetch_among_many(CacheCore& cache) {
  if (cache.parent == nullptr) return;
  const IndexedHeap<CacheCore>& siblings = cache.parent->children[kForLimit];
  if (siblings.slots().size() < kManySiblings) return;
  __builtin_prefetch(cache.policy.get());
  __builtin_prefetch(cache.queues[0].newest());

  // The last eviction fetched this cache's fields. These are what they point to.
  const CacheCore& next = siblings.top();
  __builtin_prefetch(next.policy.get());
  next.index.prefetch_small_table();
  if (const Node* victim = next.queues[0].candidate()) {
    __builtin_prefetch(victim);
    __builtin_prefetch(end_of_short_key(victim));
  }
}

void take_over_lines(CacheCore& cache, uint64_t hash) {
  if (const auto [victim, its_newer, bucket] = cache.pool.next_victim_lines; victim != nullptr) {
    for (const void* line :
         {victim, end_of_short_key(victim), its_newer, end_of_short_key(its_newer), bucket}) {
      prefetch_for_write(line);
    }
  }
  prefetch_for_write(&cache.pool.last_stamp);
  prefetch_for_write(cache.index.line_of(hash));
  prefetch_for_write(cache.index.written_line());
  prefetch_for_write(&cache.total);
  prefetch_for_write(&cache.pool.root->total);
  prefetch_for_write(&cache.counters);
  prefetch_for_write(&cache.queues);
  prefetch_for_write(cache.pool.reclaimer.written_line());
  prefetch_for_write(cache.queues[0].newest());
}

}  // namespace magazine::internal
