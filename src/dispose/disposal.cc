#include "dispose/disposal.h"

#include <cstdio>

#include "base/assert.h"
#include "base/test_hooks.h"
#include "dispose/callback_frame.h"
#include "engine/caller.h"
#include "engine/locked.h"
#include "magazine/internal/tsan.h"
#include "magazine/key.h"

namespace magazine::internal {
namespace {

void print_callback_error(const std::exception_ptr& error) noexcept {
  try {
    std::rethrow_exception(error);
  } catch (const std::exception& exception) {
    std::fprintf(stderr, "magazine: a callback threw: %s\n", exception.what());
  } catch (...) {
    std::fputs("magazine: a callback threw something that is not a std::exception\n", stderr);
  }
}

// For a node whose value is gone.
void let_go(CacheCore& cache, Node& node) noexcept {
  Shard& home = cache.shard_of(node);
  tsan_release(&node);
  if (node.finish_half()) retire(cache.pool, node);
  Lifetime::drop_detached(home);
}

// As try_show(), but in a quick record if one is free, since the caller's usual one is just taken.
Hold* show_briefly(CacheCore& cache, Node& node, ThreadIdentity thread) noexcept {
  Worker* worker = cache.pool.workers().find(thread.index);
  Hold* hold = worker != nullptr ? worker->holds().vacant_quick() : nullptr;
  if (hold == nullptr) return try_show(node);
  hold->begin(kUntracked, thread.system_id);
  hold->complete(node);
  return hold;
}

[[gnu::flatten]] void finish(Node& node) noexcept {
  CacheCore& cache = node.cache();
  yield_point("dispose");
  Hold* shown = show_briefly(cache, node, cache.pool.known_thread());
  destroy_value(cache, node, node.state().cause());
  if (shown != nullptr) shown->word = 0;  // As for an index's slot: see lane.h.
  let_go(cache, node);
}

void dispose_as_callback(Node& node) noexcept {
  if (Backlog* deep = backlog_if_deep()) return deep->disposals.push(node);
  Backlog backlog;
  const auto finish_all = [&] {
    finish(node);
    if (!backlog.empty()) work_off(backlog);
  };
  run_callback(finish_all, &backlog);
}

void dispose_one(Node& node) noexcept {
  tsan_acquire(&node);
  MAGAZINE_ASSERT(node.state().is_removed() && node.state().count() == 0);
  CacheCore& cache = node.cache();
  if (cache.has_disposal() && !node.state().is_charge()) {
    if (!cache.type.is_quick_to_destroy || cache.on_remove.is_set() || cache.tier() != nullptr) {
      return dispose_as_callback(node);
    }
    yield_point("dispose");
    cache.type.destroy(node.value(cache.type));
  }
  let_go(cache, node);
}

[[gnu::noinline]] void dispose_with_upkeep(Node& first, NodeList& rest) noexcept {
  const KeepAlive keep(first.cache().shard_of(first));
  const PageUpkeep upkeep(keep.cache());
  for (Node* node = &first; node != nullptr; node = rest.pop()) dispose_one(*node);
}

}  // namespace

void dispose(Node& node) noexcept {
  NodeList one;
  one.push(node);
  dispose(one);
}

[[gnu::noinline]] void work_off(Backlog& backlog) noexcept {
  while (true) {
    while (Node* node = backlog.disposals.pop()) finish(*node);
    if (backlog.replies.empty()) return;
    backlog.replies.send_first();
  }
}

[[gnu::noinline, gnu::flatten]] void dispose(NodeList& nodes) noexcept {
  while (Node* node = nodes.pop()) {
    node->cache().type.is_bytes ? dispose_with_upkeep(*node, nodes) : dispose_one(*node);
  }
}

void destroy_value(CacheCore& cache, Node& node, std::optional<Cause> cause) noexcept {
  const NoCancellation no_cancellation;
  void* value = node.value(cache.type);
  if (cache.tier() != nullptr && cause == Cause::kEvicted) cache.tier()->save(node);
  if (cause && cache.on_remove.is_set()) {
    std::exception_ptr error;
    try {
      cache.on_remove(KeyAccess::borrow(node.key()), value, *cause);
    } catch (...) {
      error = std::current_exception();  // A fiber must not move threads inside a handler.
    }
    if (error != nullptr) report_callback_error(cache, error);
  }
  if (cache.type.destroy != nullptr) cache.type.destroy(value);
}

void retire(PoolCore& pool, Node& node) noexcept {
  if (Worker* worker = pool.known_worker()) {
    worker->retired().add(node);
    return pool.reclaimer.collect_if_due(*worker);
  }
  pool.reclaimer.retire(node);
  pool.reclaimer.collect(nullptr);
}

[[gnu::noinline]] void report_callback_error(CacheCore& cache,
                                             const std::exception_ptr& error) noexcept {
  ++cache.callback_errors;
  const NoCancellation no_cancellation;
  if (!cache.pool.options.on_callback_error) return print_callback_error(error);
  try {
    cache.pool.options.on_callback_error(error);
  } catch (...) {
    print_callback_error(std::current_exception());
  }
}

}  // namespace magazine::internal
