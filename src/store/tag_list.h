// One entry's tags, in one allocation: this header, then the shape and the bytes of each.

#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "magazine/internal/engine.h"
#include "magazine/internal/key_view.h"

namespace magazine::internal {

class TagList {
 public:
  static constexpr size_t kMostTags = 1024;

  class Iterator {
   public:
    explicit Iterator(const char* at) : at_(at) {}

    KeyView operator*() const {
      PackedKey tag(KeyView{});
      tag.data = at_ + sizeof(tag.shape);
      tag.shape = load_word<uint32_t>(at_);
      return tag.view();
    }
    void operator++() { at_ += sizeof(uint32_t) + (**this).bytes.size(); }
    friend bool operator==(Iterator, Iterator) = default;

   private:
    const char* at_;
  };

  // Both throw std::bad_alloc. See make_tags().
  static OwnedTags make(std::span<const Key> tags);
  OwnedTags copy() const;

  Iterator begin() const { return Iterator(text()); }
  Iterator end() const { return Iterator(text() + text_bytes_); }
  size_t size() const;
  size_t bytes() const { return sizeof(TagList) + text_bytes_; }
  bool contains(KeyView tag) const;

  // Whether it came from a load that overlapped the invalidation of one of these. It is set before
  // any waiter has the node.
  bool is_outdated() const { return is_outdated_; }
  void mark_outdated() { is_outdated_ = true; }

  // A node of Bytes that has moved shares its list with its successor, until either is freed.
  void share() { ++nodes_; }
  static void drop(TagList* tags) noexcept;

  CacheCore* cache = nullptr;          // It comes first, as in an Annex.
  Node* node = nullptr;                // The one that is cached. Under all the stripes.
  std::atomic<uint64_t> wide_heft{0};  // See Annex.

 private:
  explicit TagList(size_t text_bytes) : text_bytes_(text_bytes & INT32_MAX) {}
  static OwnedTags allocate(size_t text_bytes);

  const char* text() const { return reinterpret_cast<const char*>(this + 1); }
  char* text() { return reinterpret_cast<char*>(this + 1); }

  std::atomic<uint32_t> nodes_{1};
  uint32_t text_bytes_ : 31;
  bool is_outdated_ : 1 = false;
};

static_assert(sizeof(TagList) == 32 && TagList::kMostTags * (4 + kMaxKeyBytes) <= INT32_MAX);

}  // namespace magazine::internal
