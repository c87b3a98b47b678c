#pragma once

#include <cstdint>

namespace magazine::internal {

struct ThreadIdentity {
  // Small, and unique among running threads. A later thread inherits it, and with it whatever
  // pools keep under it, so a thread's exit has nothing to clean up and nothing to race with.
  uint32_t index = UINT32_MAX;
  uint32_t system_id = 0;  // Zero until the thread has an index.
};

// What current_thread() last returned, or the default if this thread has not called it.
[[gnu::visibility("hidden")]] extern constinit thread_local ThreadIdentity known_identity;

// Works at any time, in static and thread-local destructors too. A thread's first call may throw
// std::bad_alloc.
ThreadIdentity current_thread();

}  // namespace magazine::internal
