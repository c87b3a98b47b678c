#pragma once

#include <cstdint>

namespace magazine::internal {

struct ThreadIdentity {
  static constexpr uint32_t kNoIndex = UINT32_MAX;

  // Small, and unique among running threads. A later thread inherits it, and with it whatever
  // pools keep under it, so a thread's exit has nothing to clean up and nothing to race with.
  uint32_t index = kNoIndex;
  uint32_t system_id = 0;
};

// What current_thread() last returned, or the default if this thread has not called it.
[[gnu::visibility("hidden")]] extern constinit thread_local ThreadIdentity known_identity;

// Works at any time, in static and thread-local destructors too. A thread's first call may throw
// std::bad_alloc.
ThreadIdentity current_thread();

// How many threads have an index. It may be out of date.
uint32_t running_threads() noexcept;

// All three are calls, so that they are right even after a fiber has moved to another thread.
ThreadIdentity current_thread_if_known() noexcept;
uint32_t system_thread_id() noexcept;

}  // namespace magazine::internal
