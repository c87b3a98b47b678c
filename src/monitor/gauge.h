// Measuring the limits on a process's memory, and what counts against each.

#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "magazine/options.h"
#include "monitor/cgroup_layout.h"
#include "monitor/instant.h"
#include "monitor/kernel_files.h"

namespace magazine::internal {

struct Allowance {
  uint64_t limit = kNoLimit;
  uint64_t usage = 0;
  std::string source;  // With whatever was wrong with the files.
};

class MemoryGauge {
 public:
  MemoryGauge(std::filesystem::path root, uint64_t max_resident);

  // Whether it may sleep for a moment before it takes a suspect reading again.
  enum class Pause : uint8_t { kAllowed, kRefused };

  // At least one. If there is no limit, it has the resident size and says why.
  std::vector<Allowance> read(Instant now, Pause pause = Pause::kAllowed);

 private:
  struct GroupLimit {
    uint64_t bytes;
    std::filesystem::path group;  // Whose usage counts against it.
    std::string source;
  };

  std::optional<std::string> read_own(const std::filesystem::path& root, const char* file);
  void locate(Instant now);
  void find_limits(Instant now);
  void find_v1_limits();
  void add_limit(const std::filesystem::path& group, const char* file);

  std::vector<Allowance> measure();
  Allowance measure_group(const GroupLimit& limit);
  std::optional<uint64_t> resident_bytes();
  std::string why_no_limit() const;

  const std::filesystem::path root_;
  const uint64_t max_resident_;
  KernelFiles files_;

  std::optional<std::string> membership_;
  CgroupLayout layout_;
  Instant locate_at_ = Instant::min();

  std::vector<GroupLimit> limits_;
  std::string malformed_;  // About the files of limits.
  bool has_limit_files_ = false;
  Instant find_limits_at_ = Instant::min();

  std::optional<double> last_room_;
};

}  // namespace magazine::internal
