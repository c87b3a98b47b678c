// One process's life under a MemoryMonitor. `V` is std::string or Bytes.

#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

namespace magazine::bench {

inline constexpr uint64_t kResidentLimit = 256 << 20;
inline constexpr int kFillers = 16;

// Each power of two between them is equally likely.
struct ValueSizes {
  size_t least;
  size_t most;
};

// Sizes are shares of kResidentLimit.
struct Squeeze {
  double peak_resident = 0;  // The kernel's own high-water mark, so no moment is missed.
  double full_heft = 0;
  double squeezed_heft = 0;
  double regrown_heft = 0;
  double swing = 0;  // From the lowest working limit to the highest, in the steady state.
  double emptied_resident = 0;
};

enum class Course : uint8_t {
  kPaced,    // The growth takes a second.
  kSlow,     // It takes five.
  kUnpaced,  // It is as fast as one thread can write.
  kLate,     // Paced, but the threads have their arenas and a small pool before the monitor starts.
};

// Threads fill a pool whose own limit is far too high. Then the rest of the process grows by half
// of the limit, and shrinks again. At last the pool is cleared.
template <class V>
Squeeze run_squeeze(ValueSizes sizes, Course course);

inline constexpr uint64_t kShiftLimit = 384 << 20;

// Sizes are shares of kShiftLimit.
struct Shift {
  double peak_resident = 0;
  double heft_before = 0;
  double heft_after = 0;
  double malloc_waste = 0;
  double sessions_kept = 0;  // A share of the sessions.
};

// Threads fill a pool with values of under 1 KB, of which one in a hundred is a session that stays
// in use. They then insert only values of over 100 KB. Nothing else in the process grows.
template <class V>
Shift run_shift(int threads);

inline constexpr uint64_t kIdleLimit = 200 << 20;

// Sizes are shares of kIdleLimit.
struct Idle {
  double usage = 0;
  double largest_charge = 0;
  double largest_entry = 0;
};

// What an empty pool in a small process accepts.
Idle run_idle();

struct Turn {
  double requests = 0;
  double seconds = 0;
  uint64_t heft = 0;
  double peak_resident = 0;
};

using ReportTurn = bool (*)(const Turn&);

// The steady state under a monitor if `fixed_bytes` is 0, or else in a pool of that size without.
// It goes on, a short turn at a time, for as long as `report` returns true.
template <class V>
void run_steady(ValueSizes sizes, uint64_t fixed_bytes, std::chrono::microseconds time_of_a_miss,
                ReportTurn report);

}  // namespace magazine::bench
