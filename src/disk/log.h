// The records, in the order of writing, in files called segments. Room is made by deleting the
// oldest segment, and nothing is ever rewritten or moved, so no old version can be rescued.
//
// A position counts the bytes since the folder last started empty, and is never used twice. So an
// index needs no word of a deletion: what lies before head() is gone.

#pragma once

#include <atomic>
#include <cstdint>
#include <deque>
#include <memory>
#include <mutex>
#include <span>
#include <string_view>

#include "absl/status/statusor.h"
#include "disk/file.h"
#include "disk/folder.h"

namespace magazine::internal::disk {

class Log {
 public:
  Log(const Folder& folder, uint64_t max_bytes) : folder_(folder), max_bytes_(max_bytes) {}

  // Any thread may call these.
  uint64_t head() const { return head_; }
  uint64_t end() const { return end_; }
  uint64_t bytes() const { return bytes_; }
  uint64_t max_bytes() const { return max_bytes_; }

  // How much to append at a time, unless one record is larger. It is a small part of the limit.
  uint64_t batch_bytes() const;

  // Fills as much of `place` as lies in the position's segment, and returns how much that is. That
  // is zero for a position before head().
  absl::StatusOr<size_t> read(uint64_t position, std::span<char> place) const;

  // The rest is for one thread at a time.

  // Takes over the folder's segments that begin before `end`, and deletes the others.
  absl::Status open(uint64_t end);

  // Writes at end(), which moves on even if it fails.
  absl::Status append(std::span<const std::string_view> records);

  // Deletes segments until `more` bytes would fit.
  absl::Status make_room(uint64_t more);

  // Reads in progress go on.
  void close();

 private:
  struct Segment {
    uint64_t start;
    uint64_t size;
    std::shared_ptr<const File> file;
  };

  uint64_t segment_bytes() const;
  absl::Status prepare_segment();
  absl::Status drop_oldest();

  const Folder& folder_;
  const uint64_t max_bytes_;
  std::atomic<uint64_t> head_{0};
  std::atomic<uint64_t> end_{0};
  std::atomic<uint64_t> bytes_{0};

  // Held to change the segments, and by other threads to read them. Never during a system call.
  mutable std::mutex mutex_;
  std::deque<Segment> segments_;
};

}  // namespace magazine::internal::disk
