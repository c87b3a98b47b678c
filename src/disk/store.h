// An open folder: what all its caches share.

#pragma once

#include <atomic>
#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "disk/folder.h"
#include "disk/log.h"
#include "disk/manifest.h"
#include "disk/tally.h"
#include "disk/writer.h"
#include "magazine/disk.h"

namespace magazine::internal::disk {

int64_t wall_clock_now();

// What the last run saved of one cache.
struct FoundShelf {
  std::string version;
  ShelfContents contents;
};
using FoundShelves = std::map<std::string, FoundShelf, std::less<>>;  // By path.

class Store {
 public:
  struct Opened {
    std::shared_ptr<Store> store;
    FoundShelves shelves;
    int64_t closed_at = 0;
    std::string news;  // For DiskStats::start.
  };

  // Once it has succeeded, the folder starts empty next time unless close() does too.
  static absl::StatusOr<Opened> open(const std::filesystem::path& path, const DiskOptions& options);

  Store(Folder folder, uint64_t its_seed, const DiskOptions& options);

  const std::string& path() const { return path_; }

  // These two are for when the writer has stopped. `closed_at` is no later than the shelves' clocks
  // were read, so that no age is taken for less than it is.
  absl::Status write_manifest(std::vector<SavedShelf> shelves, int64_t closed_at);
  void let_go() noexcept;

  // Of its files.
  uint64_t bytes() const { return log.bytes() + manifest_bytes_; }

 private:
  const std::string path_;
  Folder folder_;
  std::atomic<uint64_t> manifest_bytes_{0};

 public:
  const uint64_t seed;  // Of every hash. It is random, so that nobody can choose keys that collide.
  Tally tally;
  Log log;
  Writer writer;
};

}  // namespace magazine::internal::disk
