#include <atomic>
#include <chrono>
#include <thread>

#include "sections.h"

namespace magazine::bench {

// Two threads take turns to raise one number. It is timed, not counted, in case they share a core.
double core_to_core_nanoseconds() {
  constexpr std::chrono::duration<double, std::nano> kTime = std::chrono::milliseconds(100);
  std::atomic<int64_t> turns = 0;
  const auto play = [&turns](const std::stop_token& stop, int64_t parity) {
    while (!stop.stop_requested()) {
      if (const int64_t turn = turns; turn % 2 == parity) turns = turn + 1;
    }
  };
  const std::jthread even(play, 0);
  const std::jthread odd(play, 1);
  std::this_thread::sleep_for(kTime);
  return kTime.count() / static_cast<double>(turns + 1);
}

}  // namespace magazine::bench
