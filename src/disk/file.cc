#include "disk/file.h"

#include <sys/resource.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <tuple>

#include "absl/strings/str_cat.h"
#include "text/printable.h"

namespace magazine::internal::disk {
namespace {

constexpr size_t kMostPartsPerWrite = 512;

// A write beyond that would raise SIGXFSZ, which kills the process.
bool passes_size_limit(uint64_t end) {
  rlimit limit{};
  return ::getrlimit(RLIMIT_FSIZE, &limit) == 0 && end > limit.rlim_cur;
}

}  // namespace

absl::Status file_error(int error, std::string_view verb, std::string_view path) {
  return absl::ErrnoToStatus(
      error, absl::StrCat("magazine: cannot ", std::string(verb), " ", printable(path)));
}

File::~File() {
  if (descriptor_ >= 0) ::close(descriptor_);
}

absl::Status File::read(uint64_t offset, std::span<char> place) const {
  if (const int error = injected_fault(SystemCall::kRead)) return file_error(error, "read", path_);
  while (!place.empty()) {
    const ssize_t size =
        ::pread(descriptor_, place.data(), place.size(), static_cast<off_t>(offset));
    if (size < 0 && errno == EINTR) continue;
    if (size < 0) return file_error(errno, "read", path_);
    if (size == 0) {
      return absl::DataLossError(absl::StrCat("magazine: ", printable(path_), " is truncated"));
    }
    place = place.subspan(static_cast<size_t>(size));
    offset += static_cast<size_t>(size);
  }
  return absl::OkStatus();
}

absl::Status File::append(uint64_t offset, std::span<const std::string_view> parts) const {
  const int error = write_all(offset, parts);
  if (error == 0) return absl::OkStatus();
  std::ignore = ::ftruncate(descriptor_, static_cast<off_t>(offset));
  return file_error(error, "write", path_);
}

// Returns an errno, or zero.
int File::write_all(uint64_t offset, std::span<const std::string_view> parts) const noexcept {
  if (const int error = injected_fault(SystemCall::kWrite)) return error;
  uint64_t end = offset;
  for (const std::string_view part : parts) end += part.size();
  if (passes_size_limit(end)) return EFBIG;

  std::array<iovec, kMostPartsPerWrite> vectors;
  for (size_t done_of_first = 0; offset < end;) {
    const size_t count = std::min(parts.size(), vectors.size());
    for (size_t i = 0; i < count; ++i) {
      const std::string_view rest = parts[i].substr(i == 0 ? done_of_first : 0);
      vectors[i] = {const_cast<char*>(rest.data()), rest.size()};
    }
    const ssize_t size =
        ::pwritev(descriptor_, vectors.data(), static_cast<int>(count), static_cast<off_t>(offset));
    if (size < 0 && errno == EINTR) continue;
    if (size <= 0) return size < 0 ? errno : EIO;
    offset += static_cast<size_t>(size);
    done_of_first += static_cast<size_t>(size);
    for (; !parts.empty() && done_of_first >= parts.front().size(); parts = parts.subspan(1)) {
      done_of_first -= parts.front().size();
    }
  }
  return 0;
}

}  // namespace magazine::internal::disk
