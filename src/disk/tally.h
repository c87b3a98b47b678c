// What a Disk counts.

#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <string>

#include "absl/status/status.h"

namespace magazine::internal::disk {

class Tally {
 public:
  void note_error(const absl::Status& error) noexcept {
    const std::lock_guard lock(mutex_);
    last_error_ = error;
    ++errors;
  }

  void note_no_memory() noexcept { note_error({absl::StatusCode::kResourceExhausted, ""}); }

  std::string last_error() const {
    const std::lock_guard lock(mutex_);
    if (last_error_.ok()) return {};
    return last_error_.message().empty() ? "magazine: out of memory"
                                         : std::string(last_error_.message());
  }

  std::atomic<uint64_t> hits{0};
  std::atomic<uint64_t> misses{0};
  std::atomic<uint64_t> writes{0};
  std::atomic<uint64_t> dropped{0};
  std::atomic<uint64_t> errors{0};

 private:
  mutable std::mutex mutex_;
  absl::Status last_error_;
};

}  // namespace magazine::internal::disk
