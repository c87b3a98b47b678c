#include "disk/folder.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <string_view>
#include <system_error>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "text/printable.h"

namespace magazine::internal::disk {
namespace {

constexpr std::string_view kNamePrefix = "magazine-v";

// Zero if there is none.
uint64_t number_in(std::string_view name, size_t from, int base) {
  uint64_t number = 0;
  if (from < name.size()) std::from_chars(&name[from], name.data() + name.size(), number, base);
  return number;
}

absl::Status make_folder(const std::filesystem::path& path) {
  const std::filesystem::path last = path.has_filename() ? path : path.parent_path();
  std::error_code error;
  if (last.has_parent_path()) std::filesystem::create_directories(last.parent_path(), error);
  if (!error && ::mkdir(last.c_str(), S_IRWXU) != 0 && errno != EEXIST) {
    error.assign(errno, std::generic_category());
  }
  return error ? file_error(error.value(), "make the folder", path.native()) : absl::OkStatus();
}

}  // namespace

std::string Folder::manifest_name() {
  return absl::StrCat(std::string(kNamePrefix), kFormatVersion, ".manifest");
}

std::string Folder::segment_name(uint64_t start) {
  return absl::StrCat(std::string(kNamePrefix), kFormatVersion, "-",
                      absl::Hex(start, absl::kZeroPad16), ".log");
}

absl::StatusOr<Folder> Folder::open(const std::filesystem::path& path) {
  std::string name = path.native();
  if (name.empty() || name.find('\0') != std::string::npos) {
    return absl::InvalidArgumentError(
        "magazine: the name of a Disk's folder is empty or has a NUL");
  }
  if (absl::Status status = make_folder(path); !status.ok()) return status;
  const int descriptor = ::open(name.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (descriptor < 0) return file_error(errno, "open the folder", name);
  Folder folder(File(descriptor, std::move(name)));
  if (::flock(descriptor, LOCK_EX | LOCK_NB) != 0) {
    if (errno != EWOULDBLOCK) return file_error(errno, "lock the folder", folder.path());
    return absl::FailedPreconditionError(
        absl::StrCat("magazine: another Disk has ", printable(folder.path()), " open"));
  }
  if (absl::Status status = folder.list(); !status.ok()) return status;
  if (::faccessat(descriptor, ".", W_OK, AT_EACCESS) != 0) {
    return file_error(errno, "write in the folder", folder.path());
  }
  return folder;
}

absl::Status Folder::list() {
  const int descriptor = ::openat(folder_.descriptor(), ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  DIR* listing = descriptor >= 0 ? ::fdopendir(descriptor) : nullptr;
  if (listing == nullptr) {
    const int error = errno;
    if (descriptor >= 0) ::close(descriptor);
    return file_error(error, "list", path());
  }
  const absl::Cleanup close = [listing] { ::closedir(listing); };
  while (true) {
    errno = 0;
    const dirent* entry = ::readdir(listing);  // NOLINT(concurrency-mt-unsafe): not shared.
    if (entry == nullptr && errno != 0) return file_error(errno, "list", path());
    if (entry == nullptr) break;
    if (absl::Status status = note(entry->d_name); !status.ok()) return status;
  }
  std::ranges::sort(contents_.segments, {}, &Segment::start);
  return absl::OkStatus();
}

absl::Status Folder::note(const std::string& name) {
  if (name == "." || name == "..") return absl::OkStatus();
  struct stat about{};
  if (::fstatat(folder_.descriptor(), name.c_str(), &about, AT_SYMLINK_NOFOLLOW) != 0) {
    return file_error(errno, "examine", path_of(name));
  }
  // The folder may be a whole file system.
  if (name == "lost+found" && S_ISDIR(about.st_mode)) return absl::OkStatus();

  const auto refuse = [&](const std::string& why) {
    return absl::FailedPreconditionError(
        absl::StrCat("magazine: ", printable(path()), " has \"", abbreviated(name), "\", ", why));
  };
  const uint64_t version =
      name.starts_with(kNamePrefix) ? number_in(name, kNamePrefix.size(), 10) : 0;
  if (version > kFormatVersion) {
    return refuse(absl::StrCat("which is in version ", version, " of the format. This release ",
                               "knows version ", kFormatVersion, ", and not that newer one"));
  }
  const uint64_t start = number_in(name, name.rfind('-') + 1, 16);
  if (!S_ISREG(about.st_mode) || (name != manifest_name() && name != segment_name(start))) {
    return refuse("which is not a Disk's file. Give the Disk a folder of its own");
  }
  if (about.st_uid != ::geteuid()) return refuse("which belongs to another user");
  const auto size = static_cast<uint64_t>(about.st_size);
  if (name == manifest_name()) {
    contents_.manifest_size = size;
  } else {
    contents_.segments.push_back({start, size});
  }
  return absl::OkStatus();
}

absl::StatusOr<File> Folder::open_with(const std::string& name, int flags) const {
  std::string path = path_of(name);
  if (const int error = injected_fault(SystemCall::kOpen)) return file_error(error, "open", path);
  const int descriptor = ::openat(folder_.descriptor(), name.c_str(),
                                  flags | O_RDWR | O_CLOEXEC | O_NOFOLLOW, S_IRUSR | S_IWUSR);
  if (descriptor < 0) return file_error(errno, "open", path);
  return File(descriptor, std::move(path));
}

absl::StatusOr<File> Folder::create_file(const std::string& name) const {
  return open_with(name, O_CREAT | O_EXCL);
}

absl::StatusOr<File> Folder::open_file(const std::string& name) const { return open_with(name, 0); }

absl::Status Folder::remove(const std::string& name) const {
  int error = injected_fault(SystemCall::kRemove);
  if (error == 0 && ::unlinkat(folder_.descriptor(), name.c_str(), 0) != 0) error = errno;
  if (error == 0 || error == ENOENT) return absl::OkStatus();
  return file_error(error, "delete", path_of(name));
}

absl::Status Folder::sync() const {
  int error = injected_fault(SystemCall::kSync);
  if (error == 0 && ::fsync(folder_.descriptor()) != 0) error = errno;
  // Some file systems have no such call for folders.
  return error == 0 || error == EINVAL ? absl::OkStatus() : file_error(error, "sync", path());
}

void Folder::unlock() {
  ::flock(folder_.descriptor(), LOCK_UN);
  ::close(folder_.release());
}

}  // namespace magazine::internal::disk
