#include "engine/expiry.h"

#include <memory>
#include <vector>

#include "engine/lifetime.h"
#include "engine/ranking.h"
#include "engine/removal.h"

namespace magazine::internal {
namespace {

// Returns whether a batch was enough.
bool reap_batch(CacheCore& scope, int64_t now, Usage& reaped) {
  Locked lock(scope.pool, ForBatch());
  lock.set_now(now);
  for (size_t i = 0; i < kBatchSize; ++i) {
    Node* node = first_expired(lock, scope);
    if (node == nullptr) return true;
    reaped += Usage::of(*node);
    remove_node(lock, *node, Cause::kExpired);
  }
  return false;
}

void rerank_timer(CacheCore& cache, const Timer& timer) MAGAZINE_LOCKED {
  const Rank deadline = deadline_of(cache, timer);
  cache.deadlines.rerank(timer.position, deadline);
  lower_rank(cache, kByDeadline, deadline);
}

// Forwards only: a thread that read the clock and was then descheduled must not age the entry.
void restart_age(Timer& timer, int64_t now) {
  int64_t born = timer.born.load();
  while (born < now && !timer.born.compare_exchange_weak(born, now)) {
  }
}

}  // namespace

Rank deadline_of(const CacheCore& cache, const Timer& timer) noexcept {
  int64_t max_age = timer.max_age.load();
  if (max_age == Timer::kCacheMaxAge) max_age = cache.max_age.load();
  Rank deadline = 0;
  if (max_age == kNever || __builtin_add_overflow(timer.born.load(), max_age, &deadline)) {
    return kNever;
  }
  return deadline;
}

bool check_fresh(const CacheCore& cache, Node& node, Visit visit) noexcept {
  Timer& timer = *node.timer();
  const Rank deadline = deadline_of(cache, timer);
  if (deadline == kNever) return true;
  const int64_t now = cache.pool.now();
  if (deadline <= now) return false;
  if (visit == Visit::kUse && cache.access_updates_timestamp) restart_age(timer, now);
  return true;
}

void refresh_age(Node& node) noexcept {
  if (node.timer() != nullptr) check_fresh(node.cache(), node, Visit::kUse);
}

Node* find_fresh(Locked& lock, CacheCore& cache, KeyView key, uint64_t hash) {
  Node* node = cache.index.find(key, hash);
  if (node == nullptr || !is_expired(lock, *node)) return node;
  remove_node(lock, *node, Cause::kExpired);
  return nullptr;
}

void prepare_timer(CacheCore& cache, Node& node) {
  if (cache.max_age == kNever || node.timer() != nullptr) return;
  node.attach(new Timer(cache, node, cache.pool.now()));
}

void start_timer(CacheCore& cache, Node& node) noexcept {
  Timer& timer = *node.timer();
  const Rank deadline = deadline_of(cache, timer);
  cache.deadlines.push(timer, timer.position, deadline);
  lower_rank(cache, kByDeadline, deadline);
  ++cache.pool.timers;
}

void stop_timer(CacheCore& cache, Node& node) noexcept {
  cache.deadlines.erase(node.timer()->position);
  --cache.pool.timers;
}

Node* first_expired_slow(Locked& lock, CacheCore& scope) {
  while (true) {
    const Ranked first = first_in(scope, kByDeadline);
    if (first.node == nullptr || first.rank > lock.now()) return nullptr;
    if (is_expired(lock, *first.node)) return first.node;
    rerank_timer(first.node->cache(), *first.node->timer());
  }
}

Usage reap(CacheCore& scope) {
  const KeepAlive keep(scope);
  int64_t now = 0;
  {
    Locked lock(scope.pool);
    if (first_expired(lock, scope) == nullptr) return {};
    now = lock.now();  // One moment for all batches, so that they end.
  }
  Usage reaped;
  while (!reap_batch(scope, now, reaped)) {
  }
  collect_garbage(scope.pool);
  return reaped;
}

void set_max_age(Node& node, Duration max_age) {
  CacheCore& cache = node.cache();
  Locked lock(cache.pool);
  if (node.is(Node::kRemoved)) return;
  if (is_expired(lock, node)) return remove_node(lock, node, Cause::kExpired);
  if (node.timer() == nullptr) {
    cache.deadlines.reserve(1);
    node.attach(new Timer(cache, node, lock.now()));
    start_timer(cache, node);
  }
  restart_age(*node.timer(), lock.now());
  node.timer()->max_age = max_age.nanoseconds().count();
  rerank_timer(cache, *node.timer());
}

void set_max_age(CacheCore& cache, Duration max_age) {
  const KeepAlive keep(cache);
  const int64_t new_age = max_age.nanoseconds().count();
  {
    Locked lock(cache.pool);
    std::vector<Node*> nodes;
    nodes.reserve(cache.index.size());
    cache.index.for_each([&nodes](Node& node) { nodes.push_back(&node); });
    std::vector<std::unique_ptr<Timer>> added;
    for (Node* node : nodes) {
      if (new_age == kNever || node->timer() != nullptr) continue;
      added.push_back(std::make_unique<Timer>(cache, *node, lock.now()));
    }
    cache.deadlines.reserve(added.size());

    // Nothing fails from here on. What has expired must not come back under a longer age.
    for (std::unique_ptr<Timer>& timer : added) {
      Node& node = *timer->node;
      node.attach(timer.release());
      start_timer(cache, node);
    }
    const auto remove_if_expired = [&](Node* node) MAGAZINE_LOCKED {
      if (!is_expired(lock, *node)) return false;
      remove_node(lock, *node, Cause::kExpired);
      return true;
    };
    std::erase_if(nodes, remove_if_expired);
    cache.max_age = new_age;
    std::erase_if(nodes, remove_if_expired);
    for (const Node* node : nodes) {
      if (node->timer() != nullptr) rerank_timer(cache, *node->timer());
    }
  }
  collect_garbage(cache.pool);
}

void set_access_updates_timestamp(CacheCore& cache, bool updates) {
  cache.access_updates_timestamp = updates;
}

}  // namespace magazine::internal
