// A Disk's folder: its lock, and the names of its files.
//
// Each name has the format's version in it. So no damage to a file can make it look like a
// stranger's, or hide that a later release wrote it.

#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "disk/file.h"

namespace magazine::internal::disk {

inline constexpr uint64_t kFormatVersion = 1;

class Folder {
 public:
  struct Segment {
    uint64_t start;  // Its position in the log.
    uint64_t size;
  };

  // What it had when it was opened.
  struct Contents {
    std::optional<uint64_t> manifest_size;
    std::vector<Segment> segments;  // In order.
  };

  // Makes it if need be, and locks it. If it fails, it has touched no file.
  static absl::StatusOr<Folder> open(const std::filesystem::path& path);

  static std::string manifest_name();
  static std::string segment_name(uint64_t start);

  const std::string& path() const { return folder_.path(); }
  const Contents& contents() const { return contents_; }

  absl::StatusOr<File> create_file(const std::string& name) const;
  absl::StatusOr<File> open_file(const std::string& name) const;
  absl::Status remove(const std::string& name) const;

  // Makes the removals so far outlast a loss of power.
  absl::Status sync() const;

  // Lets another Disk in, even if a forked child still has the descriptor.
  void unlock();

 private:
  explicit Folder(File folder) : folder_(std::move(folder)) {}

  absl::Status list();
  absl::Status note(const std::string& name);
  absl::StatusOr<File> open_with(const std::string& name, int flags) const;
  std::string path_of(const std::string& name) const { return path() + "/" + name; }

  File folder_;
  Contents contents_;
};

}  // namespace magazine::internal::disk
