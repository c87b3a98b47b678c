// Keeping the memory that malloc has resident close to what it has given out.
//
// Malloc spreads threads over arenas, and freed memory stays in the arena that it came from. A
// thread fills its own arena while it evicts from the others, so each arena grows to its busiest
// moment. With more threads than processors that adds up to several times the pool.

#pragma once

#include "monitor/instant.h"

namespace magazine::internal {

// Gives malloc's free pages back to the system, and returns the processor time that took.
Interval trim_allocator() noexcept;

// Has threads share fewer arenas, for the life of the process, unless the allocator's environment
// variables say how many. Those that glibc has made already stay in use.
void keep_allocator_compact() noexcept;

// jemalloc's threads can share so few arenas that they stay level. In glibc's they would wait for
// each other, so they keep several, and take short turns instead. See engine/brakes.h.
bool needs_short_bursts() noexcept;

}  // namespace magazine::internal
