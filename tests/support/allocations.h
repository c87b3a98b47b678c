// The tests replace operator new, to count allocations and to make them fail.

#pragma once

#include <cstdint>

namespace magazine::test {

// By the calling thread, so far.
uint64_t allocations();

// Allocated by all threads and not yet deleted. Large index tables are mapped, and not included.
int64_t live_bytes();

// While it lives, the calling thread's allocations fail from the `nth` on, counting from 0:
// just that one, or all that follow too.
class FailAllocation {
 public:
  enum class Mode : uint8_t { kOnce, kFromThenOn };

  explicit FailAllocation(uint64_t nth, Mode mode = Mode::kOnce);
  FailAllocation(const FailAllocation&) = delete;
  FailAllocation& operator=(const FailAllocation&) = delete;
  ~FailAllocation();

  bool fired() const;

 private:
  uint64_t first_failure_;
};

}  // namespace magazine::test
