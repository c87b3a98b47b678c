#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <ostream>

namespace magazine::replay {

// One line that rewrites itself on a terminal and is gone at the end.
class Progress {
 public:
  // Shows nothing if `terminal` is null.
  explicit Progress(std::ostream* terminal) : terminal_(terminal) {}
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress();

  bool is_due(uint64_t requests) const {
    return terminal_ != nullptr && requests % kRequestsBetweenLooks == 0 &&
           std::chrono::steady_clock::now() >= next_time_;
  }

  void show(uint64_t requests, std::optional<double> fraction);

 private:
  // Keeps the clock off the cost of a request.
  static constexpr uint64_t kRequestsBetweenLooks = 4096;

  std::ostream* terminal_;
  std::chrono::steady_clock::time_point next_time_;
  bool shown_ = false;
};

}  // namespace magazine::replay
