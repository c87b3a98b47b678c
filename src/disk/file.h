// Every system call that a Disk makes on a file's contents, so that tests can have each one fail.

#pragma once

#include <atomic>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/status.h"

namespace magazine::internal::disk {

enum class SystemCall : uint8_t { kOpen, kRead, kWrite, kRemove, kSync };

#ifdef MAGAZINE_TEST_HOOKS
// It runs before each call, and returns an errno to fail that with, or zero. It may block.
inline std::atomic<int (*)(SystemCall)> inject_fault{nullptr};

inline int injected_fault(SystemCall call) {
  const auto inject = inject_fault.load();
  return inject != nullptr ? inject(call) : 0;
}
#else
inline int injected_fault(SystemCall /*call*/) { return 0; }
#endif

// "magazine: cannot write PATH: No space left on device", with the code for that errno.
absl::Status file_error(int error, std::string_view verb, std::string_view path);

class File {
 public:
  File() = default;
  File(int descriptor, std::string path) : descriptor_(descriptor), path_(std::move(path)) {}
  File(File&& other) noexcept { *this = std::move(other); }
  File& operator=(File&& other) noexcept {
    std::swap(descriptor_, other.descriptor_);
    std::swap(path_, other.path_);
    return *this;
  }
  ~File();

  int descriptor() const { return descriptor_; }
  const std::string& path() const { return path_; }
  int release() { return std::exchange(descriptor_, -1); }

  // All of it, or DataLoss.
  absl::Status read(uint64_t offset, std::span<char> place) const;

  // If it fails, the file ends at `offset` again if that can be done.
  absl::Status append(uint64_t offset, std::span<const std::string_view> parts) const;

 private:
  int write_all(uint64_t offset, std::span<const std::string_view> parts) const noexcept;

  int descriptor_ = -1;
  std::string path_;
};

}  // namespace magazine::internal::disk
