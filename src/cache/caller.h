#pragma once

#include <source_location>

#include "cache/core.h"
#include "store/hold_table.h"

namespace magazine::internal {

// The calling thread, with a Hold ready for the reference that it is about to take. Everything that
// can fail happens in the constructor. No user code may run between that and record(), since a
// nested call would take the same Hold, and a fiber could move to another thread.
class Caller {
 public:
  Caller(PoolCore& pool, std::source_location site)
      : pool_(pool),
        site_(site),
        thread_(pool.identify_thread()),
        worker_(pool.worker(thread_)),
        hold_(worker_.holds().vacant()) {
    capture_stack();
  }

  // This one has a seat too.
  Caller(CacheCore& cache, std::source_location site)
      : pool_(cache.pool),
        site_(site),
        thread_(pool_.identify_thread()),
        seat_(&cache.seat(thread_)),
        worker_(seat_->worker),
        hold_(worker_.holds().vacant()) {
    capture_stack();
  }

  const ThreadIdentity& thread() const { return thread_; }
  std::source_location site() const { return site_; }
  Worker& worker() const { return worker_; }
  Seat& seat() const { return *seat_; }

  // Wraps a counted reference that the caller has taken, and shows it to audits.
  Ref record(Node& node, const ValueType& type) const noexcept {
    hold_.begin();
    hold_.word.store(Hold::word_for(node), std::memory_order_release);
    if (Trace* stack = trace()) stack->time.store(pool_.now(), std::memory_order_release);
    hold_.end(site_, thread_.system_id);
    return {&node, &hold_, node.value(type)};
  }

 private:
  Trace* trace() const {
    const bool is_wanted = pool_.options.capture_stacks && is_tracked(site_);
    return is_wanted ? worker_.holds().trace_of_vacant() : nullptr;
  }

  // Before the caller takes any lock: unwinding may need the dynamic loader's, which a plug-in's
  // constructor holds while it waits for ours.
  void capture_stack() const {
    if (Trace* stack = trace()) stack->capture();
  }

  const PoolCore& pool_;
  const std::source_location site_;
  const ThreadIdentity thread_;
  Seat* const seat_ = nullptr;
  Worker& worker_;
  Hold& hold_;
};

// A reference without a record, to a node that the caller has pinned.
inline Ref unrecorded(Node& node) { return {&node, nullptr, node.value(node.cache().type)}; }

// Shows the audit of close() a node that the library is working on, if there is memory for that.
// The record must be vacated before the node is retired.
inline Hold* try_show(Node& node, std::source_location site = kUntracked) noexcept {
  try {
    return Caller(node.cache().pool, site).record(node, node.cache().type).hold;
  } catch (const std::bad_alloc&) {
    return nullptr;
  }
}

}  // namespace magazine::internal
