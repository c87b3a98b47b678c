#pragma once

#include <cstdint>
#include <optional>

#include "engine/core.h"
#include "engine/locked.h"
#include "engine/node.h"
#include "magazine/internal/engine.h"

namespace magazine::internal {

class Displaced;

// A node on its way into a cache. It is built with no lock held, and destroys itself unless it is
// published, so declare it before the Locked.
class Draft {
 public:
  Draft(CacheCore& cache, const KeyArg& key);
  Draft(const Draft&) = delete;
  Draft& operator=(const Draft&) = delete;
  ~Draft();

  // The node's own copy: constructing the value may move from the caller's key.
  KeyView key() const { return node_->key(); }
  uint64_t hash() const { return hash_; }

  void* value() const { return node_->value(cache_.type); }

  // Call it once the value is constructed. Runs the weigher if `heft` is empty.
  void complete(std::optional<uint64_t> heft);

  // Caches the node in place of `old`, if any, and evicts for it. If it throws, nothing changed.
  // Either of these passes the node's one reference to the caller.
  Node& publish(Locked& lock, Node* old, Displaced* displaced) MAGAZINE_LOCKED;
  Node& hand_back_uncached() noexcept MAGAZINE_LOCKED;

 private:
  void set_uncached_cause(Cause cause);

  CacheCore& cache_;
  const uint64_t hash_;
  Node* node_;
  bool has_value_ = false;
};

}  // namespace magazine::internal
