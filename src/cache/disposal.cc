#include "cache/disposal.h"

#include <cstdio>

#include "absl/base/optimization.h"
#include "base/test_hooks.h"
#include "cache/callback_frame.h"
#include "cache/caller.h"
#include "cache/charge.h"
#include "cache/locked.h"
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

void prefetch_buffers(NodeList nodes) noexcept {
  while (Node* node = nodes.pop()) {
    const ValueType& type = node->cache().type;
    if (type.prefetch_buffer == nullptr || is_charge(*node)) continue;
    tsan_acquire(node);
    type.prefetch_buffer(node->value(type));
  }
}

// For a node whose value is gone.
void let_go(CacheCore& cache, Node& node, Seat* seat) noexcept {
  tsan_release(&node);
  if (ABSL_PREDICT_TRUE(node.finish_half())) retire(cache.pool, node);
  Lifetime::drop_detached(cache, seat);
}

void finish(Node& node, Seat* seat) noexcept {
  CacheCore& cache = node.cache();
  yield_point("dispose");
  if (cache.has_disposal() && !is_charge(node)) {
    Hold* shown = try_show(node);
    destroy_value(cache, node, node.state().cause());
    if (shown != nullptr) shown->word = 0;  // As for an index's slot: see lane.h.
  }
  if (node.get(Node::kCharged) != 0) end_charge(node);
  let_go(cache, node, seat);
}

[[gnu::noinline]] void dispose_as_callback(Node& node, Seat* seat) noexcept {
  if (Backlog* deep = backlog_if_deep()) {
    node.cache().lifetime.add_detached();
    Lifetime::drop_detached(node.cache(), seat);
    return deep->add(node);
  }
  Backlog backlog;
  const auto finish_all = [&] {
    finish(node, seat);
    work_off(backlog);
  };
  run_callback(finish_all, &backlog);
}

}  // namespace

[[gnu::noinline, gnu::flatten]] void dispose(Node& node, Seat* seat) noexcept {
  tsan_acquire(&node);
  CacheCore& cache = node.cache();
  if (!cache.type.is_quick_to_destroy || cache.on_remove.is_set() || node.get(Node::kCharged) != 0)
    return dispose_as_callback(node, seat);
  yield_point("dispose");
  cache.type.destroy(node.value(cache.type));
  let_go(cache, node, seat);
}

void work_off(Backlog& backlog) noexcept {
  while (true) {
    while (Node* node = backlog.disposals.pop()) finish(*node, nullptr);
    if (backlog.replies.empty()) return;
    backlog.replies.send_first();
  }
}

[[gnu::noinline]] void dispose(NodeList& nodes) noexcept {
  if (nodes.has_several()) prefetch_buffers(nodes);
  while (Node* node = nodes.pop()) dispose(*node);
}

void destroy_value(CacheCore& cache, Node& node, std::optional<Cause> cause) noexcept {
  const NoCancellation no_cancellation;
  void* value = node.value(cache.type);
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
  Remains remains;
  remains.add(node, node.remains());
  pool.reclaimer.retire(remains, pool.known_worker());
}

[[gnu::noinline]] void report_callback_error(CacheCore& cache,
                                             const std::exception_ptr& error) noexcept {
  {
    const Locked lock(cache.pool);
    ++cache.counters.callback_errors;
  }
  const NoCancellation no_cancellation;
  if (!cache.pool.options.on_callback_error) return print_callback_error(error);
  try {
    cache.pool.options.on_callback_error(error);
  } catch (...) {
    print_callback_error(std::current_exception());
  }
}

}  // namespace magazine::internal
