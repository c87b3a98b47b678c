#include "engine/tag_index.h"

#include <algorithm>
#include <bit>
#include <mutex>
#include <new>

#include "engine/core.h"

namespace magazine::internal {

__uint128_t TagIndex::position(uint64_t hash, uint64_t serial, const TagList* tags) {
  const uint64_t tag_and_cache = (hash << 32) | static_cast<uint32_t>(serial);
  return (__uint128_t{tag_and_cache} << 64) | std::bit_cast<uintptr_t>(tags);
}

void TagIndex::Cursor::skip_to(const CacheCore& cache) {
  least_ = std::max(least_, position(hash_, cache.identity.serial(), nullptr));
}

void TagIndex::Cursor::skip_past(const CacheCore& cache) {
  least_ = std::max(least_, position(hash_, cache.identity.serial(), nullptr) | UINT64_MAX);
}

template <class Change>
void TagIndex::change_each(const TagList& tags, Change change) {
  for (const KeyView tag : tags) {
    const uint64_t hash = tag.hash();
    Part& part = parts_[part_for(hash)];
    part.mutex.lock(StripeMutex::Wait::kYielding);
    const std::lock_guard lock(part.mutex, std::adopt_lock);
    change(part.positions, position(hash, tags.cache->identity.serial(), &tags));
  }
}

[[gnu::noinline, gnu::flatten]] void TagIndex::add(TagList& tags) {
  try {
    change_each(tags, [](auto& positions, __uint128_t added) { positions.insert(added); });
  } catch (const std::bad_alloc&) {
    remove(tags);
    throw;
  }
}

[[gnu::noinline, gnu::flatten]] void TagIndex::remove(const TagList& tags) noexcept {
  change_each(tags, [](auto& positions, __uint128_t removed) { positions.erase(removed); });
}

const TagList* TagIndex::next(Cursor& cursor) const noexcept {
  const auto found = parts_[part_for(cursor.hash_)].positions.first_from(cursor.least_);
  if (!found || *found > (position(cursor.hash_, UINT32_MAX, nullptr) | UINT64_MAX)) return nullptr;
  cursor.least_ = *found + 1;
  return std::bit_cast<const TagList*>(static_cast<uintptr_t>(*found));
}

}  // namespace magazine::internal
