#pragma once

#include <source_location>

#include "engine/core.h"
#include "store/hold_table.h"

namespace magazine::internal {

// The calling thread, with a Hold ready for the reference that it is about to take. Everything that
// can fail happens in the constructor. No user code may run between that and record(), since a
// nested call would take the same Hold, and a fiber could move to another thread.
class Caller {
 public:
  Caller(PoolCore& pool, std::source_location site)
      : pool_(pool),
        thread_(pool.identify_thread()),
        worker_(pool.worker(thread_)),
        hold_(worker_.holds().vacant()) {
    describe(site);
  }

  // This one makes the thread's counters for the cache too.
  Caller(CacheCore& cache, std::source_location site)
      : pool_(cache.pool),
        thread_(pool_.identify_thread()),
        counters_(&cache.counters(thread_)),
        worker_(counters_->worker),
        hold_(worker_.holds().vacant()) {
    describe(site);
  }

  const ThreadIdentity& thread() const { return thread_; }
  Worker& worker() const { return worker_; }
  ThreadCounters& counters() const { return *counters_; }

  // Wraps a counted reference that the caller has taken, and shows it to audits.
  Ref record(Node& node, const ValueType& type) const noexcept {
    return {&node, record(node), node.value(type)};
  }
  Hold* record(Node& node) const noexcept {
    if (trace_ != nullptr) trace_->time.store(pool_.now(), std::memory_order_release);
    hold_.complete(node);
    return &hold_;
  }

 private:
  // The stack is captured before the caller takes any lock: unwinding may need the dynamic
  // loader's, which a plug-in's constructor holds while it waits for ours.
  void describe(std::source_location site) {
    hold_.begin(site, thread_.system_id);
    if (!pool_.options.capture_stacks || !is_tracked(site)) return;
    trace_ = worker_.holds().trace_of_vacant();
    trace_->capture();
  }

  const PoolCore& pool_;
  const ThreadIdentity thread_;
  ThreadCounters* const counters_ = nullptr;
  Worker& worker_;
  Hold& hold_;
  Trace* trace_ = nullptr;
};

// A reference without a record, to a node that the caller has pinned.
inline Ref unrecorded(Node& node) { return {&node, nullptr, node.value(node.cache().type)}; }

// Shows the audit of close() a node that the library is working on, if there is memory for that.
// The record must be vacated before the node is retired.
[[gnu::noinline]] inline Hold* try_show(Node& node,
                                        std::source_location site = kUntracked) noexcept {
  try {
    return Caller(node.cache().pool, site).record(node);
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

}  // namespace magazine::internal
