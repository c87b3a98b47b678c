#include "disk/log.h"

#include <fcntl.h>

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "base/assert.h"
#include "text/printable.h"

namespace magazine::internal::disk {
namespace {

// Each is an open descriptor. Only failures, which end segments early, can make this many.
constexpr size_t kMostSegments = 400;

std::shared_ptr<const File> for_random_reads(File file) {
  ::posix_fadvise(file.descriptor(), 0, 0, POSIX_FADV_RANDOM);
  return std::make_shared<const File>(std::move(file));
}

}  // namespace

uint64_t Log::batch_bytes() const { return std::min<uint64_t>(max_bytes_ / 64, 1 << 20); }

// They grow with the log and not with its limit, so that a lower limit in the next run finds
// pieces to keep. A sixteenth is little to lose at a time, but a huge file is slow to delete.
uint64_t Log::segment_bytes() const {
  const uint64_t total = bytes_;
  const uint64_t share = std::min(total / 16, std::max<uint64_t>(total / 64, 256 << 20));
  return std::max(share, batch_bytes());
}

absl::StatusOr<size_t> Log::read(uint64_t position, std::span<char> place) const {
  Segment segment{};
  {
    const std::lock_guard lock(mutex_);
    if (position < head_) return 0;
    const auto after = std::ranges::upper_bound(segments_, position, {}, &Segment::start);
    if (after != segments_.begin()) segment = *std::prev(after);
  }
  const uint64_t offset = position - segment.start;
  if (offset >= segment.size) {
    return absl::DataLossError(absl::StrCat("magazine: a file in ", printable(folder_.path()),
                                            " is truncated or missing"));
  }
  place = place.first(std::min<uint64_t>(place.size(), segment.size - offset));
  if (absl::Status status = segment.file->read(offset, place); !status.ok()) return status;
  return place.size();
}

absl::Status Log::open(uint64_t end) {
  for (const auto [start, size] : folder_.contents().segments) {
    const std::string name = Folder::segment_name(start);
    if (start >= end || size == 0) {
      if (absl::Status status = folder_.remove(name); !status.ok()) return status;
      continue;
    }
    absl::StatusOr<File> file = folder_.open_file(name);
    if (!file.ok()) return file.status();
    segments_.push_back({start, size, for_random_reads(*std::move(file))});
    bytes_ += size;
  }
  end_ = end;
  head_ = segments_.empty() ? end : segments_.front().start;
  return absl::OkStatus();
}

absl::Status Log::append(std::span<const std::string_view> records) {
  uint64_t size = 0;
  for (const std::string_view record : records) size += record.size();
  absl::Status status = make_room(size);
  if (status.ok()) status = prepare_segment();
  if (status.ok()) status = segments_.back().file->append(segments_.back().size, records);
  if (status.ok()) {
    const std::lock_guard lock(mutex_);
    segments_.back().size += size;
    bytes_ += size;
  }
  end_ += size;
  MAGAZINE_ASSERT(!status.ok() || bytes_ <= max_bytes_);
  if (status.ok() || segments_.empty()) return status;

  if (Segment& last = segments_.back();
      last.size == 0 && folder_.remove(Folder::segment_name(last.start)).ok()) {
    const std::shared_ptr<const File> closed_unlocked = last.file;
    const std::lock_guard lock(mutex_);
    segments_.pop_back();
  }
  // On a device that is full, the log goes on in the space that it has.
  if (absl::IsResourceExhausted(status) && segments_.size() > 1) drop_oldest().IgnoreError();
  return status;
}

absl::Status Log::prepare_segment() {
  if (!segments_.empty()) {
    const Segment& last = segments_.back();
    if (last.start + last.size == end_ && last.size < segment_bytes()) return absl::OkStatus();
  }
  absl::StatusOr<File> file = folder_.create_file(Folder::segment_name(end_));
  if (!file.ok()) return file.status();
  const Segment added{end_, 0, for_random_reads(*std::move(file))};
  const std::lock_guard lock(mutex_);
  segments_.push_back(added);
  return absl::OkStatus();
}

absl::Status Log::make_room(uint64_t more) {
  if (more > max_bytes_) {
    return absl::ResourceExhaustedError(absl::StrCat(
        "magazine: ", more, " bytes do not fit in a Disk whose max_bytes is ", max_bytes_));
  }
  while (bytes_ > max_bytes_ - more || segments_.size() >= kMostSegments) {
    if (absl::Status status = drop_oldest(); !status.ok()) return status;
  }
  return absl::OkStatus();
}

// One that cannot be deleted still counts, so nothing more is written.
absl::Status Log::drop_oldest() {
  const Segment oldest = segments_.front();  // So that it is closed with no lock held.
  if (absl::Status status = folder_.remove(Folder::segment_name(oldest.start)); !status.ok()) {
    return status;
  }
  const std::lock_guard lock(mutex_);
  segments_.pop_front();
  bytes_ -= oldest.size;
  head_ = segments_.empty() ? end_.load() : segments_.front().start;
  return absl::OkStatus();
}

void Log::close() {
  while (!segments_.empty()) {
    const Segment oldest = segments_.front();
    const std::lock_guard lock(mutex_);
    head_ = end_.load();
    segments_.pop_front();
  }
}

}  // namespace magazine::internal::disk
