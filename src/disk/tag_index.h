// Which of one cache's records have had a tag invalidated since they were written.
//
// Each tag that a record has gets a *generation*, from a clock that only rises. A record's *stamp*
// is the sum of its tags' generations. To invalidate a tag is to forget it, so that it has none, or
// later a higher one. Then no record that has it adds up again. That costs one slot for each tag,
// however many records have it, and the same time for any number.
//
// An entry gets its stamp some time after its eviction. So it takes a *ticket* from the same clock
// as it leaves, and gets no stamp if one of its tags has been invalidated since.

#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <optional>
#include <span>

#include "absl/functional/function_ref.h"
#include "disk/shards.h"

namespace magazine::internal::disk {

struct TagSlot {
  uint64_t hash = 0;
  uint64_t position = 0;  // No record that has the tag is later.
  uint64_t generation = 0;
};

class TagIndex {
 public:
  TagIndex(int shard_bits, std::atomic<uint64_t>& bytes) : shards_(shard_bits, bytes) {}

  uint64_t ticket() const { return clock_; }

  // The tag's generation, for a record that will lie before `position`. Empty if the ticket is too
  // old. Throws std::bad_alloc.
  std::optional<uint64_t> enrol(uint64_t hash, uint64_t ticket, uint64_t position, uint64_t floor);

  // For a record that was lost: forgets the tag if it is newer than the ticket. Otherwise a device
  // that keeps failing would have the tags pile up.
  void withdraw(uint64_t hash, uint64_t ticket) noexcept;

  std::optional<uint64_t> generation_of(uint64_t hash) noexcept;

  void invalidate(uint64_t hash) noexcept;

  void clear() noexcept;
  uint64_t tidy(uint64_t floor) noexcept;
  void assign(std::span<const TagSlot> sorted, uint64_t clock, uint64_t floor);
  void close(uint64_t floor, absl::FunctionRef<void(const TagSlot&)> visit) noexcept;

 private:
  struct Shard : TableShard<TagSlot> {
    uint64_t& last_invalidated(uint64_t hash) {
      return invalidated[(hash >> 1) % invalidated.size()];
    }

    // When, for all the tags with some bits of hash, so that they take no memory each. An entry
    // that is leaving just then may be dropped for another tag's sake.
    std::array<uint64_t, 64> invalidated{};
  };

  std::atomic<uint64_t> clock_{0};
  Shards<Shard> shards_;
};

}  // namespace magazine::internal::disk
