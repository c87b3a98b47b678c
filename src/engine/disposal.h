// The end of a value: its callback, then its destructor, with no lock held.

#pragma once

#include <exception>

#include "engine/core.h"
#include "engine/node.h"

namespace magazine::internal {

// Destroys the values of detached nodes that have no references left, and retires the nodes.
void dispose(NodeList& nodes) noexcept;

// Reports the value to on_remove if the node has a cause, then destroys it.
void destroy_value(CacheCore& cache, Node& node) noexcept;

void report_callback_error(CacheCore& cache, const std::exception_ptr& error) noexcept;

// Marks a thread that is running user code while it keeps some entry alive out of an audit's sight.
// Such a thread must not wait for those entries to go.
class InCallback {
 public:
  InCallback() noexcept;
  InCallback(const InCallback&) = delete;
  InCallback& operator=(const InCallback&) = delete;
  ~InCallback();

  static bool active() noexcept;
};

}  // namespace magazine::internal
