#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>

namespace magazine::test {

// For PoolOptions::clock. It must outlive the pool.
class FakeClock {
 public:
  auto reader() {
    return [this] {
      ++reads_;
      return std::chrono::steady_clock::time_point(std::chrono::nanoseconds(now_.load()));
    };
  }

  void advance(std::chrono::nanoseconds time) { now_ += time.count(); }
  int64_t reads() const { return reads_; }

 private:
  std::atomic<int64_t> now_{0};
  std::atomic<int64_t> reads_{0};
};

}  // namespace magazine::test
