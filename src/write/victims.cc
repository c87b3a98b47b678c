#include "write/victims.h"

#include <array>
#include <span>

namespace magazine::internal {
namespace {

// Moving a node is this many times cheaper than evicting one.
constexpr uint32_t kRefilesPerStep = 4;

// After every entry has been hit, finding the very oldest takes as long as the cache is large. A
// contending thread gives up after this many.
constexpr uint64_t kRefilesBeforeSampling = 1024;

// The oldest of a sample from each shard that is stale, and the first node of the others. Null if
// too many are stale, which they will not stay for long.
Node* nearly_first(const Locked& lock, const CacheCore& scope) MAGAZINE_LOCKED {
  std::array<Shard*, size_t{2} * kMostStripes> hidden{};
  size_t count = 0;
  Ranked best;
  Ranked next = first_for_limit(lock, scope);
  for (; next.is_stale() && next < best && count < hidden.size();
       next = first_for_limit(lock, scope)) {
    CacheCore& cache = next.node->cache();
    Shard& shard = *(hidden[count++] = &cache.shard_of(*next.node));
    const Ranked sample = shard.order.nearly_first(static_cast<uint64_t>(scope.pool.clock.now()));
    if (sample < best && cache.can_lose(sample.node->heft(), scope)) best = sample;
    shard.set_hidden(true);
  }
  for (Shard* shard : std::span(hidden).first(count)) shard->set_hidden(false);
  if (!(next < best)) return best.node;
  return !next.is_stale() && next.node->cache().can_lose(next.node->heft(), scope) ? next.node
                                                                                   : nullptr;
}

}  // namespace

[[gnu::noinline]] uint32_t refile(Locked& lock, Node& node) {
  Shard& shard = node.cache().shard_of(node);
  const uint32_t count = shard.order.catch_up(node);
  shard.tell_ancestors();
  lock.count_steps(1 + (count / kRefilesPerStep));
  return count;
}

// Only a contending thread samples. But readers could make nodes stale for ever, so in the end any
// caller takes the node that is in front.
[[gnu::noinline]] Node* make_do(Locked& lock, CacheCore& scope, Node& stale, uint64_t refiled) {
  if (refiled <= kRefilesBeforeSampling || !lock.has_all()) return nullptr;
  if (scope.pool.options.exact_recency) return nullptr;
  if (refiled > (2 * scope.total().count) + kRefilesBeforeSampling) {
    if (stale.cache().can_lose(stale.heft(), scope)) return &stale;
    stale.cache().review_reservations(stale.heft(), &scope);
    return nullptr;
  }
  if (!lock.is_contending()) return nullptr;
  lock.count_steps(kBatchSize / 8);
  return nearly_first(lock, scope);
}

}  // namespace magazine::internal
