// One cache's part of a Disk, as keys and bytes. key_index.h says why none of it is ever stale.

#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "disk/allowance.h"
#include "disk/key_index.h"
#include "disk/manifest.h"
#include "disk/record.h"
#include "disk/store.h"
#include "disk/tag_index.h"

namespace magazine::internal::disk {

// A record that has been read, checked and decompressed.
struct ReadRecord {
  Record record;
  std::shared_ptr<char[]> bytes;  // What it borrows from, unless the caller has that.
  std::unique_ptr<char[]> value;
};

class Shelf : public std::enable_shared_from_this<Shelf> {
 public:
  // `found` may be null.
  Shelf(std::shared_ptr<Store> store, std::shared_ptr<Allowance> allowance,
        const ShelfContents* found);
  ~Shelf() { allowance_->remove(*this); }

  Store& store() const { return *store_; }
  Allowance& allowance() const { return *allowance_; }
  uint64_t hash_of(KeyView key) const;

  // The records before this are gone.
  uint64_t floor() const { return std::max(store_->log.head(), allowance_->floor()); }

  void forget(uint64_t hash) noexcept { keys_.forget(hash); }
  void invalidate(KeyView tag) noexcept { tags_.invalidate(hash_of(tag)); }
  void invalidate_all_tags() noexcept { tags_.clear(); }
  void clear() noexcept;

  // Each departure ends in abandon(), or in a save() that does not throw.
  void announce(uint64_t hash, Departure departure) noexcept;
  void abandon(uint64_t hash, Departure departure) noexcept { keys_.abandon(hash, departure); }

  struct Saving {
    bool may_wait = false;        // For room in the queue.
    uint64_t rewrite_before = 0;  // A record there counts as changed.
  };

  // `now_ms` is called if the record has no age. Returns about how much of the log it takes.
  uint64_t save(uint64_t hash, Departure departure, Record& record, Saving saving,
                absl::FunctionRef<int64_t()> now_ms);

  // For the Writer.
  void note_written(const QueuedRecord& queued, uint64_t position, size_t size) noexcept;
  void note_lost(const QueuedRecord& queued) noexcept;

  KeyIndex::Found find(uint64_t hash) { return keys_.find(hash, floor()); }

  // One read at most. What it cannot use, it forgets. Throws std::bad_alloc.
  std::optional<ReadRecord> read(uint64_t hash);

  // The same, for a caller that has read the slot's bytes.
  std::optional<ReadRecord> check(const KeySlot& slot, std::string_view bytes);

  // Whether none of its tags has been invalidated since it was saved.
  bool has_valid_tags(const Record& record) noexcept;

  // Drops the dead, and gives back spare memory.
  ContentsWriter::Counts tidy() noexcept;

  // Empties it for good, and returns its part of the manifest. The Writer must have stopped.
  std::string close(ContentsWriter::Counts counts, const SavedClock& clock,
                    std::span<const uint64_t> order);

  // The same, for one that will have no part.
  void discard() noexcept;

 private:
  bool try_stamp(Record& record, uint64_t ticket, uint64_t cost);

  const std::shared_ptr<Store> store_;
  const std::shared_ptr<Allowance> allowance_;
  KeyIndex keys_;
  TagIndex tags_;
};

}  // namespace magazine::internal::disk
