#include "engine/brakes.h"

#include <thread>

namespace magazine::internal {
namespace {

constexpr std::chrono::milliseconds kTimeslice{3};

}  // namespace

[[gnu::noinline]] void Brakes::apply(const Stamper& stamper, Burst& burst, uint64_t bytes) const {
  const std::chrono::microseconds time = nap_.load(std::memory_order_relaxed);
  if (time.count() != 0 && stamper.is_contending()) {
    yield_point("insert.napping");
    nap(time);
  }
  const uint64_t most = most_per_burst_.load(std::memory_order_relaxed);
  if (most == 0) return;
  burst.bytes += bytes;
  if (burst.bytes < most) return;
  // A yield, since it costs nothing if no other thread wants the core.
  if (stamper.is_contending() && std::chrono::steady_clock::now() - burst.began < kTimeslice) {
    yield_point("insert.yielding");
    std::this_thread::yield();
  }
  burst = {0, std::chrono::steady_clock::now()};
}

}  // namespace magazine::internal
