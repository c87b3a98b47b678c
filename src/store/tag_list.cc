#include "store/tag_list.h"

#include <algorithm>
#include <bit>
#include <cstring>
#include <new>
#include <stdexcept>

#include "absl/container/inlined_vector.h"
#include "absl/strings/str_cat.h"
#include "magazine/internal/tsan.h"

namespace magazine::internal {
namespace {

using TagPointers = absl::InlinedVector<const Key*, 16>;

// In the order of their first appearance.
TagPointers distinct_tags(std::span<const Key> tags) {
  TagPointers distinct;
  TagPointers by_hash(std::bit_ceil(2 * std::min(tags.size(), TagList::kMostTags)));
  for (const Key& tag : tags) {
    size_t slot = KeyAccess::hash(tag) & (by_hash.size() - 1);
    while (by_hash[slot] != nullptr && *by_hash[slot] != tag) {
      slot = (slot + 1) & (by_hash.size() - 1);
    }
    if (by_hash[slot] != nullptr) continue;
    if (distinct.size() == TagList::kMostTags) {
      throw std::invalid_argument(absl::StrCat("magazine: an entry can have at most ",
                                               TagList::kMostTags, " different tags, and this has ",
                                               tags.size(), " tags"));
    }
    distinct.push_back(by_hash[slot] = &tag);
  }
  return distinct;
}

}  // namespace

OwnedTags TagList::allocate(size_t text_bytes) {
  return OwnedTags(::new (::operator new(sizeof(TagList) + text_bytes)) TagList(text_bytes));
}

OwnedTags TagList::make(std::span<const Key> tags) {
  const TagPointers distinct = distinct_tags(tags);
  size_t text_bytes = 0;
  for (const Key* tag : distinct)
    text_bytes += sizeof(uint32_t) + KeyAccess::view(*tag).bytes.size();
  OwnedTags list = allocate(text_bytes);
  char* out = list->text();
  for (const Key* tag : distinct) {
    const KeyView view = KeyAccess::view(*tag);
    const uint32_t shape = PackedKey(view).shape;
    std::memcpy(out, &shape, sizeof shape);
    out += sizeof shape + view.bytes.copy(out + sizeof shape, view.bytes.size());
  }
  return list;
}

OwnedTags TagList::copy() const {
  OwnedTags list = allocate(text_bytes_);
  std::memcpy(list->text(), text(), text_bytes_);
  return list;
}

size_t TagList::size() const {
  size_t count = 0;
  for (Iterator tag = begin(); tag != end(); ++tag) ++count;
  return count;
}

bool TagList::contains(KeyView tag) const {
  Iterator each = begin();
  while (each != end() && *each != tag) ++each;
  return each != end();
}

[[gnu::noinline]] void TagList::drop(TagList* tags) noexcept {
  tsan_release(tags);
  if (tags->nodes_ != 1 && tags->nodes_.fetch_sub(1) != 1) return;
  tsan_acquire(tags);
  ::operator delete(tags);
}

void DropTags::operator()(TagList* tags) const noexcept { TagList::drop(tags); }

OwnedTags make_tags(std::span<const Key> tags) { return TagList::make(tags); }

}  // namespace magazine::internal
