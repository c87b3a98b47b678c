#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "engine/core.h"
#include "magazine/internal/engine.h"
#include "store/node.h"

namespace magazine::internal {

// A node on its way into a cache. It is built with no lock held, and destroys itself unless it is
// taken, so declare it before any lock.
class Draft {
 public:
  Draft(CacheCore& cache, PackedKey key, uint64_t hash);
  Draft(CacheCore& cache, const KeyArg& key) : Draft(cache, PackedKey(key.view()), key.hash()) {}
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;
  ~Draft() {
    if (stand_in_ != nullptr) {
      end_paged(node_, *stand_in_, is_shown_, record_, counted_bytes_, put_off_);
    } else if (node_ != nullptr) {
      discard(*node_, has_value_, is_shown_, record_);
    }
  }

  CacheCore& cache() const { return cache_; }
  Node& node() const { return *node_; }

  // The node's own copy, since constructing the value may move from the caller's key.
  KeyView key() const { return node_->key(); }
  uint64_t hash() const { return hash_; }

  void* value() const { return value_; }

  // What to construct the value at, which will have these terms. Bytes are given the draft itself,
  // and call make_bytes().
  void* place(const Terms& terms) {
    terms_ = &terms;
    return cache_.type.is_bytes ? this : value_;
  }

  // These move the draft to the pool's own pages, where it has room for them.
  void make_bytes(std::string_view bytes);
  void make_bytes(const Bytes::Fill& fill);

  // Ends count_paged_draft() before the draft ends. It may run callbacks.
  void stop_counting() noexcept;

  uint64_t heft() const { return heft_; }
  uint64_t weight() const { return weight_; }  // The larger of its heft and its size.

  // From now on close() waits for the value, and its audit lists it.
  // With a site, so does every audit.
  void show(std::source_location site) noexcept;

  // Call it once the value is constructed. Weighs it if `heft` is empty.
  void complete(const std::optional<uint64_t>& heft);
  void complete(Terms& terms);

  // The same, with the tags of `old`, and its deadline and refresh_after if those are its own.
  void complete_like(const Node& old, Terms& terms);

  // Whether its own age is zero, so that it is not to be cached.
  bool is_fleeting() const { return is_fleeting_; }

  // Gives the node an age if its cache has come to need that.
  bool lacks_age() const { return !has_age() && cache_.ages.annex_bytes() != 0; }
  void ensure_age() {
    if (lacks_age()) give_age();
  }
  bool has_age() const { return aged_ != nullptr; }
  Annex& annex() const { return *aged_; }  // If it has an age.
  int64_t born() const { return born_; }
  TagList* tags() const { return tags_; }

  // Either of these passes the node's one reference to the caller.
  Node& take() noexcept;
  Node& take_uncached() noexcept;

 private:
  // These two take copies, so that a draft can stay in registers.
  static void end_paged(Node* untaken, Node& stand_in, bool is_shown, Hold* record,
                        uint64_t counted_bytes, NodeList put_off) noexcept;
  [[gnu::cold]] static void discard(Node& node, bool has_value, bool is_shown,
                                    Hold* record) noexcept;
  std::span<char> move_to_pages(size_t size);
  void accept_rest_of(Terms& terms);
  void give_age();
  void set_heft(uint64_t heft);

  CacheCore& cache_;
  const uint64_t hash_;
  Node* node_;
  void* value_;
  const Terms* terms_ = nullptr;
  Node* stand_in_ = nullptr;  // The node that it had before it moved, which loads and audits know.
  uint64_t counted_bytes_ = 0;  // See count_paged_draft().
  NodeList put_off_;            // What that has evicted.
  uint64_t heft_ = 0;
  uint64_t weight_ = 0;
  int64_t born_ = kUnknownTime;
  Hold* record_ = nullptr;
  Annex* aged_ = nullptr;
  TagList* tags_ = nullptr;
  bool is_shown_ = false;
  bool has_value_ = false;
  bool is_fleeting_ = false;
};

}  // namespace magazine::internal
