// The Tier of a cache that is attached to a Disk. It turns entries into its Shelf's records and
// back.

#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "disk/pool_charge.h"
#include "disk/readers.h"
#include "disk/shelf.h"
#include "disk/shelf_clock.h"
#include "magazine/internal/disk_codec.h"
#include "ports/tier.h"

namespace magazine::internal::disk {

class OpenDisk;

class Attachment final : public Tier {
 public:
  struct Parts {
    std::weak_ptr<OpenDisk> disk;
    std::shared_ptr<Readers> readers;
    std::shared_ptr<PoolCharge> charge;
    std::shared_ptr<Shelf> shelf;
    std::unique_ptr<Codec> codec;
    std::string version;
    std::string path;  // See saved_path_of().
  };

  // See ShelfClock for the last two.
  Attachment(CacheCore& cache, Parts parts, const SavedClock* saved, ShelfClock::Start start);

  void forget(KeyView key) noexcept override;
  void announce(const Node& leaving) noexcept override;
  void invalidate(KeyView tag) noexcept override;
  void note_max_age(int64_t old_age, int64_t new_age, int64_t now) noexcept override;
  void save(Node& node) noexcept override;
  bool restore(KeyView key, PlaceFor place_for) noexcept override;
  bool probe(KeyView key) noexcept override;
  bool try_run(std::unique_ptr<TierJob>& job) noexcept override;
  void clear() noexcept override;
  void fit_pool(uint64_t coming_limit) noexcept override;
  void note_cache_closed() noexcept override;
  const std::string& folder() const noexcept override { return shelf().store().path(); }
  std::optional<TierFigures> figures() override;

  Shelf& shelf() const { return *parts_.shelf; }
  const std::shared_ptr<PoolCharge>& charge() const { return parts_.charge; }
  const std::string& version() const { return parts_.version; }
  bool is_detached() const { return is_detached_; }

  void detach_if_attached() noexcept;

  // Does nothing if it is detached. The calls below need the cache kept alive.
  void keep_cache(std::optional<KeepAlive>& keep) noexcept;

  // Throws std::bad_alloc.
  void preload(std::span<const uint64_t> order);

  // What the cache has in memory.
  struct Resident {
    std::vector<uint64_t> order;  // The hashes, the least recently used first.
    uint64_t bytes = 0;           // About how much of the log it takes.
  };

  // Queues what has changed, or lies before that position. Throws std::bad_alloc.
  Resident save_all(uint64_t rewrite_before);

  // Its part of the manifest, unless the cache has closed.
  std::optional<std::string> close(ContentsWriter::Counts counts, std::span<const uint64_t> order);

 private:
  void detach() noexcept;
  void drop_unattached_below() noexcept;

  // Returns as Shelf::save().
  uint64_t save(Node& node, uint64_t hash, Shelf::Saving saving) noexcept;
  bool construct(uint64_t hash, Record& record, PlaceFor place_for) noexcept;
  void note_failure(const char* what, KeyView key, const absl::Status& cause) noexcept;

  CacheCore& cache_;
  const Parts parts_;
  Tally& tally_;
  ShelfClock clock_;
  std::mutex detaching_;
  std::atomic<bool> is_detached_{false};
};

}  // namespace magazine::internal::disk
