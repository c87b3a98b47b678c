#include "server/folder.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <vector>

#include "absl/strings/str_split.h"

namespace example {
namespace {

constexpr size_t kLargestFile = 16 << 20;

absl::Status no_such_file() { return absl::NotFoundError("no such file"); }

}  // namespace

absl::StatusOr<File> File::open_folder(const std::string& path) {
  const int descriptor = ::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (descriptor < 0) return absl::ErrnoToStatus(errno, "cannot open the folder " + path);
  return File(descriptor);
}

// Each name is opened from the folder before it, so a rename meanwhile cannot lead outside.
absl::StatusOr<File> File::open_beneath(const std::string& path) const {
  constexpr int kFlags = O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NOCTTY |
                         O_NONBLOCK;  // Or a FIFO would wait for a writer.
  const std::vector<std::string> names = absl::StrSplit(path, '/');
  File file(-1);
  for (const std::string& name : names) {
    if (name.empty() || name.front() == '.' || name.find('\0') != std::string::npos) {
      return no_such_file();
    }
    const int parent = &name == &names.front() ? descriptor_ : file.descriptor_;
    const int next = ::openat(parent, name.c_str(), kFlags);
    if (next < 0) {
      const bool absent = errno == ENOENT || errno == ENOTDIR || errno == ELOOP ||
                          errno == ENAMETOOLONG || errno == ENXIO;
      return absent ? no_such_file() : absl::ErrnoToStatus(errno, "cannot open the file");
    }
    file = File(next);
  }
  struct stat about{};
  if (::fstat(file.descriptor_, &about) != 0 || !S_ISREG(about.st_mode)) return no_such_file();
  return file;
}

absl::StatusOr<std::string> File::read() const {
  std::string bytes;
  std::array<char, 1 << 16> buffer;
  while (bytes.size() <= kLargestFile) {
    const ssize_t size =
        ::pread(descriptor_, buffer.data(), buffer.size(), static_cast<off_t>(bytes.size()));
    if (size < 0) return absl::ErrnoToStatus(errno, "cannot read the file");
    if (size == 0) return bytes;
    bytes.append(buffer.data(), static_cast<size_t>(size));
  }
  return absl::PermissionDeniedError("the file is over 16 MiB");
}

// Nothing was written, so there is no error worth having.
void File::close() {
  if (descriptor_ >= 0) ::close(std::exchange(descriptor_, -1));
}

}  // namespace example
