// A Disk: its Store, its threads, and the caches that are attached to it.

#pragma once

#include <sys/types.h>

#include <condition_variable>
#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "disk/attachment.h"
#include "disk/readers.h"
#include "disk/store.h"
#include "magazine/disk.h"

namespace magazine::internal::disk {

// Each call is specified at Disk's method of that name.
class OpenDisk : public std::enable_shared_from_this<OpenDisk> {
 public:
  // Throws std::system_error.
  explicit OpenDisk(Store::Opened opened);

  absl::Status attach(CacheCore& cache, std::string version, bool preload,
                      std::unique_ptr<Codec> codec);
  absl::Status flush();
  absl::Status close() noexcept;
  DiskStats stats();
  TierFigures figures();

  // What was saved for the sub-caches of that path, and has yet to be attached.
  void drop_unattached_below(std::string_view path) noexcept;

  // A child of fork() has none of the threads, and must leave the parent's files alone.
  bool is_in_its_process() const;

 private:
  using Attachments = std::map<std::string, std::shared_ptr<Attachment>>;  // By path.

  // These need the mutex.
  absl::StatusOr<std::shared_ptr<Attachment>> add(CacheCore& cache, Attachment::Parts& parts,
                                                  std::vector<uint64_t>& order,
                                                  std::vector<std::shared_ptr<Attachment>>& unused);
  std::shared_ptr<PoolCharge> charge_for(CacheCore& root) const;
  uint64_t count_unattached();

  std::vector<std::shared_ptr<Attachment>> attachments() const;

  const std::shared_ptr<Store> store_;
  const std::shared_ptr<Readers> readers_ = std::make_shared<Readers>();
  const std::string news_;
  const int64_t last_closed_at_;
  const pid_t process_;

  // No user code runs under it but the pool's clock. It comes before a pool's lock.
  mutable std::mutex mutex_;
  FoundShelves unattached_;
  uint64_t unattached_swept_to_ = 0;
  Attachments attachments_;
  size_t sweep_at_ = 0;  // When it has this many, those that are detached go.
  uint64_t count_at_close_ = 0;
  bool is_closed_ = false;
  std::thread::id closer_;  // While close() is saving.
  std::condition_variable has_saved_;
};

}  // namespace magazine::internal::disk
