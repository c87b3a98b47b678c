#include "disk/tag_index.h"

#include <algorithm>

namespace magazine::internal::disk {

std::optional<uint64_t> TagIndex::enrol(uint64_t hash, uint64_t ticket, uint64_t position,
                                        uint64_t floor) {
  const auto shard = shards_.lock(hash);
  if (shard->is_closed || shard->last_invalidated(hash) > ticket) return std::nullopt;
  if (TagSlot* slot = shard->table.find(hash)) {
    slot->position = std::max(slot->position, position);
    return slot->generation;
  }
  const uint64_t generation = ++clock_;
  shard->table.put({hash, position, generation}, floor);
  return generation;
}

void TagIndex::withdraw(uint64_t hash, uint64_t ticket) noexcept {
  const auto shard = shards_.lock(hash);
  const TagSlot* slot = shard->table.find(hash);
  if (slot != nullptr && slot->generation > ticket) shard->table.erase(hash);
}

std::optional<uint64_t> TagIndex::generation_of(uint64_t hash) noexcept {
  const auto shard = shards_.lock(hash);
  const TagSlot* slot = shard->table.find(hash);
  return slot != nullptr ? std::optional(slot->generation) : std::nullopt;
}

void TagIndex::invalidate(uint64_t hash) noexcept {
  const auto shard = shards_.lock(hash);
  shard->last_invalidated(hash) = ++clock_;
  shard->table.erase(hash);
}

void TagIndex::clear() noexcept {
  shards_.for_each([](const auto& shard) { shard->table.clear(); });
}

uint64_t TagIndex::tidy(uint64_t floor) noexcept {
  uint64_t count = 0;
  shards_.for_each([&](const auto& shard) {
    shard->tidy(floor);
    count += shard->table.count();
  });
  return count;
}

void TagIndex::assign(std::span<const TagSlot> sorted, uint64_t clock, uint64_t floor) {
  clock_ = clock;
  shards_.assign(sorted, floor);
}

void TagIndex::close(uint64_t floor, absl::FunctionRef<void(const TagSlot&)> visit) noexcept {
  shards_.for_each([&](const auto& shard) {
    for (const TagSlot& slot : shard->table.slots()) {
      if (slot.hash != 0 && slot.position >= floor) visit(slot);
    }
    shard->is_closed = true;
    shard->table.clear();
  });
}

}  // namespace magazine::internal::disk
