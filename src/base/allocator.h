// What glibc's malloc, jemalloc, tcmalloc and mimalloc do with memory that has been freed.

#pragma once

#include <chrono>
#include <cstdint>

namespace magazine::internal {

// Gives malloc's free pages back to the system, and returns the processor time that took.
std::chrono::nanoseconds trim_allocator() noexcept;

// Each block in a thread's cache keeps a page in use, and only that thread can give it up. Under
// jemalloc and tcmalloc this empties the caller's, if there has been a trim since it last did.
void catch_up_with_trims() noexcept;

// While one lives, mimalloc gives pages back as they come free. It otherwise leaves them until it
// next uses their segment, which may be never, and a trim does not hasten that. Even so, a block
// goes back only once the thread that allocated it allocates again or exits.
class PromptRelease {
 public:
  PromptRelease() noexcept;
  PromptRelease(const PromptRelease&) = delete;
  PromptRelease& operator=(const PromptRelease&) = delete;
  ~PromptRelease();
};

// See MemoryStatus. glibc walks its free blocks to tell, so a figure that was slow to get is given
// again for a while. `mapped_elsewhere` is resident, and known not to be malloc's.
uint64_t malloc_waste(uint64_t mapped_elsewhere) noexcept;

}  // namespace magazine::internal
