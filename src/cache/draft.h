#pragma once

#include <cstdint>
#include <optional>

#include "absl/base/optimization.h"
#include "cache/core.h"
#include "magazine/internal/engine.h"
#include "store/node.h"

namespace magazine::internal {

// A node on its way into a cache. It is built with no lock held, and destroys itself unless it is
// taken, so declare it before any lock.
class Draft {
 public:
  Draft(CacheCore& cache, const KeyArg& key);
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;
  ~Draft() {
    if (ABSL_PREDICT_FALSE(node_ != nullptr)) discard();
  }

  CacheCore& cache() const { return cache_; }
  Node& node() const { return *node_; }

  // The node's own copy: constructing the value may move from the caller's key.
  KeyView key() const { return key_; }
  uint64_t hash() const { return hash_; }

  void* value() const { return node_->value(cache_.type); }

  // From now on close() waits for the value, and its audit lists it.
  // With a site, so does every audit.
  void show(std::source_location site) noexcept;

  // Call it once the value is constructed. Weighs it if `heft` is empty.
  void complete(const std::optional<uint64_t>& heft);
  void complete(const Terms& terms);

  // For a complete draft: it expires when `old` would have, if that has a max_age of its own.
  void take_own_age_of(const Node& old);

  // Whether its own age is zero, so that it is not to be cached.
  bool is_fleeting() const { return is_fleeting_; }

  // Gives the node an age if its cache has come to need that.
  Ages ensure_age();
  std::optional<int64_t> born() const { return born_; }

  // Either of these passes the node's one reference to the caller.
  Node& take() noexcept;
  Node& take_uncached() noexcept;

 private:
  std::optional<Cause> uncached_cause(Cause cause) const;
  uint64_t weigh(std::optional<uint64_t> heft);
  void give_age();
  void discard() noexcept;
  void set_heft(uint64_t heft);
  void hide();

  CacheCore& cache_;
  const uint64_t hash_;
  Node* node_;
  const KeyView key_;
  std::optional<int64_t> born_;
  Hold* record_ = nullptr;
  bool is_shown_ = false;
  bool has_value_ = false;
  bool is_fleeting_ = false;
};

}  // namespace magazine::internal
